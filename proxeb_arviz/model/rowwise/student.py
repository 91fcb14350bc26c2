"""Student's t, which is normal given a gamma weight for each row."""

import math
from typing import NamedTuple

from numpy.random import Generator

from ..._common.types import Array, Record
from ..._runtime.compiling import helper, routine, variant
from .layout import Weighted
from .response import draw_latents, row_energy, row_slopes

#: Nu has the Gamma(2, NU_RATE) prior of Juarez and Steel (2010), cut off below.
NU_RATE, LEAST_NU = 0.1, 1.0


class Student(NamedTuple):
    y: Array
    precision: Array  # The user's weights.
    sigma_scale: float  # If sigma is sampled, the root of its square's prior mean; or else 0.
    draws_nu: bool


@routine
def _energy_at(response: Student, linear: Array, level: float, sigma: float, nu: float) -> float:
    n, total, product, sharpness = len(response.y), 0.0, 1.0, 1.0 / (nu * sigma * sigma)
    for i in range(n):  # Multiplying first spares nearly all the logarithms.
        product *= (
            1.0 + sharpness * response.precision[i] * (response.y[i] - linear[i] - level) ** 2
        )
        if product > 1e50:
            total, product = total + math.log(product), 1.0
    total = 0.5 * (nu + 1.0) * (total + math.log(product))
    if response.sigma_scale > 0.0:
        ratio = sigma / response.sigma_scale
        total += (n - 1.0) * math.log(ratio) + ratio * ratio
    if response.draws_nu:
        constant = math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu)
        total += NU_RATE * nu - math.log(nu) - n * constant
    return total


@helper
def _slice(
    response: Student, linear: Array, scalars: Record, along: tuple[float, float], rng: Generator
) -> None:
    """Redraw log sigma and log nu along a line, whose length is that of the first bracket."""
    level = _energy_at(response, linear, scalars.level, scalars.sigma, scalars.nu)
    level, low = level + rng.standard_exponential(), -rng.random()
    high = low + 1.0
    for _ in range(200):
        u = low + (high - low) * rng.random()
        sigma, nu = scalars.sigma * math.exp(u * along[0]), scalars.nu * math.exp(u * along[1])
        if nu >= LEAST_NU or along[1] == 0.0:
            energy = _energy_at(response, linear, scalars.level, sigma, nu)
            if energy - u * (along[0] + along[1]) < level:
                scalars.sigma, scalars.nu = sigma, nu
                return
        low, high = (u, high) if u < 0.0 else (low, u)


@variant(row_energy, Student)
def _energy(response: Student, linear: Array, scalars: Record) -> float:
    return _energy_at(response, linear, scalars.level, scalars.sigma, scalars.nu)


@variant(row_slopes, Student)
def _slopes(response: Student, linear: Array, scalars: Record, out: Array) -> None:
    nu, spread = scalars.nu, scalars.nu * scalars.sigma**2
    for i in range(len(response.y)):
        gap = linear[i] + scalars.level - response.y[i]
        out[i] = (nu + 1.0) * gap / (spread / response.precision[i] + gap * gap)


@variant(draw_latents, Student)
def _latents(response: Student, layout: Weighted, scalars: Record, rng: Generator) -> None:
    """Sigma and nu are drawn with the weights integrated out, which would hold them in place."""
    n = len(response.y)
    for which in range(2):
        if response.draws_nu if which else response.sigma_scale > 0.0:
            along = (0.0, 3.0) if which else (min(3.0, 8.0 / math.sqrt(n)), 0.0)
            _slice(response, layout.linear, scalars, along, rng)
    nu, sharpness = scalars.nu, 1.0 / scalars.sigma**2
    for i in range(n):
        square = response.precision[i] * (response.y[i] - layout.linear[i] - scalars.level) ** 2
        gamma = 2.0 * rng.standard_gamma(0.5 * nu + 0.5)
        layout.weight[i] = response.precision[i] * gamma / (nu + sharpness * square)
        layout.target[i] = response.y[i]
