"""One coefficient's Laplace slab under a normal likelihood: its mass, and draws from it."""

import math

from ..._runtime.compiling import helper, routine
from ..._runtime.intrinsics import sqrt
from ..._runtime.random import Generator

_ERFC_UNDERFLOWS = 25.0  # In sds.


@routine
def _log_mills(x: float) -> float:
    """The log of the integral of exp(-u^2 / 2 - x u) over u > 0."""
    if x < _ERFC_UNDERFLOWS:
        return 0.5 * x * x + math.log(sqrt(0.5 * math.pi) * math.erfc(x / sqrt(2.0)))
    # The asymptotic series of Mills' ratio, (1 - z + 3 z^2 - 15 z^3 + 105 z^4) / x.
    z = 1.0 / (x * x)
    return math.log((1 - z * (1 - z * (3 - z * (15 - 105 * z)))) / x)


@routine
def slab_mass(a: float, h: float, rate: float, side: float) -> tuple[float, float]:
    """Return the slab's log Bayes factor, and the share of its posterior that is above zero.

    The posterior is proportional to exp(-a t^2 / 2 + h t - rate |t|), and the factor is that
    function's integral times rate / 2. With a ``side`` of 1 or -1, the slab has all its mass on
    that side of zero.
    """
    root = sqrt(a)
    if side != 0.0:
        return _log_mills((rate - side * h) / root) + math.log(rate / root), 0.5 + 0.5 * side
    near = (rate - abs(h)) / root
    far = (rate + abs(h)) / root
    if near < -8.5 and far > 0.0:  # To within rounding, all the mass is on one side.
        return 0.5 * near * near + math.log(
            sqrt(0.5 * math.pi) * rate / root
        ), 1.0 if h > 0.0 else 0.0
    if far < 25.0:  # Then the two sides can share one logarithm.
        mass = math.erfc(near / sqrt(2.0))
        lesser = math.exp(2.0 * rate * abs(h) / a) * math.erfc(far / sqrt(2.0)) / mass
        log_mass = 0.5 * near * near
        mass = sqrt(0.5 * math.pi) * mass
    else:
        log_mass = _log_mills(near)
        mass = 1.0
        lesser = math.exp(_log_mills(far) - log_mass)
    log_factor = log_mass + math.log(0.5 * rate / root * mass * (1.0 + lesser))
    return log_factor, (1.0 if h > 0.0 else lesser) / (1.0 + lesser)


@helper
def _excess(x: float, rng: Generator) -> float:
    """Draw the amount by which a standard normal exceeds x, given that it does (Robert 1995)."""
    rate = 0.5 * (x + sqrt(x * x + 4.0))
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
    """Draw t from exp(-a t^2 / 2 + h t - rate |t|), given the share of that above zero."""
    root = sqrt(a)
    sign = 1.0 if rng.random() < upper_share else -1.0
    return sign * _excess((rate - sign * h) / root, rng) / root
