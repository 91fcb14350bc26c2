"""The test that the penalised columns explain nothing."""

import numpy as np

from ..inference.normal_approximation import SIGNAL_LEVEL, Evidence, permutation_pvalues
from ..model.posterior import Posterior
from ..model.quadratic import Data, Quadratic
from .inspection import Inspection

_MOST_ENTRIES = 1e8  # Of an X whose rows are still permuted.


def signal_pvalue(data: Inspection, evidence: Evidence) -> float:
    """From the data alone: a soft constraint is no evidence. ``evidence`` may include those."""
    problem, noise, rows = data.problem, data.pilot.noise, data.rows

    def alone(observations: Data) -> Posterior:
        matrix, target = observations.matrix.scaled(1 / noise.sigma), observations.target
        return Posterior.of(
            Quadratic(matrix, target / noise.sigma), problem.penalty, problem.subspace
        )

    if len(problem.constraints.soft):
        evidence = Evidence.of(alone(problem.data))
    pvalues = evidence.pvalues(noise.dof)
    affordable = len(rows.Y) == problem.statistics.n and rows.X.size <= _MOST_ENTRIES
    if len(pvalues) * pvalues.min() <= SIGNAL_LEVEL and affordable and not data.looks_normal:
        permuted = permutation_pvalues(alone(problem.row_by_row(rows)))
        # Columns that span the rows explain any permutation alike. All that the whole regression
        # can then show is more variance than a given sigma allows, and that evidence stands.
        permuted[1] *= np.isfinite(noise.dof) or len(evidence.squares) < 0.9 * problem.data.dof
        pvalues = np.maximum(pvalues, permuted)
    return float(min(1.0, len(pvalues) * pvalues.min()))
