"""Births, deaths, swaps, splits and merges, with every included coefficient integrated out.

Among near copies, no column can come or go unless the others' values all change too. Given a latent
precision for each column the slab is normal, so those values can be integrated out. What is left is
read from the rows of a Cholesky factor, which grows and shrinks with the model.
"""

import math

import numpy as np

from ..._runtime.compiling import helper, routine
from ..._runtime.elementary import exp
from ..._runtime.intrinsics import sqrt
from ..._runtime.structs import Flags, Grid, Indices, Struct, Vector
from ...model.state import total_inner, total_slope
from .inclusion import FREE, InclusionState, latent_precision, load_cross, place

_MOST_MEMBERS = 200
_SPLITS = 0.1  # The share of moves that are splits. As many are merges.
_FLATTENING = 0.1  # The power of the odds by which a split picks its first column.
_TINY = 1e-100  # In place of a curvature of zero.
_ROUNDING = 1e-14  # Of a curvature, below which what other columns leave of it is not known.


class Collapsed(Struct):
    """The energy is b'Ab / 2 - h'b, where A includes the latent precisions.

    A vector has an entry for each column of the focus.
    """

    active: InclusionState
    exchanges: int  # Moves in one step.
    is_free: Flags  # Whether a column is in no sum and no group. The others are held as they are.
    precision: Vector
    members: Indices  # Its first ``size`` entries are in the model, the unpenalised ones first.
    size: int
    n_flat: int
    n_held: int  # Included columns and groups that are held.
    factor: Grid  # For each member, a row of the Cholesky factor of A.
    solved: Vector  # And the entry of h, after the forward solve.
    curvature: Vector  # What the members leave of A's diagonal,
    pull: Vector  # and of h.
    may_enter: Vector  # 1 or 0.
    own_odds: Vector
    chances: Vector  # The rest is scratch space.
    exponents: Vector


def exchange_cost(focus: int, included: float) -> float:
    """The multiply-adds of one exchange, as they were measured."""
    return focus * (90 + 3 * included)


def step_cost(focus: int, included: float, exchanges: int) -> float:
    """The multiply-adds of a whole step, which first factorises the model."""
    return focus * (600 + 50 * included + included**2) + exchanges * exchange_cost(focus, included)


def collapsed_moves(active: InclusionState, exchanges: int) -> Collapsed:
    focus = active.focus
    most_members = min(len(focus), _MOST_MEMBERS)
    vectors = ("precision", "curvature", "pull", "may_enter", "chances", "exponents")
    return Collapsed(
        active=active,
        exchanges=exchanges,
        is_free=active.sums.of[focus] == FREE,
        members=np.zeros(most_members, np.int64),
        factor=np.zeros((most_members, len(focus))),
        solved=np.zeros(most_members),
        own_odds=active.own_odds[focus],
        **{name: np.zeros(len(focus)) for name in vectors},
    )


@routine
def _add(model: Collapsed, new: int) -> None:
    """Give the factor a row for another member."""
    active, size = model.active, model.size
    curvature, pull, row = model.curvature, model.pull, model.factor[size]
    load_cross(active, active.focus[new])
    cross = active.candidates.cross
    pivot = sqrt(max(curvature[new], model.precision[new], _ROUNDING * cross[new]))
    for i in range(len(row)):
        row[i] = cross[i]
    for a in range(size):
        earlier = model.factor[a]
        overlap = earlier[new]
        for i in range(len(row)):
            row[i] -= overlap * earlier[i]
    solved = pull[new] / pivot
    for i in range(len(row)):
        row[i] *= 1.0 / pivot
        curvature[i] -= row[i] * row[i]
        pull[i] -= row[i] * solved
    model.members[size] = new
    model.solved[size] = solved
    model.size = size + 1
    model.may_enter[new] = 0.0
    for i in model.members[: size + 1]:  # The members leave nothing of each other, but rounding.
        row[i] = curvature[i] = pull[i] = 0.0
    row[new] = pivot


@routine
def _remove(model: Collapsed, position: int) -> None:
    """Move a member to the end by Givens rotations, and drop its row."""
    members, solved, last = model.members, model.solved, model.size - 1
    model.may_enter[members[position]] = 1.0
    for a in range(position, last):
        members[a] = members[a + 1]
        upper = model.factor[a]
        lower = model.factor[a + 1]
        length = sqrt(upper[members[a]] ** 2 + lower[members[a]] ** 2)
        cos = upper[members[a]] / length
        sin = lower[members[a]] / length
        for i in range(len(upper)):
            above, below = upper[i], lower[i]
            upper[i] = cos * above + sin * below
            lower[i] = cos * below - sin * above
        above, below = solved[a], solved[a + 1]
        solved[a] = cos * above + sin * below
        solved[a + 1] = cos * below - sin * above
    row, curvature, pull, of_row = model.factor[last], model.curvature, model.pull, solved[last]
    for i in range(len(row)):
        curvature[i] += row[i] * row[i]
        pull[i] += row[i] * of_row
    model.size = last


@routine
def _remove_any(model: Collapsed) -> int:
    """Remove a random penalised member, and return it."""
    count = model.size - model.n_flat
    position = model.n_flat + int(model.active.state.rng.random() * count)
    member = model.members[position]
    _remove(model, position)
    return member


@helper
def _evidence(model: Collapsed, i: int) -> tuple[float, float]:
    """Column i's odds of entering are ``narrowing * exp(exponent)``, times the prior's for any."""
    precision = model.precision[i]
    variance = 1.0 / max(model.curvature[i], precision, _TINY)
    return sqrt(precision * variance), 0.5 * model.pull[i] ** 2 * variance + model.own_odds[i]


@routine
def _weigh(model: Collapsed, power: float) -> float:
    """Write each column's chance of being the one to enter. Return the log of their odds' sum.

    A ``power`` below 1 flattens the chances.
    """
    chances, exponents, may_enter = model.chances, model.exponents, model.may_enter
    for i in range(len(chances)):
        narrowing, exponent = _evidence(model, i)
        chances[i] = may_enter[i] * narrowing
        exponents[i] = may_enter[i] * power * exponent
    largest = total = 0.0
    for i in range(len(chances)):
        largest = max(largest, exponents[i])
    for i in range(len(chances)):
        chances[i] *= exp(exponents[i] - largest)
        total += chances[i]
    if total == 0.0:
        return -math.inf
    for i in range(len(chances)):
        chances[i] *= 1.0 / total
    return largest + math.log(total)


@routine
def _pick(model: Collapsed) -> int:
    left, picked = model.active.state.rng.random(), 0
    for i, chance in enumerate(model.chances):
        if chance > 0.0 and left >= 0.0:
            picked = i
            left -= chance
    return picked


@helper
def _log_growth_odds(model: Collapsed) -> float:
    """The prior's log odds of one more member, less the log of the ways to drop one again."""
    count = model.size - model.n_flat
    return model.active.log_odds[count + model.n_held] - math.log(count + 1.0)


@routine
def _exchange(model: Collapsed) -> None:
    """Drop a random member or none, with equal chances. Then add any one column, or none.

    Given the model that is left in between, the second choice is a Gibbs step.
    """
    rng = model.active.state.rng
    if rng.random() < 0.5:
        if model.size == model.n_flat:
            return
        _remove_any(model)
    if model.size < len(model.members):
        log_odds = _weigh(model, 1.0) + _log_growth_odds(model)
        if rng.random() * (1.0 + exp(-log_odds)) < 1.0:
            _add(model, _pick(model))


@helper
def _log_odds_over_chance(model: Collapsed, i: int) -> float:
    narrowing, exponent = _evidence(model, i)
    return exponent + math.log(narrowing / model.chances[i])


@routine
def _split(model: Collapsed) -> None:
    """Propose two columns in place of one, whose effect may only have stood for their sum.

    The first may be poor by itself, so it is picked by flattened chances.
    """
    if not model.n_flat < model.size < len(model.members):
        return
    old = _remove_any(model)
    log_ratio = -_weigh(model, 1.0)
    _weigh(model, _FLATTENING)
    first = _pick(model)
    log_ratio += _log_odds_over_chance(model, first)
    _add(model, first)
    log_ratio += _weigh(model, 1.0) + _log_growth_odds(model)
    if log_ratio > -model.active.state.rng.standard_exponential():
        _add(model, _pick(model))
    else:
        _remove(model, model.size - 1)
        _add(model, old)


@routine
def _merge(model: Collapsed) -> None:
    """Propose one column in place of two. Its Metropolis ratio is one over that of ``_split``."""
    if model.size - model.n_flat < 2:
        return
    second = _remove_any(model)
    log_ratio = -_weigh(model, 1.0) - _log_growth_odds(model)
    first = _remove_any(model)
    _weigh(model, _FLATTENING)
    log_ratio -= _log_odds_over_chance(model, first)
    log_ratio += _weigh(model, 1.0)
    if log_ratio > -model.active.state.rng.standard_exponential():
        _add(model, _pick(model))
    else:
        _add(model, first)
        _add(model, second)


@routine
def _begin(model: Collapsed) -> bool:
    """Draw the precisions, and factorise the present model. Say whether there was room for it."""
    active, state = model.active, model.active.state
    b, focus, theta = state.position, active.focus, state.penalty.theta
    n_flat = count = 0
    for i, j in enumerate(focus):
        if active.penalized[j] and b[j] == 0.0:  # One over an exponential variance.
            model.precision[i] = 0.5 * theta * theta / state.rng.standard_exponential()
        else:
            model.precision[i] = latent_precision(active, j)
        model.curvature[i] = total_inner(state, j, j) + model.precision[i]
        model.pull[i] = -total_slope(state, j)
        model.may_enter[i] = 1.0 if model.is_free[i] and active.penalized[j] else 0.0
        n_flat += model.is_free[i] and not active.penalized[j]
        count += model.may_enter[i] > 0.0 and b[j] != 0.0
    if n_flat + count > len(model.members):
        return False
    model.size, model.n_flat = 0, n_flat
    model.n_held = active.count + active.groups_in - count

    for i, j in enumerate(focus):  # h is minus the slope that there would be without the members.
        if model.is_free[i] and b[j] != 0.0:
            load_cross(active, j)
            for k in range(len(focus)):
                model.pull[k] += b[j] * active.candidates.cross[k]
    for i, j in enumerate(focus):
        if model.is_free[i] and not active.penalized[j]:
            _add(model, i)
    for i, j in enumerate(focus):
        if model.may_enter[i] > 0.0 and b[j] != 0.0:
            _add(model, i)
    return True


@routine
def exchange_collapsed(model: Collapsed) -> None:
    """Make some exchanges, and then draw the members' values together."""
    active, members, values = model.active, model.members, model.solved
    is_due = active.search_rate == 1.0 or active.state.rng.random() < active.search_rate
    if not is_due or not _begin(model):
        return
    for _ in range(model.exchanges):
        kind = active.state.rng.random()
        if kind < _SPLITS:
            _split(model)
        elif kind < 2.0 * _SPLITS:
            _merge(model)
        else:
            _exchange(model)
    for i, j in enumerate(active.focus):
        if model.may_enter[i] > 0.0:
            place(active, j, 0.0)
    for a in range(model.size - 1, -1, -1):
        rest = values[a] + active.state.rng.standard_normal()
        for later in range(a + 1, model.size):
            rest -= model.factor[a, members[later]] * values[later]
        values[a] = rest / model.factor[a, members[a]]
        place(active, active.focus[members[a]], values[a])
