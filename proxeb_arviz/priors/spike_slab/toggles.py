"""Redrawing one coefficient together with its inclusion, alone or against a partner."""

import math
from typing import Any

from ..._runtime.compiling import helper, routine
from ..._runtime.intrinsics import sqrt
from ..._runtime.random import Generator, fill_exponential
from ...model.linalg.layouts import slope
from ...model.state import State, soft_slope, total_inner, total_slope
from .inclusion import (
    FREE,
    InclusionState,
    accept_or_undo,
    follow_column,
    is_large,
    load_cross,
    log_density_of_sum,
    log_prior_odds,
    place,
)
from .slab import draw_slab, slab_mass

_ALIKE = 0.25  # The squared correlation from which two columns trade.
_TRADING = 0.25  # The share of large effects that trade in one step.


@routine
def _propose(
    rng: Generator, a: float, h: float, rate: float, side: float, log_odds: float, slack: float
) -> float:
    """Draw a coefficient from the spike, which is zero, or from the slab.

    Its likelihood is exp(-a t^2 / 2 + h t). ``slack`` is a standard exponential draw, and a
    ``rate`` of 0 means a flat prior.
    """
    if rate == 0.0 and side != 0.0:
        return draw_slab(a, h, 0.0, 0.5 + 0.5 * side, rng)
    if rate == 0.0:
        return (h + sqrt(a) * rng.standard_normal()) / a
    log_factor, upper_share = slab_mass(a, h, rate, side)
    against = -log_odds - log_factor
    if slack < against or (against > -37.0 and slack < math.log1p(math.exp(against))):
        return 0.0
    return draw_slab(a, h, rate, upper_share, rng)


@routine
def _line(
    active: InclusionState, j: int, partner: int, ratio: float, cross: float
) -> tuple[float, float]:
    """The quadratic's a and h, as j grows and its partner falls by ``ratio`` times as much."""
    state = active.state
    curvature = total_inner(state, j, j)
    other = ratio * ratio * total_inner(state, partner, partner)
    a = max(
        curvature + other - 2.0 * ratio * cross, 1e-14 * curvature
    )  # Identical columns trade for free.
    fall = total_slope(state, j) - ratio * total_slope(state, partner)
    return a, a * state.position[j] - fall


@routine
def _toggle_against(
    active: InclusionState, j: int, partner: int, ratio: float, cross: float
) -> None:
    """Redraw coordinate j while ``partner`` makes up for the change.

    The proposal leaves out the partner's prior, and a Metropolis step puts it back.
    """
    state, rng = active.state, active.state.rng
    b, theta, which = state.position, state.penalty.theta, active.sums.of[j]
    a, h = _line(active, j, partner, ratio, cross)
    others = active.count - (active.penalized[j] and b[j] != 0.0)
    slack = rng.standard_exponential()
    log_odds = log_prior_odds(active, j, others)
    new = _propose(rng, a, h, theta * active.penalized[j], active.side[j], log_odds, slack)
    if new == b[j]:
        return
    rest = b[partner] - ratio * (new - b[j])
    if rest * active.side[partner] < 0.0:
        return
    if active.penalized[partner]:
        log_ratio = theta * (abs(b[partner]) - abs(rest))
        if which == FREE and not is_large(active, partner, rest):
            return  # It was chosen for being large, so it must stay so.
        if which != FREE and (new == 0.0 or b[j] == 0.0):
            log_ratio += log_density_of_sum(active, which, j, b[j] != 0.0)
            log_ratio -= log_density_of_sum(active, which, j, new != 0.0)
        if log_ratio < -rng.standard_exponential():
            return
    elif which != FREE and new == 0.0:  # Afresh, so that a sum which has emptied is exactly zero.
        rest, sums = 0.0, active.sums
        for other in sums.member[sums.start[which] : sums.start[which + 1]]:
            if other != j and other != partner:
                rest -= b[other] * sums.weight[other] / sums.weight[partner]
    place(active, j, new)
    place(active, partner, rest)
    accept_or_undo(active)


@routine
def _toggle_in_sum(active: InclusionState, j: int) -> None:
    """Redraw a member of a sum to zero, while another included member makes up for it.

    A sum's first two members come and go together.
    """
    state, rng = active.state, active.state.rng
    sums, which, count = active.sums, active.sums.of[j], 0
    partner = sums.absorber[which]
    size = sums.start[which + 1] - sums.start[which]
    if partner == j:
        return
    if partner == FREE:
        for other in active.included[: active.count]:
            if sums.of[other] == which and other != j:
                active.listed[count] = other
                count += 1
        if count:
            partner = active.listed[int(rng.random() * count)]
        else:
            partner = sums.member[sums.start[which] + int(rng.random() * (size - 1))]
            if partner == j:
                partner = sums.member[sums.start[which + 1] - 1]
    ratio = sums.weight[j] / sums.weight[partner]
    cross = total_inner(state, j, partner)
    if count > 1 or sums.absorber[which] != FREE:
        _toggle_against(active, j, partner, ratio, cross)
        return
    a, h = _line(active, j, partner, ratio, cross)
    others = active.count - 2 * count
    # An empty sum picks this partner once in size - 1 times, and the pair always does.
    log_odds = log_prior_odds(active, j, others) + log_prior_odds(active, partner, others + 1)
    log_odds += math.log(size - 1)
    rate = state.penalty.theta * (1.0 + abs(ratio))
    new = _propose(rng, a, h, rate, 0.0, log_odds, rng.standard_exponential())
    place(active, j, new)
    place(active, partner, -ratio * new + 0.0)
    accept_or_undo(active)


@helper
def _alone(state: State, weight: float, j: Any) -> tuple[float, float]:
    """The quadratic's a and h along coordinate j."""
    a = weight * state.data.diagonal[j]
    k = weight * slope(state.data, j)
    if state.has_soft:
        a = a + state.soft.diagonal[j]
        k = k + soft_slope(state, j)
    return a, a * state.position[j] - k


@routine
def sweep_sums(active: InclusionState) -> None:
    for j in active.sums.member:
        _toggle_in_sum(active, j)


@routine
def sweep(active: InclusionState) -> None:
    """Visit the focus. A coordinate that stays at zero costs a slope and a comparison."""
    state, rng = active.state, active.state.rng
    b, slack = state.position, active.slack
    weight = 1.0 / state.sigma**2
    log_height = math.log(0.5 * state.penalty.theta * state.sigma)
    redraws = active.redraw_rate == 1.0 or rng.random() < active.redraw_rate
    fill_exponential(rng, slack[: len(active.focus)])
    for i, j in enumerate(active.focus):
        if active.sums.of[j] != FREE:
            continue
        a, h = _alone(state, weight, j)
        others = active.count - (active.penalized[j] and b[j] != 0.0)
        log_odds = log_prior_odds(active, j, others)
        # A bound on the Bayes factor shows, without an erfc, that most coordinates stay at zero.
        shortfall = -log_odds - log_height - active.log_width[j] - slack[i] - abs(active.side[j])
        if b[j] != 0.0 or h * h > 2.0 * a * shortfall or not active.penalized[j]:
            rate = state.penalty.theta * active.penalized[j]
            new = _propose(rng, a, h, rate, active.side[j], log_odds, slack[i])
            if redraws or new == 0.0 or b[j] == 0.0:
                place(active, j, new)
                accept_or_undo(active)


@routine
def visit_outside(active: InclusionState) -> None:
    """Outside the focus, propose to include a few coordinates at random, and to drop all that are.

    The Metropolis ratio makes up for the rare visits, so unlikely columns still come and go as
    often as a whole sweep would let them (Griffin, Latuszynski and Steel 2021).
    """
    state, rng = active.state, active.state.rng
    b = state.position
    log_visit_odds = -math.log(active.visit_rate)
    weight = 1.0 / state.sigma**2
    log_height = math.log(0.5 * state.penalty.theta * state.sigma)
    gap = -1.0 / math.log1p(-active.visit_rate)
    waiting = 0
    for i in range(active.count - 1, -1, -1):
        if active.entry[active.included[i]] == FREE:
            active.listed[waiting] = active.included[i]
            waiting += 1
    p = len(state.data.diagonal)
    coming = int(gap * rng.standard_exponential())
    while True:
        j = min(coming, active.listed[waiting - 1] if waiting else p)
        if j >= p:
            return
        if j == coming:
            coming += 1 + int(gap * rng.standard_exponential())
        if active.entry[j] != FREE:
            continue
        if len(state.data.weight):
            follow_column(active, j)
        a, h = _alone(state, weight, j)
        included = b[j] != 0.0
        slack = rng.standard_exponential()
        waiting -= included
        log_odds = log_prior_odds(active, j, active.count - included) + log_visit_odds
        shortfall = -log_odds - log_height - active.log_width[j] - slack - abs(active.side[j])
        if included or h * h > 2.0 * a * shortfall:
            log_factor, upper_share = slab_mass(a, h, state.penalty.theta, active.side[j])
            keep = log_odds + log_factor > (slack if included else -slack)
            new = draw_slab(a, h, state.penalty.theta, upper_share, rng) if keep else 0.0
            place(active, j, new)
            accept_or_undo(active)


@routine
def trade(active: InclusionState) -> None:
    """Let each large effect, or unpenalised one, give way to the columns that resemble it.

    That splits an effect between two columns, and merges it again.
    """
    state, rng = active.state, active.state.rng
    free, cross, size = active.sums.of, active.candidates.cross, active.candidates.curvature
    for partner in active.focus:
        value = state.position[partner]
        if value == 0.0 or free[partner] != FREE:
            continue
        if active.penalized[partner] and not is_large(active, partner, value):
            continue
        if rng.random() >= _TRADING:
            continue
        load_cross(active, partner)
        curvature = total_inner(state, partner, partner)
        for i in range(len(cross)):
            if cross[i] * cross[i] > _ALIKE * curvature * size[i]:
                j = active.focus[i]
                if j != partner and free[j] == FREE:
                    _toggle_against(active, j, partner, cross[i] / curvature, cross[i])
