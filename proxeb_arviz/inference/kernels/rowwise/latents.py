"""Going from the likelihood to a weighted quadratic, and back."""

import math
from typing import Any, NamedTuple

from numpy.random import Generator

from ...._common.types import Array, Record
from ...._runtime.compiling import helper, routine
from ....model.rowwise.layout import Weighted, recover, reweigh
from ....model.rowwise.response import draw_latents, row_energy
from ..scales import Scales


class Rows(NamedTuple):
    response: Any
    offset: Array  # The chain's ``level`` is intercept - origin + offset . b.
    origin: float


@routine
def condition(
    rows: Rows, layout: Weighted, scales: Scales, cache: Array, scalars: Record, rng: Generator
) -> Scales:
    """Draw the latent weights. Return the scales' priors as the normal moves now need them."""
    draw_latents(rows.response, layout, scalars, rng)
    reweigh(layout, cache)
    return Scales(
        0.0, scales.theta_rate, 0.0, layout.totals.at_zero, scales.theta_floor, scales.flat
    )


@routine
def release(layout: Weighted, cache: Array, scalars: Record, rng: Generator) -> None:
    """Draw the level, which the normal moves integrated out. The weights are then forgotten."""
    recover(layout, cache)
    if layout.intercept:
        inverse = layout.totals.inverse
        noise = scalars.sigma * math.sqrt(inverse) * rng.standard_normal()
        scalars.level = layout.totals.centre - cache[-1] * inverse + noise


@helper
def finish_rows(rows: Rows, linear: Array, b: Array, scalars: Record) -> float:
    """Record the intercept, and return the response's energy."""
    intercept = rows.origin + scalars.level
    for j in range(len(rows.offset)):
        intercept -= rows.offset[j] * b[j]
    scalars.intercept = intercept
    return row_energy(rows.response, linear, scalars)
