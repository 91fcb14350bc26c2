"""The quadratic term f(b) = |W b - r|^2 / 2, laid out for the compiled kernels.

Each chain carries a ``cache``: the gradient in the Gram layout, the residual in the others.
Vectors are padded with zeros to whole cache lines, so the loops need no remainder.
"""

from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from .._runtime.compiling import helper
from .._runtime.lanes import add_and_dot

GRAM, ROWS, COLUMNS = 0, 1, 2


class Layout(NamedTuple):
    """One layout of the quadratic term.

    GRAM holds W'W and expands f about ``anchor``, a point near the mode, because about zero a
    strong signal would cancel away f's digits. ROWS holds W and serves whole gradients. COLUMNS
    holds W' and serves single coordinates.

    COLUMNS may add a sparse block, whose residuals follow the dense ones in the cache. That block
    is never centred: dense row 0 holds the column means, and counts negatively.
    """

    kind: int
    matrix: Array
    anchor: Array
    base: Array  # The cache at the anchor.
    level: float  # f at the anchor.
    indptr: Array
    indices: Array
    values: Array


@helper
def slope(layout: Layout, cache: Array, j: Any) -> float:
    """Entry j of the gradient."""
    if layout.kind == GRAM:
        return cache[j]
    total = add_and_dot(cache, layout.matrix, None, 0.0, j)
    if len(layout.indptr):
        total -= 2.0 * layout.matrix[j, 0] * cache[0]
        for entry in range(layout.indptr[j], layout.indptr[1:][j]):
            total += layout.values[entry] * cache[layout.indices[entry]]
    return total


@helper
def shift(layout: Layout, cache: Array, j: Any, change: float) -> None:
    """Bring the cache up to date after coordinate j moved."""
    add_and_dot(cache, layout.matrix, j, change, None)
    if len(layout.indptr):
        for entry in range(layout.indptr[j], layout.indptr[1:][j]):
            cache[layout.indices[entry]] += change * layout.values[entry]


@helper
def inner(layout: Layout, j: Any, other: Any) -> float:
    """Entry (j, other) of W'W."""
    if layout.kind == GRAM:
        return layout.matrix[j, other]
    total = 0.0
    for i in range(layout.matrix.shape[1]):
        total += layout.matrix[j, i] * layout.matrix[other, i]
    if len(layout.indptr):
        total -= 2.0 * layout.matrix[j, 0] * layout.matrix[other, 0]
        theirs, end = np.int64(layout.indptr[other]), np.int64(layout.indptr[1:][other])
        for entry in range(layout.indptr[j], layout.indptr[1:][j]):
            while theirs < end and layout.indices[theirs] < layout.indices[entry]:
                theirs += 1
            if theirs < end and layout.indices[theirs] == layout.indices[entry]:
                total += layout.values[entry] * layout.values[theirs]
    return total


@helper
def refresh(layout: Layout, b: Array, cache: Array, p: int) -> None:
    """Recompute the cache, which sheds the rounding that updates gather."""
    for i in range(len(cache)):
        cache[i] = layout.base[i]
    for j in range(p):
        if b[j] != layout.anchor[j]:
            shift(layout, cache, j, b[j] - layout.anchor[j])


@helper
def value_and_virial(layout: Layout, b: Array, cache: Array) -> tuple[float, float]:
    """f(b), and b . grad f(b)."""
    twice = virial = 0.0
    if layout.kind == GRAM:
        for i in range(len(cache)):
            twice += (cache[i] + layout.base[i]) * (b[i] - layout.anchor[i])
            virial += cache[i] * b[i]
        return layout.level + 0.5 * twice, virial
    for i in range(len(cache)):
        twice += cache[i] * cache[i]
        virial += cache[i] * (cache[i] - layout.base[i])
    means = 2.0 * cache[0] * cache[0] if len(layout.indptr) else 0.0
    return 0.5 * (twice - means), virial - means


@helper
def _gram_gradient(layout: Layout, b: Array, change: Array, out: Array) -> float:
    """Read only the lower triangle, four rows at a time: memory traffic is the limit."""
    H = layout.matrix
    for i in range(len(out)):
        change[i] = b[i] - layout.anchor[i]
        out[i] = layout.base[i]
    for j in range(0, len(out), 4):
        d0, d1, d2, d3 = change[j], change[j + 1], change[j + 2], change[j + 3]
        s0 = s1 = s2 = s3 = 0.0
        edge = j - j % 32
        for i in range(edge):
            h0, h1, h2, h3 = H[j, i], H[j + 1, i], H[j + 2, i], H[j + 3, i]
            s0 += h0 * change[i]
            s1 += h1 * change[i]
            s2 += h2 * change[i]
            s3 += h3 * change[i]
            out[i] += d0 * h0 + d1 * h1 + d2 * h2 + d3 * h3
        tile, r0, r1, r2, r3 = (
            out[edge:],
            H[j, edge:],
            H[j + 1, edge:],
            H[j + 2, edge:],
            H[j + 3, edge:],
        )
        for i in range(min(32, len(tile))):
            tile[i] += d0 * r0[i] + d1 * r1[i] + d2 * r2[i] + d3 * r3[i]
        out[j] += s0
        out[j + 1] += s1
        out[j + 2] += s2
        out[j + 3] += s3
    twice = 0.0
    for i in range(len(out)):
        twice += (out[i] + layout.base[i]) * change[i]
    return layout.level + 0.5 * twice


@helper
def _rows_gradient(layout: Layout, b: Array, out: Array) -> float:
    """Use four rows for W b and at once for W'e, so that the matrix is read a single time."""
    W = layout.matrix
    for i in range(len(out)):
        out[i] = 0.0
    twice = 0.0
    for j in range(0, len(W), 4):
        e0, e1, e2, e3 = layout.base[j], layout.base[j + 1], layout.base[j + 2], layout.base[j + 3]
        for i in range(len(out)):
            e0 += W[j, i] * b[i]
            e1 += W[j + 1, i] * b[i]
            e2 += W[j + 2, i] * b[i]
            e3 += W[j + 3, i] * b[i]
        for i in range(len(out)):
            out[i] += e0 * W[j, i] + e1 * W[j + 1, i] + e2 * W[j + 2, i] + e3 * W[j + 3, i]
        twice += e0 * e0 + e1 * e1 + e2 * e2 + e3 * e3
    return 0.5 * twice


@helper
def gradient(layout: Layout, b: Array, cache: Array, out: Array, p: int) -> float:
    """Write the gradient to ``out`` and return f(b). The cache is scratch space here."""
    if layout.kind == GRAM:
        return _gram_gradient(layout, b, cache, out)
    if layout.kind == ROWS:
        return _rows_gradient(layout, b, out)
    refresh(layout, b, cache, p)
    for j in range(p):
        out[j] = slope(layout, cache, j)
    return value_and_virial(layout, b, cache)[0]
