"""A sum over rows as the Langevin samplers see it: the level is one more entry of the position."""

from typing import Any, NamedTuple

from ...._common.types import Array, Record
from ...._runtime.compiling import helper, variant
from ....model import layouts
from ....model.rowwise.layout import Columns, column_dot, multiply
from ....model.rowwise.response import row_energy, row_slopes
from ..soft import Soft, soft_refresh, soft_slope, soft_values
from .latents import Rows


class RowGradient(NamedTuple):
    """One chain's own. The last entry of a position is the level at the columns' ``means``."""

    rows: Rows
    columns: Columns
    means: Array
    soft: Soft | None
    slopes: Array
    scalars: Record  # The family's, and room for the level of the point in hand.


@helper
def _dot(weights: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(weights)):
        total += weights[j] * b[j]
    return total


@variant(layouts.gradient, RowGradient)
def _gradient(layout: RowGradient, b: Array, cache: Array, out: Array, p: int) -> float:
    multiply(layout.columns, b, cache)
    soft_refresh(layout.soft, b)
    layout.scalars.level = b[p] - _dot(layout.means, b)
    row_slopes(layout.rows.response, cache, layout.scalars, layout.slopes)
    out[p] = 0.0
    for i in range(len(layout.slopes)):
        out[p] += layout.slopes[i]
    for j in range(p):
        out[j] = column_dot(layout.columns, j, layout.slopes) - layout.means[j] * out[p]
        out[j] += soft_slope(layout.soft, j)
    return row_energy(layout.rows.response, cache, layout.scalars) + soft_values(layout.soft, b)[0]


@helper
def enter(layout: Any, b: Array, scalars: Record) -> None:
    """Complete a position from the chain's scalars."""


@variant(enter, RowGradient)
def _enter(layout: RowGradient, b: Array, scalars: Record) -> None:
    b[len(layout.means)] = scalars.level + _dot(layout.means, b)


@helper
def leave(layout: Any, b: Array, scalars: Record) -> None:
    """Bring the chain's scalars up to date with a position."""


@variant(leave, RowGradient)
def _leave(layout: RowGradient, b: Array, scalars: Record) -> None:
    scalars.level = b[len(layout.means)] - _dot(layout.means, b)
    scalars.intercept = layout.rows.origin + scalars.level - _dot(layout.rows.offset, b)
