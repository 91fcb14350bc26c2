"""The response of a Cox model: its columns, their checks, its risk sets and its words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._common.doubt import Doubt
from ..._common.types import Array
from ...advice import use
from ...errors import InputError, listing
from ...model.design import Design
from ...model.family.columns import Column, RowColumn
from ...model.family.survival import Survival
from ...model.parts import Slot, stored_as
from ...model.support.support import Support
from ..counted import Counted
from ..matching import matched_clusters
from ..measures import rows_and_events
from .checks import competing_ties
from .repeats import repeated_events
from .risk_sets import RiskSets, tied_by_rounding

_PLAIN = (["0", "1"], ["False", "True"])


def _marks(column: Column, name: str) -> tuple[Array, list[str]]:
    """Turn a column of two labels into ones for the later, and give those labels."""
    values = column.values.remove_unused_categories()
    classes = list(values.categories)
    plain = next((pair for pair in _PLAIN if set(classes) <= set(pair)), None)
    if plain is None and len(classes) != 2:
        raise InputError(
            f"{name} must have two values, one for an event and one for a censored time, but it "
            f"has {listing(classes, 6)}. Say which is the event, with "
            + use(status=[column.title, "VALUE"])
            + ", and which is any competing one, with "
            + use(competing=[column.title, "VALUE"])
            + "."
        )
    classes = plain or classes
    return (values == classes[1]).astype(float), classes


@dataclass(frozen=True)
class EventTimes(Counted, Survival):
    columns = (
        RowColumn("event", "indicator", required=True),
        RowColumn("competing", "indicator", words="competing event"),
        RowColumn("strata", "labels", for_new_rows=True),
        RowColumn("entry"),
    )

    event: Any = stored_as("event", "obs", group="constant_data", default=None)
    classes: Sequence[str] = ("0", "1")
    #: It is 1 where a row ended in another event, which rules this one out.
    competing: Any = stored_as("competing", "obs", group="constant_data", default=None)
    entry: Any = stored_as("entry", "obs", group="constant_data", default=None)
    strata: Any = stored_as("stratum_index", "obs", group="constant_data", default=None)
    stratum_names: Sequence[str] = ()
    ties: str = "efron"  # Or "breslow".
    is_weighted: bool = False

    def with_column(self, name: str, column: Column | None) -> Self:
        if name == "entry":
            return replace(self, entry=None if column is None else column.values)
        if name == "strata":
            return self._with_strata(column)
        if name == "competing":
            return replace(self, competing=None if column is None else _marks(column, name)[0])
        assert column is not None
        event, classes = _marks(column, name)
        return replace(self, event=event, classes=classes)

    def _with_strata(self, column: Column | None) -> Self:
        if column is None:
            return self
        labels = column.values.remove_unused_categories()
        return replace(
            self, strata=labels.codes.astype(np.int32), stratum_names=[*labels.categories]
        )

    def fitted_column(self, name: str) -> Any:
        if name == "event":
            return pd.Categorical.from_codes(self.event.astype(int), pd.Index(self.classes, object))
        if name == "competing" and self.competing is not None:
            return pd.Categorical.from_codes(
                self.competing.astype(int), pd.Index(_PLAIN[0], object)
            )
        if name == "strata" and self.strata is not None:
            return pd.Categorical.from_codes(self.strata, pd.Index(self.stratum_names, object))
        return super().fitted_column(name)

    def stratum_of_rows(self, n: int) -> Array:
        return np.zeros(n, int) if self.strata is None else self.strata

    def competing_family(self) -> Self | None:
        if self.competing is None or not self.competing.any():
            return None
        return replace(self, event=self.competing, competing=self.event, classes=_PLAIN[0])

    def why_no_imputation(self) -> str | None:
        if self.competing_family() is None:
            return None
        return "The event and the competing one are fitted apart, but a gap would bear on both."

    def design_doubts(self, design: Design, clusterings: Mapping[str, Array]) -> Iterator[Doubt]:
        entry, time = self.clock(design)
        if self.competing is not None:
            yield from competing_ties(design, self.risk_sets(design), time, self.competing)
        if self.entry is not None:
            groupings = [*clusterings.values(), self.stratum_of_rows(design.n)]
            yield from repeated_events(entry, time, self.event, groupings)
        elif self.strata is None and not np.ptp(time):
            yield from matched_clusters(self.event, clusterings)

    @property
    def intercept_groups(self) -> Array | None:
        """A stratum's baseline takes whatever its rows share."""
        return self.strata

    def continues_last_row(self, design: Design) -> Array:
        """Such a row enters at the very time at which the last one ended."""
        entry, time = self.clock(design)
        return np.append(False, entry[1:] == time[:-1])

    def derived_variables(self) -> dict[Slot, Any]:
        """ArviZ looks for the status among the constants, under the name of the response.

        Its Kaplan-Meier curve knows only of plain censoring. With no status it would take every
        time for an event, so any other fit has a single NaN there, on which it fails.
        """
        others = (self.entry, self.strata, self.competing)
        status: dict[Slot, Any] = {Slot("y", (), "constant_data"): np.nan}
        if all(column is None for column in others) and not self.is_weighted:
            status = {Slot("y", ("obs",), "constant_data"): np.asarray(self.event, np.int64)}
        return {Slot("event"): self.classes[1], Slot("non_event"): self.classes[0]} | status

    def outcome(self, response: str) -> str:
        event = "the event" if list(self.classes) in _PLAIN else repr(self.classes[1])
        among = "" if self.competing is None else " in those who have had no competing event"
        return f"the rate of {event}{among}, at any value of {response},"

    def prediction_words(self, response: str) -> str:
        return "the hazard over that of a row at the predictors' means"

    def ties_sentence(self) -> str:
        return f"Ties followed {self.ties.capitalize()}'s rule."

    def coding_sentence(self) -> str:
        sentence = f"The event was the value {self.classes[1]!r}. {self.ties_sentence()}"
        if self.competing is not None:
            sentence += (
                f" The hazard of a competing event, which {self.competing.sum():,.0f} rows had, "
                "was fitted in the same way, and risks allow for it."
            )
        if self.stratum_names:
            sentence += f" Each of {len(self.stratum_names):,} strata had a baseline of its own."
        return sentence

    def describe(self) -> str:
        return f"Cox, with {self.event.sum():,.0f} events in {len(self.event):,} rows"

    def count_words(self, design: Design) -> str:
        return rows_and_events(design, self.event)

    def check_response(self, design: Design, support: Support) -> None:
        self.check_new_response(design)

    def check_new_response(self, design: Design) -> None:
        count = np.sum(design.y < 0)
        if count:
            raise InputError(f"Survival times cannot be negative, but {count} of them are.")
        if not self.event.any():
            raise InputError("There is no event: every time is censored, so no hazard can be seen.")
        events = design.row_weights @ self.event
        if events < 0.2:
            raise InputError(
                f"The weights count only {events:.2g} events in all. If only their ratios matter, "
                "give them as " + use(sampling_weights=...) + "."
            )
        if self.competing is not None and (self.event * self.competing).any():
            count = int(self.event @ self.competing)
            raise InputError(
                f"{count:,} rows have both the event and the competing one. Mark only the first."
            )
        is_late = np.greater_equal(*self.clock(design))
        if is_late.any():
            first = np.argmax(is_late)
            raise InputError(
                "A row must enter before its time, but "
                f"{is_late.sum():,} enter at it or after, such as one with the "
                f"entry {self.entry[first]:g} and the time {design.y[first]:g}. Both are on one "
                "clock, so the time is not a duration."
            )
        sets = self.risk_sets(design)
        if np.array_equal(sets.at_risk(np.ones(design.n)), np.bincount(sets.last, self.event)[1:]):
            raise InputError(
                "Every row at risk has its event at one time, or is alone in its stratum, so none "
                "can be ranked."
            )

    def clock(self, design: Design) -> tuple[Array, Array]:
        """Each row's entry and time. Those that differ only by rounding are the same."""

        def work_out() -> tuple[Array, Array]:
            if self.entry is None:
                return np.full(design.n, -np.inf), tied_by_rounding(design.y)
            entry, time = tied_by_rounding(np.append(self.entry, design.y)).reshape(2, -1)
            return entry, time

        return design.derived("clock", (self.entry,), work_out)

    def risk_sets(self, design: Design) -> RiskSets:
        def work_out() -> RiskSets:
            entry, time = self.clock(design)
            rows = {
                "stratum": self.stratum_of_rows(design.n),
                "entry": entry,
                "time": time,
                "event": self.event,
                "weight": design.row_weights,
                "frequency": design.row_weights / design.row_counts,
            }
            return RiskSets.of(pd.DataFrame(rows), self.ties == "efron")

        return design.derived(
            "risk sets", (self.strata, self.entry, self.event, self.ties), work_out
        )

    def known_beforehand(self) -> list[Array]:
        return [] if self.entry is None else [self.entry]
