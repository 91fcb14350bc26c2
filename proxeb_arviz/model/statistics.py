"""Centring, weighting and compressing the rows, after which nothing depends on their number."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.types import Array
from .._runtime.interrupts import interruptibly
from .._runtime.resources import require_memory
from . import algebra
from .matrix import DenseMatrix, Matrix, SparseMatrix

#: Entries of a tall X above which it is reduced through its moments, and not kept by default.
LARGE = 10_000_000

#: Columns of a tall sparse X above which its dense Gram matrix would cost more than it saves.
_SPARSE_GRAM_LIMIT = 2000
_BLOCK = 2**20

#: What counts as rounding in a singular value. Moments square the data, and lose half the digits.
QR_RESOLUTION, GRAM_RESOLUTION = 1e-11, 1e-7


class Rows(NamedTuple):
    X: Any  # An array of any real type, or a CSC matrix.
    Y: Array  # A column for each response.
    weights: Array | None


def constant_columns(mean: Any, sd: Any) -> Array:
    """Those that vary by no more than the rounding of their values."""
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
        Z[:, : X.shape[1]], Z[:, X.shape[1] :] = X, Y
        mean = _centre(Z, weights)
        return cls(len(Z), _total(weights, len(Z)), mean, algebra.product(Z.T, Z))

    def merged(self, other: Moments) -> Moments:
        """The pairwise update of Chan, Golub and LeVeque (1979)."""
        if not (self.n and other.n):
            return self if self.n else other
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / weight
        scatter = self.scatter + other.scatter + np.outer(gap * (self.weight * share), gap)
        return Moments(self.n + other.n, weight, self.mean + share * gap, scatter)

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
    """p + 1 rows with the same sums of squares. The last holds what X cannot explain."""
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


def summarise(observed: Rows, intercept: bool, compress: bool = True) -> Statistics:
    X, Y, weights = observed
    (n, p), weight = X.shape, _total(observed.weights, len(Y))
    compress = compress and can_compress(X)
    if sparse.issparse(X):
        return _summarise_sparse(observed, intercept, compress)
    if compress and is_large(X):
        size = max(_BLOCK // p, 4 * p)
        blocks = (slice(start, start + size) for start in range(0, n, size))
        parts = (Moments.of(X[b], Y[b], None if weights is None else weights[b]) for b in blocks)
        return reduce(Moments.merged, parts).statistics(p, intercept)
    require_memory(4 * n * p, "Working copies of X", "Use fewer columns, or a sparse matrix.")
    W, targets = np.array(X, dtype=float, order="C"), Y.copy()
    mean = np.concatenate([_centre(W, weights), _centre(targets, weights)])
    sd = np.sqrt(np.concatenate([np.einsum("ij,ij->j", Z, Z) for Z in (W, targets)]) / weight)
    if not intercept:
        root = 1.0 if weights is None else np.sqrt(weights)[:, None]
        W, targets = np.ascontiguousarray(X * root, dtype=float), Y * root
    rows = (
        _compress(W, targets) if compress and np.isfinite(sd).all() else (DenseMatrix(W), targets)
    )
    return Statistics(*rows, mean, sd, n, weight, QR_RESOLUTION)


def _summarise_sparse(observed: Rows, intercept: bool, compress: bool) -> Statistics:
    X, n = observed.X, len(observed.Y)
    weights = np.ones(n) if observed.weights is None else observed.weights
    weight, root = float(weights.sum()), np.sqrt(weights)
    u = root / np.sqrt(weight)
    # Only a nearly full column can have a mean far above its spread, and centring costs it little.
    full = np.flatnonzero(np.diff(X.indptr) > 0.9 * n)
    plain = S = sparse.csc_array(X.multiply(root[:, None]))
    mean, Y = S.T @ u / np.sqrt(weight), observed.Y.copy()
    if len(full):
        block = X[:, full].toarray()
        mean[full] = _centre(block, weights)
        rest = np.setdiff1d(np.arange(X.shape[1]), full)
        S = sparse.hstack([S[:, rest], sparse.csc_array(block)], format="csc")
        S = S[:, np.argsort(np.concatenate([rest, full]))]
    centred = SparseMatrix(S, u, S.T @ u)
    mean = np.concatenate([mean, _centre(Y, weights)])
    if compress:
        gram = interruptibly(S.nnz**2 / n * 50, lambda: S.T @ S).toarray() - np.outer(
            centred.mean, centred.mean
        )
        cross = centred.transposed_times(Y)
        scatter = np.block([[gram, cross], [cross.T, Y.T @ Y]])
        return Moments(n, weight, mean, scatter).statistics(X.shape[1], intercept)
    sd = np.sqrt(np.concatenate([centred.squared_norms.clip(0), np.sum(Y**2, axis=0)]) / weight)
    if not intercept:
        centred, Y = SparseMatrix(plain, u, np.zeros(X.shape[1])), observed.Y * root[:, None]
    return Statistics(centred, Y, mean, sd, n, weight, QR_RESOLUTION)
