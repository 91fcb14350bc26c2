"""Counts whose variance is their mean, with the log link."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._common.doubt import Doubt
from .._common.types import Array
from ..advice import use
from ..model.design import Design
from ..model.family.assessment import Fitted
from ..model.family.estimation import Scalars
from ..model.family.export import Declare, Export, Observed, StanText
from ..model.tall.row_sums import BlockEnergy, SumOverRows
from . import count_checks
from .counted import Counted, Terms, counts_energy


@dataclass(frozen=True)
class Poisson(Counted, SumOverRows, Export):
    name = "poisson"
    words = "Poisson regression"

    def describe(self) -> str:
        return "Poisson"

    def terms(self, design: Design, linear: Array) -> Terms:
        return Terms(design.y, 1.0, design.row_offsets)

    def block_energy(self, design: Design) -> BlockEnergy:
        return counts_energy(self.terms(design, np.zeros(0)), design.row_weights, logistic=False)

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        """The lognormal approximation of Nakagawa and Schielzeth (2013)."""
        return np.log1p(1 / np.average(design.y, weights=design.weights))

    def row_density(self, y: Array, linear: Array, scalars: Scalars) -> Array:
        return y * linear - self.link.inverse(linear) - special.gammaln(y + 1)

    def doubts(self, fitted: Fitted, selected: Callable[[], Array]) -> Iterator[Doubt]:
        design = fitted.design
        linear, scalars = fitted.some_draws(count_checks.DRAWS)
        wider = use(family="negative_binomial")
        zeros = self.chance_of_zero(design, linear, scalars)
        yield from count_checks.excess_zeros(design, zeros, "Try " + wider + ". ")
        mean = self.link.inverse(linear)
        yield from count_checks.overdispersion(design, mean, "Poisson", "Use " + wider + ".")

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        return observed.repeated(pm, pm.Poisson, mu=pm.math.exp(linear))

    def stan_text(self, linear: str, observed: Observed, declare: Declare) -> StanText:
        return observed.repeated_in_stan("poisson_log_lpmf(y{0} | " + linear + ")", declare)


FAMILY = Poisson()
