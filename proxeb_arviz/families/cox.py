"""Times to an event, some of them censored, under proportional hazards.

Each time with an event adds a step to the baseline hazard, with a prior that is flat in its log.
Integrating the steps out gives the partial likelihood, with Breslow's rule for ties. Given the
steps, which are gamma variables, the events are Poisson counts (Kalbfleisch 1978).
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._common.doubt import Doubt
from .._common.types import Array
from .._runtime.compiling import bind, routine
from .._runtime.elementary import exp
from .._runtime.structs import Indices, Struct, Vector
from ..advice import use
from ..errors import InputError, listing
from ..model import expansion
from ..model.design import Design
from ..model.family.assessment import Fitted, Measure, Totals
from ..model.family.columns import Column, RowColumn
from ..model.family.estimation import Scalars
from ..model.parts import Slot, stored_as, transient
from ..model.support import Support
from .counted import Counted, Terms
from .cox_checks import proportional_hazards
from .measures import concordance
from .risk_sets import Breslow, RiskSets

_PLAIN = (["0", "1"], ["False", "True"])


@dataclass(frozen=True)
class Cox(Counted):
    """The response is the time, and a hazard is relative to that of a row at the columns' means."""

    name = "cox"
    columns = (RowColumn("event", "indicator", required=True),)
    absorbs_intercept = True

    words = "Cox proportional hazards regression"
    ratio_words = "hazard ratio"
    mean_words = "share of events"
    separation_words = (
        "events and the survivors",
        "no row has an event while the others are at risk",
    )
    why_no_density = (
        "a Cox model has only a partial one, which does not split into rows. Compare fits by "
        "their predictions on held-out data instead."
    )

    event: Any = stored_as("event", "obs", group="constant_data", default=None)
    classes: Sequence[str] = ("0", "1")
    cache: dict[str, RiskSets] = transient(dict)

    def with_column(self, name: str, column: Column | None) -> Self:
        assert column is not None
        values = column.values.remove_unused_categories()
        classes = list(values.categories)
        plain = next((pair for pair in _PLAIN if set(classes) <= set(pair)), None)
        if plain is None and len(classes) != 2:
            raise InputError(
                "event must have two values, one for an event and one for a censored time, but it "
                f"has {listing(classes, 6)}. Say which is the event, with "
                + use(status=[column.title, "VALUE"])
                + "."
            )
        classes = plain or classes
        return replace(self, event=1.0 * (values == classes[1]), classes=classes, cache={})

    def shown(self) -> dict[Slot, Any]:
        return {Slot("event"): self.classes[1], Slot("non_event"): self.classes[0]}

    def outcome(self, response: str) -> str:
        event = "the event" if list(self.classes) in _PLAIN else repr(self.classes[1])
        return f"the rate of {event}, at any value of {response},"

    def coding_sentence(self) -> str:
        return f"The event was the value {self.classes[1]!r}."

    def describe(self) -> str:
        return f"Cox, with {self.event.sum():,.0f} events in {len(self.event):,} rows"

    def check_response(self, design: Design, support: Support) -> None:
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
        ever_at_risk = self.risk_sets(design).last > 0
        if self.event[ever_at_risk].all() and not np.ptp(design.y[self.event > 0]):
            raise InputError("Every row at risk has its event at one time, so none can be ranked.")

    def risk_sets(self, design: Design) -> RiskSets:
        if "sets" not in self.cache:
            times = np.unique(design.y[self.event > 0])
            last = np.searchsorted(times, design.y, "right")
            events = np.bincount(last, design.row_weights * self.event)[1:]
            self.cache["sets"] = RiskSets(times, events, last)
        return self.cache["sets"]

    def for_imputation(self, design: Design) -> list[Array]:
        """The event, and the Nelson-Aalen cumulative hazard (White and Royston 2009)."""
        sets = self.risk_sets(design)
        return [self.event, sets.until_each_row(sets.events / sets.at_risk(design.row_weights))]

    def _risks(self, design: Design, linear: Array) -> tuple[Array, Array]:
        """A shift that leaves no row's hazard above 1, and each risk set's hazard after it."""
        shift = design.row_offsets - np.max(linear + design.row_offsets)
        hazards = design.row_weights * np.exp(np.maximum(linear + shift, -600))
        return shift, self.risk_sets(design).at_risk(hazards)

    def terms(self, design: Design, linear: Array) -> Terms:
        sets = self.risk_sets(design)
        shift, risks = self._risks(design, linear)
        return Terms(self.event, sets.until_each_row(sets.events / risks), shift)

    def energy(self, design: Design, linear: Array) -> float:
        shift, risks = self._risks(design, linear)
        own = (design.row_weights * self.event) @ (linear + shift)
        return float(self.risk_sets(design).events @ np.log(risks) - own)

    def first_intercept(self, design: Design, linear: Array) -> float:
        return 0.0

    def intercept(self, design: Design, beta: Array) -> float:
        return -float(beta @ design.centres)

    def winsorized(self, design: Design) -> Design:
        """The log-rank scores. An early event's own weight would make it an outlier."""
        terms = self.terms(design, np.zeros(design.n))
        return design.reweighted(design.row_weights, self.event - terms.size * np.exp(terms.shift))

    def separation_constraints(self, design: Design, columns: Array) -> Array:
        """Each event must rank first in its risk set. It is enough to compare neighbours."""
        last = self.risk_sets(design).last
        events = np.flatnonzero(self.event)
        lead = np.zeros(last.max() + 1, int)
        lead[last[events]] = events
        gaps = columns[lead[last]] - columns
        leads = columns[lead[1:]]
        return np.vstack([gaps[last > 0], -gaps[events], leads[:-1] - leads[1:]])

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        """The variance of the log of an exponential time."""
        return np.pi**2 / 6

    def routines(self, counts: expansion.Counts, design: Design) -> tuple[Any, Any]:
        sets = self.risk_sets(design)
        own = _Baseline(
            counts=counts,
            weight=np.array(design.row_weights),
            offset=design.row_offsets,
            last=sets.last.astype(np.int64),
            events=np.append(0.0, sets.events),
            sums=np.zeros(len(sets.times) + 1),
            hazard=np.zeros(design.n),
        )
        counts.redraw = bind(_draw_baseline, own)
        counts.redraws = True
        return bind(_energy, own), bind(_slopes, own)

    def latent_cost(self, design: Design) -> float:
        return 400.0 * design.n

    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        return {"mu": self.link.inverse(linear)}

    def baseline_hazard(self, design: Design) -> Breslow:
        design.rows("A survival curve")
        return Breslow(self.risk_sets(design), design.row_weights)

    def totals(self, design: Design, linear: Array) -> Totals:
        """Each row's event, and its cumulative hazard at the end of its time."""
        net = linear - design.row_offsets
        terms = self.terms(design, net)
        return Totals(self.event, terms.size * np.exp(net + terms.shift), np.ones(design.n))

    def measures_of_fit(self, fitted: Fitted) -> list[Measure]:
        design = fitted.design
        value = concordance(fitted.mean_linear(), design.y, self.event, design.row_weights)
        claim = f"ranks {value:.0%} of pairs of times rightly, where chance gives 50%"
        return [Measure("C-index", value, claim)]

    def doubts(self, fitted: Fitted, selected: Callable[[], Array]) -> Iterable[Doubt]:
        return proportional_hazards(fitted, self.risk_sets(fitted.design), self.event, selected)


FAMILY = Cox()


class _Baseline(Struct):
    counts: expansion.Counts
    weight: Vector
    offset: Vector
    last: Indices  # Each row's place among the times, which count from 1.
    events: Vector  # At each time.
    sums: Vector  # For each time: first its risk set's hazard, and then the baseline until then.
    hazard: Vector  # Each row's, times its weight.


@routine
def _add_up_risks(rows: _Baseline, linear: Vector) -> float:
    """Return the log of the largest hazard, by which they are all divided."""
    sums, hazard, top = rows.sums, rows.hazard, -math.inf
    for i in range(len(hazard)):
        top = max(top, linear[i] + rows.offset[i])
    for i in range(len(hazard)):
        hazard[i] = rows.weight[i] * exp(linear[i] + rows.offset[i] - top)
    for k in range(len(sums)):
        sums[k] = 0.0
    for i in range(len(hazard)):
        sums[rows.last[i]] += hazard[i]
    for k in range(len(sums) - 2, 0, -1):
        sums[k] += sums[k + 1]
    sums[0] = 0.0
    return top


@routine
def _energy(rows: _Baseline, linear: Vector) -> float:
    top = _add_up_risks(rows, linear)
    total = 0.0
    for k in range(1, len(rows.sums)):
        total += rows.events[k] * math.log(rows.sums[k])
    for i in range(len(rows.hazard)):
        total -= rows.counts.y[i] * (linear[i] + rows.offset[i] - top)
    return total


@routine
def _slopes(rows: _Baseline, linear: Vector, out: Vector) -> None:
    _add_up_risks(rows, linear)
    for k in range(1, len(rows.sums)):
        rows.sums[k] = rows.sums[k - 1] + rows.events[k] / rows.sums[k]
    for i in range(len(rows.hazard)):
        out[i] = rows.hazard[i] * rows.sums[rows.last[i]] - rows.counts.y[i]


@routine
def _draw_baseline(rows: _Baseline, linear: Vector) -> None:
    """Draw the baseline hazard's steps, and update the rows' Poisson terms to them.

    The intercept means nothing here and wanders, so the anchor is shifted to expect the events
    seen.
    """
    counts, sums = rows.counts, rows.sums
    top = _add_up_risks(rows, linear) + counts.state.centred_intercept
    seen = 0.0
    expected = 0.0
    for k in range(1, len(sums)):
        sums[k] = sums[k - 1] + counts.state.rng.standard_gamma(rows.events[k]) / sums[k]
    for i in range(len(rows.hazard)):
        counts.size[i] = rows.weight[i] * sums[rows.last[i]]
        counts.shift[i] = rows.offset[i] - top
    for i in range(len(rows.hazard)):
        seen += counts.y[i]
        expected += counts.size[i] * exp(counts.anchor[i] + counts.shift[i])
    change = math.log(seen / expected)
    for i in range(len(rows.hazard)):
        counts.anchor[i] += change
