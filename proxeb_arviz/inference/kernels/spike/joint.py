"""All the included coefficients at once, given the slab's latent scales."""

from numpy.random import Generator

from ...._runtime.compiling import helper, routine
from ..mixture import draw_precision
from ..soft import Soft
from ..triangular import factorise, solve_backward, solve_forward
from .state import FREE, State, Target, place, total_inner, total_slope


@helper
def _pivot(target: Target, state: State, i: int) -> int:
    """The first chosen member of entry i's sum, which makes up for the others."""
    which = target.sums.of[state.chosen[i]]
    for first in range(i if which != FREE else 0):
        if target.sums.of[state.chosen[first]] == which:
            return first
    return i


@routine
def redraw_together(target: Target, soft: Soft | None, state: State, rng: Generator) -> None:
    """It undoes collinearity among them. A failed factorisation or a wrong sign leaves them."""
    b, H, x, chosen, size = state.position, state.factor, state.weights, state.chosen, 0
    for j in range(len(target.diagonal)):
        if b[j] != 0.0 or not target.penalized[j]:
            chosen[size] = j
            size += 1
    if not 1 < size <= target.largest_block:
        return
    for i in range(size):
        j = chosen[i]
        precision = (
            draw_precision(state.scalars.theta, abs(b[j]), rng) if target.penalized[j] else 0.0
        )
        x[i] = total_slope(target, soft, state, j) + precision * b[j]
        for m in range(i + 1):
            H[i, m] = H[m, i] = total_inner(target, soft, state, j, chosen[m])
        H[i, i] += precision
    for i in range(size):  # Change to directions that leave each sum as it is.
        first = _pivot(target, state, i)
        if first != i:
            ratio = target.sums.weight[chosen[i]] / target.sums.weight[chosen[first]]
            x[i] -= ratio * x[first]
            for m in range(size):
                H[i, m] -= ratio * H[first, m]
            for m in range(size):
                H[m, i] -= ratio * H[m, first]
    for i in range(size):
        if target.sums.of[chosen[i]] != FREE and _pivot(target, state, i) == i:
            for m in range(size):
                H[i, m] = H[m, i] = 1.0 if m == i else 0.0
    if not factorise(H, size):
        return
    solve_forward(H, x, size)  # From the gradient x to a draw from N(-H^-1 x, H^-1).
    for i in range(size):
        x[i] = rng.standard_normal() - x[i]
    solve_backward(H, x, size)
    for i in range(size):
        j, first = chosen[i], _pivot(target, state, i)
        x[i] = 0.0 if target.sums.of[j] != FREE and first == i else x[i] + b[j]
        if first != i:  # From the new values and not their changes, so that no rounding gathers.
            x[first] -= x[i] * target.sums.weight[j] / target.sums.weight[chosen[first]]
    for i in range(size):
        if x[i] * target.side[chosen[i]] < 0.0:
            return
    for i in range(size):
        place(target, soft, state, chosen[i], x[i])
