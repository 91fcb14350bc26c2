"""Survival curves, from draws of the baseline hazard."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._common.types import Array
from .risk_sets import ROUNDING, RiskSets


@dataclass(frozen=True)
class BaselineCurves:
    """The ``Curves`` of some rows. Each stratum's baseline jumps at its own events."""

    sets: RiskSets
    #: Given the fitted rows' hazards as (row, draw), it draws the step of each of the sets' terms.
    draw_steps: Callable[[Array, np.random.Generator], Array]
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
        """Draw the log cumulative baseline hazard of each stratum that is used."""
        sets = self.sets
        largest = fitted.max(axis=1, keepdims=True)
        jumps = self.draw_steps(np.exp(np.maximum(fitted - largest, -600)).T, rng)
        cumulative = sets.cumulative(jumps).T

        # For each stratum and time, the place of the last event by then; or 0 if there was none.
        used, _ = self._used
        last_event = np.zeros((len(used), len(times)), int)
        for k, stratum in enumerate(used):
            start, end = np.searchsorted(sets.stratum, [stratum, stratum + 1])
            count = np.searchsorted(sets.times[start:end], times * (1 + ROUNDING), "right")
            last_event[k] = np.where(count > 0, start + count, 0)
        logs = np.log(cumulative[:, last_event] + 1e-300) - largest[..., None]
        return np.where(last_event > 0, logs, -np.inf)

    def cumulative_hazards(self, linear: Array, shared: Array, rows: Any) -> Iterator[Array]:
        """H(t) is the baseline, as a share of its largest value, times the row's factor."""
        used, places = self._used
        of_rows = places[rows] if len(used) > 1 else [0]
        top = np.nan_to_num(shared.max(axis=(-2, -1)), neginf=0.0)[..., None]
        factors = np.exp(np.minimum(linear + top, 600))
        for t in range(shared.shape[-1]):
            yield factors * np.exp(shared[..., t][..., of_rows] - top)
