"""Successes out of a known number of trials, with the logistic link."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from .._common.doubt import Doubt
from .._common.types import Array
from ..advice import use
from ..errors import InputError
from ..model.design import Design
from ..model.family.assessment import Fitted, Totals
from ..model.family.columns import Column, RowColumn
from ..model.family.estimation import Scalars
from ..model.family.export import Declare, Export, Observed, StanText
from ..model.family.links import LOGIT
from ..model.family.metrics import Metric, Predicted
from ..model.family.rowwise import LOGISTIC_SD
from ..model.parts import stored_as
from ..model.support.support import Support
from ..model.tall.row_sums import BlockEnergy, SumOverRows
from . import count_checks
from .counted import Counted, Terms, check_counts, counts_energy, refuse_constant
from .measures import event_metrics


@dataclass(frozen=True)
class Binomial(Counted, SumOverRows, Export):
    name = "binomial"
    link = LOGIT
    columns = (RowColumn("trials", required=True, for_new_rows=True),)
    logistic_cumulant = True

    words = "binomial logistic regression"
    ratio_words = "odds ratio"
    mean_words = "share of events"
    separation_words = ("successes and failures", "every trial has the same outcome")

    trials: Any = stored_as("trials", "obs", group="constant_data", default=None)

    def outcome(self, response: str) -> str:
        return f"the odds of a success in {response}"

    def prediction_words(self, response: str) -> str:
        return f"the probability of a success in {response}"

    def describe(self) -> str:
        return "binomial"

    def with_column(self, name: str, column: Column | None) -> Self:
        if column is not None:
            check_counts(column.values, "trials")
        return super().with_column(name, column)

    def known_beforehand(self) -> list[Array]:
        return [np.log1p(self.trials)]

    def count_words(self, design: Design) -> str:
        frequencies = design.row_weights / design.row_counts
        successes = f"{frequencies @ design.y:,.0f} successes"
        return f"{design.n:,} rows, with {successes} in {frequencies @ self.trials:,.0f} trials"

    def check_new_response(self, design: Design) -> None:
        remedy = " For a proportion, give the number of successes, with " + use(trials=...) + "."
        check_counts(design.y, "The response", remedy)
        over = np.flatnonzero(design.y > self.trials)
        if len(over):
            raise InputError(
                f"There are more successes than trials in {len(over)} of the rows, such as "
                f"{design.y[over[0]]:.0f} out of {self.trials[over[0]]:.0f}."
            )

    def check_response(self, design: Design, support: Support) -> None:
        self.check_new_response(design)
        if not design.y.any() or (design.y == self.trials).all():
            how = "a success" if design.y.any() else "a failure"
            raise InputError(f"Every trial is {how}: there is nothing to explain.")
        tried = self.trials > 0
        refuse_constant(design.y[tried] / self.trials[tried], design, "row's share of successes")

    def terms(self, design: Design, linear: Array) -> Terms:
        return Terms(design.y, self.trials, design.row_offsets)

    def block_energy(self, design: Design) -> BlockEnergy:
        return counts_energy(self.terms(design, np.zeros(0)), design.row_weights, logistic=True)

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        return LOGISTIC_SD**2

    def row_density(self, y: Array, linear: Array, scalars: Scalars) -> Array:
        misses = self.trials - y
        ways = -special.betaln(y + 1, misses + 1) - np.log1p(self.trials)
        return ways + y * special.log_expit(linear) + misses * special.log_expit(-linear)

    def totals(self, design: Design, linear: Array) -> Totals:
        return Totals(design.y, self.trials * self.link.inverse(linear), self.trials)

    def metrics(self, design: Design, predicted: Predicted) -> dict[str, Metric]:
        successes = design.row_weights * design.y
        failures = design.row_weights * self.trials - successes
        of_events = event_metrics(predicted.mean, successes, failures)
        return of_events | super().metrics(design, predicted)

    def doubts(self, fitted: Fitted, selected: Callable[[], Array]) -> Iterator[Doubt]:
        design = fitted.design
        linear, scalars = fitted.some_draws(count_checks.DRAWS)
        yield from count_checks.excess_zeros(design, self.chance_of_zero(design, linear, scalars))
        chance = self.link.inverse(linear)
        remedy = (
            "Give each row a random effect of its own, by a different label for every row in "
            + use(clusters=...)
            + "."
        )
        yield from count_checks.overdispersion(
            design, self.trials * chance, "binomial", remedy, chance, self.trials
        )

    def draw_row(self, i: int, mean: Array, scalars: Scalars, rng: np.random.Generator) -> Array:
        return rng.binomial(int(self.trials[i]), mean)

    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        if self.trials is None:
            return {"mu": self.link.inverse(linear)}
        return super().predictions(linear, weights, scalars, rngs)

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        return observed.repeated(pm, pm.Binomial, n=self.trials.astype(np.int64), logit_p=linear)

    def stan_text(self, linear: str, observed: Observed, declare: Declare) -> StanText:
        declare("array[N] int", "trials", self.trials.astype(np.int64))
        density = "binomial_logit_lpmf(y{0} | trials{0}, " + linear + ")"
        return observed.repeated_in_stan(density, declare)


FAMILY = Binomial()
