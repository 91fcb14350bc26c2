"""The fitted model as plain arrays in the user's units, for other libraries to express."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._resources import require_memory
from .._types import Array, Container
from ..errors import InputError
from ..results.stored import Stored


@dataclass(frozen=True)
class Exported:
    """With sigma and theta at their fitted values, the log density of beta is

    -|y - level - X beta|^2_weights / (2 sigma^2) - l1 . |beta| - ridge . beta^2 / 2
    - sum_g group_rate_g |(scale beta)_g| - |soft_A beta - soft_b|^2_tau / 2,

    where X is centred, and ``level``, the mean response, has a flat prior. Sampling that in place
    of the intercept spares NUTS a strong correlation. When ``compressed``, X and y are sufficient
    statistics, and the level is an independent normal.
    """

    names: list[str]
    X: Array
    y: Array
    sd: Array  # Of each row.
    labels: Array | None
    compressed: bool
    likelihood: bool
    x_mean: Array | None  # None without an intercept.
    y_mean: float
    level_sd: float
    scale: Array
    l1: Array
    ridge: Array
    groups: Array  # A row for each group, which marks its members.
    group_rate: Array
    span: Array | None  # beta = span @ free, when some direction is ruled out.
    soft_A: Array
    soft_b: Array
    soft_tau: Array


def export(idata: Container) -> Exported:
    stored = Stored(idata)
    if stored.settings["prior"]["custom"]:
        raise InputError("A CustomPrior is Python code, which cannot be exported.")
    problem, observed = stored.problem, stored.observed
    statistics, penalty, placement = problem.statistics, problem.penalty, problem.placement
    p, x_mean = len(stored.names), statistics.mean[:-1] if problem.intercept else None

    compressed = observed is None or observed.X is None
    if observed is None or compressed:
        X, y = statistics.matrix.columns(np.arange(p)), statistics.targets[:, 0]
        sd, labels = np.full(len(y), stored.sigma), None
    else:
        require_memory(
            2 * statistics.n * p, "A dense X for the exported model", "Export a smaller fit."
        )
        X = observed.X.toarray() if sparse.issparse(observed.X) else observed.X
        X, y, labels = X if x_mean is None else X - x_mean, observed.Y[:, 0], observed.labels
        sd = stored.sigma / np.sqrt(
            np.ones(len(y)) if observed.weights is None else observed.weights
        )

    t1, t2 = penalty.strength
    alone, number = penalty.block_size == 1, placement.spread(penalty.group, -1)
    several, first = np.unique(penalty.group[~alone], return_index=True)
    span = None
    if problem.subspace.rank or not problem.live.all():
        require_memory(2 * p * p, "A basis for the constraints", "Export a smaller fit.")
        span = np.zeros((p, problem.subspace.dimension))
        span[problem.live] = placement.unit[:, None] * _sparse_span(problem.subspace.basis)
    on = np.isfinite(problem.constraints.tau)
    return Exported(
        names=stored.names,
        X=X,
        y=y,
        sd=sd,
        labels=labels,
        compressed=compressed,
        likelihood=stored.settings["learning_rate"] is None and not compressed,
        x_mean=x_mean,
        y_mean=float(statistics.mean[-1]),
        level_sd=stored.sigma / np.sqrt(statistics.weight),
        scale=problem.scale,
        l1=placement.spread(t1 * penalty.weight * alone) * problem.scale,
        ridge=placement.spread(t2 * penalty.ridge) * problem.scale**2,
        groups=(several[:, None] == number).astype(float),
        group_rate=t1 * penalty.weight[~alone][first],
        span=span,
        soft_A=problem.constraints.soft[on],
        soft_b=problem.constraints.target[on],
        soft_tau=problem.constraints.tau[on],
    )


def _sparse_span(basis: Array) -> Array:
    """An orthonormal basis of the subspace that keeps unconstrained coordinates as they are."""
    tied = np.count_nonzero(basis, axis=0) > 0
    span = np.zeros((len(tied), len(tied) - len(basis)))
    span[~tied, : np.sum(~tied)] = np.eye(int(np.sum(~tied)))
    if tied.any():
        span[tied, np.sum(~tied) :] = linalg.qr(basis[:, tied].T)[0][:, len(basis) :]
    return span
