"""The logistic likelihood, with the Polya-Gamma weights of Polson, Scott and Windle (2013)."""

import math
from typing import NamedTuple

from numpy.random import Generator

from ..._common.types import Array, Record
from ..._runtime.compiling import helper, variant
from .layout import Weighted
from .response import draw_latents, row_energy, row_slopes

_FAR = 40.0  # A draw passes this once in 1e20 times, and the series would cancel there.


class Logistic(NamedTuple):
    y: Array
    times: Array  # How many times each row counts.


@helper
def _accepts(x: float, h: float, luck: float) -> bool:
    """Whether ``luck`` lies under the ratio of the density to the first term of its series.

    The terms alternate in sign, and once they fall they keep falling. From there on, the partial
    sums close in on the ratio from both sides.
    """
    q = math.exp(-4.0 / x)
    decay = q if h == 1.0 else math.exp(-2.0 * (1.0 + h) / x)
    total, term, n = 1.0, (2.0 + h) * decay, 1.0
    while True:
        decay *= q
        ratio = decay * (n + h) * (2.0 * n + 2.0 + h) / ((n + 1.0) * (2.0 * n + h))
        total -= term
        if ratio < 1.0 and (luck <= total if term >= 0.0 else luck > total):
            return term >= 0.0
        if term == 0.0:
            return False
        term, n = -term * ratio, n + 1.0


@helper
def polya_gamma(count: float, tilt: float, rng: Generator) -> float:
    """An exact draw of PG(count, tilt), for any positive count.

    It is a sum of parts with h <= 1. Four times a part has a density that is an alternating
    series, whose first term is an inverse Gaussian and lies above it. So that term is proposed,
    and at least half of the proposals are accepted.
    """
    parts = math.ceil(count)
    h, total = count / parts, 0.0
    u = 0.5 * h * abs(tilt)
    while parts:
        half = 0.5 * rng.standard_normal() ** 2
        root = u + half + math.sqrt(half * (half + 2.0 * u))
        x = h * h / root if rng.random() * (root + u) <= root else h * h * root / (u * u)
        if x < _FAR and _accepts(x, h, rng.random()):
            total, parts = total + x, parts - 1
    return 0.25 * total


@variant(row_energy, Logistic)
def _energy(response: Logistic, linear: Array, scalars: Record) -> float:
    total = 0.0
    for i in range(len(response.y)):
        against = (1.0 - 2.0 * response.y[i]) * (linear[i] + scalars.level)
        total += response.times[i] * (max(against, 0.0) + math.log(1.0 + math.exp(-abs(against))))
    return total


@variant(row_slopes, Logistic)
def _slopes(response: Logistic, linear: Array, scalars: Record, out: Array) -> None:
    for i in range(len(response.y)):
        chance = 1.0 / (1.0 + math.exp(-linear[i] - scalars.level))
        out[i] = response.times[i] * (chance - response.y[i])


@variant(draw_latents, Logistic)
def _latents(response: Logistic, layout: Weighted, scalars: Record, rng: Generator) -> None:
    for i in range(len(response.y)):
        tilt = layout.linear[i] + scalars.level
        weight = polya_gamma(response.times[i], tilt, rng) if abs(tilt) < 1e100 else math.nan
        layout.weight[i] = weight
        layout.target[i] = response.times[i] * (response.y[i] - 0.5) / weight
