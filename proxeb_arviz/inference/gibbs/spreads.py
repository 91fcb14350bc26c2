"""Drawing one source's random coefficients, and their spread.

To draw each given the other would stick wherever the spread is near zero. So if the source's
columns are orthogonal, the coefficients are integrated out while the spread is drawn. If they are
not, the spread is drawn twice, in the two ways that Yu and Meng (2011) interweave.
"""

import math

from ..._runtime.compiling import helper, routine
from ..._runtime.intrinsics import sqrt
from ..._runtime.structs import Struct, Vector
from ...model.layouts import Layout, multiply, shift, slope
from ...model.state import SEVERAL, State

_WIDTH = 6.0  # Of the first bracket around a slice, in log sd.


class Spread(Struct):
    """The sd has the density sd^(shape - 1) exp(-sd^2 / 2 scale^2), above a floor."""

    effect: Vector
    random_sd: float
    shape: float
    scale: float
    floor: float


class Block(Struct):
    """A regression on one source. The columns' cache holds its weighted residuals.

    If it is ``nested``, its data are a child source's coefficients, which make up for its changes.
    """

    state: State
    source: Spread
    columns: Layout
    nested: bool
    child: Spread
    sigma_scale: float  # If sigma is drawn here too, the root of its square's prior mean.
    dof: float
    scratch: Vector  # As long as the cache.


@helper
def prior_energy(source: Spread, sd: float) -> float:
    """Of log sd."""
    if sd < source.floor:
        return math.inf
    return 0.5 * (sd / source.scale) ** 2 - source.shape * math.log(sd)


@helper
def _noise(block: Block) -> float:
    return block.child.random_sd if block.nested else block.state.sigma


@routine
def draw_effects(block: Block) -> None:
    columns = block.columns
    effect = block.source.effect
    noise = _noise(block)
    prior = (noise / block.source.random_sd) ** 2
    for c in range(len(effect)):
        precision = columns.diagonal[c] + prior
        error = noise * sqrt(precision) * block.state.rng.standard_normal()
        change = (error - slope(columns, c) - prior * effect[c]) / precision
        shift(columns, c, change)
        if (
            block.state.needs_metropolis
            and not block.nested
            and not block.state.metropolis_accept(columns, c)
        ):
            shift(columns, c, -change)
        else:
            effect[c] += change


@routine
def _marginal(block: Block, ratio: float) -> tuple[float, float]:
    """The sum of squares along the source's columns, and the log determinant, at this ratio."""
    squares, along = block.columns.diagonal, block.scratch
    total, logs, product = 0.0, 0.0, 1.0
    for c in range(len(squares)):  # Multiplying first spares nearly all the logarithms.
        variance = 1.0 + ratio * squares[c]
        total = total + along[c] / variance
        product = product * variance
        if product > 1e100:
            logs = logs + math.log(product)
            product = 1.0
    return total, logs + math.log(product)


@routine
def _scales_energy(block: Block, noise: float, sd: float) -> float:
    """Minus the log prior of both logs. Sigma's power in the likelihood is left out."""
    energy = prior_energy(block.source, sd)
    if block.sigma_scale > 0.0:
        energy += (noise / block.sigma_scale) ** 2 - 2.0 * math.log(noise)
    return energy


@routine
def draw_spread(block: Block) -> None:
    """With the coefficients integrated out. Sigma follows, keeping its ratio to the residuals."""
    state, source, columns, rng = block.state, block.source, block.columns, block.state.rng
    rest = 0.0
    noise = _noise(block)
    sd = source.random_sd
    for i in range(len(columns.weight)):
        rest += columns.cache[i] ** 2 / columns.weight[i]
    for c in range(len(source.effect)):
        own = columns.diagonal[c]
        gradient = slope(columns, c)
        block.scratch[c] = (own * source.effect[c] - gradient) ** 2 / own
        rest -= gradient * gradient / own
    rest = max(rest, 0.0)
    ratio = (sd / noise) ** 2
    first, logs = _marginal(block, ratio)
    first += rest
    level = 0.5 * (first / noise**2 + logs) + _scales_energy(block, noise, sd)
    level = level + rng.standard_exponential()
    low = -_WIDTH * rng.random()
    total = first
    high = low + _WIDTH
    for _ in range(200):
        u = low + (high - low) * rng.random()
        tried, logs = _marginal(block, ratio * math.exp(2.0 * u))
        growth = sqrt((tried + rest) / first) if block.sigma_scale > 0.0 else 1.0
        energy = 0.5 * ((tried + rest) / (growth * noise) ** 2 + logs) + block.dof * math.log(
            growth
        )
        if energy + _scales_energy(block, growth * noise, growth * sd * math.exp(u)) < level:
            noise = growth * noise
            sd = growth * sd * math.exp(u)
            total = tried + rest
            break
        low, high = (u, high) if u < 0.0 else (low, u)
    if block.sigma_scale > 0.0:  # Then both grow alike, proposed as if their priors were flat.
        growth = sqrt(0.5 * total / rng.standard_gamma(0.5 * block.dof)) / noise
        loss = _scales_energy(block, growth * noise, growth * sd) - _scales_energy(block, noise, sd)
        growth = growth if loss < rng.standard_exponential() else 1.0
        state.sigma = growth * noise
        sd = growth * sd
    source.random_sd = sd


@routine
def _growth(block: Block, a: float, k: float, squares: float, count: int) -> float:
    """Multiply the sd by a drawn x, and return that.

    Beside the prior, its energy is a (x - 1)^2 / 2 + k (x - 1) + squares / (2 x^2) + count log x.
    """
    source, rng = block.source, block.state.rng
    level = 0.5 * squares + prior_energy(source, source.random_sd) + rng.standard_exponential()
    low = -_WIDTH * rng.random()
    high = low + _WIDTH
    for _ in range(200):
        u = low + (high - low) * rng.random()
        x = math.exp(u)
        energy = (x - 1.0) * (k + 0.5 * a * (x - 1.0)) + 0.5 * squares / (x * x) + count * u
        if energy + prior_energy(source, x * source.random_sd) < level:
            source.random_sd *= x
            return x
        low, high = (u, high) if u < 0.0 else (low, u)
    return 1.0


@routine
def interweave(block: Block) -> None:
    """Draw the sd given the coefficients, and then given their ratios to it."""
    effect, columns, fitted = block.source.effect, block.columns, block.scratch
    squares = a = k = 0.0
    for c in range(len(effect)):
        squares += (effect[c] / block.source.random_sd) ** 2
    _growth(block, 0.0, 0.0, squares, len(effect))
    multiply(columns, effect, fitted)
    for i in range(len(columns.weight)):
        a += columns.weight[i] * fitted[i] * fitted[i]
        k += columns.cache[i] * fitted[i]
    x = _growth(block, a / block.state.sigma**2, k / block.state.sigma**2, 0.0, 0)
    _add_rows(block, x - 1.0)
    if block.state.needs_metropolis and not block.state.metropolis_accept(columns, SEVERAL):
        _add_rows(block, 1.0 - x)
        block.source.random_sd /= x
        return
    for c in range(len(effect)):
        effect[c] *= x


@helper
def _add_rows(block: Block, times: float) -> None:
    for i in range(len(block.columns.weight)):
        block.columns.cache[i] += times * block.columns.weight[i] * block.scratch[i]
