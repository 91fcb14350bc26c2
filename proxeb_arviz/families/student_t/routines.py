"""Student's t in compiled code: its energy, and draws of its scales and of the rows' weights."""

import math

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import bind, routine
from ..._runtime.elementary import log
from ..._runtime.structs import Grid, Struct, Vector
from ...model.family.rowwise import Routines
from ...model.state import State

#: Nu has the Gamma(2, NU_RATE) prior of Juarez and Steel (2010), cut off below.
NU_RATE, LEAST_NU = 0.1, 1.0


class Student(Struct):
    state: State
    y: Vector
    precision: Vector  # The user's weights.
    counts: Vector  # How often each row counts. It is empty if each does once.
    size: float  # Their sum.
    nu: float
    sigma_scale: float  # If sigma is sampled, the root of its square's prior mean; or else 0.
    draws_nu: bool


@routine
def _energy_at(rows: Student, linear: Vector, sigma: float, nu: float) -> float:
    n = rows.size
    centred_intercept = rows.state.centred_intercept
    sharpness = 1.0 / (nu * sigma * sigma)
    total, product = 0.0, 1.0
    for i in range(len(rows.y)):  # Multiplying first spares nearly all the logarithms.
        product *= (
            1.0 + sharpness * rows.precision[i] * (rows.y[i] - linear[i] - centred_intercept) ** 2
        )
        if len(rows.counts):
            total = total + rows.counts[i] * math.log(product)
            product = 1.0
        elif product > 1e50:
            total = total + math.log(product)
            product = 1.0
    total = 0.5 * (nu + 1.0) * (total + math.log(product))
    if rows.sigma_scale > 0.0:
        ratio = sigma / rows.sigma_scale
        total += (n - 1.0) * math.log(ratio) + ratio * ratio
    if rows.draws_nu:
        constant = math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu)
        total += NU_RATE * nu - math.log(nu) - n * constant
    return total


@routine
def _energy(rows: Student, linear: Vector) -> float:
    return _energy_at(rows, linear, rows.state.sigma, rows.nu)


@routine
def _slopes(rows: Student, linear: Vector, out: Vector) -> None:
    nu = rows.nu
    centred_intercept = rows.state.centred_intercept
    spread = rows.nu * rows.state.sigma**2
    for i in range(len(rows.y)):
        gap = linear[i] + centred_intercept - rows.y[i]
        out[i] = (nu + 1.0) * gap / (spread / rows.precision[i] + gap * gap)
        if len(rows.counts):
            out[i] *= rows.counts[i]


@routine
def _slice(rows: Student, linear: Vector, along_sigma: float, along_nu: float) -> None:
    """Redraw log sigma and log nu along a line, whose length is that of the first bracket."""
    state, rng = rows.state, rows.state.rng
    slice_height = _energy(rows, linear) + rng.standard_exponential()
    low = -rng.random()
    high = low + 1.0
    for _ in range(200):
        u = low + (high - low) * rng.random()
        sigma = state.sigma * math.exp(u * along_sigma)
        nu = rows.nu * math.exp(u * along_nu)
        allowed = nu >= LEAST_NU or along_nu == 0.0
        if (
            allowed
            and _energy_at(rows, linear, sigma, nu) - u * (along_sigma + along_nu) < slice_height
        ):
            state.sigma, rows.nu = sigma, nu
            return
        if u < 0.0:
            low = u
        else:
            high = u


@routine
def _draw_latents(rows: Student, linear: Vector, weight: Vector, target: Vector) -> None:
    """Draw sigma and nu if they are sampled, and then each row's gamma weight.

    The scales are drawn with the weights integrated out, since the weights would hold them still.
    """
    state = rows.state
    n = len(rows.y)
    if rows.sigma_scale > 0.0:
        _slice(rows, linear, min(3.0, 8.0 / math.sqrt(rows.size)), 0.0)
    if rows.draws_nu:
        _slice(rows, linear, 0.0, 3.0)
    nu = rows.nu
    sharpness = 1.0 / state.sigma**2
    for i in range(n):
        square = rows.precision[i] * (rows.y[i] - linear[i] - state.centred_intercept) ** 2
        count = rows.counts[i] if len(rows.counts) else 1.0
        gamma = max(2.0 * state.rng.standard_gamma(count * (0.5 * nu + 0.5)), 1e-100)
        weight[i] = rows.precision[i] * gamma / (nu + sharpness * square)
        target[i] = rows.y[i]


def routines_of(rows: Student) -> Routines:
    return Routines(*(bind(step, rows) for step in (_energy, _slopes, _draw_latents)))


class _Block(Struct):
    y: Vector
    linear: Grid  # As (row, point).
    precision: Vector
    counts: Vector
    sharpness: Vector  # At each point, 1 / (nu sigma^2).
    sums: Vector


@routine
def _sum_logs(block: _Block) -> None:
    sharpness, sums = block.sharpness, block.sums
    for i in range(len(block.y)):
        y, linear, precision, count = (
            block.y[i],
            block.linear[i],
            block.precision[i],
            block.counts[i],
        )
        for k in range(len(sums)):
            sums[k] += count * log(1.0 + sharpness[k] * precision * (y - linear[k]) ** 2)


def sums_of_logs(
    y: Array, linear: Array, precision: Array, counts: Array, sharpness: Array
) -> Array:
    """Sum counts * log(1 + sharpness * precision * (y - linear)^2) down each column of linear."""
    block = _Block(y=y, linear=linear, precision=precision, counts=counts, sharpness=sharpness)
    block.sums = np.zeros(len(sharpness))
    bind(_sum_logs, block)()
    return block.sums
