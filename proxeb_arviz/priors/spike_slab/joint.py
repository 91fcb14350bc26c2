"""Moves of several coefficients: relocating an effect, switching a pair, and redrawing them all."""

import math

from ..._runtime.compiling import helper, routine
from ..._runtime.elementary import exp
from ..._runtime.intrinsics import sqrt
from ...inference.gibbs.triangular import factorise, solve_backward, solve_forward
from ...model.linalg.layouts import slope
from ...model.state import soft_slope, total_inner, total_slope
from .inclusion import (
    FREE,
    Candidates,
    InclusionState,
    accept_or_undo,
    is_large,
    latent_precision,
    list_movers,
    load_cross,
    log_prior_odds,
    measure,
    place,
)
from .slab import draw_slab, slab_mass

_MOST = 4  # Relocations in one sweep, and switches of a pair.


@routine
def _follow(active: InclusionState, j: int, change: float) -> None:
    """Update the candidates' slopes after coordinate j changed."""
    candidates = active.candidates
    load_cross(active, j)
    for i in range(len(candidates.slope)):
        candidates.slope[i] += change * candidates.cross[i]


@helper
def _rough(candidates: Candidates, i: int, value: float, theta: float) -> float:
    """Approximate the log Bayes factor of candidate i, once the effect of this value is out."""
    h = value * candidates.cross[i] - candidates.slope[i]
    side = candidates.side[i]
    pull = (abs(h) if side == 0.0 else h * side) - theta
    return candidates.prior[i] + (pull + abs(pull)) ** 2 / (8.0 * candidates.curvature[i])


@routine
def _relocate(active: InclusionState, old: int) -> int:
    """Propose a column by its rough Bayes factor, and correct that to the exact one."""
    state, rng, candidates = active.state, active.state.rng, active.candidates
    focus, theta, weights = active.focus, state.penalty.theta, active.weights
    j = focus[old]
    was = state.position[j]
    load_cross(active, j)
    candidates.prior[old] = active.log_width[j] + active.own_odds[j]
    here = _rough(candidates, old, was, theta)
    total = 0.0
    candidates.prior[old] = -math.inf
    for i in range(len(focus)):
        weights[i] = _rough(candidates, i, was, theta) - here
    for i in range(len(focus)):
        weights[i] = exp(weights[i])
        total += weights[i]
    left = (total + 1.0) * rng.random() - 1.0  # It is mostly negative, and the effect stays.
    new = -1
    while left >= 0.0 and new < len(focus) - 1:
        new += 1
        left -= weights[new]
    if new < 0 or candidates.prior[new] == -math.inf:
        return old
    k = focus[new]
    a = candidates.curvature[old]
    h = was * candidates.cross[old] - candidates.slope[old]
    log_ratio = (
        here - _rough(candidates, new, was, theta) - slab_mass(a, h, theta, candidates.side[old])[0]
    )
    log_ratio += active.own_odds[k] - active.own_odds[j]
    a = candidates.curvature[new]
    h = was * candidates.cross[new] - candidates.slope[new]
    log_factor, upper_share = slab_mass(a, h, theta, candidates.side[new])
    value = draw_slab(a, h, theta, upper_share, rng)
    if log_ratio + log_factor < -rng.standard_exponential() or not is_large(active, k, value):
        return old
    place(active, j, 0.0)
    place(active, k, value)
    if not accept_or_undo(active):
        return old
    candidates.prior[old] = active.log_width[j] + active.own_odds[j]
    candidates.prior[new] = -math.inf
    _follow(active, j, -was)
    _follow(active, k, value)
    return new


@routine
def relocate(active: InclusionState) -> None:
    """Relocate large effects at random. They stay large, which keeps the choice reversible."""
    state, rng = active.state, active.state.rng
    count = 0
    for j in active.included[: active.count]:
        movable = active.sums.of[j] == FREE and active.entry[j] != FREE
        if movable and is_large(active, j, state.position[j]):
            active.listed[count] = active.entry[j]
            count += 1
    if count == 0:
        return
    candidates = active.candidates
    weight = 1.0 / state.sigma**2
    for i in range(len(active.focus)):
        j = active.focus[i]
        free = state.position[j] == 0.0 and active.penalized[j] and active.sums.of[j] == FREE
        candidates.prior[i] = active.log_width[j] + active.own_odds[j] if free else -math.inf
        candidates.slope[i] = weight * slope(state.data, j) + soft_slope(state, j)
    for _ in range(min(count, _MOST)):
        which = int(rng.random() * count)
        active.listed[which] = _relocate(active, active.listed[which])


@helper
def _pivots(H: tuple[float, float, float], bits: int) -> tuple[float, float, float]:
    """Factorise a pair's precision as L D L', and return D's first entry, L's, and D's second.

    Bits 1 and 2 say which members are included. One that is not gets a row of the identity.
    """
    first = H[0] if bits & 1 else 1.0
    ratio = H[1] / H[0] if bits == 3 else 0.0
    second = H[2] - ratio * H[1] if bits & 2 else 1.0
    return first, ratio, second


@helper
def _log_evidence(H: tuple[float, float, float], h: tuple[float, float], bits: int) -> float:
    """Compute the log marginal likelihood of a pair's included members, under a flat prior."""
    first, ratio, second = _pivots(H, bits)
    total = 0.0
    if bits & 1:
        total += h[0] ** 2 / first + math.log(2.0 * math.pi / first)
    if bits & 2:
        total += (h[1] - ratio * h[0]) ** 2 / second + math.log(2.0 * math.pi / second)
    return 0.5 * total


@routine
def switch_pairs(active: InclusionState) -> None:
    for _ in range(min(len(active.pairs) // 2, _MOST)):
        measure(active)
        _switch_pair(active, 2 * int(active.state.rng.random() * (len(active.pairs) // 2)))


@helper
def _switch_pair(active: InclusionState, first_member: int) -> None:
    """Propose another support for a pair, with values from the likelihood alone.

    Their values can dwarf all others, which the present theta would forbid. So a theta that is
    sampled moves with them, keeping its product with the norm plus its prior's rate.
    """
    state, rng = active.state, active.state.rng
    b = state.position
    j = active.pairs[first_member]
    k = active.pairs[first_member + 1]
    H = (total_inner(state, j, j), total_inner(state, j, k), total_inner(state, k, k))
    if H[1] * H[1] > (1.0 - 1e-13) * H[0] * H[2]:
        return
    h = (
        H[0] * b[j] + H[1] * b[k] - total_slope(state, j),
        H[1] * b[j] + H[2] * b[k] - total_slope(state, k),
    )
    old = int(b[j] != 0.0) + 2 * int(b[k] != 0.0)  # A bit for each one that is included.
    new = old ^ (1 + int(3.0 * rng.random()))
    first, ratio, second = _pivots(H, new)
    u = v = 0.0
    if new & 2:
        v = (h[1] - ratio * h[0] + sqrt(second) * rng.standard_normal()) / second
    if new & 1:
        u = (h[0] + sqrt(first) * rng.standard_normal()) / first - ratio * v
    if u * active.side[j] < 0.0 or v * active.side[k] < 0.0:
        return

    growth = abs(u) + abs(v) - abs(b[j]) - abs(b[k])
    theta = state.penalty.theta
    log_ratio = _log_evidence(H, h, new) - _log_evidence(H, h, old)
    if active.theta_rate > 0.0:
        theta /= 1.0 + growth / (state.norm + active.theta_rate)
        log_ratio += (state.dimension + 1.0) * math.log(theta / state.penalty.theta)
    else:
        log_ratio -= theta * growth
    count = active.count
    for bit, member in ((1, j), (2, k)):
        height = math.log(theta / (2.0 - abs(active.side[member])))
        if new & bit and not old & bit:
            log_ratio = log_ratio + log_prior_odds(active, member, count) + height
            count = count + 1
        elif old & bit and not new & bit:
            log_ratio = log_ratio - log_prior_odds(active, member, count - 1) - height
            count = count - 1
    allowed = theta >= active.theta_floor or active.theta_rate == 0.0
    if allowed and log_ratio > -rng.standard_exponential():
        place(active, j, u)
        place(active, k, v)
        if accept_or_undo(active):
            state.penalty.theta = theta


@helper
def _pivot(active: InclusionState, i: int) -> int:
    """The first chosen member of entry i's sum, which makes up for the others."""
    which = active.sums.of[active.listed[i]]
    if which == FREE:
        return i
    for first in range(i):
        if active.sums.of[active.listed[first]] == which:
            return first
    return i


@routine
def redraw_together(active: InclusionState) -> None:
    """Draw the included coefficients jointly, which undoes collinearity among them.

    They stay as they are if the factorisation fails, or if a draw has a forbidden sign.
    """
    state, rng = active.state, active.state.rng
    b, H, x, chosen = state.position, active.factor, active.weights, active.listed
    size = list_movers(active)
    if not 1 < size <= len(H) or rng.random() > min(active.joint_rate, (active.few / size) ** 2):
        return
    for i in range(size):
        j = chosen[i]
        precision = latent_precision(active, j)
        x[i] = total_slope(state, j) + precision * b[j]
        for m in range(i + 1):
            H[i, m] = H[m, i] = total_inner(state, j, chosen[m])
        H[i, i] += precision
    for i in range(size):  # Change to directions that leave each sum as it is.
        first = _pivot(active, i)
        if first != i:
            ratio = active.sums.weight[chosen[i]] / active.sums.weight[chosen[first]]
            x[i] -= ratio * x[first]
            for m in range(size):
                H[i, m] -= ratio * H[first, m]
            for m in range(size):
                H[m, i] -= ratio * H[m, first]
    for i in range(size):
        if active.sums.of[chosen[i]] != FREE and _pivot(active, i) == i:
            for m in range(size):
                H[i, m] = H[m, i] = 1.0 if m == i else 0.0
    if not factorise(H, size):
        return
    solve_forward(H, x, size)  # From the gradient x to a draw from N(-H^-1 x, H^-1).
    for i in range(size):
        x[i] = rng.standard_normal() - x[i]
    solve_backward(H, x, size)
    for i in range(size):
        j = chosen[i]
        first = _pivot(active, i)
        x[i] = 0.0 if active.sums.of[j] != FREE and first == i else x[i] + b[j]
        if first != i:  # From the new values and not their changes, so that no rounding gathers.
            x[first] -= x[i] * active.sums.weight[j] / active.sums.weight[chosen[first]]
    for i in range(size):
        if x[i] * active.side[chosen[i]] < 0.0:
            return
    for i in range(size):
        place(active, chosen[i], x[i])
    accept_or_undo(active)
