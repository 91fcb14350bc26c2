"""Exact updates along one direction at a time: a coordinate, or a few coordinates together.

Along a line the posterior is a piecewise normal, so the ends of a slice (Neal 2003) are roots of
quadratics. That needs no exp or erfc, cannot overflow on a strong signal, and allows
overrelaxation: the new point lies near the old one's mirror image in the slice.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.compiling import helper, routine, sqrt
from ..._runtime.lanes import add_and_dot
from ..._runtime.random import fill_exponential, fill_uniform
from ..._runtime.structs import Indices, Struct, Unsigned, Vector
from ...model.layouts import Layout, inner, shift, slope
from ...model.proximal import PenaltyArrays, clipped
from ...model.state import State, confirmed, move, soft_inner, soft_slope, total_slope

#: How far from the mirror image a point may land, in slice widths. At 1 it is uniform on the
#: slice. Less helps means and tails, but slows the squares, on which the threshold rests.
JITTER = 0.4
#: The share of runs that should pass their test, and the longest run.
_PASSING, LONGEST_RUN = 0.8, 32


class Coordinates(Struct):
    """Those that move alone, because no hard constraint ties them to another."""

    state: State
    coordinate: Unsigned
    coupling: Vector  # The quadratic's Hessian entry between each and the one before.
    direct: float  # The prior's squared slope, over the curvature, from which ``_direct`` is used.
    halved: bool  # Whether they are all free, and only half of a Gram matrix is read.
    lagging: bool  # Whether the matrix is dense and the couplings hold, so that the cache may lag.
    budgets: Vector  # How far above the current energy each coordinate's slice lies.
    jitters: Vector
    sizes: Vector  # Of the direct proposals.
    changes: Vector  # In this sweep.


class Moves(Struct):
    """Sparse directions. A sweep takes one from each slot, at random."""

    state: State
    slot_start: Indices
    move_start: Indices
    member: Indices
    weight: Vector
    curvature: Vector  # Of the data's term along each move, unless the rows' weights change.


class Runs(Struct):
    """The coordinates and then the slots, several of which share one Metropolis test."""

    free: Coordinates
    moves: Moves
    run_length: float
    tuned_runs: float


@routine
def _half_slope(layout: Layout, changes: Vector, j: int) -> float:
    """Entry j of the gradient, which first learns of the earlier coordinates' changes.

    With ``_half_shift``, a sweep reads only the lower triangle. Memory is a large one's limit.
    """
    total = 0.0
    for i in range(j):
        total += layout.matrix[j, i] * changes[i]
    layout.cache[j] += total
    return layout.cache[j]


@routine
def _half_shift(layout: Layout, j: int, change: float) -> None:
    for i in range(j + 1):
        layout.cache[i] += change * layout.matrix[j, i]


@helper
def _curvature(moves: Moves, which: int) -> float:
    data, first = moves.state.data, moves.move_start[which]
    if not len(data.weight):
        return moves.curvature[which]
    own = cross = 0.0
    for entry in range(first, moves.move_start[which + 1]):
        j, v = moves.member[entry], moves.weight[entry]
        own += v * v * data.diagonal[j]
        for other in range(first, entry):
            cross += v * moves.weight[other] * inner(data, j, moves.member[other])
    return max(own + 2.0 * cross, 1e-14 * own)


@helper
def _roots(a: float, k: float, slack: float) -> tuple[float, float]:
    """The roots of a t^2 / 2 + k t = slack, free of cancellation."""
    q = abs(k) + sqrt(k * k + 2.0 * a * slack)
    way = math.copysign(1.0, k)  # A branch on k's sign would be mispredicted half the time.
    near, far = way * 2.0 * slack / q, -way * q * (1.0 / a)
    return min(near, far), max(near, far)


@helper
def _reach(moves: Moves, which: int, way: float, a: float, k: float, budget: float) -> float:
    """How far the slice extends one way along a move with several kinks.

    Fixing the signs gives a quadratic below the energy, whose root is too far out. The signs at
    that root give a closer one, and the root is exact once they repeat.
    """
    penalty, b = moves.state.penalty, moves.state.position
    first, last = moves.move_start[which], moves.move_start[which + 1]
    t, previous = 0.0, math.nan
    for _ in range(last - first + 2):
        tilt, slack = way * k, budget
        for entry in range(first, last):
            j, v = moves.member[entry], way * moves.weight[entry]
            level = penalty.theta * penalty.l1[j]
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
    extra = 2.0 * a / (level + 1.5 * sqrt(a))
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


@routine
def _draw_for_sweep(free: Coordinates) -> None:
    """Beforehand, because a call to the generator in a sweep's loop would spill its registers."""
    rng = free.state.rng
    fill_exponential(rng, free.budgets)
    fill_exponential(rng, free.sizes)
    fill_uniform(rng, free.jitters, JITTER)


@helper
def _change(free: Coordinates, i: int, j: Any, level: float, a: float, k: float) -> float:
    """Of coordinate j, which is the sweep's entry i, where the data give it this a and k."""
    state = free.state
    x, penalty, budget, jitter = state.position[j], state.penalty, free.budgets[i], free.jitters[i]
    if state.has_soft:
        a, k = a + state.soft.diagonal[j], k + soft_slope(state, j)
    h = a * x - k
    if max(level - abs(h), 0.0) ** 2 > free.direct * a:
        t = _direct(a, h, level, x, free.sizes[i], jitter * (1.0 / JITTER), budget)
        return t if clipped(penalty, j, x + t) == x + t else 0.0
    return _slice(penalty, j, a, k, level, x, budget, jitter)


@routine
def sweep_coordinates(free: Coordinates) -> None:
    """Update each free coordinate in turn."""
    state = free.state
    data, penalty = state.data, state.penalty
    b, precision, cache = state.position, state.precision, data.cache
    weight, count = 1.0 / state.sigma**2, len(free.coordinate)
    _draw_for_sweep(free)

    # A lagging cache runs one update behind, and ``coupling`` makes up for it. So the processor can
    # pass over the matrix while it waits for the next coordinate's square roots.
    theta, j, t, behind, owed = penalty.theta, np.uint64(0), 0.0, np.uint64(0), 0.0
    for i in range(count):
        following = free.coordinate[i]
        if free.halved:
            own = _half_slope(data, free.changes, i)
        elif not free.lagging:
            own = slope(data, following)
        elif data.gram:
            add_and_dot(cache, data.matrix, behind, owed, None)
            own = cache[following]
        else:
            own = add_and_dot(cache, data.matrix, behind, owed, following)
        behind, owed, j = j, t, following
        x, level, a = b[j], theta * penalty.l1[j], weight * data.diagonal[j] + precision[j]
        k = weight * own + precision[j] * x + owed * (weight * free.coupling[i])
        t = _change(free, i, j, level, a, k)
        b[j] = clipped(penalty, j, x + t)
        if state.has_soft:
            shift(state.soft, j, t)
        if free.halved:
            _half_shift(data, i, t)
            free.changes[i], t = t, 0.0
        elif not free.lagging:
            shift(data, j, t)
            t = 0.0
    for last in range(2):
        shift(data, j if last else behind, t if last else owed)


@helper
def _update_slot(moves: Moves, slot: int) -> None:
    state = moves.state
    b, precision, penalty, rng = state.position, state.precision, state.penalty, state.rng
    which = moves.slot_start[slot]
    which += int(rng.random() * (moves.slot_start[slot + 1] - which))
    budget, jitter = rng.standard_exponential(), JITTER * (2.0 * rng.random() - 1.0)
    first, last = moves.move_start[which], moves.move_start[which + 1]
    a, k = _curvature(moves, which) / state.sigma**2, 0.0
    for entry in range(first, last):
        j, v = moves.member[entry], moves.weight[entry]
        a, k = a + v * v * precision[j], k + v * (total_slope(state, j) + precision[j] * b[j])
        for other in range(first, last if state.has_soft else first):
            a += v * moves.weight[other] * soft_inner(state, j, moves.member[other])
    low = -_reach(moves, which, -1.0, a, k, budget)
    high = _reach(moves, which, 1.0, a, k, budget)
    for entry in range(first, last if len(penalty.lower) else first):
        j, v = moves.member[entry], moves.weight[entry]
        down, up = (penalty.lower[j] - b[j]) / v, (penalty.upper[j] - b[j]) / v
        low, high = max(low, min(down, up)), min(high, max(down, up))
    t = _land(low, high, jitter)
    for entry in range(first, last):
        j = moves.member[entry]
        move(state, j, clipped(penalty, j, b[j] + t * moves.weight[entry]))


@routine
def sweep_slots(moves: Moves) -> None:
    """Update along one move of every slot."""
    for slot in range(len(moves.slot_start) - 1):
        _update_slot(moves, slot)


@routine
def sweep_in_runs(runs: Runs) -> None:
    """A run is reversible if it is as likely to go either way, so one test serves it all."""
    free, state = runs.free, runs.free.state
    data, penalty, b, precision = state.data, state.penalty, state.position, state.precision
    count = len(free.coordinate) + len(runs.moves.slot_start) - 1
    length = 1 if len(data.indptr) else int(runs.run_length)  # A sparse column's own test is cheap.
    _draw_for_sweep(free)
    for start in range(0, count, length):
        stop, forwards = min(start + length, count), state.rng.random() < 0.5
        for done in range(stop - start):
            i = start + done if forwards else stop - 1 - done
            if i >= len(free.coordinate):
                _update_slot(runs.moves, i - len(free.coordinate))
                continue
            j = free.coordinate[i]
            a, k = data.diagonal[j] + precision[j], slope(data, j) + precision[j] * b[j]
            t = _change(free, i, j, penalty.theta * penalty.l1[j], a, k)
            move(state, j, clipped(penalty, j, b[j] + t))
        passed = confirmed(state)
        if state.warming:
            runs.tuned_runs += 1.0
            change = math.exp((passed - _PASSING) / (10.0 + runs.tuned_runs) ** 0.6)
            runs.run_length = min(max(runs.run_length * change, 1.0), LONGEST_RUN)
