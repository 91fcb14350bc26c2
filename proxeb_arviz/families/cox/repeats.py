"""The check for rows that go on with a person after an event, and are taken for other people."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..._common.doubt import Doubt
from ..._common.refusal import grave_doubt
from ..._common.types import Array
from ...advice import use

_FEWEST = 5  # Rows that follow an event,
_LEAST_SHARE = 0.03  # and their share of the events.
_FEWEST_TIMES = 10  # On a coarser clock, a wave of newcomers looks just like people going on.
_BY_CHANCE = 1e-4
#: Of the entries, in ticks of the clock. They show what chance gives.
_SHIFTS = (-3, -2, -1, 1, 2, 3)
_FINEST_TICK = 1e-9  # As a share of the span of the times.
_MOST_OVERLAPS = 0.05  # The share of its rows that may overlap in time, if a cluster is a person.


def repeated_events(
    entry: Array, time: Array, event: Array, groupings: Iterable[Array]
) -> Iterator[Doubt]:
    """Doubt rows that start where events end others, unless one of the groupings is of people."""
    if any(_are_people(codes, entry, time) for codes in groupings):
        return
    clock = np.unique(np.append(entry, time))
    tick = max(np.diff(clock).min(), _FINEST_TICK * np.ptp(clock))
    starts, ends = (np.round((t - clock[0]) / tick).astype(np.int64) for t in (entry, time))
    failed = event > 0

    def next_in_the_table(shift: int) -> int:
        return int(np.sum(failed[:-1] & (starts[1:] + shift == ends[:-1])))

    def anywhere(shift: int) -> int:
        """Count the events at whose time more rows start than the censored ones account for."""
        events = pd.Series(ends[failed]).value_counts()
        entering, censored = (
            pd.Series(ticks).value_counts().reindex(events.index, fill_value=0)
            for ticks in (starts[starts > 0] + shift, ends[~failed])
        )
        return int((entering - censored).clip(0, events).sum())

    count = _beyond_chance(next_in_the_table)
    if len(clock) >= _FEWEST_TIMES:
        count = max(count, _beyond_chance(anywhere))
    if count >= max(_FEWEST, _LEAST_SHARE * failed.sum()):
        yield grave_doubt(
            "repeated_events",
            f"{count:,} rows start just where an event ends another, so they seem to be the same "
            "people's. Some people have more events than others, and if their rows are taken for "
            "separate people's, too much is selected.",
            "Say whose row each is, with " + use(clusters=...) + ".",
        )


def _beyond_chance(count_at: Callable[[int], int]) -> int:
    """Give the count with no shift, or 0 unless it is far above those with the entries shifted."""
    count = count_at(0)
    expected = max(count_at(shift) for shift in _SHIFTS) + 1 / len(_SHIFTS)
    is_clear = count > 2 * expected and special.pdtrc(count - 1, expected) < _BY_CHANCE
    return count if is_clear else 0


def _are_people(codes: Array, entry: Array, time: Array) -> bool:
    """Whether the rows of each group follow one another in time."""
    order = np.lexsort((entry, codes))
    is_same = np.diff(codes[order]) == 0
    overlaps = entry[order][1:] < time[order][:-1]
    return bool(is_same.any() and overlaps[is_same].mean() <= _MOST_OVERLAPS)
