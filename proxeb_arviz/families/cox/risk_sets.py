"""Who is at risk at the time of each event."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._common.types import Array

#: A tie among rows with large weights gets this many terms, which sample Efron's evenly.
_ENOUGH_TERMS = 50
#: Times that are nearer than this, as a share of a typical time, are tied.
ROUNDING = np.finfo(float).eps ** 0.5


def tied_by_rounding(times: Array) -> Array:
    """Give the times that differ only by rounding the least of their values, as R does."""
    distinct, places = np.unique(times, return_inverse=True)
    begins = np.diff(distinct, prepend=-np.inf) > ROUNDING * np.abs(distinct).mean()
    return distinct[begins][np.cumsum(begins) - 1][places]


class Ties(NamedTuple):
    """The terms of the partial likelihood. Each is ``mass`` times the log of a total hazard.

    That is the hazard of a risk set, less a ``fraction`` of that of the rows which fail then.
    """

    time: Array  # Among the risk sets, counting from 0.
    mass: Array
    fraction: Array

    @classmethod
    def breslow(cls, events: Array) -> "Ties":
        return cls(np.arange(len(events)), events, np.zeros(len(events)))

    @classmethod
    def efron(cls, events: Array, tied: Array, rows: Array) -> "Ties":
        """Give d events that are ``tied`` d terms. In term l, a share l / d of them has left."""
        counts = np.minimum(tied, np.maximum(rows, _ENOUGH_TERMS)).astype(int)
        time = np.repeat(np.arange(len(events)), counts)
        place = np.arange(len(time)) - (np.cumsum(counts) - counts)[time]
        fraction = (place + 0.5) / counts[time] - 0.5 / tied[time]
        return cls(time, (events / counts)[time], fraction)


@dataclass(frozen=True)
class RiskSets:
    """There is a set for each time at which a stratum has an event, in order within each stratum.

    A row is in the sets after its ``first``, up to and including its ``last``. Those count from 1.
    A ``first`` of 0 means from its stratum's first set on, and a ``last`` of 0 means in none.
    """

    times: Array
    stratum: Array  # Of each set.
    events: Array  # How many each set has, by weight.
    first: Array
    last: Array
    failed: Array  # Whether each row ends in an event.
    ties: Ties

    @classmethod
    def of(cls, rows: pd.DataFrame, efron: bool) -> "RiskSets":
        """Build them from each row's stratum, entry, time, event, weight and frequency."""
        failed = rows["event"].to_numpy() > 0
        clock = np.unique(rows["time"][failed])
        origins = rows["stratum"].to_numpy(np.int64) * (len(clock) + 1)
        ends = origins + np.searchsorted(clock, rows["time"], "right")
        starts = origins + np.searchsorted(clock, rows["entry"], "right")
        keys = np.unique(ends[failed])
        before, first, last = (np.searchsorted(keys, k, "right") for k in (origins, starts, ends))
        is_in_any = last > first
        first = first * (is_in_any & (first > before))
        last = last * is_in_any

        def of_failures(values: Any) -> Array:
            return np.bincount(last, values * failed)[1:]

        events = of_failures(rows["weight"])
        ties = Ties.breslow(events)
        if efron:
            tied = np.maximum(of_failures(rows["frequency"]).round(), 1)
            ties = Ties.efron(events, tied, of_failures(1.0))
        stratum, tick = np.divmod(keys, len(clock) + 1)
        return cls(clock[tick - 1], stratum, events, first, last, failed, ties)

    @cached_property
    def opens(self) -> Array:
        """Whether each set is the first of its stratum."""
        return np.diff(self.stratum, prepend=-1) > 0

    def _marks(self, places: Array) -> Any:
        """A matrix that adds up the rows at each of these places, which count from 1."""
        rows = np.flatnonzero(places)
        shape = (len(self.times), len(places))
        return sparse.csr_array((np.ones(len(rows)), (places[rows] - 1, rows)), shape)

    @cached_property
    def _changes(self) -> Any:
        """The rows that each set has and the next one lacks, less those that enter between."""
        return self._marks(self.last) - self._marks(self.first)

    @cached_property
    def _failures(self) -> Any:
        return self._marks(self.last * self.failed)

    def _running(self, values: Array, direction: int) -> Array:
        """Add up values along the sets of each stratum: forwards for 1, and backwards for -1."""
        values = values[::direction]
        if self.stratum[0] == self.stratum[-1]:
            return np.cumsum(values, axis=0)[::direction]
        sums = pd.DataFrame(values).groupby(self.stratum[::direction], sort=False).cumsum()
        return sums.to_numpy().reshape(values.shape)[::direction]

    def at_risk(self, values: Array) -> Array:
        """Sum ``values`` along the first axis, over the rows of each set."""
        return self._running(self._changes @ values, -1)

    def totals(self, hazards: Array) -> Array:
        """Give the total hazard in each of the ``ties``' terms. Rows run along the first axis."""
        failing = self._failures @ hazards
        whole = np.maximum(self.at_risk(hazards), failing)  # Late entries can cancel digits.
        return (whole[self.ties.time].T - self.ties.fraction * failing[self.ties.time].T).T

    def _by_set(self, of_terms: Array) -> Array:
        return np.add.reduceat(of_terms, np.flatnonzero(np.diff(self.ties.time, prepend=-1)))

    def cumulative(self, steps: Array) -> Array:
        """Add up the terms' ``steps`` until each set. A zero stands before the first set."""
        return _after_a_zero(self._running(self._by_set(steps), 1))

    def exposures(self, steps: Array) -> Array:
        """Sum the terms' ``steps`` along the first axis, as far as each row counts in each."""
        cumulative = self.cumulative(steps)
        spared = _after_a_zero(self._by_set((steps.T * self.ties.fraction).T))
        exposure = cumulative[self.last] - cumulative[self.first] - spared[self.last * self.failed]
        return np.maximum(exposure, 0.0)


def _after_a_zero(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:1]), values])
