"""Measures of prediction for any family whose log likelihood is a sum over rows."""

from functools import partial
from typing import Protocol

import numpy as np

from ..._common.types import Array
from ..design import Design
from .metrics import Metric, Objective, average_of, calibration_slope, newton


class RowFamily(Protocol):
    """What the measures need of a family. ``Rowwise`` describes each method."""

    def energy(self, design: Design, linear: Array) -> float: ...

    def working_rows(self, design: Design, linear: Array, newton: bool) -> tuple[Array, Array]: ...

    def first_intercept(self, design: Design, linear: Array) -> float: ...

    def deviances(self, design: Design, linear: Array) -> Array: ...


def _regression(family: RowFamily, design: Design, columns: Array, factors: Array) -> Objective:
    """Minus the log likelihood of the rows, as a function of some columns' coefficients."""
    resampled = design.resampled(factors)

    def objective(coefficients: Array) -> tuple[float, Array, Array]:
        linear = columns @ coefficients
        weights, target = family.working_rows(resampled, linear, True)
        gradient = (weights * (linear - target)) @ columns
        return family.energy(resampled, linear), gradient, columns.T * weights @ columns

    return objective


def row_metrics(family: RowFamily, design: Design, linear: Array) -> dict[str, Metric]:
    """The deviance, the share of it that is explained, and the calibration slope.

    The share is measured against the one intercept that fits these same rows best.
    """
    ones = np.ones((design.n, 1))
    without_effects = partial(_regression, family, design, ones)
    guess = np.array([family.first_intercept(design, np.zeros(design.n))])
    intercept = newton(without_effects(ones[:, 0]), guess)
    deviance = average_of(family.deviances(design, linear), design.row_weights)

    def deviance_explained(factors: Array) -> float:
        null = design.row_offsets + newton(without_effects(factors), intercept)
        null_deviance = average_of(family.deviances(design, null), design.row_weights)
        return float(1 - np.divide(deviance(factors), null_deviance(factors)))

    def on_one_column(x: Array, factors: Array) -> Objective:
        return _regression(family, design, np.column_stack([x, ones]), factors)

    net = linear - design.row_offsets
    return {
        "deviance": deviance,
        "deviance_explained": deviance_explained,
        "calibration_slope": calibration_slope(net, on_one_column, intercept),
    }
