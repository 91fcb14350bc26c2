"""Taking a large effect out, and putting it back on any column that is free."""

import math

from numpy.random import Generator

from ...._runtime.compiling import helper, routine
from ....model.layouts import slope
from ..soft import Soft, soft_inner, soft_slope
from .slab import draw_slab, slab_mass
from .state import FREE, State, Target, gram_row, is_large, place

_NEGLIGIBLE = 20.0  # A column this far below the best, in log weight, is not proposed.
_MOST = 4  # Relocations in one step.


@helper
def _without(
    target: Target, soft: Soft | None, state: State, j: int, row: int, i: int
) -> tuple[float, float]:
    """The a and h of the focus's entry i, once the effect on j is out."""
    weight, value, own = 1.0 / state.scalars.sigma**2, state.position[j], target.focus[i]
    h = weight * (value * state.gram.rows[row, state.gram.column[i]] - state.gradient[i])
    h += value * soft_inner(soft, own, j) - soft_slope(soft, own)
    return weight * target.diagonal[own] + soft_inner(soft, own, own), h


@routine
def _move(target: Target, soft: Soft | None, state: State, j: int, value: float) -> None:
    change, row = value - state.position[j], state.gram.rows[gram_row(target, state.gram, j)]
    for i in range(len(target.focus)):
        state.gradient[i] += change * row[state.gram.column[i]]
    place(target, soft, state, j, value)


@helper
def _relocate(target: Target, soft: Soft | None, state: State, old: int, rng: Generator) -> int:
    """Propose a column by its rough Bayes factor, and correct that to the exact one."""
    focus, theta, weights = target.focus, state.scalars.theta, state.weights
    j = focus[old]
    row, best = gram_row(target, state.gram, j), -math.inf
    for i in range(len(focus)):
        own = focus[i]
        a, h = _without(target, soft, state, j, row, i)
        pull = abs(h) if target.side[own] == 0.0 else h * target.side[own]
        weights[i] = 0.5 * max(pull - theta, 0.0) ** 2 / a + target.log_width[own]
        taken = (state.position[own] != 0.0 and i != old) or not target.penalized[own]
        weights[i] = -math.inf if taken or target.sums.of[own] != FREE else weights[i]
        best = max(best, weights[i])
    total, new = 0.0, old
    for i in range(len(focus)):
        if weights[i] > best - _NEGLIGIBLE:
            total += math.exp(weights[i] - best)
    left = total * rng.random()
    for i in range(len(focus)):
        if weights[i] > best - _NEGLIGIBLE and left >= 0.0:
            left, new = left - math.exp(weights[i] - best), i
    if new == old or weights[old] <= best - _NEGLIGIBLE:
        return old
    a, h = _without(target, soft, state, j, row, old)
    gain = weights[old] - weights[new] - slab_mass(a, h, theta, target.side[j])[0]
    a, h = _without(target, soft, state, j, row, new)
    log_factor, upper_share = slab_mass(a, h, theta, target.side[focus[new]])
    value = draw_slab(a, h, theta, upper_share, rng)
    if gain + log_factor < -rng.standard_exponential() or not is_large(
        target, soft, state, focus[new], value
    ):
        return old
    _move(target, soft, state, j, 0.0)
    _move(target, soft, state, focus[new], value)
    return new


@routine
def relocate(target: Target, soft: Soft | None, state: State, rng: Generator) -> None:
    """Relocate large effects at random. They stay large, which keeps the choice reversible."""
    count = 0
    for j in state.included[: int(state.scalars.n_included)]:
        movable = target.sums.of[j] == FREE and target.entry[j] != FREE
        if movable and is_large(target, soft, state, j, state.position[j]):
            state.chosen[count] = target.entry[j]
            count += 1
    for i in range(len(target.focus) if count else 0):
        state.gradient[i] = slope(target.layout, state.cache, target.focus[i])
    for _ in range(min(count, _MOST)):
        which = int(rng.random() * count)
        state.chosen[which] = _relocate(target, soft, state, state.chosen[which], rng)
