"""Adding or dropping two near copies together, where only their difference has an effect."""

import math

from numpy.random import Generator

from ...._runtime.compiling import helper, routine
from ..scales import Scales
from ..soft import Soft
from .state import State, Target, place, total_inner, total_slope


@helper
def _pivots(H: tuple[float, float, float], support: int) -> tuple[float, float, float]:
    """The pair's precision as L D L', with an identity's row for a member that is left out."""
    first, ratio = H[0] if support & 1 else 1.0, H[1] / H[0] if support == 3 else 0.0
    return first, ratio, H[2] - ratio * H[1] if support & 2 else 1.0


@helper
def _log_evidence(H: tuple[float, float, float], h: tuple[float, float], support: int) -> float:
    """Of the members whose bits are set, under a flat prior."""
    first, ratio, second = _pivots(H, support)
    total = h[0] ** 2 / first + math.log(2.0 * math.pi / first) if support & 1 else 0.0
    if support & 2:
        total += (h[1] - ratio * h[0]) ** 2 / second + math.log(2.0 * math.pi / second)
    return 0.5 * total


@routine
def switch_pair(
    target: Target,
    scales: Scales,
    soft: Soft | None,
    state: State,
    norm: float,
    dimension: float,
    rng: Generator,
) -> None:
    """Propose another support for a pair, with values from the likelihood alone.

    Their values can dwarf all others, which the present theta would forbid. So a theta that is
    sampled moves with them, keeping its product with the norm plus its prior's rate.
    """
    b, scalars, row = state.position, state.scalars, int(rng.random() * len(target.pairs))
    j, k = target.pairs[row, 0], target.pairs[row, 1]
    H = (
        total_inner(target, soft, state, j, j),
        total_inner(target, soft, state, j, k),
        total_inner(target, soft, state, k, k),
    )
    if H[1] * H[1] > (1.0 - 1e-13) * H[0] * H[2]:
        return
    h = (
        H[0] * b[j] + H[1] * b[k] - total_slope(target, soft, state, j),
        H[1] * b[j] + H[2] * b[k] - total_slope(target, soft, state, k),
    )
    old = (b[j] != 0.0) + 2 * (b[k] != 0.0)
    new = old ^ (1 + int(3.0 * rng.random()))
    first, ratio, second = _pivots(H, new)
    u = v = 0.0
    if new & 2:
        v = (h[1] - ratio * h[0] + math.sqrt(second) * rng.standard_normal()) / second
    if new & 1:
        u = (h[0] + math.sqrt(first) * rng.standard_normal()) / first - ratio * v
    if u * target.side[j] < 0.0 or v * target.side[k] < 0.0:
        return

    growth, theta = abs(u) + abs(v) - abs(b[j]) - abs(b[k]), scalars.theta
    gain = _log_evidence(H, h, new) - _log_evidence(H, h, old)
    if scales.theta_rate > 0.0:
        theta /= 1.0 + growth / (norm + scales.theta_rate)
        gain += (dimension + 1.0) * math.log(theta / scalars.theta)
    else:
        gain -= theta * growth
    count = int(scalars.n_included)
    for bit, member in ((1, j), (2, k)):
        height = math.log(theta / (2.0 - abs(target.side[member])))
        if new & bit and not old & bit:
            gain, count = gain + target.log_odds[count] + height, count + 1
        elif old & bit and not new & bit:
            gain, count = gain - target.log_odds[count - 1] - height, count - 1
    if gain > -rng.standard_exponential() and theta >= scales.theta_floor * (
        theta != scalars.theta
    ):
        place(target, soft, state, j, u)
        place(target, soft, state, k, v)
        scalars.theta = theta
