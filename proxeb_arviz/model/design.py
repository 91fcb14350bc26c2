"""The design: its rows, centred, weighted and compressed, and the scale of its columns."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from .._common.types import Array
from .._runtime.resources import require_memory
from .._runtime.waiting import interruptibly
from ..advice import use
from ..errors import InputError, sliced_away
from .linalg import algebra
from .linalg.matrix import DenseMatrix, Matrix, SparseMatrix
from .parts import Part, stored_as, transient
from .placement import Placement
from .posterior import Data

Result = TypeVar("Result")

#: Entries of a tall X above which it is reduced through its moments, and not kept by default.
LARGE = 10_000_000

#: Columns of a tall sparse X above which its dense Gram matrix would cost more than it saves.
_SPARSE_GRAM_LIMIT = 2000
_BLOCK = 2**20  # Entries that are worked on together.
_CACHED = 2**16  # Entries that fit in a cache.

#: Moments replace QR from this many entries, if their eigenvalues' ratio is above this.
_MANY_VALUES, _WELL_CONDITIONED = 50_000, 1e-6

#: What counts as rounding in a singular value. Moments square the data, and lose half the digits.
QR_RESOLUTION, GRAM_RESOLUTION = 1e-11, 1e-7


class ObservedRows(NamedTuple):
    X: Any  # An array of any real type, or a CSC matrix.
    Y: Array  # A column for each response.
    weights: Array | None


def constant_columns(mean: Any, sd: Any) -> Array:
    """Mark the columns that vary by no more than the rounding of their values."""
    return sd <= 2 * np.finfo(float).eps * np.abs(mean)


@dataclass(frozen=True)
class Statistics:
    """Rows W and targets r with |W beta - r|^2 equal to the weighted residual sum of squares.

    ``mean`` and ``sd`` run over the columns of X, then over the responses.
    """

    matrix: Matrix
    targets: Array  # A column for each response.
    mean: Array
    sd: Array
    n: int
    weight: float
    resolution: float


class Moments(NamedTuple):
    """Weighted moments of [X Y]. They are centred, so merging them cancels no digits."""

    n: int
    weight: float
    mean: Array
    scatter: Array

    @classmethod
    def of(cls, X: Array, Y: Array, weights: Array | None) -> Moments:
        Z = np.empty((len(X), X.shape[1] + Y.shape[1]))
        if not len(Z):
            return cls(0, 0.0, Z.sum(axis=0), Z.T @ Z)
        Z[:, : X.shape[1]] = X
        Z[:, X.shape[1] :] = Y
        mean = _centre(Z, weights)
        return cls(len(Z), _total(weights, len(Z)), mean, algebra.product(Z.T, Z))

    def merged(self, other: Moments) -> Moments:
        """The pairwise update of Chan, Golub and LeVeque (1979)."""
        if not (self.n and other.n):
            return self if self.n else other
        weight = self.weight + other.weight
        gap = other.mean - self.mean
        share = other.weight / weight
        scatter = self.scatter + other.scatter + np.outer(gap * (self.weight * share), gap)
        return Moments(self.n + other.n, weight, self.mean + share * gap, scatter)

    @property
    def is_well_conditioned(self) -> bool:
        """Whether the columns and the responses are all far from dependent."""
        size = np.sqrt(self.scatter.diagonal())
        if not (np.isfinite(self.scatter).all() and size.all()):
            return False
        values, _ = algebra.eigh(self.scatter / np.outer(size, size))
        return bool(values[0] > _WELL_CONDITIONED * values[-1])

    def statistics(self, p: int, intercept: bool) -> Statistics:
        size = np.sqrt(np.maximum(self.scatter.diagonal(), 0.0))
        unit = np.where(size > 0, size, 1.0)
        values, vectors = algebra.eigh(self.scatter / np.outer(unit, unit))
        values[values < 0.1 * GRAM_RESOLUTION**2 * values[-1]] = 0.0
        Z = np.sqrt(values)[:, None] * vectors.T * size
        if not intercept:
            Z = np.vstack([Z, np.sqrt(self.weight) * self.mean])
        sd = size / np.sqrt(self.weight)
        rows = _compress(Z[:, :p], Z[:, p:])
        return Statistics(*rows, self.mean, sd, self.n, self.weight, GRAM_RESOLUTION)


def _total(weights: Array | None, n: int) -> float:
    return float(n if weights is None else weights.sum())


def _centre(Z: Array, weights: Array | None) -> Array:
    """Centre and weight Z in place, and return its mean.

    Subtracting the first row first is exact under a large offset, and zeroes a constant column.
    """
    origin = Z[0].copy()
    Z -= origin
    rest = Z.mean(axis=0) if weights is None else weights @ Z / weights.sum()
    Z -= rest
    if weights is not None:
        Z *= np.sqrt(weights)[:, None]
    return origin + rest


def _compress(X: Array, Y: Array) -> tuple[Matrix, Array]:
    """Reduce the data to p + 1 rows with the same sums of squares.

    The last row holds the part of Y that X cannot explain.
    """
    Q, R = algebra.qr(X)
    inside = Q.T @ Y
    outside = np.linalg.norm(Y - Q @ inside, axis=0)
    return DenseMatrix(np.vstack([R, np.zeros(X.shape[1])])), np.vstack([inside, outside])


def is_large(X: Any) -> bool:
    """Whether the rows are many, and their sufficient statistics much smaller."""
    n, p = X.shape
    entries = X.nnz if sparse.issparse(X) else n * p
    return entries > LARGE and can_compress(X) and n > 2 * p


def can_compress(X: Any) -> bool:
    n, p = X.shape
    return n > p + 1 and (p <= _SPARSE_GRAM_LIMIT or not sparse.issparse(X))


def summarise(observed: ObservedRows, intercept: bool, compress: bool = True) -> Statistics:
    """Centre and weight the rows, and compress them to p + 1 if that is allowed and pays.

    Moments are quicker than QR, but lose half the digits. They reduce data that can spare those,
    and large data always.
    """
    X, Y, weights = observed
    n, p = X.shape
    weight = _total(observed.weights, len(Y))
    compress = compress and can_compress(X)
    if sparse.issparse(X):
        return _summarise_sparse(observed, intercept, compress)
    if compress and (n * p > _MANY_VALUES or is_large(X)):
        size = max(_BLOCK // p, 4 * p)
        blocks = (slice(start, start + size) for start in range(0, n, size))
        parts = (Moments.of(X[b], Y[b], None if weights is None else weights[b]) for b in blocks)
        moments = reduce(Moments.merged, parts)
        if is_large(X) or moments.is_well_conditioned:
            return moments.statistics(p, intercept)
    require_memory(4 * n * p, "Working copies of X", "Use fewer columns, or a sparse matrix.")
    W = np.array(X, dtype=float, order="C")
    targets = Y.copy()
    mean = np.concatenate([_centre(W, weights), _centre(targets, weights)])
    sd = np.sqrt(np.concatenate([np.einsum("ij,ij->j", Z, Z) for Z in (W, targets)]) / weight)
    if not intercept:
        root = 1.0 if weights is None else np.sqrt(weights)[:, None]
        W = np.ascontiguousarray(X * root, dtype=float)
        targets = Y * root
    if compress and np.isfinite(sd).all():
        matrix, targets = _compress(W, targets)
    else:
        matrix = DenseMatrix(W)
    return Statistics(matrix, targets, mean, sd, n, weight, QR_RESOLUTION)


def _summarise_sparse(observed: ObservedRows, intercept: bool, compress: bool) -> Statistics:
    X = observed.X
    n = len(observed.Y)
    weights = np.ones(n) if observed.weights is None else observed.weights
    weight = float(weights.sum())
    root = np.sqrt(weights)
    u = root / np.sqrt(weight)
    # Only a nearly full column can have a mean far above its spread, and centring costs it little.
    full = np.flatnonzero(np.diff(X.indptr) > 0.9 * n)
    uncentred = S = sparse.csc_array(X.multiply(root[:, None]))
    mean = S.T @ u / np.sqrt(weight)
    Y = observed.Y.copy()
    if len(full):
        block = X[:, full].toarray()
        mean[full] = _centre(block, weights)
        rest = np.setdiff1d(np.arange(X.shape[1]), full)
        S = sparse.hstack([S[:, rest], sparse.csc_array(block)], format="csc")
        S = S[:, np.argsort(np.concatenate([rest, full]))]
    centred = SparseMatrix(S, u, S.T @ u)
    mean = np.concatenate([mean, _centre(Y, weights)])
    if compress:
        gram = interruptibly(S.nnz**2 / n * 50, lambda: S.T @ S).toarray()
        gram -= np.outer(centred.mean, centred.mean)
        cross = centred.transposed_times(Y)
        scatter = np.block([[gram, cross], [cross.T, Y.T @ Y]])
        return Moments(n, weight, mean, scatter).statistics(X.shape[1], intercept)
    sd = np.sqrt(np.concatenate([centred.squared_norms.clip(0), np.sum(Y**2, axis=0)]) / weight)
    if not intercept:
        centred = SparseMatrix(uncentred, u, np.zeros(X.shape[1]))
        Y = observed.Y * root[:, None]
    return Statistics(centred, Y, mean, sd, n, weight, QR_RESOLUTION)


@dataclass(frozen=True)
class Design(Part):
    """The predictors, the response and the rows' weights, with the scale of each column.

    The ``fixed`` columns are constant or pinned at zero, and only the others are sampled.
    """

    role, home = "design", "constant_data"

    intercept: bool
    scale: Array = stored_as("coef_scale", "coef")
    fixed: Array = stored_as("fixed", "coef")
    x_mean: Array = stored_as("x_mean", "coef")
    x_sd: Array = stored_as("x_sd", "coef")
    y_mean: float = stored_as("y_mean")
    y_sd: float = stored_as("y_sd")
    n: int = stored_as("n_obs")
    total_weight: float = stored_as("total_weight")
    X: Any = stored_as("X", "obs", "coef", default=None)
    y: Any = stored_as("y", "obs", group="observed_data", default=None)
    #: A known term of the linear predictor. ``y_mean``, ``y_sd`` and ``data`` are net of it.
    offset: Array | None = stored_as("offset", "obs", default=None)
    weights: Array | None = stored_as("weights", "obs", default=None)
    #: Under sampling weights, how often each row counts. It is a factor of ``weights``.
    counts: Array | None = stored_as("sampling_weights", "obs", default=None)
    sufficient_X: Any = stored_as("sufficient_X", "row", "coef", default=None)
    sufficient_y: Any = stored_as("sufficient_y", "row", default=None)
    #: Whether the means were taken out before we saw the data, which cost a degree of freedom.
    came_centred: bool = False
    #: Whether X holds imputed values. Chains change those, so they need its very rows.
    is_imputed: bool = False
    resolution: float | None = stored_as("sufficient_resolution", default=None)
    #: The working matrix, target and resolution, if intake has them already.
    reduced: tuple[Matrix, Array, float] | None = transient()
    #: While a fit runs, any rows that are not in memory but can be read again.
    lazy_rows: Any = transient()

    @cached_property
    def placement(self) -> Placement:
        return Placement.of(~self.fixed, self.scale)

    @cached_property
    def _derived(self) -> dict[str, tuple[tuple[Any, ...], Any]]:
        return {}

    def derived(self, name: str, inputs: tuple[Any, ...], work_out: Callable[[], Result]) -> Result:
        """Work something costly out from this design and some other ``inputs``, only once.

        It is worked out again for a changed copy of the design, or if an input is another object.
        """
        known = self._derived.get(name)
        if known is None or not all(map(operator.is_, known[0], inputs)):
            known = self._derived[name] = inputs, work_out()
        return known[1]

    def rows(self, purpose: str) -> ObservedRows:
        """Return the observed rows, or raise an error that says ``purpose`` needs them."""
        if self.X is None and self.sufficient_X is None:
            raise sliced_away("observations")
        if self.X is None:
            raise InputError(
                f"{purpose} needs the rows of X, but only their sufficient statistics are kept. "
                "If you have the rows, fit them with " + use(keep_rows=True) + "."
            )
        return ObservedRows(self.X, self.net[:, None], self.weights)

    @property
    def net(self) -> Array:
        """The response less its offset."""
        return self.y if self.offset is None else self.y - self.offset

    @cached_property
    def row_offsets(self) -> Array:
        return np.zeros(self.n) if self.offset is None else np.array(self.offset, float)

    @cached_property
    def data(self) -> Data:
        """The sampled columns on the working scale. A reloaded fit works it out on first use."""
        if self.reduced is not None:
            matrix, target, resolution = self.reduced
        elif self.sufficient_X is not None:
            matrix = self.placement.working(DenseMatrix(self.sufficient_X))
            target = self.sufficient_y
            resolution = self.resolution or QR_RESOLUTION
        else:
            summary = summarise(self.rows("This"), self.intercept)
            matrix = self.placement.working(summary.matrix)
            target, resolution = summary.targets[:, 0], summary.resolution
        # Centring by hand spends the same degree of freedom that an intercept does.
        by_hand = np.abs([*self.x_mean, self.y_mean]) <= 1e-7 * np.append(self.x_sd, self.y_sd)
        centred = self.intercept or bool(by_hand.all())
        return Data(matrix, np.ascontiguousarray(target), round(self.size), centred, resolution)

    def row_by_row(self, rows: ObservedRows) -> Data:
        """Return the working data uncompressed, with a row for each of ``rows``."""
        weights = 1.0 if rows.weights is None else rows.weights
        is_same_response = self.y is not None and np.array_equal(rows.Y[:, 0], self.net)
        if is_same_response and not can_compress(rows.X) and np.all(weights == self.row_weights):
            leverage = weights / self.total_weight if self.intercept else 0.0
            return replace(self.data, intercept_leverage=leverage)
        summary = summarise(rows, self.intercept, compress=False)
        leverage = weights / summary.weight if self.intercept else 0.0
        matrix = self.placement.working(summary.matrix)
        target = summary.targets[:, 0]
        return replace(self.data, matrix=matrix, target=target, intercept_leverage=leverage)

    @property
    def centres(self) -> Array:
        """The value on which each column is centred: its mean, or 0 without an intercept."""
        return self.x_mean if self.intercept else np.zeros(len(self.x_mean))

    @cached_property
    def row_weights(self) -> Array:
        return np.ones(self.n) if self.weights is None else self.weights

    @cached_property
    def size(self) -> float:
        """The number of rows, or under sampling weights their effective number."""
        return self.n if self.counts is None else float(self.counts.sum())

    @property
    def row_counts(self) -> Array:
        return np.ones(self.n) if self.counts is None else self.counts

    @property
    def precision(self) -> Array | None:
        """The precision of each row's noise at unit sigma, or None if all are 1."""
        return self.weights if self.counts is None else self.row_weights / self.counts

    def reweighted(self, weights: Array, y: Array, compress: bool = True) -> Design:
        """Return a design with the same columns and scale, but other weights and response."""
        rows = self.rows("This likelihood")._replace(Y=y[:, None], weights=weights)
        summary = summarise(rows, self.intercept, compress)
        working = self.placement.working(summary.matrix), summary.targets[:, 0], summary.resolution
        return replace(
            self,
            y=y,
            offset=None,
            weights=weights,
            reduced=working,
            x_mean=summary.mean[:-1],
            x_sd=summary.sd[:-1],
            y_mean=summary.mean[-1],
            y_sd=summary.sd[-1],
            total_weight=summary.weight,
        )

    def with_columns(self, X: Any) -> Design:
        """Return a design with the same rows, response and scale, but other values in X."""
        summary = summarise(ObservedRows(X, self.net[:, None], self.weights), self.intercept)
        working = self.placement.working(summary.matrix), summary.targets[:, 0], summary.resolution
        return replace(self, X=X, reduced=working, x_mean=summary.mean[:-1], x_sd=summary.sd[:-1])

    def summed_as(self, matrix: Array, target: Array) -> Design:
        """Return a design with no rows, whose statistics are these, on the working scale."""
        live, unit, width = self.placement
        sufficient_X = np.zeros((len(matrix), width))
        sufficient_X[:, live] = matrix / unit
        rows: dict[str, Any] = dict.fromkeys(("X", "y", "offset", "weights", "reduced"))
        return replace(
            self, **rows, sufficient_X=sufficient_X, sufficient_y=target, resolution=GRAM_RESOLUTION
        )

    def times(self, beta: Array) -> Array:
        """Multiply the centred columns by coefficients, with no whole copy of X."""
        X = self.rows("This").X
        if sparse.issparse(X):
            return X @ beta - self.centres @ beta
        size = max(1, _CACHED // len(beta))
        blocks = (X[start : start + size] for start in range(0, self.n, size))
        return np.concatenate([(block - self.centres) @ beta for block in blocks])

    def resampled(self, factors: Array) -> Design:
        """Return a design whose rows count ``factors`` times as often. Its X is left out."""
        weights = self.row_weights * factors
        counts = self.row_counts * factors
        return replace(self, X=None, weights=weights, counts=counts, total_weight=weights.sum())

    def mean_intercept(self, beta: Array) -> Any:
        return self.y_mean - beta @ self.x_mean if self.intercept else 0.0
