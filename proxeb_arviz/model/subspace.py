"""The subspace {b : A b = 0} that hard constraints leave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._jit import aligned_zeros
from .._types import Array
from .proximal import Restriction

_RANK_TOLERANCE = 1e-10


def _unit_rows(A: Array) -> Array:
    norms = np.linalg.norm(A, axis=1, keepdims=True)
    return A / np.where(norms > 0, norms, 1.0)


def equilibrated(A: Array) -> Array:
    """Rows and columns brought to a common size, so that rank does not depend on units."""
    return _unit_rows(_unit_rows(_unit_rows(A).T).T)


def independent_rows(A: Array) -> Array:
    """A largest set of independent rows, the sparsest first so that disjoint rows stay so."""
    unit, spanned, kept = equilibrated(A), np.zeros((0, A.shape[1])), []
    for row in np.argsort(np.count_nonzero(A, axis=1), kind="stable"):
        rest = unit[row]
        for _ in range(2):  # Twice, because one pass of Gram-Schmidt loses orthogonality.
            rest = rest - (spanned @ rest) @ spanned
        if np.linalg.norm(rest) > _RANK_TOLERANCE:
            spanned = np.vstack([spanned, rest / np.linalg.norm(rest)])
            kept.append(row)
    return A[sorted(kept)]


def pinned_columns(A: Array) -> Array:
    """Which coordinates A b = 0 forces to zero."""
    return np.sum(Subspace.of(equilibrated(A)).basis ** 2, axis=0) > 1 - 1e-13


@dataclass(frozen=True)
class Subspace:
    rows: Array  # Independent, and as sparse as they were given.
    basis: Array  # Orthonormal, with the same span.
    disjoint: bool

    @classmethod
    def of(cls, A: Array) -> Subspace:
        rows = _unit_rows(independent_rows(A)) if len(A) else A
        disjoint = bool(np.all(np.count_nonzero(rows, axis=0) <= 1))
        basis = rows if disjoint else linalg.qr(rows.T, mode="economic")[0].T * rows.any(axis=0)
        return cls(rows, np.ascontiguousarray(basis, dtype=float), disjoint)

    @property
    def rank(self) -> int:
        return len(self.basis)

    @property
    def dimension(self) -> int:
        return self.basis.shape[1] - self.rank

    def project(self, b: Array) -> Array:
        """Project a vector, or each row of a matrix."""
        return b - (b @ self.basis.T) @ self.basis if self.rank else b

    def scaled(self, factor: Array) -> Subspace:
        """The subspace of u, where b = factor u."""
        return Subspace.of(self.rows * factor)

    def on(self, columns: Array) -> Subspace:
        """The subspace of some coordinates when the rest are zero."""
        return Subspace.of(self.rows[:, columns])

    def narrowed(self, rows: Array) -> Subspace:
        return Subspace.of(np.vstack([self.rows, rows]))

    def spanning_columns(self) -> Array:
        """An orthonormal basis of the subspace itself. It has p rows, so keep p small."""
        p = self.basis.shape[1]
        return linalg.qr(self.basis.T)[0][:, self.rank :] if self.rank else np.eye(p)

    def restriction(self, separable: bool) -> Restriction | None:
        """The kernels' view. Rows decouple if they are disjoint and the penalty is separable."""
        if not self.rank:
            return None
        start = member = np.zeros(0, np.int64)
        if self.disjoint and separable:
            row, column = np.nonzero(self.basis)
            start, member = np.searchsorted(row, np.arange(self.rank + 1)), column.copy()
        scratch = (aligned_zeros(size) for size in (self.rank, *self.basis.shape))
        return Restriction(self.basis, start, member, *scratch)
