"""Redrawing one coefficient together with its inclusion, alone or against a partner."""

import math

from numpy.random import Generator

from ...._runtime.compiling import helper, routine
from ....model.layouts import slope
from ..soft import Soft, soft_inner, soft_slope
from .slab import draw_slab, slab_mass
from .state import (
    FREE,
    State,
    Target,
    gram_row,
    is_large,
    log_density_of_sum,
    place,
    total_inner,
    total_slope,
)

_ALIKE = 0.25  # The squared correlation from which two columns trade.
_TRADING = 0.25  # The share of large effects that trade in one step.


@helper
def _propose(
    a: float, h: float, rate: float, side: float, log_odds: float, luck: float, rng: Generator
) -> float:
    """Zero, or a draw from the slab. ``luck`` is a standard exponential. A rate of 0 is flat."""
    if rate == 0.0 and side != 0.0:
        return draw_slab(a, h, 0.0, 0.5 + 0.5 * side, rng)
    if rate == 0.0:
        return (h + math.sqrt(a) * rng.standard_normal()) / a
    if luck < -log_odds - abs(side) - 0.5 * (h * h / a + math.log(0.5 * math.pi * rate * rate / a)):
        return 0.0  # Even an upper bound on the Bayes factor is too small.
    log_factor, upper_share = slab_mass(a, h, rate, side)
    if luck < math.log1p(math.exp(min(-log_odds - log_factor, 700.0))):
        return 0.0
    return draw_slab(a, h, rate, upper_share, rng)


@helper
def _line(
    target: Target,
    soft: Soft | None,
    state: State,
    j: int,
    partner: int,
    ratio: float,
    cross: float,
) -> tuple[float, float]:
    """The quadratic's a and h, as j grows and its partner falls by ``ratio`` times as much."""
    own = total_inner(target, soft, state, j, j)
    other = ratio * ratio * total_inner(target, soft, state, partner, partner)
    a = max(own + other - 2.0 * ratio * cross, 1e-14 * own)  # Identical columns trade for free.
    fall = total_slope(target, soft, state, j) - ratio * total_slope(target, soft, state, partner)
    return a, a * state.position[j] - fall


@helper
def _toggle_against(
    target: Target,
    soft: Soft | None,
    state: State,
    j: int,
    partner: int,
    ratio: float,
    cross: float,
    rng: Generator,
) -> None:
    """The proposal leaves out the partner's prior, and a Metropolis step puts it back."""
    b, theta, which = state.position, state.scalars.theta, target.sums.of[j]
    a, h = _line(target, soft, state, j, partner, ratio, cross)
    others = int(state.scalars.n_included) - (target.penalized[j] and b[j] != 0.0)
    luck = rng.standard_exponential()
    new = _propose(
        a, h, theta * target.penalized[j], target.side[j], target.log_odds[others], luck, rng
    )
    if new == b[j]:
        return
    rest = b[partner] - ratio * (new - b[j])
    if rest * target.side[partner] < 0.0:
        return
    if target.penalized[partner]:
        gain = theta * (abs(b[partner]) - abs(rest))
        if which == FREE and not is_large(target, soft, state, partner, rest):
            return  # It was chosen for being large, so it must stay so.
        if which != FREE and (new == 0.0 or b[j] == 0.0):
            gain += log_density_of_sum(target.sums, state, which, j, b[j] != 0.0)
            gain -= log_density_of_sum(target.sums, state, which, j, new != 0.0)
        if gain < -rng.standard_exponential():
            return
    elif which != FREE and new == 0.0:  # Afresh, so that a sum which has emptied is exactly zero.
        rest, sums = 0.0, target.sums
        for other in sums.member[sums.start[which] : sums.start[which + 1]]:
            if other != j and other != partner:
                rest -= b[other] * sums.weight[other] / sums.weight[partner]
    place(target, soft, state, j, new)
    place(target, soft, state, partner, rest)


@routine
def _toggle_in_sum(target: Target, soft: Soft | None, state: State, j: int, rng: Generator) -> None:
    """Another included member makes up for j. A sum's first two members come and go together."""
    sums, which, count = target.sums, target.sums.of[j], 0
    partner, size = sums.absorber[which], sums.start[which + 1] - sums.start[which]
    if partner == j:
        return
    if partner == FREE:
        for other in state.included[: int(state.scalars.n_included)]:
            if sums.of[other] == which and other != j:
                state.chosen[count] = other
                count += 1
        if count:
            partner = state.chosen[int(rng.random() * count)]
        else:
            partner = sums.member[sums.start[which] + int(rng.random() * (size - 1))]
            partner = sums.member[sums.start[which + 1] - 1] if partner == j else partner
    ratio, cross = (
        sums.weight[j] / sums.weight[partner],
        total_inner(target, soft, state, j, partner),
    )
    if count > 1 or sums.absorber[which] != FREE:
        _toggle_against(target, soft, state, j, partner, ratio, cross, rng)
        return
    a, h = _line(target, soft, state, j, partner, ratio, cross)
    others = int(state.scalars.n_included) - 2 * count
    # An empty sum picks this partner once in size - 1 times, and the pair always does.
    log_odds = target.log_odds[others] + target.log_odds[others + 1] + math.log(size - 1)
    rate = state.scalars.theta * (1.0 + abs(ratio))
    new = _propose(a, h, rate, 0.0, log_odds, rng.standard_exponential(), rng)
    place(target, soft, state, j, new)
    place(target, soft, state, partner, -ratio * new + 0.0)


@routine
def sweep(target: Target, soft: Soft | None, state: State, rng: Generator) -> None:
    """Visit the focus. A coordinate that stays at zero costs a slope and a comparison."""
    b, scalars, luck = state.position, state.scalars, state.gradient
    weight, log_height = 1.0 / scalars.sigma**2, math.log(0.5 * scalars.theta * scalars.sigma)
    for i in range(len(target.focus)):  # Beforehand, to keep calls out of the loop below.
        luck[i] = rng.standard_exponential()
    for i, j in enumerate(target.focus):
        if target.sums.of[j] != FREE:
            _toggle_in_sum(target, soft, state, j, rng)
            continue
        a = weight * target.diagonal[j] + soft_inner(soft, j, j)
        h = a * b[j] - weight * slope(target.layout, state.cache, j) - soft_slope(soft, j)
        log_odds = target.log_odds[int(scalars.n_included) - (target.penalized[j] and b[j] != 0.0)]
        shortfall = -log_odds - log_height - target.log_width[j] - luck[i] - abs(target.side[j])
        if b[j] != 0.0 or h * h > 2.0 * a * shortfall or not target.penalized[j]:
            rate = scalars.theta * target.penalized[j]
            new = _propose(a, h, rate, target.side[j], log_odds, luck[i], rng)
            place(target, soft, state, j, new)


@routine
def glance(target: Target, soft: Soft | None, state: State, rng: Generator) -> None:
    """Outside the focus, propose to include a few coordinates at random, and to drop all that are.

    The Metropolis ratio makes up for the rare visits, so unlikely columns still come and go as
    often as a whole sweep would let them (Griffin, Latuszynski and Steel 2021).
    """
    b, scalars, boost = state.position, state.scalars, -math.log(target.glance)
    weight, log_height = 1.0 / scalars.sigma**2, math.log(0.5 * scalars.theta * scalars.sigma)
    gap, waiting = -1.0 / math.log1p(-target.glance), 0
    for j in state.included[: int(scalars.n_included)]:
        if target.entry[j] == FREE:
            state.chosen[waiting] = j
            waiting += 1
    for i in range(waiting):  # Into descending order.
        for m in range(i):
            if state.chosen[m] < state.chosen[i]:
                state.chosen[m], state.chosen[i] = state.chosen[i], state.chosen[m]
    p, coming = len(target.diagonal), int(gap * rng.standard_exponential())
    while True:
        j = min(coming, state.chosen[waiting - 1] if waiting else p)
        if j >= p:
            return
        if j == coming:
            coming += 1 + int(gap * rng.standard_exponential())
        if target.entry[j] != FREE:
            continue
        a = weight * target.diagonal[j] + soft_inner(soft, j, j)
        h = a * b[j] - weight * slope(target.layout, state.cache, j) - soft_slope(soft, j)
        included, luck = b[j] != 0.0, rng.standard_exponential()
        waiting -= included
        log_odds = target.log_odds[int(scalars.n_included) - included] + boost
        shortfall = -log_odds - log_height - target.log_width[j] - luck - abs(target.side[j])
        if included or h * h > 2.0 * a * shortfall:
            log_factor, upper_share = slab_mass(a, h, scalars.theta, target.side[j])
            keep = log_odds + log_factor > (luck if included else -luck)
            new = draw_slab(a, h, scalars.theta, upper_share, rng) if keep else 0.0
            place(target, soft, state, j, new)


@routine
def trade(target: Target, soft: Soft | None, state: State, rng: Generator) -> None:
    """Let each large effect, or unpenalised one, give way to the columns that resemble it.

    That splits an effect between two columns, and merges it again.
    """
    weight, free = 1.0 / state.scalars.sigma**2, target.sums.of
    for partner in target.focus:
        value = state.position[partner]
        if value == 0.0 or free[partner] != FREE:
            continue
        if target.penalized[partner] and not is_large(target, soft, state, partner, value):
            continue
        if rng.random() >= _TRADING:
            continue
        row = state.gram.rows[gram_row(target, state.gram, partner)]
        own = total_inner(target, soft, state, partner, partner)
        for i, j in enumerate(target.focus):
            cross = weight * row[state.gram.column[i]] + soft_inner(soft, j, partner)
            size = weight * target.diagonal[j] + soft_inner(soft, j, j)
            if cross * cross > _ALIKE * own * size and j != partner and free[j] == FREE:
                _toggle_against(target, soft, state, j, partner, cross / own, cross, rng)
