"""Counts whose variance is their mean, with the log link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._common.types import Array
from ..model.counts import Counted, Terms
from ..model.design import Design
from ..model.likelihood import Observed, Scalars, StanText


@dataclass(frozen=True)
class Poisson(Counted):
    name, words = "poisson", "Poisson regression"

    def describe(self) -> str:
        return "Poisson"

    def terms(self, design: Design, linear: Array) -> Terms:
        return Terms(design.y, 1.0, design.row_offsets)

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        """That of a lognormal variable as uneven as the counts (Nakagawa and Schielzeth 2013)."""
        return np.log1p(1 / np.average(design.y, weights=design.weights))

    def row_density(self, y: Array, linear: Array, scalars: Scalars) -> Array:
        return y * linear - self.mean(linear) - special.gammaln(y + 1)

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        return observed.repeated(pm, pm.Poisson, mu=pm.math.exp(linear))

    def stan_text(
        self, linear: str, observed: Observed, declare: Callable[[str, str, Any], None]
    ) -> StanText:
        return observed.repeated_in_stan("poisson_log_lpmf(y{0} | " + linear + ")", declare)


FAMILY = Poisson()
