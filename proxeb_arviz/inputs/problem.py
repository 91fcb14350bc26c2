"""The one checked, labelled problem, and its translation to the working scale."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..advice import use
from ..errors import DataWarning, InputError, Notice, listing
from ..model.matrix import Matrix
from ..model.penalty import Penalty
from ..model.placement import Placement
from ..model.posterior import Posterior
from ..model.priors.base import Prior
from ..model.quadratic import Data, SmoothTerm, SoftRows
from ..model.subspace import Subspace, pinned_columns
from .columns import ColumnIndex, SampledColumns
from .constraints import Constraints, resolve
from .degeneracy import check_identified, constant_columns, duplicate_notices
from .encoding import Encoding
from .excerpt import Excerpt
from .observations import Observations
from .statistics import Statistics, summarise

#: Beyond this kappa, rounding in the constraint's curvature would swamp the data's.
LARGEST_KAPPA = 1e10


def _working(matrix: Matrix, placement: Placement) -> Matrix:
    whole = len(placement.columns) == placement.width
    return (matrix if whole else matrix.subset(placement.columns)).scaled(placement.unit)


class Spec(NamedTuple):
    prior: str
    intercept: bool
    standardize: bool


@dataclass(frozen=True)
class Problem:
    """Only the ``live`` columns are sampled. The rest are constant, or pinned at zero."""

    encoding: Encoding
    statistics: Statistics
    observed: Observations | None  # Its X is None once only the statistics are kept.
    spec: Spec
    scale: Array
    live: Array
    constraints: Constraints
    penalty: Penalty
    matrix: Matrix  # The live columns, on the working scale.
    notices: list[Notice] = field(default_factory=list)
    excerpt: Excerpt | None = None  # Only while fitting.

    @classmethod
    def assemble(
        cls,
        encoding: Encoding,
        statistics: Statistics,
        observed: Observations | None,
        spec: Spec,
        scale: Array,
        live: Array,
        constraints: Constraints,
        penalty: Penalty,
    ) -> Problem:
        matrix = _working(statistics.matrix, Placement.of(live, scale))
        return cls(encoding, statistics, observed, spec, scale, live, constraints, penalty, matrix)

    @property
    def intercept(self) -> bool:
        return self.spec.intercept

    @cached_property
    def placement(self) -> Placement:
        return Placement.of(self.live, self.scale)

    @cached_property
    def subspace(self) -> Subspace:
        return Subspace.of(self.placement.functionals(self.constraints.hard))

    @cached_property
    def data(self) -> Data:
        statistics = self.statistics
        target = np.ascontiguousarray(statistics.targets[:, 0])
        # Centring by hand spends the same degree of freedom that an intercept does.
        centred = self.intercept or bool(np.all(np.abs(statistics.mean) <= 1e-7 * statistics.sd))
        return Data(self.matrix, target, statistics.n, centred, statistics.resolution)

    def uncompressed(self) -> Data:
        """The data with a row for each observation."""
        if self.observed is None or self.observed.X is None:
            raise InputError(
                "sigma='mad' needs the rows, but only sufficient statistics are kept. Fit data "
                "that is in memory with " + use(keep_rows=True) + "."
            )
        return self.row_by_row(Excerpt.of(self.observed))

    def row_by_row(self, whole: Excerpt) -> Data:
        observed = Observations(whole.X, whole.Y, whole.weights, whole.labels, self.encoding)
        rows = summarise(observed, self.intercept, False)
        leverage = self.intercept * whole.weights / rows.weight
        matrix = _working(rows.matrix, self.placement)
        return replace(
            self.data, matrix=matrix, target=rows.targets[:, 0], intercept_leverage=leverage
        )

    def for_response(self, which: int) -> Problem:
        """One response of several. The design and its factorisation are shared."""
        observed = self.observed and replace(self.observed, Y=self.observed.Y[:, [which]])
        excerpt = self.excerpt and self.excerpt._replace(Y=self.excerpt.Y[:, [which]])
        statistics = self.statistics.response(which)
        return replace(self, statistics=statistics, observed=observed, excerpt=excerpt)

    def soft_rows(self, sigma: float) -> SoftRows:
        constraints = self.constraints
        A = self.placement.functionals(constraints.soft)
        if not len(A):
            return SoftRows(A, constraints.target, constraints.tau)
        tau_at_one = np.linalg.norm(A, axis=1) * sigma / np.sqrt(self.matrix.curvature)
        with np.errstate(divide="ignore"):
            tau = np.fmin(constraints.tau, tau_at_one / np.sqrt(constraints.kappa))
        smallest = tau_at_one / np.sqrt(LARGEST_KAPPA)
        if (tau < 0.999 * smallest).any():
            raise InputError(
                "A soft constraint is too tight to compute with. Use kappa up to "
                f"{LARGEST_KAPPA:g}, or tau from {smallest[tau < smallest].max():.2g}."
            )
        return SoftRows(A, constraints.target, tau)

    def posterior(self, sigma: float, penalty: Penalty) -> Posterior:
        soft = self.soft_rows(sigma)
        return Posterior(SmoothTerm(self.data, sigma, soft), penalty, self.subspace)


def bind_model(
    encoding: Encoding,
    statistics: Statistics,
    observed: Observations | None,
    *,
    prior: Prior,
    unpenalized: Any,
    constraints: Any,
    intercept: bool,
    standardize: bool,
) -> Problem:
    """Bind the model's arguments to the columns, and refuse what cannot be fitted."""
    index = ColumnIndex(encoding.names, encoding.factors)
    names, p = np.array(index.names, dtype=object), len(index.names)
    mean, sd = statistics.mean[:p], statistics.sd[:p]
    flat, rows = index.mask(unpenalized, "unpenalized"), resolve(constraints, index)
    if statistics.n < 2 + intercept:
        raise InputError(f"Too few rows: {statistics.n}. At least {2 + intercept} are needed.")
    if not np.isfinite(statistics.sd).all():
        where = listing(
            np.append(names, "y")[np.minimum(np.flatnonzero(~np.isfinite(statistics.sd)), p)]
        )
        raise InputError(f"The values of {where} are too large to square. Rescale them.")

    constant = constant_columns(mean, sd)
    # Without an intercept a constant column is the user's own, and only zeros say nothing.
    idle = constant if intercept else constant & (mean == 0)
    live = ~idle
    if not live.any():
        raise InputError(f"Every column of X is constant: {listing(names)}.")
    if len(rows.hard):
        live[live] = ~pinned_columns(rows.hard[:, live])
    if not live.any():
        raise InputError(
            "The hard constraints leave no freedom: they force every coefficient to 0."
        )
    if not rows.soft[:, live].any(axis=1).all():
        raise InputError("A row of a soft constraint involves no column that is free to vary.")
    scale = np.where(idle | (not standardize), 1.0, np.where(constant, np.abs(mean), sd))

    penalty = prior.penalty(SampledColumns(index, live, ~flat[live]))
    if not penalty.penalized.any():
        raise InputError("No free column is penalised, so there is nothing to select among.")
    spec = Spec(type(prior).__name__, intercept, standardize)
    problem = Problem.assemble(encoding, statistics, observed, spec, scale, live, rows, penalty)
    check_identified(problem.data, problem.subspace, ~penalty.penalized, names[live])

    def note(message: str) -> None:
        problem.notices.append(Notice(DataWarning, message))

    if idle.any():
        note(
            f"Constant columns are kept at zero: {listing(names[idle])}. Drop them to silence this."
        )
    if rows.covers_all and flat.any():
        note(
            f"A sum over all columns includes the unpenalised {listing(names[flat])}. Name the "
            "columns of the sum to leave them out, or to silence this."
        )
    problem.notices.extend(duplicate_notices(problem.matrix, names[live]))
    return problem
