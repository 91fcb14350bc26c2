"""A design matrix, dense or sparse, behind the few operations that the algorithms need."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from .._common.types import Array
from .._runtime.compiling import aligned_copy, aligned_zeros, padded
from . import algebra
from .layouts import COLUMNS, GRAM, ROWS, Layout

#: A matrix whose shorter side is longer than this is never decomposed in full.
DECOMPOSITION_LIMIT = 1500

_NO_SPARSE_BLOCK = (np.zeros(0, np.uint64), np.zeros(0, np.uint32), np.zeros(0))


class Spectrum(NamedTuple):
    """Eigenvalues, ascending, and eigenvectors of the smaller of W'W and W W'."""

    values: Array
    vectors: Array


def top_eigenpair(apply: Callable[[Array], Array], p: int, tol: float = 1e-10) -> tuple[Any, Array]:
    """The largest eigenvalue of a positive semidefinite operator, and its eigenvector."""
    if p <= 40:
        values, vectors = linalg.eigh(np.array([apply(unit) for unit in np.eye(p)]))
        return float(values[-1]), vectors[:, -1]
    start = np.random.default_rng(0).standard_normal(p)
    size = np.linalg.norm(apply(start))
    if size == 0:
        return 0.0, start / np.linalg.norm(start)
    # ARPACK's stopping test has an absolute floor, so the operator is brought to unit size.
    operator = LinearOperator((p, p), matvec=lambda v: apply(v) / size, dtype=float)
    values, vectors = eigsh(operator, k=1, which="LA", v0=start, tol=tol)
    return float(values[0] * size), vectors[:, 0]


class Matrix(ABC):
    """The m-by-p matrix W."""

    shape: tuple[int, int]

    @abstractmethod
    def times(self, b: Array) -> Array:
        """W b."""

    @abstractmethod
    def transposed_times(self, e: Array) -> Array:
        """W'e, for a vector or a matrix e."""

    @abstractmethod
    def columns(self, index: Array) -> Array:
        """A few columns, dense."""

    @abstractmethod
    def inner_products(self, left: Array, right: Array) -> Array:
        """The entries (left[i], right[i]) of W'W."""

    @abstractmethod
    def subset(self, index: Array) -> Matrix:
        """The matrix of some columns."""

    @abstractmethod
    def scaled(self, factor: float | Array) -> Matrix:
        """The matrix with its columns multiplied by a number, or by one number each."""

    @abstractmethod
    def stacked(self, rows: Array) -> Matrix:
        """The matrix with dense rows added below."""

    @abstractmethod
    def layout(self, target: Array, anchor: Array, by_coordinate: bool, gram: bool) -> Layout:
        """The layout in which single coordinates, or else whole gradients, are cheapest.

        ``gram`` asks a dense matrix for that layout even if it is wide.
        """

    @property
    @abstractmethod
    def squared_norms(self) -> Array:
        """The diagonal of W'W."""

    @property
    @abstractmethod
    def pass_cost(self) -> int:
        """Multiply-adds in one gradient or one sweep."""

    @property
    def dense(self) -> Array | None:
        """The entries, if they are held as a dense array."""
        return None

    @property
    def spectrum(self) -> Spectrum | None:
        """The spectrum, if it is affordable."""
        return None

    def gram_times(self, b: Array) -> Array:
        return self.transposed_times(self.times(b))

    @cached_property
    def curvature(self) -> float:
        """The largest eigenvalue of W'W."""
        if self.spectrum is not None:
            return float(self.spectrum.values[-1])
        return top_eigenpair(self.gram_times, self.shape[1])[0]

    def correlations(self, index: Array) -> Array:
        """Cosines between a few columns, as rows, and all of them."""
        norms = np.sqrt(self.squared_norms)
        return self.transposed_times(self.columns(index) / norms[index]).T / norms


class DenseMatrix(Matrix):
    def __init__(self, array: Array, multiple_of: tuple[DenseMatrix, float] | None = None):
        self.array = array
        self.shape = (array.shape[0], array.shape[1])
        self._multiple_of = multiple_of  # So that one decomposition serves every sigma.
        self._layouts: dict[int, Array] = {}

    def times(self, b: Array) -> Array:
        return self.array @ b

    def transposed_times(self, e: Array) -> Array:
        return self.array.T @ e if e.ndim == 1 else algebra.product(self.array.T, e)

    def columns(self, index: Array) -> Array:
        return self.array[:, index]

    def inner_products(self, left: Array, right: Array) -> Array:
        return np.einsum("ij,ij->j", self.array[:, left], self.array[:, right])

    def subset(self, index: Array) -> Matrix:
        return DenseMatrix(self.array[:, index])

    def scaled(self, factor: float | Array) -> Matrix:
        if np.ptp(factor) > 0:
            return DenseMatrix(self.array * factor)
        common = float(np.max(factor))
        return self if common == 1 else DenseMatrix(self.array * common, (self, common))

    def stacked(self, rows: Array) -> Matrix:
        return DenseMatrix(np.vstack([self.array, rows]))

    def layout(self, target: Array, anchor: Array, by_coordinate: bool, gram: bool) -> Layout:
        m, p = self.shape
        if gram or p <= 1.25 * m:
            residual = self.array @ anchor - target
            base, level = aligned_copy(self.array.T @ residual), 0.5 * float(residual @ residual)
            return Layout(
                GRAM, self._entries(GRAM), aligned_copy(anchor), base, level, *_NO_SPARSE_BLOCK
            )
        kind = COLUMNS if by_coordinate else ROWS
        origin = aligned_zeros(padded(p))
        return Layout(
            kind, self._entries(kind), origin, aligned_copy(-target), 0.0, *_NO_SPARSE_BLOCK
        )

    def _entries(self, kind: int) -> Array:
        if kind not in self._layouts:
            W, (original, factor) = self.array, self._multiple_of or (None, 1.0)
            if kind != GRAM:
                entries = W if kind == ROWS else W.T
            else:
                entries = (
                    original._entries(GRAM) * factor**2 if original else algebra.product(W.T, W)
                )
            self._layouts[kind] = aligned_copy(entries)
        return self._layouts[kind]

    @cached_property
    def squared_norms(self) -> Array:
        return np.einsum("ij,ij->j", self.array, self.array)

    @property
    def pass_cost(self) -> int:
        m, p = self.shape
        return p * p if p <= 1.25 * m else 2 * p * m

    @property
    def dense(self) -> Array:
        return self.array

    @cached_property
    def spectrum(self) -> Spectrum | None:
        if self._multiple_of is not None:
            original, factor = self._multiple_of[0].spectrum, self._multiple_of[1]
            return original and Spectrum(original.values * factor**2, original.vectors)
        if min(self.shape) > DECOMPOSITION_LIMIT:
            return None
        W = self.array if self.shape[1] <= self.shape[0] else self.array.T
        values, vectors = algebra.eigh(algebra.product(W.T, W))
        return Spectrum(np.maximum(values, 0.0), vectors)


class SparseMatrix(Matrix):
    """S - u mean', with dense rows below it. The difference is never formed.

    ``u`` is a unit vector and ``mean`` is S'u, or zero when nothing is centred.
    """

    def __init__(self, S: Any, u: Array, mean: Array, below: Array | None = None):
        self.S, self.u, self.mean = sparse.csc_array(S), u, mean
        self.below = np.zeros((0, len(mean))) if below is None else below
        self.shape = (len(u) + len(self.below), len(mean))

    def times(self, b: Array) -> Array:
        return np.concatenate([self.S @ b - self.u * (self.mean @ b), self.below @ b])

    def transposed_times(self, e: Array) -> Array:
        top, rest = e[: len(self.u)], e[len(self.u) :]
        return self.S.T @ top - np.multiply.outer(self.mean, self.u @ top) + self.below.T @ rest

    def columns(self, index: Array) -> Array:
        top = self.S[:, index].toarray() - np.outer(self.u, self.mean[index])
        return np.vstack([top, self.below[:, index]])

    def inner_products(self, left: Array, right: Array) -> Array:
        top = (self.S[:, left] * self.S[:, right]).sum(axis=0) - self.mean[left] * self.mean[right]
        return top + np.sum(self.below[:, left] * self.below[:, right], axis=0)

    def subset(self, index: Array) -> Matrix:
        return SparseMatrix(self.S[:, index], self.u, self.mean[index], self.below[:, index])

    def scaled(self, factor: float | Array) -> Matrix:
        S = self.S @ sparse.diags_array(factor * np.ones(self.shape[1]))
        return SparseMatrix(S, self.u, self.mean * factor, self.below * factor)

    def stacked(self, rows: Array) -> Matrix:
        return SparseMatrix(self.S, self.u, self.mean, np.vstack([self.below, rows]))

    def layout(self, target: Array, anchor: Array, by_coordinate: bool, gram: bool) -> Layout:
        n = len(self.u)
        matrix = aligned_copy(np.vstack([self.mean, self.below]).T)
        width = matrix.shape[1]
        base = np.zeros(width + n)
        base[1 : 1 + len(self.below)] = -target[n:]
        base[width:] = -target[:n]
        self.S.sort_indices()
        indices = (self.S.indices + width).astype(np.uint32)
        block = (self.S.indptr.astype(np.uint64), indices, self.S.data)
        return Layout(COLUMNS, matrix, aligned_zeros(len(matrix)), aligned_copy(base), 0.0, *block)

    @cached_property
    def squared_norms(self) -> Array:
        return self.inner_products(*[np.arange(self.shape[1])] * 2)

    @property
    def pass_cost(self) -> int:
        return 16 * self.S.nnz + 2 * sum(self.shape)  # Scattered entries do not vectorise.
