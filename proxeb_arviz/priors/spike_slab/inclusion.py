"""One chain's set of included coefficients."""

import math
from typing import Any

import numpy as np

from ..._runtime.compiling import helper, routine
from ..._runtime.intrinsics import sqrt
from ..._runtime.structs import Flags, Grid, Indices, Struct, Vector
from ...inference.gibbs.continuous import draw_precision
from ...model.linalg.layouts import inners, reweigh
from ...model.state import State, confirm_moves, move, soft_inner, total_inner

FREE = -1  # In place of the number of a sum, or of a column.
GROUPED = -2  # In place of the number of a sum, for a column that only its group moves.


class Sums(Struct):
    """Disjoint sums to zero."""

    of: Indices  # Each coordinate's sum, or FREE, or GROUPED.
    weight: Vector  # Its weight there.
    start: Indices  # Where each sum's members begin in ``member``.
    member: Indices
    absorber: Indices  # For each sum, an unpenalised member that makes up for the others, or FREE.


class Units(Struct):
    """Sets of columns that move as one: the ``count`` groups, and then single columns."""

    count: int
    start: Indices  # Where each unit's members begin in ``member``.
    member: Indices
    metric_start: Indices
    metric: Vector  # A square for each unit. That of an unpenalised column is zero.


class GramRows(Struct):
    """The rows of W'W that were last used, with an entry for each coordinate of the focus."""

    rows: Grid
    slot: Indices  # Each coordinate's row, or FREE.
    owner: Indices  # Each row's coordinate.
    oldest: int  # The row to give up next.
    scratch: Vector


class Candidates(Struct):
    """The focus as a search sees it. Its entries lie side by side, so that loops vectorise."""

    side: Vector
    curvature: Vector  # Of the whole quadratic.
    slope: Vector
    prior: Vector  # The part of a log Bayes factor that no move changes, or -inf if it is barred.
    cross: Vector  # With the effect in hand.


class InclusionState(Struct):
    state: State
    penalized: Flags  # Those that are in no group.
    side: Vector  # The sign that each coordinate must have, or 0.
    sums: Sums
    log_odds: Vector  # Of one more inclusion, given how many others there are.
    own_odds: Vector  # What each coordinate adds to that.
    units: Units
    groups_in: int
    share_a: float  # With ``share_b``, the share's beta prior; or 0 if it is fixed.
    share_b: float
    theta_rate: float  # Of its prior, or 0 if it is fixed.
    theta_floor: float
    log_width: Vector  # log(2 pi / diagonal) / 2
    large: float  # The squared z-score from which an effect is relocated and traded with.
    search_rate: float  # The share of sweeps that do so.
    joint_rate: float  # And that redraw the included ones together, if they are few.
    redraw_rate: float  # The share of sweeps in which one that stays included gets a new value.
    few: float  # More than this are redrawn less often.
    focus: Indices  # The coordinates that every sweep visits, and that trade and relocate.
    entry: Indices  # Each coordinate's place in the focus, or FREE.
    visit_rate: float  # The chance that a sweep visits one outside it that is zero.
    pairs: Indices  # Near copies whose difference may matter, two by two.
    included: Indices  # Its first ``count`` entries list the penalised ones that are not zero.
    count: int
    n_included: float  # Those and the groups, and the share, as a draw records them.
    inclusion: float
    flat: Indices  # The unpenalised ones.
    weights_version: int  # It grows whenever the rows' weights change.
    followed: Indices  # The version that each column's sum and square come from.
    gram: GramRows
    candidates: Candidates
    slack: Vector  # The rest is scratch space.
    weights: Vector
    listed: Indices
    factor: Grid


@helper
def log_prior_odds(active: InclusionState, j: Any, others: Any) -> float:
    """Return the log prior odds of including j, beside the included groups and ``others``."""
    return active.log_odds[others + active.groups_in] + active.own_odds[j]


@routine
def unit_size(units: Units, unit: int, b: Vector) -> float:
    """Compute the size of a unit's effect, sqrt(b'Mb) for its metric M."""
    members = units.member[units.start[unit] : units.start[unit + 1]]
    total = 0.0
    for i, j in enumerate(members):
        row = units.metric_start[unit] + i * len(members)
        if b[j] != 0.0:
            for k in range(len(members)):
                total += b[j] * units.metric[row + k] * b[members[k]]
    return sqrt(max(total, 0.0))


@routine
def list_movers(active: InclusionState) -> int:
    """Write to ``listed`` those that are in the model now and in no group, and count them."""
    for i in range(active.count):
        active.listed[i] = active.included[i]
    for i in range(len(active.flat)):
        active.listed[active.count + i] = active.flat[i]
    return active.count + len(active.flat)


@routine
def list_included(active: InclusionState) -> None:
    """Rebuild the list of included coordinates from the position.

    The list is always in order, so that a chain continues alike from its last draw alone.
    """
    b, penalized, count = active.state.position, active.penalized, 0
    for j in range(len(penalized)):
        if b[j] != 0.0 and penalized[j]:
            active.included[count] = j
            count += 1
    active.count = count
    active.groups_in = 0
    for group in range(active.units.count):
        active.groups_in += unit_size(active.units, group, b) > 0.0


@routine
def place(active: InclusionState, j: int, value: float) -> None:
    """Give a coordinate a new value, and keep the caches and the list in step."""
    old = active.state.position[j]
    if value == old:
        return
    move(active.state, j, value)
    if active.penalized[j] and old == 0.0:
        i = active.count
        while i and active.included[i - 1] > j:
            active.included[i] = active.included[i - 1]
            i = i - 1
        active.included[i] = j
        active.count = active.count + 1
    elif active.penalized[j] and value == 0.0:
        active.count -= 1
        for i in range(active.count):
            active.included[i] = active.included[i + (active.included[i] >= j)]


@helper
def accept_or_undo(active: InclusionState) -> bool:
    """End a move. If the family refuses it, the chain is put back as it was."""
    if active.state.n_moved == 0 or confirm_moves(active.state):
        return True
    list_included(active)
    return False


@helper
def is_large(active: InclusionState, j: int, value: float) -> bool:
    return value * value * total_inner(active.state, j, j) > active.large


@routine
def gram_row(active: InclusionState, j: int) -> int:
    """Find where row j of W'W is cached, and work it out first if it is not."""
    gram = active.gram
    if gram.slot[j] == FREE:
        row = gram.oldest
        gram.oldest = (gram.oldest + 1) % len(gram.owner)
        if gram.owner[row] != FREE:
            gram.slot[gram.owner[row]] = FREE
        gram.owner[row] = j
        gram.slot[j] = row
        inners(active.state.data, j, active.focus, gram.scratch, gram.rows[row])
    return gram.slot[j]


@routine
def load_cross(active: InclusionState, j: int) -> None:
    """Write the whole quadratic's row j to the candidates' ``cross``."""
    state = active.state
    cross = active.candidates.cross
    place = gram_row(active, j)
    weight = 1.0 / state.sigma**2
    for i in range(len(cross)):
        cross[i] = weight * active.gram.rows[place, i]
    if state.has_soft:
        for i in range(len(cross)):
            cross[i] += soft_inner(state, active.focus[i], j)


@routine
def follow_column(active: InclusionState, j: int) -> None:
    """Bring column j's sum and square up to date with the rows' weights."""
    if active.followed[j] == active.weights_version:
        return
    active.followed[j] = active.weights_version
    reweigh(active.state.data, j)
    active.log_width[j] = 0.5 * math.log(2.0 * math.pi / active.state.data.diagonal[j])


@routine
def follow_weights(active: InclusionState) -> None:
    """Forget what came from the rows' last weights. Other columns follow when they are visited."""
    if active.state.data.steady:
        return
    active.weights_version += 1
    gram = active.gram
    for j in active.focus:
        follow_column(active, j)
    for j in active.included[: active.count]:
        if active.entry[j] == FREE:
            follow_column(active, j)
    for row in range(len(gram.owner)):
        if gram.owner[row] != FREE:
            gram.slot[gram.owner[row]] = FREE
            gram.owner[row] = FREE


def follow_data(active: InclusionState) -> None:
    """Forget what came from the last data, where the rows' weights never change."""
    active.log_width[:] = 0.5 * np.log(2 * np.pi / active.state.data.diagonal)
    active.gram.slot[:] = FREE
    active.gram.owner[:] = FREE


@routine
def choose_included(active: InclusionState) -> None:
    """Let the included coordinates move together, unless they are too many."""
    state = active.state
    size = list_movers(active)
    state.n_chosen = size if size <= len(state.chosen) else 0
    for i, j in enumerate(active.listed[: state.n_chosen]):
        state.chosen[i] = j
        state.precision[j] = latent_precision(active, j)


@routine
def latent_precision(active: InclusionState, j: int) -> float:
    state = active.state
    if not active.penalized[j]:
        return 0.0
    return draw_precision(state.rng, state.penalty.theta, abs(state.position[j]))


@routine
def log_density_of_sum(active: InclusionState, which: int, j: int, with_j: bool) -> float:
    """The log density at zero of a sum's included members, if each is a standard Laplace.

    It normalises the slab given the constraint. It is the integral of their characteristic
    function, for which the trapezoid rule in log t is exact to nine digits.
    """
    sums, squares = active.sums, active.weights
    count = 0
    square = sums.weight[j] ** 2 if with_j else 0.0
    size = square
    for other in active.included[: active.count]:
        if sums.of[other] == which and other != j:
            squares[count] = sums.weight[other] ** 2
            size += squares[count]
            count += 1
    t = 1e-4 / sqrt(size)
    growth = math.exp(0.25)
    total = t / (growth - 1.0)  # The nodes below the first, where the function is 1.
    for _ in range(600):
        denominator = 1.0 + square * t * t
        for i in range(count):
            denominator *= 1.0 + squares[i] * t * t
        total += t / denominator
        if t / denominator < 1e-12 * total:
            break
        t *= growth
    return math.log(0.25 * total / math.pi)


@routine
def _size(active: InclusionState, normalised: bool) -> float:
    """Set the state's norm and dimension. If asked, return the log of the sums' constants."""
    state, sums, unmet, constant = active.state, active.sums, active.listed, 0.0
    state.norm = 0.0
    state.dimension = active.count + active.groups_in
    for group in range(active.units.count):
        state.norm += unit_size(active.units, group, state.position)
    for which in range(len(sums.absorber)):
        unmet[which] = sums.absorber[which] == FREE
    for j in active.included[: active.count]:
        state.norm += abs(state.position[j])
        if sums.of[j] != FREE and unmet[sums.of[j]]:
            unmet[sums.of[j]] = 0
            state.dimension = state.dimension - 1.0
            if normalised:
                constant += log_density_of_sum(active, sums.of[j], j, True)
    return constant


@routine
def measure(active: InclusionState) -> None:
    _size(active, False)


@routine
def finish(active: InclusionState) -> None:
    """Record the number included, draw the share, and add the log prior to ``lp``.

    The moves integrate the share out, so it is drawn only now, and is left out of ``lp``.
    """
    state = active.state
    count = active.count + active.groups_in
    active.n_included = count
    if active.share_a > 0.0:
        ones = state.rng.standard_gamma(active.share_a + count)
        zeros = state.rng.standard_gamma(active.share_b + len(active.log_odds) - 1 - count)
        active.inclusion = ones / (ones + zeros)
    state.lp -= _size(active, True)
    state.lp -= state.penalty.theta * state.norm
    for k in range(count):
        state.lp += active.log_odds[k]
    for j in active.included[: active.count]:
        state.lp += active.own_odds[j] - math.log(2.0 - abs(active.side[j]))
    for first in active.units.start[: active.units.count]:
        j = active.units.member[first]
        if state.position[j] != 0.0:
            state.lp += active.own_odds[j]
