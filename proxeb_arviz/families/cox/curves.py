"""Survival curves, from draws of the baseline hazard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._common.types import Array
from .risk_sets import RiskSets


@dataclass(frozen=True)
class BaselineCurves:
    """The ``Curves`` of some rows. Each stratum's baseline jumps at its own events."""

    sets: RiskSets
    fitted_weights: Array
    stratum: Array  # Of each row to predict, among the fitted ones.
    stratum_names: Sequence[str]
    follow_up: Array

    @property
    def event_times(self) -> Array:
        return np.unique(self.sets.times)

    @property
    def strata(self) -> pd.Categorical | None:
        if not self.stratum_names:
            return None
        return pd.Categorical.from_codes(self.stratum, pd.Index(self.stratum_names, object))

    @cached_property
    def _used(self) -> tuple[Array, Array]:
        """The strata that some row is in, and each row's place among those."""
        return np.unique(self.stratum, return_inverse=True)

    def draw_shared(self, fitted: Array, times: Array, rng: np.random.Generator) -> Array:
        """Draw the log cumulative baseline hazard of each stratum that is used.

        Each term of the partial likelihood adds a gamma jump, with its mass as the shape and its
        total hazard as the rate.
        """
        sets = self.sets
        largest = fitted.max(axis=1, keepdims=True)
        hazards = self.fitted_weights * np.exp(np.maximum(fitted - largest, -600))
        rates = sets.totals(hazards.T)
        jumps = rng.standard_gamma(sets.ties.mass, rates.T.shape).T / rates
        cumulative = sets.cumulative(jumps).T

        # For each stratum and time, the place of the last event by then; or 0 if there was none.
        used, _ = self._used
        last_event = np.zeros((len(used), len(times)), int)
        for k, stratum in enumerate(used):
            start, end = np.searchsorted(sets.stratum, [stratum, stratum + 1])
            count = np.searchsorted(sets.times[start:end], times, "right")
            last_event[k] = np.where(count > 0, start + count, 0)
        logs = np.log(cumulative[:, last_event] + 1e-300) - largest[..., None]
        return np.where(last_event > 0, logs, -np.inf)

    def survival(self, linear: Array, shared: Array, rows: Array | slice) -> Array:
        """S(t) = exp(-H(t)), where log H(t) is the log baseline plus the linear predictor."""
        _, places = self._used
        values = np.minimum(linear[..., None] + shared[:, :, places[rows]], 700)
        np.exp(values, out=values)
        return np.exp(np.negative(values, out=values), out=values)
