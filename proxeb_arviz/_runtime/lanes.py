"""Passes over the rows of a padded matrix, a whole cache line at a time.

The compiler's own vectorised loops check for overlap and finish one value at a time, which on a
row of a few hundred values takes longer than the pass. These rely on the padding instead.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_LINE = ir.VectorType(ir.DoubleType(), 8)
_SUMS = 4  # Kept apart, so that one addition need not wait for the last.
_AHEAD = 256  # Values beyond the next row, which are fetched from memory early.
_FUSED = ("contract",)


@intrinsic
def add_and_dot(
    typing_context: Any, vector: Any, matrix: Any, added: Any, times: Any, dotted: Any
) -> Any:
    """Add ``times`` a row to the vector, and return its product with another. Either may be None.

    The rows' length must be a multiple of eight, and the vector at least as long.
    """
    if not (vector.layout == matrix.layout == "C" and vector.dtype == matrix.dtype == numba.double):
        return None
    adds, dots = (row != numba.none for row in (added, dotted))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own, rows = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip((vector, matrix), arguments, strict=False)
        )
        width = builder.extract_value(rows.shape, 1)
        whole, zero = width.type, ir.Constant(_LINE, None)
        source, other = (
            builder.gep(rows.data, [builder.mul(row, width)]) if wanted else None
            for row, wanted in ((arguments[2], adds), (arguments[4], dots))
        )
        factor, ahead = zero, builder.add(width, whole(_AHEAD))
        for lane in range(8):
            factor = builder.insert_element(factor, arguments[3], whole(lane))
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(_SUMS)]

        def line(start: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(start, [offset]), _LINE.as_pointer())

        def plus_product(total: Any, left: Any, start: Any, offset: Any) -> Any:
            product = builder.fmul(left, builder.load(line(start, offset), align=8), flags=_FUSED)
            return builder.fadd(total, product, flags=_FUSED)

        def visit(offset: Any, total: Any) -> None:
            if adds and dots:  # That is a sweep through the rows in order.
                _prefetch(builder, builder.gep(other, [builder.add(offset, ahead)]))
            values = builder.load(line(own.data, offset), align=8)
            if adds:
                values = plus_product(values, factor, source, offset)
                builder.store(values, line(own.data, offset), align=8)
            if dots:
                builder.store(plus_product(builder.load(total), values, other, offset), total)

        edge = builder.and_(width, whole(-8 * _SUMS))
        with cgutils.for_range_slice(builder, whole(0), edge, whole(8 * _SUMS)) as (offset, _):
            for k, total in enumerate(sums):
                visit(builder.add(offset, whole(8 * k)), total)
        with cgutils.for_range_slice(builder, edge, width, whole(8)) as (offset, _):
            visit(offset, sums[0])
        return _total(builder, [builder.load(total) for total in sums])

    index = [numba.none if row == numba.none else numba.intp for row in (added, dotted)]
    return numba.double(vector, matrix, index[0], numba.double, index[1]), generate


def _prefetch(builder: Any, address: Any) -> None:
    """A hint, which is harmless at any address."""
    byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [builder.bitcast(address, byte), word(0), word(2), word(1)])


def _total(builder: Any, lines: list[Any]) -> Any:
    """The sum of every lane, by halves."""
    while len(lines) > 1:
        lines = [builder.fadd(a, b) for a, b in zip(lines[::2], lines[1::2], strict=True)]
    (total,), lane = lines, ir.IntType(32)
    for half in (4, 2, 1):
        low, high = (
            ir.Constant(ir.VectorType(lane, half), list(range(start, start + half)))
            for start in (0, half)
        )
        total = builder.fadd(*(builder.shuffle_vector(total, total, part) for part in (low, high)))
    return builder.extract_element(total, lane(0))
