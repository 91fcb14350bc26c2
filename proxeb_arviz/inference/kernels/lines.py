"""Exact updates along one direction at a time: a coordinate, or a few coordinates together.

Along a line the posterior is a piecewise normal, so the ends of a slice (Neal 2003) are roots of
quadratics. That needs no exp or erfc, cannot overflow on a strong signal, and allows
overrelaxation: the new point lies near the old one's mirror image in the slice.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from ..._jit import helper
from ..._types import Array
from ...model.forms import Form, shift, slope
from ...model.proximal import Terms

#: How far from the mirror image a point may land, in slice widths. At 1 it is uniform on the
#: slice. Less helps means and tails, but slows the squares, on which the threshold rests.
JITTER = 0.4


class Moves(NamedTuple):
    """Sparse directions. A sweep visits each slot, and takes one of its moves at random."""

    slot_start: Array
    move_start: Array
    index: Array
    weight: Array
    curvature: Array  # Of the quadratic term along each move.


@helper
def _roots(a: float, k: float, slack: float) -> tuple[float, float]:
    """The roots of a t^2 / 2 + k t = slack, free of cancellation."""
    q = abs(k) + math.sqrt(k * k + 2.0 * a * slack)
    near, far = 2.0 * slack / q, q / a
    return (-far, near) if k > 0.0 else (-near, far)


@helper
def _reach(
    terms: Terms, moves: Moves, move: int, b: Array, way: float, a: float, k: float, budget: float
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
            j, v = moves.index[entry], way * moves.weight[entry]
            level = terms.strength[0] * terms.l1[j]
            signed = math.copysign(level, b[j] + t * v)
            tilt += signed * v
            slack += max(0.0, -2.0 * signed * b[j])
        if tilt == previous:
            break
        t, previous = _roots(a, tilt, slack)[1], tilt
    return t


@helper
def sweep(
    form: Form, terms: Terms, moves: Moves, b: Array, cache: Array, precision: Array, rng: Generator
) -> None:
    """Update along every slot. ``precision`` is the normal part of the prior."""
    for slot in range(len(moves.slot_start) - 1):
        move = moves.slot_start[slot]
        options = moves.slot_start[slot + 1] - move
        if options > 1:
            move += int(rng.random() * options)
        budget, jitter = rng.standard_exponential(), JITTER * (2.0 * rng.random() - 1.0)
        first, last = moves.move_start[move], moves.move_start[move + 1]
        a, k = moves.curvature[move], 0.0
        for entry in range(first, last):
            j, v = moves.index[entry], moves.weight[entry]
            k += v * (slope(form, cache, j) + precision[j] * b[j])
            a += v * v * precision[j]
        if last - first == 1:  # A coordinate, whose weight is 1.
            j = moves.index[first]
            level = terms.strength[0] * terms.l1[j]
            low, high = _roots(a, k + level, budget + max(0.0, -2.0 * level * b[j]))
            left, right = _roots(a, k - level, budget + max(0.0, 2.0 * level * b[j]))
            low, high = max(low, left), min(high, right)
        else:
            low = -_reach(terms, moves, move, b, -1.0, a, k, budget)
            high = _reach(terms, moves, move, b, 1.0, a, k, budget)
        # Mirror, jitter and fold back: a symmetric kernel, so the slice stays uniform.
        t = low + high + jitter * (high - low)
        t = min(t, 2.0 * high - t)
        t = max(t, 2.0 * low - t)
        for entry in range(first, last):
            j, change = moves.index[entry], t * moves.weight[entry]
            b[j] += change
            shift(form, cache, j, change)
