"""How well a Cox model predicts: its partial deviance, its calibration and its Brier score."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...model.design import Design
from ...model.family.assessment import FitPoints, by_tenths
from ...model.family.metrics import Metric, Objective, calibration_slope
from .risk_sets import RiskSets


def _partial_likelihood(
    sets: RiskSets, design: Design, offset: Array, x: Array, factors: Array
) -> Objective:
    """Minus the log partial likelihood, as a function of the coefficient of one column x."""
    weights = design.row_weights * factors
    of_events = weights * sets.failed
    growth = np.bincount(sets.last, of_events)[1:] / sets.events
    mass = sets.ties.mass * growth[sets.ties.time]
    x = x - x.min()  # That changes nothing, and ``totals`` takes no negative values.
    powers = x[:, None] ** np.arange(3)

    def objective(slope: Array) -> tuple[float, Array, Array]:
        linear = slope[0] * x + offset
        linear = np.maximum(linear - linear.max(), -600)
        total, first, second = sets.totals((weights * np.exp(linear))[:, None] * powers).T
        mean = first / total
        energy = mass @ np.log(total) - of_events @ linear
        gradient = mass @ mean - of_events @ x
        curvature = mass @ (second / total - mean**2)
        return float(energy), np.array([gradient]), np.array([[curvature]])

    return objective


def partial_deviance(sets: RiskSets, design: Design, linear: Array) -> Metric:
    """Minus twice the log partial likelihood, over the number of events."""

    def metric(factors: Array) -> float:
        objective = _partial_likelihood(sets, design, linear, np.zeros(design.n), factors)
        energy, _, _ = objective(np.zeros(1))
        return 2 * energy / float((design.row_weights * factors) @ sets.failed)

    return metric


def cox_slope(sets: RiskSets, design: Design, linear: Array) -> Metric:
    """The calibration slope, from a Cox regression on the linear predictor."""
    regression = partial(_partial_likelihood, sets, design, design.row_offsets)
    return calibration_slope(linear - design.row_offsets, regression, np.zeros(0))


class Endings(NamedTuple):
    """When and how each row ended."""

    entry: Array
    time: Array
    has_event: Array
    has_ended: Array  # In the event or in a competing one. Otherwise it is censored.
    weights: Array


def brier_at(horizon: float, spared: Array, rows: Endings) -> Metric:
    """The Brier score of the chance of being ``spared`` the event by then (Graf et al. 1999).

    A row whose state is known then is weighted by one over its chance of not having been censored.
    """
    clock, tick = np.unique(rows.time, return_inverse=True)
    passed = np.searchsorted(clock, horizon, "right")
    outlived = rows.time > horizon
    is_known = outlived | rows.has_ended
    losses = ((outlived | ~rows.has_event) - spared) ** 2

    def metric(factors: Array) -> float:
        weights = rows.weights * factors
        censored = np.bincount(tick, np.where(rows.has_ended, 0.0, weights))
        ending = np.bincount(tick, weights)
        followed_longer = np.append(np.cumsum(ending[::-1])[::-1][1:], 0.0)
        at_risk = np.maximum(followed_longer + censored, 1e-300)  # Events come first in a tie.
        # Kaplan-Meier estimate of the censoring distribution, G(t) = prod(1 - censored / at_risk).
        censoring_survival = np.append(1.0, np.cumprod(followed_longer / at_risk))
        chance_of_known = censoring_survival[np.minimum(tick, passed)]
        return float(np.sum(weights * is_known * losses / chance_of_known) / weights.sum())

    return metric


def _aalen_johansen(horizon: float, rows: Endings) -> float:
    """Estimate the risk of the event by ``horizon``. With no other, it is Kaplan and Meier's."""
    ended = rows.has_ended & (rows.time <= horizon)
    clock, tick = np.unique(rows.time[ended], return_inverse=True)

    def from_then_on(times: Array) -> Array:
        order = np.argsort(times)
        running = np.append(np.cumsum(rows.weights[order][::-1])[::-1], 0.0)
        return running[np.searchsorted(times[order], clock)]

    at_risk = from_then_on(rows.time) - from_then_on(rows.entry)
    endings = np.bincount(tick, rows.weights[ended])
    events = np.bincount(tick, (rows.weights * rows.has_event)[ended])
    survival_before = np.cumprod(np.append(1.0, (1 - endings / at_risk).clip(0, 1)))[:-1]
    return float(survival_before @ (events / at_risk))


def risk_points(horizon: float, spared: Array, rows: Endings) -> FitPoints:
    """The predicted and the observed risk of the event by ``horizon``, in each tenth of rows."""
    expected = []
    observed = []
    for tenth in by_tenths(-spared):
        expected.append(1 - np.average(spared[tenth], weights=rows.weights[tenth]))
        observed.append(_aalen_johansen(horizon, Endings(*(column[tenth] for column in rows))))
    quantity = f"risk of an event by time {horizon:g}"
    return FitPoints(np.array(expected), np.array(observed), quantity, grouped=True)
