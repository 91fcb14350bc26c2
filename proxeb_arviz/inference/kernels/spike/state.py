"""The sampler's target and state, and the bookkeeping that its moves share."""

import math
from typing import Any, NamedTuple

from ...._common.types import Array, Record
from ...._runtime.compiling import helper, routine
from ....model.layouts import inner, shift, slope
from ..scales import Scales
from ..soft import Soft, soft_inner, soft_shift, soft_slope

FREE = -1  # In place of the number of a sum, or of a column.


class Sums(NamedTuple):
    """Disjoint sums to zero."""

    of: Array  # Each coordinate's sum, or FREE.
    weight: Array  # Its weight there.
    start: Array  # Where each sum's members begin in ``member``.
    member: Array
    absorber: Array  # For each sum, an unpenalised member that makes up for the others, or FREE.


class Target(NamedTuple):
    layout: Any  # The data at unit sigma.
    diagonal: Array
    log_width: Array  # log(2 pi / diagonal) / 2
    penalized: Array
    side: Array  # The sign that each coordinate must have, or 0.
    sums: Sums
    log_odds: Array  # Of one more inclusion, given how many others there are.
    share_prior: tuple[float, float]  # A beta distribution's parameters, or zeros if it is fixed.
    scales: Scales
    large: float  # The squared z-score from which an effect is relocated and traded with.
    largest_block: int
    focus: Array  # The coordinates that every sweep visits, and that trade and relocate.
    entry: Array  # Each coordinate's place in the focus, or FREE.
    pairs: Array  # Near copies whose difference may matter, a pair in each row.
    glance: float  # The chance that a sweep visits one outside it that is zero.


class GramRows(NamedTuple):
    """Rows of W'W: all of them if the layout holds it, and otherwise those last used."""

    rows: Array
    slot: Array  # Each coordinate's row, or FREE.
    owner: Array  # Each row's coordinate. The extra last entry is the row to give up next.
    scratch: Array
    column: Array  # Where in a row each coordinate of the focus is.


class State(NamedTuple):
    position: Array
    gradient: Array
    weights: Array
    cache: Array
    scalars: Record  # lp, sigma, theta, inclusion and n_included.
    included: (
        Array  # Its first n_included entries list the penalised coordinates that are not zero.
    )
    chosen: Array
    gram: GramRows
    factor: Array


@helper
def total_slope(target: Target, soft: Soft | None, state: State, j: int) -> float:
    return slope(target.layout, state.cache, j) / state.scalars.sigma**2 + soft_slope(soft, j)


@helper
def total_inner(target: Target, soft: Soft | None, state: State, j: int, other: int) -> float:
    data = target.diagonal[j] if j == other else inner(target.layout, j, other)
    return data / state.scalars.sigma**2 + soft_inner(soft, j, other)


@helper
def is_large(target: Target, soft: Soft | None, state: State, j: int, value: float) -> bool:
    return value * value * total_inner(target, soft, state, j, j) > target.large


@routine
def place(target: Target, soft: Soft | None, state: State, j: int, value: float) -> None:
    """Give a coordinate a new value, and keep the caches and the list in step."""
    old, count = state.position[j], int(state.scalars.n_included)
    if value == old:
        return
    state.position[j] = value
    shift(target.layout, state.cache, j, value - old)
    soft_shift(soft, j, value - old)
    if target.penalized[j] and old == 0.0:
        state.included[count] = j
        state.scalars.n_included += 1.0
    elif target.penalized[j] and value == 0.0:
        for i in range(count):
            if state.included[i] == j:
                state.included[i] = state.included[count - 1]
        state.scalars.n_included -= 1.0


@routine
def gram_row(target: Target, gram: GramRows, j: int) -> int:
    """Where row j of W'W is, once it has been worked out."""
    if gram.slot[j] == FREE:
        row = gram.owner[-1]
        gram.owner[-1] = (row + 1) % (len(gram.owner) - 1)
        if gram.owner[row] != FREE:
            gram.slot[gram.owner[row]] = FREE
        gram.owner[row], gram.slot[j] = j, row
        for i in range(len(gram.scratch)):
            gram.scratch[i] = 0.0
        shift(target.layout, gram.scratch, j, 1.0)
        for i in range(len(target.focus)):
            gram.rows[row, i] = slope(target.layout, gram.scratch, target.focus[i])
    return gram.slot[j]


@routine
def log_density_of_sum(sums: Sums, state: State, which: int, j: int, with_j: bool) -> float:
    """The log density at zero of a sum's included members, if each is a standard Laplace.

    It normalises the slab given the constraint. It is the integral of their characteristic
    function, for which the trapezoid rule in log t is exact to nine digits.
    """
    count, own = 0, sums.weight[j] ** 2 if with_j else 0.0
    size = own
    for other in state.included[: int(state.scalars.n_included)]:
        if sums.of[other] == which and other != j:
            state.weights[count] = sums.weight[other] ** 2
            size += state.weights[count]
            count += 1
    t, growth = 1e-4 / math.sqrt(size), math.exp(0.25)
    total = t / (growth - 1.0)  # The nodes below the first, where the function is 1.
    for _ in range(600):
        denominator = 1.0 + own * t * t
        for i in range(count):
            denominator *= 1.0 + state.weights[i] * t * t
        total += t / denominator
        if t / denominator < 1e-12 * total:
            break
        t *= growth
    return math.log(0.25 * total / math.pi)
