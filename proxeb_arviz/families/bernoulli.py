"""A yes-or-no response, with the logistic link.

It is normal given the Polya-Gamma weights of Polson, Scott and Windle (2013).
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._common.doubt import Doubt
from .._common.types import Array
from .._runtime.compiling import bind, helper, routine
from .._runtime.intrinsics import sqrt
from .._runtime.random import Generator
from .._runtime.structs import Struct, Vector
from ..advice import use
from ..errors import InputError, listing
from ..model.design import Design
from ..model.family.assessment import Fitted, Measure
from ..model.family.columns import Column, RowColumn
from ..model.family.estimation import Scalars
from ..model.family.export import Declare, Export, Observed, StanText
from ..model.family.links import LOGIT
from ..model.family.metrics import Metric, Predicted
from ..model.family.rowwise import LOGISTIC_SD, Routines, Rowwise
from ..model.parts import Slot
from ..model.state import State
from ..model.support.support import Support
from ..model.tall.row_sums import BlockEnergy, SumOverRows
from .binomial import Binomial
from .counted import Terms, counts_energy
from .matching import matched_clusters
from .measures import auc, event_metrics, rows_and_events

_FAR = 40.0  # A Polya-Gamma draw passes this once in 1e20 times, and its series would cancel there.
_MANY_ROWS, _MANY_COLUMNS = 150, 30
_MOST_PARTS = 2e6  # Polya-Gamma draws in one step, unless the rows alone need more.


def _two_classes(response: Column) -> list[str]:
    """The labels of a yes-or-no response, or an error that says what it holds instead."""
    title = response.title
    values = response.values
    classes = list(values.categories)
    if len(classes) == 2:
        return classes
    if len(classes) > 2 and pd.to_numeric(pd.Series(classes), errors="coerce").between(0, 1).all():
        raise InputError(
            f"{title!r} holds proportions, and a yes-or-no response needs exactly two classes. "
            "Give each class a row with its count as the weight, or fit the log odds with normal "
            "noise."
        )
    found = listing(classes)
    if len(classes) <= 8:
        counts = zip(classes, np.bincount(values.codes), strict=True)
        found = ", ".join(f"{label!r} ({count})" for label, count in counts)
    remedy = "There is nothing to explain."
    if len(classes) > 1:
        remedy = "Recode it as two, or if they have an order, use " + use(family="ordinal") + "."
    raise InputError(
        f"A yes-or-no response needs exactly two classes, but {title!r} has {len(classes)}: "
        f"{found}. " + remedy
    )


def _share(design: Design) -> float:
    """The weighted share of the rows that have the event."""
    return float(design.row_weights @ design.y / design.total_weight)


def check_weights_can_be_sampled(design: Design) -> None:
    """Refuse weights so large that their Polya-Gamma draws would take too long."""
    if design.total_weight > max(_MOST_PARTS, 20 * design.n):
        raise InputError(
            f"The weights count {design.total_weight:.3g} observations, which is too many to "
            "sample. If they are survey weights, give them as " + use(sampling_weights=...) + "."
        )


@dataclass(frozen=True)
class Bernoulli(SumOverRows, Export):
    """The response is 1 for the second of ``classes``. A row's weight is how often it counts."""

    link = LOGIT
    latent_variance = math.pi**2 / 3
    response = RowColumn("y", "indicator")
    is_discrete = True
    weights_are_frequencies = True
    slow_latents = True
    largest_effect = 5.0

    words = "logistic regression"
    ratio_words = "odds ratio"
    mean_words = "share of events"

    classes: Sequence[str] = ("0", "1")

    def steepest(self, design: Design) -> float:
        return 0.25

    def with_response(self, response: Column) -> Self:
        return replace(self, classes=_two_classes(response))

    @property
    def response_labels(self) -> Sequence[str]:
        return self.classes

    def count_words(self, design: Design) -> str:
        return rows_and_events(design, design.y)

    def derived_variables(self) -> dict[Slot, Any]:
        return {Slot("event"): self.classes[1], Slot("non_event"): self.classes[0]}

    @property
    def remark(self) -> str:
        plain = list(self.classes) in (["0", "1"], ["False", "True"])
        return "" if plain else f"the event is {self.classes[1]!r}, and not {self.classes[0]!r}."

    def outcome(self, response: str) -> str:
        return f"the odds that {response} is {self.classes[1]!r}"

    def prediction_words(self, response: str) -> str:
        return f"the probability that {response} is {self.classes[1]!r}"

    def coding_sentence(self) -> str:
        return f"The event was the value {self.classes[1]!r}."

    def describe(self) -> str:
        return f"logistic, for the event {self.classes[1]!r}"

    def arguments(self) -> dict[str, Any]:
        return {"family": "bernoulli", "sigma": "auto", "learning_rate": None}

    def design_doubts(self, design: Design, clusterings: Mapping[str, Array]) -> Iterable[Doubt]:
        return matched_clusters(design.y, clusterings)

    def check_response(self, design: Design, support: Support) -> None:
        check_weights_can_be_sampled(design)

    def working_design(self, design: Design) -> Design:
        centred_intercept = self.first_intercept(design, np.zeros(1)) if design.intercept else 0.0
        return design.reweighted(
            *self.working_rows(design, np.full(design.n, centred_intercept), True)
        )

    def effect_unit(self, design: Design, spread: float, norms: Array) -> float:
        return LOGISTIC_SD / np.sqrt(np.mean(norms**2) / design.total_weight)

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        return LOGISTIC_SD**2

    def energy(self, design: Design, linear: Array) -> float:
        against = (1 - 2 * design.y) * (linear + design.row_offsets)
        return float(design.row_weights @ np.logaddexp(0, against))

    def block_energy(self, design: Design) -> BlockEnergy:
        one_trial = Terms(design.y, 1.0, design.row_offsets)
        return counts_energy(one_trial, design.row_weights, logistic=True)

    def working_rows(self, design: Design, linear: Array, newton: bool) -> tuple[Array, Array]:
        sign = 2 * design.y - 1
        miss = special.expit(-sign * (linear + design.row_offsets))
        variance = np.maximum(miss * (1 - miss), 1e-10)
        return design.row_weights * variance, linear + sign * miss / variance

    def first_intercept(self, design: Design, linear: Array) -> float:
        return float(special.logit(_share(design)) - np.mean(linear + design.row_offsets))

    def compiled(self, design: Design, state: State, anchor: Array) -> Routines:
        y = np.array(design.y, float)
        times = np.maximum(design.row_weights, 1e-30)  # A draw for a smaller count would be zero.
        rows = _Logistic(state=state, y=y, times=times, offset=design.row_offsets)
        return Routines(*(bind(step, rows) for step in (_energy, _slopes, _draw_latents)))

    def for_few_effects(self, design: Design) -> Rowwise:
        """One trial of a binomial, whose rows' weights stay fixed so that no column follows them.

        Few columns follow the weights cheaply. With few rows the linear predictor strays too far
        for fixed weights.
        """
        if len(design.scale) < _MANY_COLUMNS or design.n < _MANY_ROWS:
            return self
        return Binomial(trials=np.ones(design.n))

    def separation_directions(self, design: Design) -> tuple[Array, Array]:
        chance = np.where(design.y == 1, _share(design), 1 - _share(design))
        return 2 * design.y - 1, -design.row_weights * np.log(chance)

    def latent_cost(self, design: Design) -> float:
        return 400 * float(np.ceil(design.row_weights).sum())

    def intercept_sd(self, design: Design, scalars: Scalars) -> Any:
        return (design.total_weight * _share(design) * (1 - _share(design))) ** -0.5

    def log_density(
        self, y: Array, linear: Array, weights: Array | None, scalars: Scalars
    ) -> Array:
        linear *= 2 * y - 1
        special.log_expit(linear, out=linear)
        return linear if weights is None else np.multiply(linear, weights, out=linear)

    def measures_of_fit(self, fitted: Fitted) -> list[Measure]:
        y = fitted.design.y
        weights = fitted.design.row_weights
        area = auc(fitted.mean_linear(), weights * y, weights * (1 - y))(np.ones(len(y)))
        claim = f"ranks a row with the event above one without in {area:.0%} of pairs"
        return [*super().measures_of_fit(fitted), Measure("AUC", area, claim)]

    def metrics(self, design: Design, predicted: Predicted) -> dict[str, Metric]:
        events = design.row_weights * design.y
        of_events = event_metrics(predicted.mean, events, design.row_weights - events)
        return of_events | super().metrics(design, predicted)

    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        chance = special.expit(linear, out=linear)
        events = np.empty(linear.shape[::-1], int).T
        for rng, row, row_chance in zip(rngs, events.T, chance.T, strict=True):
            row[:] = rng.random(row.shape) < row_chance
        return {"mu": chance, "y": events}

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        return observed.repeated(pm, pm.Bernoulli, logit_p=linear)

    def stan_text(self, linear: str, observed: Observed, declare: Declare) -> StanText:
        declare("vector[N]", "y", observed.y)
        declare("vector[N]", "weight", observed.weights)
        model = (
            f"target += dot_product(weight, log_inv_logit((2 * y - 1) .* ({linear.format('')})));"
        )
        pointwise = f"weight[i] * log_inv_logit((2 * y[i] - 1) * ({linear.format('[i]')}))"
        return StanText([], [model], "1", pointwise)


FAMILY = Bernoulli()


class _Logistic(Struct):
    state: State
    y: Vector
    times: Vector  # How many times each row counts.
    offset: Vector


@routine
def _energy(rows: _Logistic, linear: Vector) -> float:
    total = 0.0
    for i in range(len(rows.y)):
        against = (1.0 - 2.0 * rows.y[i]) * (
            linear[i] + rows.offset[i] + rows.state.centred_intercept
        )
        total += rows.times[i] * (max(against, 0.0) + math.log(1.0 + math.exp(-abs(against))))
    return total


@routine
def _slopes(rows: _Logistic, linear: Vector, out: Vector) -> None:
    for i in range(len(rows.y)):
        chance = 1.0 / (1.0 + math.exp(-linear[i] - rows.offset[i] - rows.state.centred_intercept))
        out[i] = rows.times[i] * (chance - rows.y[i])


@routine
def _draw_latents(rows: _Logistic, linear: Vector, weight: Vector, target: Vector) -> None:
    for i in range(len(rows.y)):
        tilt = linear[i] + rows.offset[i] + rows.state.centred_intercept
        count = rows.times[i]
        weight[i] = polya_gamma(count, tilt, rows.state.rng) if abs(tilt) < 1e100 else math.nan
        target[i] = count * (rows.y[i] - 0.5) / weight[i] - rows.offset[i]


@helper
def _accepts(x: float, h: float, uniform: float) -> bool:
    """Whether ``uniform`` lies under the ratio of the density to the first term of its series.

    The terms alternate in sign, and once they fall they keep falling. From there on, the partial
    sums close in on the ratio from both sides.
    """
    q = math.exp(-4.0 / x)
    decay = q if h == 1.0 else math.exp(-2.0 * (1.0 + h) / x)
    total = 1.0
    term = (2.0 + h) * decay
    n = 1.0
    while True:
        decay *= q
        ratio = decay * (n + h) * (2.0 * n + 2.0 + h) / ((n + 1.0) * (2.0 * n + h))
        total -= term
        if ratio < 1.0 and (uniform <= total if term >= 0.0 else uniform > total):
            return term >= 0.0
        if term == 0.0:
            return False
        term = -term * ratio
        n = n + 1.0


@helper
def polya_gamma(count: float, tilt: float, rng: Generator) -> float:
    """An exact draw of PG(count, tilt), for any positive count.

    It is a sum of parts with h <= 1. Four times a part has a density that is an alternating
    series, whose first term is an inverse Gaussian and lies above it. So that term is proposed,
    and at least half of the proposals are accepted.
    """
    parts = math.ceil(count)
    h = count / parts
    total = 0.0
    u = 0.5 * h * abs(tilt)
    while parts:
        half = 0.5 * rng.standard_normal() ** 2
        root = u + half + sqrt(half * (half + 2.0 * u))
        x = h * h / root if rng.random() * (root + u) <= root else h * h * root / (u * u)
        if x < _FAR and _accepts(x, h, rng.random()):
            total = total + x
            parts = parts - 1
    return 0.25 * total
