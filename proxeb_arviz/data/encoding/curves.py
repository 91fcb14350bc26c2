"""The columns that let a numeric predictor act through a smooth curve, beside its line.

They are a natural cubic spline, which goes on as a line past its outer knots. They are orthogonal
to the predictor's line, so each can be selected without the other (Scheipl, Fahrmeir and Kneib
2012).
"""

from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...model.linalg import algebra

#: Where the knots are among a column's values (Harrell 2015).
KNOT_SHARES = (0.05, 0.275, 0.5, 0.725, 0.95)
WIDTH = len(KNOT_SHARES) - 2  # Columns in a curve.
FEWEST_VALUES = 7  # A column with fewer gets no curve. It can be made a factor.


def curve_term(column: str) -> str:
    return f"curve({column})"


def curve_names(column: str) -> list[str]:
    return [f"{curve_term(column)}[{k}]" for k in range(1, WIDTH + 1)]


def bends(x: Array, knots: Array) -> Array:
    """The spline's columns beyond the line, along a new last axis.

    The knots run along the first axis, and the rest of their shape is that of a row of x.
    """
    span = knots[-1] - knots[0]
    x = (x - knots[0]) / span
    *inner, last, _ = (knots - knots[0]) / span
    within = np.minimum(x, 1.0)

    def cubic(knot: Array) -> Array:
        past = np.maximum(within - knot, 0.0)
        return past * past * past / (1 - knot)

    of_last = cubic(last)
    columns = [cubic(knot) - of_last + 3 * (last - knot) * (x - within) for knot in inner]
    return np.stack(columns, axis=-1)


class Curve(NamedTuple):
    """What one column's curve has learned from the fitted rows, as plain data."""

    knots: list[float]
    #: It turns 1, x less the first knot, and the ``bends`` into columns that are orthonormal.
    mixing: list[list[float]]

    @classmethod
    def of(cls, x: Array, weights: Array | None) -> "Curve":
        knots = np.quantile(x, KNOT_SHARES)
        if not np.diff(knots).all():  # Many rows have one value.
            knots = np.quantile(np.unique(x), KNOT_SHARES)
        shares = np.full(len(x), 1 / len(x)) if weights is None else weights / weights.sum()
        triangle = algebra.triangle(_raw(x, knots) * np.sqrt(shares)[:, None])
        mixing = np.linalg.inv(triangle) * np.sign(triangle.diagonal())
        return cls(knots.tolist(), mixing[:, -WIDTH:].tolist())

    def __call__(self, x: Array) -> Array:
        return _raw(x, np.array(self.knots)) @ np.array(self.mixing)


def _raw(x: Array, knots: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x - knots[0], bends(x, knots)])


def can_curve(x: Array) -> bool:
    return len(np.unique(x)) >= FEWEST_VALUES
