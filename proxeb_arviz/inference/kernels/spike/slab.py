"""The density exp(-a t^2 / 2 + h t - rate |t|), which is two truncated normals."""

import math

from numpy.random import Generator

from ...._runtime.compiling import helper, routine


@routine
def _log_mills(x: float) -> float:
    """The log of the integral of exp(-u^2 / 2 - x u) over u > 0."""
    if x < 25.0:
        return 0.5 * x * x + math.log(math.sqrt(0.5 * math.pi) * math.erfc(x / math.sqrt(2.0)))
    z = 1.0 / (x * x)  # Further out erfc underflows.
    return math.log((1.0 - z * (1.0 - z * (3.0 - z * (15.0 - 105.0 * z)))) / x)


@routine
def slab_mass(a: float, h: float, rate: float, side: float) -> tuple[float, float]:
    """The log Bayes factor, which is its integral times rate / 2, and its share above zero.

    With a ``side`` of 1 or -1, the slab has all its mass on that side of zero.
    """
    root = math.sqrt(a)
    if side != 0.0:
        return _log_mills((rate - side * h) / root) + math.log(rate / root), 0.5 + 0.5 * side
    up, down = _log_mills((rate - h) / root), _log_mills((rate + h) / root)
    lesser = math.exp(-abs(up - down))
    log_factor = max(up, down) + math.log(0.5 * rate / root * (1.0 + lesser))
    return log_factor, (1.0 if up > down else lesser) / (1.0 + lesser)


@helper
def _excess(x: float, rng: Generator) -> float:
    """By how much a standard normal exceeds x, given that it does (Robert 1995)."""
    rate = 0.5 * (x + math.sqrt(x * x + 4.0))
    for _ in range(1000):
        if x < 0.0:
            excess = rng.standard_normal() - x
            if excess > 0.0:
                return excess
        else:
            excess = rng.standard_exponential() / rate
            if 0.5 * (excess - 1.0 / rate) ** 2 < rng.standard_exponential():
                return excess
    return math.nan


@routine
def draw_slab(a: float, h: float, rate: float, upper_share: float, rng: Generator) -> float:
    root, sign = math.sqrt(a), 1.0 if rng.random() < upper_share else -1.0
    return sign * _excess((rate - sign * h) / root, rng) / root
