"""The rows that are checked for faults: all of them, or a bounded part of very many."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..observations import Observations

_RUNS = 20
_BLOCK = 2**20  # Entries that are copied at once.


def typical_rows(p: int) -> int:
    """How many rows to keep of data that are too many to keep."""
    return int(np.clip(2e6 // p, 2000, 20_000))


class Excerpt(NamedTuple):
    """Some rows, in order. The ``typical`` ones come in runs, and the others hold an extreme."""

    X: Any
    Y: Array
    weights: Array
    position: Array  # Among all the rows.
    labels: Array
    typical: Array

    @classmethod
    def whole(cls, X: Any, Y: Array, weights: Array | None, labels: Array) -> Excerpt:
        n = len(Y)
        weights = np.ones(n) if weights is None else weights
        return cls(X, Y, weights, np.arange(n), labels, np.ones(n, bool))

    @classmethod
    def of(cls, observed: Observations, net: bool = False) -> Excerpt:
        """Take all the observed rows. ``net`` subtracts any offset from the responses."""
        Y = observed.net if net else observed.Y
        return cls.whole(observed.X, Y, observed.weights, observed.labels)

    def take(self, rows: Array) -> Excerpt:
        return Excerpt(*(part[rows] for part in self))

    def thinned(self, count: int, runs: int = _RUNS) -> Excerpt:
        """Keep about ``count`` typical rows, in runs, and any that lie far outside their range."""
        n = len(self.Y)
        if n <= count:
            return self.take(np.arange(n))
        period = math.ceil(n / runs)
        typical = np.arange(n) % period < math.ceil(count / runs)
        return self._replace(typical=typical).pruned()

    def pruned(self) -> Excerpt:
        """Keep the typical rows, and those that hold a column's far extreme."""
        keep = self.typical.copy()
        if keep.any():
            for matrix in (self.X, self.Y):
                low, high = extremes(matrix)
                least, most = extremes(matrix, self.typical)
                margin = (most - least) / 2
                for j in np.flatnonzero(low < least - margin):
                    keep[np.argmin(column(matrix, j))] = True
                for j in np.flatnonzero(high > most + margin):
                    keep[np.argmax(column(matrix, j))] = True
        return self.take(np.flatnonzero(keep))

    @classmethod
    def joined(cls, parts: list[Excerpt], sizes: list[int]) -> Excerpt:
        """The excerpt of consecutive blocks of these sizes, with positions for labels."""
        starts = np.cumsum([0, *sizes[:-1]])
        moved = (
            part._replace(position=part.position + start, labels=part.labels + start)
            for part, start in zip(parts, starts, strict=True)
        )
        return cls(*map(np.concatenate, zip(*moved, strict=True))).pruned()


def extremes(matrix: Any, rows: Array | None = None) -> tuple[Array, Array]:
    """Each column's least and greatest value, in all the rows or in those that are marked."""
    if rows is not None and sparse.issparse(matrix):
        return extremes(matrix[rows])
    if rows is not None:  # A copy of them all could be as large as the data.
        index = np.flatnonzero(rows)
        blocks = np.array_split(index, min(len(index), 1 + len(index) * matrix.shape[1] // _BLOCK))
        return extremes(np.vstack([extremes(matrix[block]) for block in blocks]))
    ends = (matrix.min(axis=0), matrix.max(axis=0))
    low, high = (np.ravel(e.toarray() if sparse.issparse(e) else e).astype(float) for e in ends)
    return low, high


def column(matrix: Any, j: Any) -> Array:
    return matrix[:, [j]].toarray()[:, 0] if sparse.issparse(matrix) else matrix[:, j].astype(float)
