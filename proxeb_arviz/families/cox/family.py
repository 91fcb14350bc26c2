"""Times to an event, some of them censored, under proportional hazards.

Each time with an event adds a step to the baseline hazard, with a prior that is flat in its log.
Integrating the steps out gives the partial likelihood. Given the steps, which are gamma variables,
the events are Poisson counts (Kalbfleisch 1978). Under Efron's rule, tied events have a step each.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._common.doubt import Doubt
from ..._common.types import Array
from ...advice import use
from ...errors import InputError
from ...model.design import Design
from ...model.family import expansion
from ...model.family.assessment import FitPoints, Fitted, Measure, Totals
from ...model.family.columns import Column
from ...model.family.estimation import Scalars
from ...model.family.metrics import Metric, Predicted
from ...model.family.prediction import Prediction
from ...model.family.response import matched_sets
from ...model.tall.total_energy import Expandable, Mapper, TotalEnergy
from ..counted import Terms
from ..measures import concordance
from ..poisson import Poisson
from .checks import heavy_ties, proportional_hazards
from .curves import BaselineCurves
from .event_times import EventTimes
from .metrics import Endings, brier_at, cox_slope, partial_deviance, risk_points
from .partial_likelihood import PartialLikelihood
from .risk_sets import RiskSets
from .routines import routines_of

_MOST_PAIRS = 100_000  # Of rows that are compared in the check for separation.


@dataclass(frozen=True)
class Cox(EventTimes, Expandable):
    """The response is the time, and a hazard is relative to that of a row at the columns' means."""

    name = "cox"
    latent_variance = math.pi**2 / 6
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
        last_times = pd.Series(design.y).groupby(self.stratum_of_rows(design.n)).max().to_numpy()
        draw_steps = partial(self.draw_steps, design)
        sets = self.step_sets(design)
        return BaselineCurves(sets, draw_steps, stratum, self.stratum_names, last_times[stratum])

    def as_separate_rows(
        self, design: Design, linear: Array, rng: np.random.Generator
    ) -> tuple[Prediction, Array, Any]:
        """Draw the baseline hazard, given which each row's event is a Poisson count."""
        top = linear.max(axis=1, keepdims=True)
        steps = self.draw_steps(design, np.exp(np.maximum(linear - top, -600)).T, rng)
        exposures = self.step_sets(design).exposures(steps)
        return Poisson(), self.event, np.log(exposures.T + 1e-300) - top

    def step_sets(self, design: Design) -> RiskSets:
        """The risk sets whose terms each add a step to the baseline hazard."""
        return self.risk_sets(design)

    def draw_steps(self, design: Design, hazards: Array, rng: np.random.Generator) -> Array:
        """Draw each term's step, given the rows' hazards as (row, draw).

        It is a gamma variable, with the term's mass as its shape and its total hazard as its rate.
        """
        sets = self.step_sets(design)
        rates = sets.totals(design.row_weights[:, None] * hazards)
        return rng.standard_gamma(sets.ties.mass, rates.T.shape).T / rates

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

    def total_energy(self, design: Design, mapper: Mapper) -> TotalEnergy | None:
        return PartialLikelihood(self, design, mapper)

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
        openings = np.searchsorted(sets.stratum, self.stratum_of_rows(design.n))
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
        entry, time = self.clock(design)
        entries = None if self.entry is None else entry
        return concordance(linear, time, self.event, weights, entries, self.strata)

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
            metrics["brier"] = brier_at(horizon, survival, self._endings(design))
        metrics["deviance"] = partial_deviance(sets, design, linear)
        metrics["calibration_slope"] = cox_slope(sets, design, linear)
        return metrics

    def _endings(self, design: Design) -> Endings:
        has_ended = self.event if self.competing is None else self.event + self.competing
        return Endings(*self.clock(design), self.event > 0, has_ended > 0, design.row_weights)

    def horizon(self, design: Design) -> float | None:
        """The median time, rounded for a label, unless some stratum is not followed that long."""
        strata = self.stratum_of_rows(design.n)
        if matched_sets(self) is not None:
            return None
        shortest = pd.Series(design.y).groupby(strata).max().min()
        return min(float(f"{np.median(design.y):.2g}"), float(shortest))

    def fit_points(self, design: Design, predicted: Predicted) -> FitPoints:
        """The risk of an event by the horizon; or with no horizon, the number of events."""
        _, linear, survival, horizon = predicted
        if survival is not None and horizon is not None:
            return risk_points(horizon, survival, self._endings(design))
        observed, expected, _ = self.totals_by_tenths(design, linear)
        return FitPoints(expected, observed, "number of events", grouped=True)

    def doubts(self, fitted: Fitted, selected: Callable[[], Array]) -> Iterable[Doubt]:
        sets = self.risk_sets(fitted.design)
        yield from proportional_hazards(fitted, sets, self.event, selected)
        yield from heavy_ties(fitted.design, sets)
