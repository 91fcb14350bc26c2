"""What a sampler's loop does with each state: store it, or update theta with it."""

import math
from typing import NamedTuple

from ..._jit import helper
from ..._types import Array
from ...model.proximal import PenaltyArrays

#: The shape parameter stays off 0 and 1, where its score is 0 / 0.
SHAPE_MARGIN = 1e-3


class Store(NamedTuple):
    """Where draws go, already in the user's columns and units. No rows means keep nothing."""

    draws: Array
    stats: Array  # A row a draw: lp, then the sampler's own statistics.
    columns: Array
    unit: Array


class Tuner(NamedTuple):
    """SAPG's recursion on (eta, a). No rows in ``trace`` means theta is fixed.

    The strengths are t1 = exp(eta) a and t2 = exp(power eta) (1 - a) / power. With power 1, eta is
    log theta and a is l1_ratio. With power 2 the prior's variance hardly depends on a, which
    decouples the two updates when both are estimated.
    """

    position: Array
    trace: Array  # A row an update: eta, a, their two scores, and whether a bound was hit.
    first: float  # k + k_0 at the first update.
    gain: float
    shape_gain: float
    largest_move: float
    low: float
    high: float
    power: float
    dimension: float
    control: float  # Weight of the control variate; 0 for an inexact sampler.
    support_dimension: float


@helper
def store_draw(store: Store, row: int, b: Array, lp: float) -> None:
    for j in range(len(store.columns)):
        store.draws[row, store.columns[j]] = b[j] * store.unit[j]
    store.stats[row, 0] = lp


@helper
def strengths(eta: float, a: float, power: float) -> tuple[float, float]:
    return math.exp(eta) * a, math.exp(power * eta) * (1.0 - a) / power


@helper
def norm_share(t1: float, t2: float) -> float:
    """t1 E|b| under the density exp(-t1 |b| - t2 b^2 / 2). The rest of 1 is t2 E b^2."""
    if t1 * t1 >= 400.0 * t2:  # Near the Laplace limit the closed form cancels.
        z = t2 / (t1 * t1)
        return 1.0 - z * (2.0 - z * (10.0 - z * (74.0 - 706.0 * z)))
    x = t1 / math.sqrt(t2)
    hazard = math.sqrt(2.0 / math.pi) * math.exp(-0.5 * x * x) / math.erfc(x / math.sqrt(2.0))
    return x * (hazard - x)


@helper
def tune_theta(
    tuner: Tuner, row: int, penalty: PenaltyArrays, norm: float, square: float, virial: float
) -> None:
    """One projected Robbins-Monro update, from the penalty's two parts at the current state."""
    eta, a = tuner.position[0], tuner.position[1]
    share = norm_share(penalty.strength[0], penalty.strength[1])
    s1 = tuner.dimension * share - norm
    s2 = tuner.dimension * 0.5 * (1.0 - share) - square
    score = s1 + tuner.power * s2
    if tuner.control > 0.0:
        # E[b . grad U] is the dimension. Adding the difference cancels most of the score's noise
        # when the prior dominates, which is where the marginal likelihood is flat.
        score += tuner.control * (virial + norm + 2.0 * square - tuner.support_dimension)
    k = tuner.first + row
    free = eta + min(max(tuner.gain * score / k, -tuner.largest_move), tuner.largest_move)
    eta = min(max(free, tuner.low), tuner.high)
    shape_score = 0.0
    if tuner.shape_gain > 0.0:
        shape_score = s1 / a - s2 / (1.0 - a)
        a = min(max(a + tuner.shape_gain * shape_score / k, SHAPE_MARGIN), 1.0 - SHAPE_MARGIN)
    tuner.position[0], tuner.position[1] = eta, a
    penalty.strength[0], penalty.strength[1] = strengths(eta, a, tuner.power)
    out = tuner.trace[row]
    out[0], out[1], out[2], out[3] = eta, a, score, shape_score
    out[4] = 1.0 if eta != free else 0.0
