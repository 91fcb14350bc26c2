"""Who is at risk at the time of each event, and the baseline hazard that follows from that."""

from typing import NamedTuple

import numpy as np

from .._common.types import Array


class RiskSets(NamedTuple):
    times: Array  # The distinct times that have an event, in order.
    events: Array  # How many events each time has, by weight.
    last: Array  # How many of those times each row is at risk for.

    def at_risk(self, values: Array) -> Array:
        """Sum ``values`` along the first axis, over the rows that are at risk at each time."""
        order = np.argsort(-self.last, kind="stable")
        count = np.searchsorted(-self.last[order], -np.arange(len(self.times)))
        return np.cumsum(values[order], axis=0)[count - 1]

    def until_each_row(self, steps: Array) -> Array:
        """Sum each row's ``steps``, over the times at which it is at risk."""
        return np.append(0.0, np.cumsum(steps))[self.last]


class Breslow(NamedTuple):
    """A baseline hazard that jumps at each event time, and is flat between them."""

    sets: RiskSets
    weights: Array

    @property
    def event_times(self) -> Array:
        return self.sets.times

    def draw_log(self, linear: Array, times: Array, rng: np.random.Generator) -> Array:
        """Draw the log cumulative baseline hazard at ``times``.

        The jump at an event time is gamma, with the number of events as its shape and the total
        hazard of those at risk as its rate. ``linear`` is (draw, row), and the result (draw, time).
        """
        largest = linear.max(axis=1, keepdims=True)
        hazards = self.weights * np.exp(np.maximum(linear - largest, -600))
        rates = self.sets.at_risk(hazards.T).T
        jumps = rng.standard_gamma(self.sets.events, rates.shape) / rates
        cumulative = np.cumsum(jumps, axis=1)
        passed = np.searchsorted(self.sets.times, times, "right")
        return np.where(passed > 0, np.log(cumulative[:, passed - 1] + 1e-300) - largest, -np.inf)
