"""The test that the penalised columns explain nothing."""

from dataclasses import replace

import numpy as np

from .._types import Array
from ..inference.noise import PilotFits
from ..inference.normal_approximation import SIGNAL_LEVEL, Evidence, permutation_pvalues
from ..model.design import Design
from ..model.likelihoods.normal import Normal
from ..model.model import Model
from ..model.posterior import Posterior
from ..model.statistics import Rows
from .inspection import Inspection

_MOST_ENTRIES = 1e8  # Of an X whose rows are still permuted.


def _evidence(model: Model, pilot: PilotFits) -> Evidence:
    sigma = model.likelihood.noise.sigma
    return pilot.evidence(Posterior.of(pilot.data, model.prior, model.subspace, sigma))


def normal_pvalues(model: Model, pilot: PilotFits) -> Array:
    return _evidence(model, pilot).pvalues(model.likelihood.noise.dof)


def combined(pvalues: Array) -> float:
    return float(min(1.0, len(pvalues) * pvalues.min()))


def signal_pvalue(data: Inspection, design: Design) -> float:
    """From the data alone: a soft constraint is no evidence."""
    if (tamed := data.model.likelihood.tamed(design)) is not None:
        pilot, rows = data.pilot.on(tamed), data.rows._replace(Y=tamed.y[:, None])
        model = replace(data.model, likelihood=Normal(sigma=pilot.spread))
        data = Inspection.of(model, data.names, rows, pilot)
    model, design, noise, rows = data.model, data.design, data.model.likelihood.noise, data.rows
    pvalues = normal_pvalues(model, data.pilot)
    affordable = len(rows.Y) == design.n and rows.X.size <= _MOST_ENTRIES
    if combined(pvalues) <= SIGNAL_LEVEL and affordable and not data.looks_normal:
        whole = design.row_by_row(Rows(rows.X, rows.Y, rows.weights))
        permuted = permutation_pvalues(
            Posterior.of(whole, model.prior, model.subspace, noise.sigma)
        )
        # Columns that span the rows explain any permutation alike. All that the whole regression
        # can then show is more variance than a given sigma allows, and that evidence stands.
        rank = len(_evidence(model, data.pilot).squares)
        permuted[1] *= np.isfinite(noise.dof) or rank < 0.9 * design.data.dof
        pvalues = np.maximum(pvalues, permuted)
    return combined(pvalues)
