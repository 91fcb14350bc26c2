"""Exact updates along one direction at a time: a coordinate, or a few coordinates together.

Along a line the posterior is a piecewise normal, so the ends of a slice (Neal 2003) are roots of
quadratics. That needs no exp or erfc, cannot overflow on a strong signal, and allows
overrelaxation: the new point lies near the old one's mirror image in the slice.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.compiling import helper, routine
from ..._runtime.intrinsics import sqrt
from ..._runtime.lanes import add_and_dot
from ..._runtime.random import fill_exponential, fill_uniform
from ..._runtime.structs import Indices, Struct, Unsigned, Vector
from ...model.linalg.layouts import Layout, inner, shift, slope
from ...model.prior.proximal import clipped
from ...model.state import State, confirm_moves, move, soft_inner, soft_slope, total_slope

#: How far from the mirror image a point may land, in slice widths. At 1 it is uniform on the
#: slice. Less helps means and tails, but slows the squares, on which the threshold rests.
JITTER = 0.4
#: The prior's slope, less the data's, over the root of the curvature, from which ``_direct`` pays.
_DOMINANT = 3.0
#: The share of runs that should pass their test, and the longest run.
_PASSING, LONGEST_RUN = 0.8, 32


class FreeCoordinates(Struct):
    """The coordinates that move alone, because no hard constraint ties them to another."""

    state: State
    coordinate: Unsigned
    coupling: Vector  # The quadratic's Hessian entry between each and the one before.
    halved: bool  # Whether they are all free, and only half of a Gram matrix is read.
    budgets: Vector  # How far above the current energy each coordinate's slice lies.
    jitters: Vector
    sizes: Vector  # Of the direct proposals.
    changes: Vector  # In this sweep.
    variance: Vector  # One over each coordinate's curvature. The next three are multiplied by it.
    threshold: Vector  # The prior's slope.
    core: Vector  # The data's largest slope at zero under which the prior dominates.
    extra: Vector  # What the rate of a direct proposal adds to the prior's slope.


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

    free: FreeCoordinates
    moves: Moves
    run_length: float
    tuned_runs: float


@routine
def _half_slope(layout: Layout, changes: Vector, j: int) -> float:
    """Return entry j of the gradient, after adding the earlier coordinates' changes to it.

    With ``_half_shift``, a sweep reads only the Gram matrix's lower triangle. That is faster for a
    large one, whose speed is that of memory.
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
    """Return the curvature of the data's term along one move."""
    if not len(moves.state.data.weight):
        return moves.curvature[which]
    return _present_curvature(moves, which)


@routine
def follow_data(runs: Runs) -> None:
    """Work out the moves' curvatures and the coordinates' couplings again, for new data."""
    free, moves = runs.free, runs.moves
    for which in range(len(moves.curvature)):
        moves.curvature[which] = _present_curvature(moves, which)
    for i in range(len(free.coordinate)):
        j = np.int64(free.coordinate[i])
        before = np.int64(free.coordinate[i - 1])
        free.coupling[i] = inner(free.state.data, j, before)


@helper
def _present_curvature(moves: Moves, which: int) -> float:
    data, first = moves.state.data, moves.move_start[which]
    diagonal = cross = 0.0
    for entry in range(first, moves.move_start[which + 1]):
        j, v = moves.member[entry], moves.weight[entry]
        diagonal += v * v * data.diagonal[j]
        for other in range(first, entry):
            cross += v * moves.weight[other] * inner(data, j, moves.member[other])
    return max(diagonal + 2.0 * cross, 1e-14 * diagonal)


@helper
def _roots(a: float, k: float, slack: float) -> tuple[float, float]:
    """The roots of a t^2 / 2 + k t = slack, free of cancellation."""
    q = abs(k) + sqrt(k * k + 2.0 * a * slack)
    way = math.copysign(1.0, k)  # A branch on k's sign would be mispredicted half the time.
    near = way * 2.0 * slack / q
    far = -way * q * (1.0 / a)
    return min(near, far), max(near, far)


@helper
def _reach(moves: Moves, which: int, way: float, a: float, k: float, budget: float) -> float:
    """Find how far the slice extends, in the direction ``way``, along a move with several kinks.

    Fixing the signs gives a quadratic below the energy, whose root is too far out. The signs at
    that root give a closer one, and the root is exact once they repeat.
    """
    penalty, b = moves.state.penalty, moves.state.position
    first = moves.move_start[which]
    last = moves.move_start[which + 1]
    t, previous = 0.0, math.nan
    for _ in range(last - first + 2):
        signed_slope = way * k
        slack = budget
        for entry in range(first, last):
            j = moves.member[entry]
            v = way * moves.weight[entry]
            threshold = penalty.theta * penalty.l1[j]
            sign = math.copysign(1.0, b[j] + t * v)
            signed_slope += threshold * sign * v
            slack += threshold * (abs(b[j]) - sign * b[j])
        if signed_slope == previous:
            break
        t = _roots(a, signed_slope, slack)[1]
        previous = signed_slope
    return t


@helper
def _land(low: float, high: float, jitter: float) -> float:
    """Pick the new point in the slice from ``low`` to ``high``, where the old point is 0.

    It is the old point's mirror image, jittered and folded back inside. That kernel is symmetric,
    so it keeps the uniform distribution on the slice.
    """
    t = low + high + jitter * (high - low)
    t = min(t, 2.0 * high - t)
    return max(t, 2.0 * low - t)


@helper
def _direct(free: FreeCoordinates, j: Any, x: float, centre: float) -> float:
    """Return the change in x under a Metropolis step that is proposed from two exponentials.

    Where the prior dominates, nearly every proposal is accepted, and is independent of x.
    """
    variance, extra = free.variance[j], free.extra[j]
    rate = free.threshold[j] + extra
    way = math.copysign(1.0, centre - free.jitters[j] * (1.0 / JITTER) * rate)
    new = free.sizes[j] * variance / (way * rate - centre)
    gain = extra * (abs(new) - abs(x)) - 0.5 * (new - x) * (new + x)
    return new - x if gain > -free.budgets[j] * variance else 0.0


@helper
def _change(free: FreeCoordinates, j: Any, k: float) -> float:
    """Draw the change in coordinate j, given the quadratic's slope k along it."""
    state = free.state
    x, penalty, variance, threshold = (
        state.position[j],
        state.penalty,
        free.variance[j],
        free.threshold[j],
    )
    bounded = len(penalty.lower) > 0
    offset = (k + state.precision[j] * x) * variance  # Of x from the normal's centre.
    if abs(x - offset) < free.core[j]:
        t = _direct(free, j, x, x - offset)
        return 0.0 if bounded and clipped(penalty, j, x + t) != x + t else t

    # These roots would cancel only where the prior dominates.
    up = offset + threshold
    down = offset - threshold
    slack = variance * free.budgets[j]
    above = sqrt(up * up + 2.0 * (slack + threshold * (abs(x) - x)))
    below = sqrt(down * down + 2.0 * (slack + threshold * (abs(x) + x)))
    low = max(-up - above, -down - below)
    high = min(above - up, below - down)
    if bounded:
        low = max(low, penalty.lower[j] - x)
        high = min(high, penalty.upper[j] - x)
    jitter = free.jitters[j]
    if free.core[j] > 0.0 and low < -x < high:
        # Where the prior's peak dominates, a mirror image only flips the sign. Moving by half
        # the slice trades centre for edge instead. The choice rests on the slice alone.
        jitter = math.copysign(0.5, jitter) + 0.5 * jitter
    return _land(low, high, jitter)


@routine
def _prepare(free: FreeCoordinates) -> None:
    """Draw a sweep's random numbers and work out its constants, in loops that vectorise."""
    state, variance = free.state, free.variance
    weight = 1.0 / state.sigma**2
    theta = state.penalty.theta
    p = len(state.precision)
    fill_exponential(state.rng, free.budgets)
    fill_uniform(state.rng, free.jitters, JITTER)
    for j in range(p):
        variance[j] = weight * state.data.diagonal[j] + state.precision[j]
    if state.has_soft:
        for j in range(p):
            variance[j] += state.soft.diagonal[j]
    dominated = 0
    for j in range(p):
        variance[j] = 1.0 / variance[j]
        free.threshold[j] = theta * state.penalty.l1[j] * variance[j]
        free.core[j] = free.threshold[j] - _DOMINANT * sqrt(variance[j])
        dominated += free.core[j] > 0.0
    if dominated:
        fill_exponential(state.rng, free.sizes)
        for j in range(p):
            free.extra[j] = 2.0 * variance[j] / (free.threshold[j] + 1.5 * sqrt(variance[j]))


@routine
def sweep_coordinates(free: FreeCoordinates) -> None:
    """Update each free coordinate in turn."""
    state = free.state
    data = state.data
    b = state.position
    weight = 1.0 / state.sigma**2
    _prepare(free)
    for j in free.coordinate:
        data_slope = _half_slope(data, free.changes, j) if free.halved else slope(data, j)
        t = _change(free, j, weight * data_slope + soft_slope(state, j))
        b[j] = clipped(state.penalty, j, b[j] + t)
        if state.has_soft:
            shift(state.soft, j, t)
        if free.halved:
            _half_shift(data, j, t)
            free.changes[j] = t
        else:
            shift(data, j, t)


@routine
def sweep_lagging(free: FreeCoordinates) -> None:
    """Update each free coordinate in turn, for one dense matrix with constant weights.

    The cache runs one update behind, and ``coupling`` makes up for it. So the processor can pass
    over the matrix while it waits for the next coordinate's square roots.
    """
    state = free.state
    weight = 1.0 / free.state.sigma**2
    b, cache, matrix = state.position, state.data.cache, state.data.matrix
    _prepare(free)
    j = np.uint64(0)
    t = 0.0
    behind = np.uint64(0)
    owed = 0.0
    for i in range(len(free.coordinate)):
        following = free.coordinate[i]
        if state.data.gram:
            add_and_dot(cache, matrix, behind, owed, None)
            data_slope = cache[following]
        else:
            data_slope = add_and_dot(cache, matrix, behind, owed, following)
        behind = j
        owed = t
        j = following
        t = _change(free, j, weight * (data_slope + owed * free.coupling[i]))
        b[j] = clipped(state.penalty, j, b[j] + t)
    add_and_dot(cache, matrix, behind, owed, None)
    add_and_dot(cache, matrix, j, t, None)


@helper
def _update_slot(moves: Moves, slot: int) -> None:
    """Pick one of the slot's moves at random, and update the position along it."""
    state = moves.state
    b, precision, penalty, rng = state.position, state.precision, state.penalty, state.rng
    which = moves.slot_start[slot]
    which += int(rng.random() * (moves.slot_start[slot + 1] - which))
    budget = rng.standard_exponential()
    jitter = JITTER * (2.0 * rng.random() - 1.0)
    first = moves.move_start[which]
    last = moves.move_start[which + 1]
    a = _curvature(moves, which) / state.sigma**2
    k = 0.0
    for entry in range(first, last):
        j, v = moves.member[entry], moves.weight[entry]
        a += v * v * precision[j]
        k += v * (total_slope(state, j) + precision[j] * b[j])
        if state.has_soft:
            for other in range(first, last):
                a += v * moves.weight[other] * soft_inner(state, j, moves.member[other])
    low = -_reach(moves, which, -1.0, a, k, budget)
    high = _reach(moves, which, 1.0, a, k, budget)
    if len(penalty.lower):
        for entry in range(first, last):
            j, v = moves.member[entry], moves.weight[entry]
            down = (penalty.lower[j] - b[j]) / v
            up = (penalty.upper[j] - b[j]) / v
            low = max(low, min(down, up))
            high = min(high, max(down, up))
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
    """Sweep in short runs of updates, and accept or undo each run by one Metropolis test.

    A run goes forwards or backwards with equal chance, which makes it reversible.
    """
    free, state = runs.free, runs.free.state
    data, penalty, b = state.data, state.penalty, state.position
    count = len(free.coordinate) + len(runs.moves.slot_start) - 1
    length = 1 if len(data.indptr) else int(runs.run_length)  # A sparse column's own test is cheap.
    _prepare(free)
    for start in range(0, count, length):
        stop = min(start + length, count)
        forwards = state.rng.random() < 0.5
        for done in range(stop - start):
            i = start + done if forwards else stop - 1 - done
            if i >= len(free.coordinate):
                _update_slot(runs.moves, i - len(free.coordinate))
                continue
            j = free.coordinate[i]
            t = _change(free, j, slope(data, j) + soft_slope(state, j))
            move(state, j, clipped(penalty, j, b[j] + t))
        passed = confirm_moves(state)
        if state.warming:
            runs.tuned_runs += 1.0
            change = math.exp((passed - _PASSING) / (10.0 + runs.tuned_runs) ** 0.6)
            runs.run_length = min(max(runs.run_length * change, 1.0), LONGEST_RUN)
