"""Exact updates along one direction at a time: a coordinate, or a few coordinates together.

Along a line the posterior is a piecewise normal, so the ends of a slice (Neal 2003) are roots of
quadratics. That needs no exp or erfc, cannot overflow on a strong signal, and allows
overrelaxation: the new point lies near the old one's mirror image in the slice.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..._common.types import Array, Record
from ..._runtime.compiling import helper, variant
from ..._runtime.lanes import add_and_dot
from ...model.layouts import GRAM, Layout, inner, shift, slope
from ...model.proximal import PenaltyArrays, clipped
from ...model.rowwise.layout import Weighted
from .soft import Soft, soft_inner, soft_shift, soft_slope

#: How far from the mirror image a point may land, in slice widths. At 1 it is uniform on the
#: slice. Less helps means and tails, but slows the squares, on which the threshold rests.
JITTER = 0.4


class GibbsState(NamedTuple):
    position: Array
    precision: Array  # Of each coordinate, from the normal part of its prior.
    budgets: Array  # How far above the current energy each coordinate's slice lies.
    jitters: Array
    sizes: Array  # Of the direct proposals.
    changes: Array  # In this sweep.
    cache: Array
    scalars: Record  # lp, sigma and theta.


class Coordinates(NamedTuple):
    """Those that move alone, because no hard constraint ties them to another."""

    coordinate: Array  # Unsigned, which spares the loop a check for negative indices.
    diagonal: Array  # The quadratic term's curvature along each.
    coupling: Array  # Its Hessian entry between each and the one before.
    direct: float  # The prior's squared slope, over the curvature, from which ``_direct`` is used.
    halved: bool  # Whether they are all free, and only half of a Gram matrix is read.


class Moves(NamedTuple):
    """Sparse directions. A sweep takes one from each slot, at random."""

    slot_start: Array
    move_start: Array
    member: Array
    weight: Array
    curvature: Array  # Of the quadratic term along each move.


@helper
def _is_constant(layout: Layout) -> bool:
    """Whether the curvatures and couplings that were worked out beforehand still hold."""
    return True


@variant(_is_constant, Weighted)
def _changes(layout: Weighted) -> bool:
    return False


@helper
def _shift_and_slope(layout: Layout, cache: Array, moved: Any, change: float, j: Any) -> float:
    """``shift`` and then ``slope``. Over dense columns, one pass does both."""
    if layout.kind == GRAM or len(layout.indptr):
        shift(layout, cache, moved, change)
        return slope(layout, cache, j)
    return add_and_dot(cache, layout.matrix, moved, change, j)


@variant(_shift_and_slope, Weighted)
def _only_slope(layout: Weighted, cache: Array, moved: Any, change: float, j: Any) -> float:
    return slope(layout, cache, j)  # type: ignore[arg-type]


@helper
def _half_slope(layout: Layout, cache: Array, changes: Array, j: int) -> float:
    """Entry j of the gradient, which first learns of the earlier coordinates' changes.

    With ``_half_shift``, a sweep reads only the lower triangle. Memory is a large one's limit.
    """
    total = 0.0
    for i in range(j):
        total += layout.matrix[j, i] * changes[i]
    cache[j] += total
    return cache[j]


@helper
def _half_shift(layout: Layout, cache: Array, changes: Array, j: int) -> None:
    change = changes[j]
    for i in range(j + 1):
        cache[i] += change * layout.matrix[j, i]


@variant(_half_slope, Weighted)
@variant(_half_shift, Weighted)
def _no_gram(layout: Weighted, cache: Array, changes: Array, j: int) -> float:
    return math.nan


@helper
def _curvature(layout: Layout, moves: Moves, move: int) -> float:
    return moves.curvature[move]


@variant(_curvature, Weighted)
def _weighted_curvature(layout: Weighted, moves: Moves, move: int) -> float:
    own = cross = 0.0
    for entry in range(moves.move_start[move], moves.move_start[move + 1]):
        j, v = moves.member[entry], moves.weight[entry]
        own += v * v * layout.diagonal[j]
        for other in range(moves.move_start[move], entry):
            cross += v * moves.weight[other] * inner(layout, j, moves.member[other])  # type: ignore[arg-type]
    return max(own + 2.0 * cross, 1e-14 * own)


@helper
def _roots(a: float, k: float, slack: float) -> tuple[float, float]:
    """The roots of a t^2 / 2 + k t = slack, free of cancellation."""
    q = abs(k) + math.sqrt(k * k + 2.0 * a * slack)
    way = math.copysign(1.0, k)  # A branch on k's sign would be mispredicted half the time.
    near, far = way * 2.0 * slack / q, -way * q * (1.0 / a)
    return min(near, far), max(near, far)


@helper
def _reach(
    penalty: PenaltyArrays,
    moves: Moves,
    move: int,
    b: Array,
    way: float,
    a: float,
    k: float,
    budget: float,
) -> float:
    """How far the slice extends one way along a move with several kinks.

    Fixing the signs gives a quadratic below the energy, whose root is too far out. The signs at
    that root give a closer one, and the root is exact once they repeat.
    """
    first, last = moves.move_start[move], moves.move_start[move + 1]
    t, previous = 0.0, math.nan
    for _ in range(last - first + 2):
        tilt, slack = way * k, budget
        for entry in range(first, last):
            j, v = moves.member[entry], way * moves.weight[entry]
            level = penalty.strength.norm * penalty.l1[j]
            sign = math.copysign(1.0, b[j] + t * v)
            tilt += level * sign * v
            slack += level * (abs(b[j]) - sign * b[j])
        if tilt == previous:
            break
        t, previous = _roots(a, tilt, slack)[1], tilt
    return t


@helper
def _land(low: float, high: float, jitter: float) -> float:
    """Mirror, jitter and fold back: a symmetric kernel, so the slice stays uniform."""
    t = low + high + jitter * (high - low)
    t = min(t, 2.0 * high - t)
    return max(t, 2.0 * low - t)


@helper
def _direct(
    a: float, h: float, level: float, x: float, size: float, side: float, luck: float
) -> float:
    """A Metropolis step for exp(-a b^2 / 2 + h b - level |b|), proposed from two exponentials.

    Where the prior dominates, nearly every proposal is accepted, and is independent of x.
    """
    extra = 2.0 * a / (level + 1.5 * math.sqrt(a))
    rate = level + extra
    way = math.copysign(1.0, h - side * rate)
    new = size / (way * rate - h)
    gain = extra * (abs(new) - abs(x)) - 0.5 * a * (new - x) * (new + x)
    return new - x if gain > -luck else 0.0


@helper
def _slice(
    penalty: PenaltyArrays,
    j: Any,
    a: float,
    k: float,
    level: float,
    x: float,
    budget: float,
    jitter: float,
) -> float:
    """The change of coordinate j from x, where the quadratic has curvature a and slope k."""
    low, high = _roots(a, k + level, budget + level * (abs(x) - x))
    left, right = _roots(a, k - level, budget + level * (abs(x) + x))
    low, high = max(low, left), min(high, right)
    if len(penalty.lower):
        low, high = max(low, penalty.lower[j] - x), min(high, penalty.upper[j] - x)
    if level * level > 9.0 * a and low < -x < high:
        # Where the prior's peak dominates, a mirror image only flips the sign. Moving by half
        # the slice trades centre for edge instead. The choice rests on the slice alone.
        jitter = math.copysign(0.5, jitter) + 0.5 * jitter
    return _land(low, high, jitter)


@helper
def sweep_coordinates(
    layout: Layout,
    soft: Soft | None,
    penalty: PenaltyArrays,
    free: Coordinates,
    state: GibbsState,
    rng: Generator,
) -> None:
    """Update each free coordinate in turn."""
    b, precision, budgets, jitters, sizes, changes, cache, scalars = state
    weight, count = 1.0 / scalars.sigma**2, len(free.coordinate)
    # Drawn beforehand: a call to the generator in the loop below would spill its registers.
    for i in range(count):
        budgets[i] = rng.standard_exponential()
        jitters[i] = JITTER * (2.0 * rng.random() - 1.0)
    for i in range(count if free.direct < math.inf else 0):
        sizes[i] = rng.standard_exponential()
    # The cache runs one update behind, and ``coupling`` makes up for it. So the processor can pass
    # over the matrix while it waits for the next coordinate's square roots.
    t1, j, t, behind, owed = penalty.strength.norm, np.uint64(0), 0.0, np.uint64(0), 0.0
    for i in range(count):
        if free.halved:
            own = _half_slope(layout, cache, changes, i)
        else:
            own = _shift_and_slope(layout, cache, behind, owed, free.coordinate[i])
        behind, owed, j = j, t, free.coordinate[i]
        x, level, a = b[j], t1 * penalty.l1[j], weight * free.diagonal[i] + precision[j]
        k = weight * own + precision[j] * x + owed * (weight * free.coupling[i])
        a, k = a + soft_inner(soft, j, j), k + soft_slope(soft, j)
        h = a * x - k
        if max(level - abs(h), 0.0) ** 2 > free.direct * a:
            t = _direct(a, h, level, x, sizes[i], jitters[i] * (1.0 / JITTER), budgets[i])
            t = t if clipped(penalty, j, x + t) == x + t else 0.0
        else:
            t = _slice(penalty, j, a, k, level, x, budgets[i], jitters[i])
        b[j] = clipped(penalty, j, x + t)
        soft_shift(soft, j, t)
        if free.halved:
            changes[i], t = t, 0.0
            _half_shift(layout, cache, changes, i)
        elif not _is_constant(layout):
            shift(layout, cache, j, t)
            t = 0.0
    for last in range(2):
        shift(layout, cache, j if last else behind, t if last else owed)


@helper
def sweep_slots(
    layout: Layout,
    soft: Soft | None,
    penalty: PenaltyArrays,
    moves: Moves,
    state: GibbsState,
    rng: Generator,
) -> None:
    """Update along one move of every slot."""
    b, precision, cache = state.position, state.precision, state.cache
    weight = 1.0 / state.scalars.sigma**2
    for slot in range(len(moves.slot_start) - 1):
        move = moves.slot_start[slot]
        move += int(rng.random() * (moves.slot_start[slot + 1] - move))
        budget, jitter = rng.standard_exponential(), JITTER * (2.0 * rng.random() - 1.0)
        first, last = moves.move_start[move], moves.move_start[move + 1]
        a, k = weight * _curvature(layout, moves, move), 0.0
        for entry in range(first, last):
            j, v = moves.member[entry], moves.weight[entry]
            k += v * (weight * slope(layout, cache, j) + precision[j] * b[j])
            a, k = a + v * v * precision[j], k + v * soft_slope(soft, j)
            if soft is not None:
                for other in range(first, last):
                    a += v * moves.weight[other] * soft_inner(soft, j, moves.member[other])
        low = -_reach(penalty, moves, move, b, -1.0, a, k, budget)
        high = _reach(penalty, moves, move, b, 1.0, a, k, budget)
        for entry in range(first, last if len(penalty.lower) else first):
            j, v = moves.member[entry], moves.weight[entry]
            down, up = (penalty.lower[j] - b[j]) / v, (penalty.upper[j] - b[j]) / v
            low, high = max(low, min(down, up)), min(high, max(down, up))
        t = _land(low, high, jitter)
        for entry in range(first, last):
            j, change = moves.member[entry], t * moves.weight[entry]
            b[j] = clipped(penalty, j, b[j] + change)
            shift(layout, cache, j, change)
            soft_shift(soft, j, change)
