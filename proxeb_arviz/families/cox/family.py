"""Times to an event, some of them censored, under proportional hazards.

Each time with an event adds a step to the baseline hazard, with a prior that is flat in its log.
Integrating the steps out gives the partial likelihood. Given the steps, which are gamma variables,
the events are Poisson counts (Kalbfleisch 1978). Under Efron's rule, tied events have a step each.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._common.doubt import Doubt
from ..._common.types import Array
from ...advice import use
from ...errors import InputError, listing
from ...model.design import Design
from ...model.family import expansion
from ...model.family.assessment import FitPoints, Fitted, Measure, Totals
from ...model.family.columns import Column, RowColumn
from ...model.family.estimation import Scalars
from ...model.family.metrics import Metric, Predicted
from ...model.family.prediction import Prediction
from ...model.family.response import matched_sets
from ...model.family.survival import Survival
from ...model.parts import Slot, stored_as
from ...model.support.support import Support
from ..counted import Counted, Terms
from ..measures import concordance, rows_and_events
from ..poisson import Poisson
from .checks import heavy_ties, proportional_hazards
from .curves import BaselineCurves
from .metrics import brier_at, cox_slope, partial_deviance, risk_points
from .risk_sets import RiskSets
from .routines import routines_of

_PLAIN = (["0", "1"], ["False", "True"])
_MOST_PAIRS = 100_000  # Of rows that are compared in the check for separation.


@dataclass(frozen=True)
class Cox(Counted, Survival):
    """The response is the time, and a hazard is relative to that of a row at the columns' means."""

    name = "cox"
    latent_variance = math.pi**2 / 6
    columns = (
        RowColumn("event", "indicator", required=True),
        RowColumn("strata", "labels", for_new_rows=True),
        RowColumn("entry"),
    )
    is_discrete = False
    needs_intercept = True
    absorbs_intercept = True

    words = "Cox proportional hazards regression"
    ratio_words = "hazard ratio"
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
    entry: Any = stored_as("entry", "obs", group="constant_data", default=None)
    strata: Any = stored_as("stratum_index", "obs", group="constant_data", default=None)
    stratum_names: Sequence[str] = ()
    ties: str = "efron"  # Or "breslow".

    def with_column(self, name: str, column: Column | None) -> Self:
        if name == "entry":
            return replace(self, entry=None if column is None else column.values)
        if name == "strata":
            return self._with_strata(column)
        assert column is not None
        return self._with_event(column)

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
        if name == "strata" and self.strata is not None:
            return pd.Categorical.from_codes(self.strata, pd.Index(self.stratum_names, object))
        return super().fitted_column(name)

    def _stratum_of_rows(self, n: int) -> Array:
        return np.zeros(n, int) if self.strata is None else self.strata

    def _fitted_strata(self, columns: Mapping[str, Column]) -> Array:
        """Find the stratum of each row to predict among the fitted ones, or else -1."""
        if "strata" not in columns:
            raise InputError(
                "Each stratum has a baseline of its own, so a curve needs its row's. Give those "
                "with " + use(strata=...) + "."
            )
        labels = columns["strata"].values
        return pd.Index(self.stratum_names).get_indexer(labels.categories)[labels.codes]

    def has_curves(self, columns: Mapping[str, Column]) -> bool:
        return not self.stratum_names or bool((self._fitted_strata(columns) >= 0).all())

    def curves(self, design: Design, columns: Mapping[str, Column], n: int) -> BaselineCurves:
        design.rows("A survival curve")
        stratum = self._fitted_strata(columns) if self.stratum_names else np.zeros(n, int)
        last_times = pd.Series(design.y).groupby(self._stratum_of_rows(design.n)).max().to_numpy()
        sets = self.risk_sets(design)
        return BaselineCurves(
            sets, design.row_weights, stratum, self.stratum_names, last_times[stratum]
        )

    @property
    def intercept_groups(self) -> Array | None:
        """A stratum's baseline takes whatever its rows share."""
        return self.strata

    def continues_last_row(self, design: Design) -> Array:
        """Such a row enters at the very time at which the last one ended."""
        if self.entry is None:
            return super().continues_last_row(design)
        return np.append(False, self.entry[1:] == design.y[:-1])

    def _with_event(self, column: Column) -> Self:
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
        return replace(self, event=(values == classes[1]).astype(float), classes=classes)

    def derived_variables(self) -> dict[Slot, Any]:
        """ArviZ looks for the status among the constants, under the name of the response."""
        return {
            Slot("event"): self.classes[1],
            Slot("non_event"): self.classes[0],
            Slot("y", ("obs",), "constant_data"): np.asarray(self.event, np.int64),
        }

    def outcome(self, response: str) -> str:
        event = "the event" if list(self.classes) in _PLAIN else repr(self.classes[1])
        return f"the rate of {event}, at any value of {response},"

    def prediction_words(self, response: str) -> str:
        return "the hazard over that of a row at the predictors' means"

    def coding_sentence(self) -> str:
        rule = self.ties.capitalize()
        sentence = f"The event was the value {self.classes[1]!r}, and ties followed {rule}'s rule."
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
        if self.entry is not None and (self.entry >= design.y).any():
            first = np.argmax(self.entry >= design.y)
            raise InputError(
                "A row must enter before its time, but "
                f"{np.sum(self.entry >= design.y):,} enter at it or after, such as one with the "
                f"entry {self.entry[first]:g} and the time {design.y[first]:g}. Both are on one "
                "clock, so the time is not a duration."
            )
        sets = self.risk_sets(design)
        if np.array_equal(sets.at_risk(np.ones(design.n)), np.bincount(sets.last, self.event)[1:]):
            raise InputError(
                "Every row at risk has its event at one time, or is alone in its stratum, so none "
                "can be ranked."
            )

    def risk_sets(self, design: Design) -> RiskSets:
        def work_out() -> RiskSets:
            rows = {
                "stratum": self._stratum_of_rows(design.n),
                "entry": -np.inf if self.entry is None else self.entry,
                "time": design.y,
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

    def as_separate_rows(
        self, design: Design, linear: Array, rng: np.random.Generator
    ) -> tuple[Prediction, Array, Any]:
        """Draw the baseline hazard, given which each row's event is a Poisson count."""
        sets = self.risk_sets(design)
        top = linear.max(axis=1, keepdims=True)
        hazards = design.row_weights * np.exp(np.maximum(linear - top, -600))
        totals = sets.totals(hazards.T)
        steps = rng.standard_gamma(sets.ties.mass[:, None], totals.shape) / totals
        return Poisson(), self.event, np.log(sets.exposures(steps).T + 1e-300) - top

    def _risks(self, design: Design, linear: Array) -> tuple[Array, Array]:
        """A shift that leaves no row's hazard above 1, and each term's total hazard after it."""
        shift = design.row_offsets - np.max(linear + design.row_offsets)
        hazards = design.row_weights * np.exp(np.maximum(linear + shift, -600))
        return shift, self.risk_sets(design).totals(hazards)

    def terms(self, design: Design, linear: Array) -> Terms:
        sets = self.risk_sets(design)
        shift, risks = self._risks(design, linear)
        return Terms(self.event, sets.exposures(sets.ties.mass / risks), shift)

    def energy(self, design: Design, linear: Array) -> float:
        shift, risks = self._risks(design, linear)
        of_events = (design.row_weights * self.event) @ (linear + shift)
        return float(self.risk_sets(design).ties.mass @ np.log(risks) - of_events)

    def first_intercept(self, design: Design, linear: Array) -> float:
        return 0.0

    def intercept(self, design: Design, beta: Array) -> float:
        return -float(beta @ design.centres)

    def winsorized(self, design: Design) -> Design:
        """The log-rank scores. An early event's own weight would make it an outlier."""
        terms = self.terms(design, np.zeros(design.n))
        return design.reweighted(design.row_weights, self.event - terms.size * np.exp(terms.shift))

    def separation_constraints(self, design: Design, columns: Array) -> Array | None:
        """Each event must rank first in its risk set.

        Without late entries the sets are nested, and it is enough to compare neighbours.
        """
        sets = self.risk_sets(design)
        events = np.flatnonzero(self.event)
        lead = np.zeros(len(sets.times) + 1, int)
        lead[sets.last[events]] = events
        gaps = columns[lead[sets.last]] - columns
        if not sets.first.any():
            neighbours = -np.diff(columns[lead[1:]], axis=0)[~sets.opens[1:]]
            return np.vstack([gaps[sets.last > 0], -gaps[events], neighbours])
        openings = np.searchsorted(sets.stratum, self._stratum_of_rows(design.n))
        counts = np.where(sets.last > 0, sets.last - np.maximum(sets.first, openings), 0)
        if counts.sum() > _MOST_PAIRS:
            return None
        rows = np.repeat(np.arange(design.n), counts)
        earlier = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        return np.vstack([columns[lead[sets.last[rows] - earlier]] - columns[rows], -gaps[events]])

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        """The variance of the log of an exponential time."""
        return np.pi**2 / 6

    def routines(self, counts: expansion.Counts, design: Design) -> tuple[Any, Any]:
        return routines_of(self.risk_sets(design), counts, design)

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

    def totals(self, design: Design, linear: Array) -> Totals:
        """Each row's event, and its cumulative hazard at the end of its time."""
        net = linear - design.row_offsets
        terms = self.terms(design, net)
        return Totals(self.event, terms.size * np.exp(net + terms.shift), np.ones(design.n))

    def _concordance(self, design: Design, linear: Array) -> Metric:
        weights = design.row_weights
        return concordance(linear, design.y, self.event, weights, self.entry, self.strata)

    def measures_of_fit(self, fitted: Fitted) -> list[Measure]:
        design = fitted.design
        value = self._concordance(design, fitted.mean_linear())(np.ones(design.n))
        claim = f"ranks {value:.0%} of pairs of times rightly, where chance gives 50%"
        return [Measure("C-index", value, claim)]

    def metrics(self, design: Design, predicted: Predicted) -> dict[str, Metric]:
        """Give the C-index and the rest. A Brier score needs every row to be seen from time 0."""
        _, linear, survival, horizon = predicted
        sets = self.risk_sets(design)
        metrics = {"concordance": self._concordance(design, linear)}
        if survival is not None and horizon is not None and not sets.first.any():
            metrics["brier"] = brier_at(horizon, survival, design, self.event)
        metrics["deviance"] = partial_deviance(sets, design, linear)
        metrics["calibration_slope"] = cox_slope(sets, design, linear)
        return metrics

    def horizon(self, design: Design) -> float | None:
        """The median time, rounded for a label, unless some stratum is not followed that long."""
        strata = self._stratum_of_rows(design.n)
        if matched_sets(self) is not None:
            return None
        shortest = pd.Series(design.y).groupby(strata).max().min()
        return min(float(f"{np.median(design.y):.2g}"), float(shortest))

    def fit_points(self, design: Design, predicted: Predicted) -> FitPoints:
        """The risk of an event by the horizon; or with no horizon, the number of events."""
        _, linear, survival, horizon = predicted
        if survival is not None and horizon is not None:
            return risk_points(horizon, survival, design, self.event, self.entry)
        observed, expected, _ = self.totals_by_tenths(design, linear)
        return FitPoints(expected, observed, "number of events", grouped=True)

    def doubts(self, fitted: Fitted, selected: Callable[[], Array]) -> Iterable[Doubt]:
        sets = self.risk_sets(fitted.design)
        yield from proportional_hazards(fitted, sets, self.event, selected)
        yield from heavy_ties(fitted.design, sets)


FAMILY = Cox()
