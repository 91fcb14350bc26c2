"""Hamiltonian Monte Carlo on some coefficients and the intercept, given the prior's latent scales.

Where events are rare or the classes nearly separate, the latent weights say far more about the
coefficients than the data do, and hold them in place. This move does not see those weights.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from ...._common.types import Array, Record
from ...._runtime.compiling import helper, routine
from ....model.layouts import Layout, inner
from ....model.rowwise.layout import Weighted, column_add, column_dot
from ....model.rowwise.response import row_energy, row_slopes
from ..soft import Soft, soft_inner, soft_refresh, soft_shift, soft_slope, soft_values
from ..triangular import factorise, solve_backward, solve_forward
from .latents import Rows

ACCEPTANCE = 0.8
_MOST_STEPS = 40.0


class Metric(NamedTuple):
    """A fixed normal approximation of the likelihood, and one chain's scratch space."""

    layout: Layout  # At unit sigma, with the columns centred on ``means``.
    means: Array
    level_sd: float  # At unit sigma; 0 without an intercept.
    basis: Array  # Of the hard constraints.
    lower: Array  # With ``upper``, the bounds; or else both are empty.
    upper: Array
    pressure: Array  # What a bound adds to the precision of a coordinate that presses on it.
    chosen: Array  # The coordinates that move.
    precision: Array  # Each one's, from its prior.
    factor: Array
    normals: Array
    momentum: Array
    force: Array
    wall: Array
    before: Array
    linear: Array
    slopes: Array


@routine
def _remove(normals: Array, count: int, x: Array, size: int) -> None:
    for row in range(count):
        along = 0.0
        for i in range(size):
            along += normals[row, i] * x[i]
        for i in range(size):
            x[i] -= along * normals[row, i]


@helper
def _prepare(metric: Metric, soft: Soft | None, size: int, sigma: float) -> int:
    """Factorise the metric, and whiten the constraints. Return their rank, or -1 on failure."""
    H, chosen, count = metric.factor, metric.chosen, 0
    for i in range(size):
        for m in range(i + 1):
            H[i, m] = inner(metric.layout, chosen[i], chosen[m]) / sigma**2
            H[i, m] += soft_inner(soft, chosen[i], chosen[m])
        H[i, i] += 1e-10 * H[i, i] + metric.precision[i] + metric.pressure[chosen[i]]
    if not factorise(H, size):
        return -1
    for row in range(len(metric.basis)):
        normal, whole, rest = metric.normals[count], 0.0, 0.0
        for i in range(size):
            normal[i] = metric.basis[row, chosen[i]]
        solve_forward(H, normal, size)
        for i in range(size):
            whole += normal[i] * normal[i]
        for _ in range(2):
            _remove(metric.normals, count, normal, size)
        for i in range(size):
            rest += normal[i] * normal[i]
        if rest > 1e-24 * whole:
            for i in range(size):
                normal[i] /= math.sqrt(rest)
            count += 1
    return count


@routine
def _energy(
    rows: Rows, metric: Metric, soft: Soft | None, size: int, b: Array, scalars: Record
) -> float:
    twice = metric.momentum[size] ** 2
    for i in range(size):
        twice += metric.momentum[i] ** 2 + metric.precision[i] * b[metric.chosen[i]] ** 2
    return 0.5 * twice + soft_values(soft, b)[0] + row_energy(rows.response, metric.linear, scalars)


@routine
def _drift(metric: Metric, size: int, rank: int, b: Array, time: float) -> bool:
    """Leave in ``force`` how far the coordinates travel, bouncing off the bounds on their way."""
    chosen, momentum, travel, wall = metric.chosen, metric.momentum, metric.force, metric.wall
    for i in range(size):
        travel[i] = 0.0
    for _ in range(20 + 10 * size):
        for i in range(size):
            wall[i] = momentum[i]
        solve_backward(metric.factor, wall, size)
        free, hit = time, -1
        for i in range(size if len(metric.lower) else 0):
            end = metric.upper[chosen[i]] if wall[i] > 0.0 else metric.lower[chosen[i]]
            until = (end - b[chosen[i]] - travel[i]) / wall[i]
            if wall[i] != 0.0 and until < free:
                free, hit = max(until, 0.0), i
        for i in range(size):
            travel[i] += free * wall[i]
            wall[i] = 1.0 if i == hit else 0.0
        if hit < 0:
            return True
        solve_forward(metric.factor, wall, size)
        _remove(metric.normals, rank, wall, size)
        along = square = 0.0
        for i in range(size):
            along += wall[i] * momentum[i]
            square += wall[i] * wall[i]
        for i in range(size):
            momentum[i] -= 2.0 * along / square * wall[i]
        time -= free
    return False


@routine
def hamiltonian(
    rows: Rows,
    layout: Weighted,
    metric: Metric,
    soft: Soft | None,
    size: int,
    b: Array,
    scalars: Record,
    tuning: bool,
    rng: Generator,
) -> None:
    """Move the first ``size`` chosen coordinates. Entry ``size`` of each vector is the level's."""
    chosen, momentum, force, linear = metric.chosen, metric.momentum, metric.force, metric.linear
    rank, level_sd = _prepare(metric, soft, size, scalars.sigma), metric.level_sd * scalars.sigma
    if rank < 0:
        return
    for i in range(size + 1):
        momentum[i] = rng.standard_normal()
        metric.before[i] = b[chosen[i]] if i < size else scalars.level
    for i in range(len(linear)):
        linear[i] = layout.linear[i]
    _remove(metric.normals, rank, momentum, size)
    # A quarter turn would give an independent draw if the approximation were exact.
    steps = math.ceil(min((1.0 + 1.2 * rng.random()) / scalars.step_size, _MOST_STEPS))
    step = scalars.step_size * (0.7 + 0.3 * rng.random())
    gain = _energy(rows, metric, soft, size, b, scalars)
    for done in range(steps + 1):
        row_slopes(rows.response, linear, scalars, metric.slopes)
        total = 0.0
        for i in range(len(metric.slopes)):
            total += metric.slopes[i]
        for i in range(size):
            j = chosen[i]
            force[i] = column_dot(layout.columns, j, metric.slopes) - metric.means[j] * total
            force[i] += metric.precision[i] * b[j] + soft_slope(soft, j)
        solve_forward(metric.factor, force, size)
        _remove(metric.normals, rank, force, size)
        force[size] = level_sd * total
        for i in range(size + 1):
            momentum[i] -= (step if 0 < done < steps else 0.5 * step) * force[i]
        if done < steps:
            if not _drift(metric, size, rank, b, step):
                gain = -math.inf
                break
            scalars.level += level_sd * step * momentum[size]
            for i in range(size):
                b[chosen[i]] += force[i]
                scalars.level -= metric.means[chosen[i]] * force[i]
                column_add(layout.columns, chosen[i], force[i], linear)
                soft_shift(soft, chosen[i], force[i])
    gain -= _energy(rows, metric, soft, size, b, scalars)
    chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
    if rng.random() < chance:
        for i in range(len(linear)):
            layout.linear[i] = linear[i]
    else:
        for i in range(size):
            b[chosen[i]] = metric.before[i]
        scalars.level = metric.before[size]
        soft_refresh(soft, b)
    if tuning:
        scalars.tuned_steps += 1.0
        change = math.exp((chance - ACCEPTANCE) / (3.0 + scalars.tuned_steps) ** 0.6)
        scalars.step_size = min(scalars.step_size * change, 1.3)
