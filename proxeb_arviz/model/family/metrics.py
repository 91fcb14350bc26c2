"""What the families' measures of prediction are built from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common.types import Array

#: A measure of some rows' predictions, given a factor by which to multiply each row's weight. Ones
#: give the measure itself, and random factors give a bootstrap replicate of it.
Metric = Callable[[Array], float]

#: Given parameters: minus the log likelihood, its gradient, and its matrix of second derivatives.
Objective = Callable[[Array], tuple[float, Array, Array]]

#: The field's name for each metric.
METRIC_NAMES = {
    "r2": "R-squared",
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "auc": "AUC",
    "concordance": "C-index",
    "brier": "Brier score",
    "deviance": "mean deviance",
    "deviance_explained": "deviance explained",
    "calibration_slope": "calibration slope",
}

_MOST_STEPS = 60
_MOST_HALVINGS = 40


class Predicted(NamedTuple):
    """What a model predicts of some rows."""

    mean: Array  # Each row's mean response. Any categories run along a second axis.
    linear: Array  # The same on the scale of the linear predictor, with any offset.
    #: Under a survival model, each row's chance of not having had the event by ``horizon``.
    survival: Array | None = None
    horizon: float | None = None


def average_of(losses: Array, weights: Array) -> Metric:
    """The weighted mean of a loss that each row has."""
    return lambda factors: float(np.average(losses, weights=weights * factors))


def newton(objective: Objective, start: Array) -> Array:
    """Minimise a convex function by damped Newton steps. With no minimum, the result is NaN."""
    position = start
    energy, gradient, curvature = objective(position)
    for _ in range(_MOST_STEPS):
        try:
            step = -np.linalg.solve(curvature, gradient)
        except np.linalg.LinAlgError:
            break
        if np.abs(step).max() < 1e-5 * (1 + np.abs(position).max()):
            return position + step
        for _ in range(_MOST_HALVINGS):
            tried = objective(position + step)
            if tried[0] <= energy + 1e-12 * abs(energy):
                break
            step /= 2
        else:
            break
        position = position + step
        energy, gradient, curvature = tried
    return np.full(len(start), np.nan)


def calibration_slope(
    linear: Array, regression: Callable[[Array, Array], Objective], intercepts: Array
) -> Metric:
    """The coefficient of the linear predictor, when the response is regressed on it alone.

    ``regression(x, factors)`` is the objective of the response on one standardised column x. Its
    parameters are the slope, and then the intercepts, which start at ``intercepts``.
    """
    spread = linear.std()
    if spread <= 1e-12 * np.abs(linear).max():
        return lambda factors: np.nan
    x = (linear - linear.mean()) / spread
    best = newton(regression(x, np.ones(len(x))), np.append(0.0, intercepts))
    if np.isnan(best[0]):
        return lambda factors: np.nan
    return lambda factors: float(newton(regression(x, factors), best)[0] / spread)
