"""Drawing sigma and theta. Sigma squared and theta both have exponential priors."""

import math
from typing import NamedTuple

from numpy.random import Generator

from ..._common.types import Array, Record
from ..._runtime.compiling import helper
from ...model.layouts import Layout, refresh, value_and_virial
from .soft import Soft, soft_refresh, soft_values

_WIDTH = 3.0  # Of the first bracket around a slice, in the log of a scale.


class Scales(NamedTuple):
    """The priors. A zero holds that scale fixed."""

    sigma_scale: float  # The root of sigma squared's prior mean.
    theta_rate: float
    dof: float  # The rows, less one for an intercept.
    at_zero: float  # The data's quadratic where every coefficient is zero.
    theta_floor: float
    flat: float  # The dimension of the unpenalised coefficients, which ``rescale`` stretches too.


@helper
def scales_log_density(scales: Scales, scalars: Record, dimension: float) -> float:
    """What sigma and theta add to the log density: their priors and normalising constants."""
    total = 0.0
    if scales.sigma_scale > 0.0:
        ratio = scalars.sigma / scales.sigma_scale
        total -= (scales.dof - 1.0) * math.log(ratio) + ratio * ratio
    if scales.theta_rate > 0.0:
        ratio = scalars.theta * scales.theta_rate
        total += dimension * math.log(ratio) - ratio
    return total


@helper
def draw_sigma(scales: Scales, scalars: Record, f: float, rng: Generator) -> None:
    """Propose from the posterior under the prior 1 / sigma, and correct it to ours."""
    if scales.sigma_scale > 0.0 and f > 0.0:
        old, new = scalars.sigma**2, f / rng.standard_gamma(0.5 * scales.dof)
        gain = math.log(new / old) - (new - old) / scales.sigma_scale**2
        if gain > -rng.standard_exponential():
            scalars.sigma = math.sqrt(new)


@helper
def draw_theta(
    scales: Scales, scalars: Record, norm: float, dimension: float, rng: Generator
) -> None:
    if scales.theta_rate > 0.0:
        theta = rng.standard_gamma(dimension + 1.0) / (norm + scales.theta_rate)
        scalars.theta = theta if theta >= scales.theta_floor else scalars.theta


@helper
def rescale(
    scales: Scales,
    layout: Layout,
    soft: Soft | None,
    b: Array,
    cache: Array,
    scalars: Record,
    rng: Generator,
) -> None:
    """Multiply b by c and divide theta by it, with c drawn by slice sampling.

    Where the prior dominates, theta and b hold each other in place, and only this moves them far.
    """
    if scales.theta_rate == 0.0:
        return
    f, virial = value_and_virial(layout, b, cache)
    soft_value, soft_virial, soft_at_zero = soft_values(soft, b)
    weight, rate = 1.0 / scalars.sigma**2, scales.theta_rate * scalars.theta
    slope = weight * virial + soft_virial
    curvature = 2.0 * max(slope + weight * (scales.at_zero - f) + soft_at_zero - soft_value, 0.0)
    level, low = rate + rng.standard_exponential(), -_WIDTH * rng.random()
    high = low + _WIDTH
    for _ in range(200):
        u = low + (high - low) * rng.random()
        change = math.expm1(u)
        energy = change * (slope + 0.5 * curvature * change) + rate * math.exp(-u)
        energy += (1.0 - scales.flat) * u
        if energy < level and scalars.theta >= (1.0 + change) * scales.theta_floor:
            for j in range(len(b)):
                b[j] *= 1.0 + change
            scalars.theta /= 1.0 + change
            refresh(layout, b, cache, len(b))
            soft_refresh(soft, b)
            return
        low, high = (u, high) if u < 0.0 else (low, u)
