"""The quadratic term when each row has a weight that changes, with the intercept integrated out.

It is sum_i weight_i (x_i . b + level - target_i)^2 / 2, at the best level. A chain's cache holds
weight_i (x_i . b - target_i) for each row, and in its last entry their sum. The columns are shared
and never rewritten.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._common.types import Array, Record
from ..._runtime.compiling import helper, routine, variant
from .. import layouts


class Columns(NamedTuple):
    """The columns as the rows of a dense matrix, or else in compressed sparse form."""

    matrix: Array
    indptr: Array
    indices: Array
    values: Array


class Weighted(NamedTuple):
    """One chain's own."""

    columns: Columns
    intercept: bool
    linear: Array  # X b, which ``reweigh`` reads and ``recover`` writes.
    weight: Array
    target: Array
    sums: Array  # Each column's weighted sum.
    diagonal: Array
    totals: Record  # ``inverse``, of the total weight, or 0 without an intercept; ``centre``, the
    # targets' mean, which is taken out of them; and ``at_zero``, the term's value at b = 0.


@helper
def column_dot(columns: Columns, j: Any, vector: Array) -> float:
    total = 0.0
    for i in range(columns.matrix.shape[1]):
        total += columns.matrix[j, i] * vector[i]
    if len(columns.indptr):
        for entry in range(columns.indptr[j], columns.indptr[1:][j]):
            total += columns.values[entry] * vector[columns.indices[entry]]
    return total


@helper
def column_add(columns: Columns, j: Any, times: float, out: Array) -> None:
    for i in range(columns.matrix.shape[1]):
        out[i] += times * columns.matrix[j, i]
    if len(columns.indptr):
        for entry in range(columns.indptr[j], columns.indptr[1:][j]):
            out[columns.indices[entry]] += times * columns.values[entry]


@routine
def multiply(columns: Columns, b: Array, out: Array) -> None:
    """Write X b to ``out``."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(columns.matrix)):
        if b[j] != 0.0:
            column_add(columns, j, b[j], out)


@routine
def reweigh(layout: Weighted, cache: Array) -> None:
    """Bring everything up to date with new weights and targets."""
    columns, weight, target, totals = layout.columns, layout.weight, layout.target, layout.totals
    total = pulled = squares = balance = 0.0
    for i in range(len(weight)):
        total += weight[i]
        pulled += weight[i] * target[i]
    inverse = 1.0 / total if layout.intercept else 0.0
    for i in range(len(weight)):
        target[i] -= pulled * inverse
        squares += weight[i] * target[i] * target[i]
        cache[i] = weight[i] * (layout.linear[i] - target[i])
        balance += cache[i]
    totals.inverse, totals.centre, totals.at_zero = inverse, pulled * inverse, 0.5 * squares
    cache[-1] = balance
    for j in range(len(columns.matrix)):
        first = second = 0.0
        for i in range(min(len(weight), columns.matrix.shape[1])):
            weighed = weight[i] * columns.matrix[j, i]
            first += weighed
            second += weighed * columns.matrix[j, i]
        if len(columns.indptr):
            for entry in range(columns.indptr[j], columns.indptr[1:][j]):
                weighed = weight[columns.indices[entry]] * columns.values[entry]
                first += weighed
                second += weighed * columns.values[entry]
        layout.sums[j] = first
        layout.diagonal[j] = max(second - first * first * inverse, 1e-14 * second)


@helper
def recover(layout: Weighted, cache: Array) -> None:
    """Work X b out from the cache, which spares a pass over the columns."""
    for i in range(len(layout.weight)):
        layout.linear[i] = cache[i] / layout.weight[i] + layout.target[i]


@variant(layouts.slope, Weighted)
def _slope(layout: Weighted, cache: Array, j: Any) -> float:
    mean = layout.sums[j] * layout.totals.inverse
    return column_dot(layout.columns, j, cache) - mean * cache[-1]


@variant(layouts.shift, Weighted)
def _shift(layout: Weighted, cache: Array, j: Any, change: float) -> None:
    if change == 0.0:
        return
    columns, weight = layout.columns, layout.weight
    for i in range(min(len(weight), columns.matrix.shape[1])):
        cache[i] += change * weight[i] * columns.matrix[j, i]
    if len(columns.indptr):
        for entry in range(columns.indptr[j], columns.indptr[1:][j]):
            row = columns.indices[entry]
            cache[row] += change * weight[row] * columns.values[entry]
    cache[-1] += change * layout.sums[j]


@variant(layouts.inner, Weighted)
def _inner(layout: Weighted, j: Any, other: Any) -> float:
    columns, weight, total = layout.columns, layout.weight, 0.0
    for i in range(min(len(weight), columns.matrix.shape[1])):
        total += weight[i] * columns.matrix[j, i] * columns.matrix[other, i]
    if len(columns.indptr):
        theirs, end = np.int64(columns.indptr[other]), np.int64(columns.indptr[1:][other])
        for entry in range(columns.indptr[j], columns.indptr[1:][j]):
            row = columns.indices[entry]
            while theirs < end and columns.indices[theirs] < row:
                theirs += 1
            if theirs < end and columns.indices[theirs] == row:
                total += weight[row] * columns.values[entry] * columns.values[theirs]
    return total - layout.sums[j] * layout.sums[other] * layout.totals.inverse


@variant(layouts.refresh, Weighted)
def _refresh(layout: Weighted, b: Array, cache: Array, p: int) -> None:
    multiply(layout.columns, b, layout.linear)
    balance = 0.0
    for i in range(len(layout.weight)):
        cache[i] = layout.weight[i] * (layout.linear[i] - layout.target[i])
        balance += cache[i]
    cache[-1] = balance


@variant(layouts.value_and_virial, Weighted)
def _value_and_virial(layout: Weighted, b: Array, cache: Array) -> tuple[float, float]:
    twice, cross = -cache[-1] * cache[-1] * layout.totals.inverse, 0.0
    for i in range(len(layout.weight)):
        twice += cache[i] * cache[i] / layout.weight[i]
        cross += cache[i] * layout.target[i]
    return 0.5 * twice, twice + cross
