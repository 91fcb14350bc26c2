"""The paper's likelihood, which is normal noise; and the same as a bare loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._common.types import Array
from ..model.design import Design
from ..model.likelihood import Likelihood, Observed, Pilot, Scalars, StanText
from ..model.parts import stored_as
from ..model.posterior import SmoothTerm, SoftRows
from ..model.scaled import Scaled


@dataclass(frozen=True)
class Normal(Scaled):
    """A row's noise has variance sigma^2 / weight."""

    words, is_quadratic = "linear regression with normal noise", True

    def arguments(self) -> dict[str, Any]:
        return {"family": "gaussian", "sigma": self.requested, "learning_rate": None}

    def with_sigma(self, requested: str | float) -> Likelihood:
        return Normal(requested)

    def estimated(self, pilot: Pilot) -> Self:
        if not isinstance(self.requested, str):
            return replace(self, sigma=self.requested)
        if self.requested == "sample":  # The estimate only starts the chains.
            return replace(self, **pilot.noise("auto")._asdict(), sigma_scale=pilot.spread)
        return replace(self, **pilot.noise(self.requested)._asdict())

    def revised(self, pilot: Pilot, support: Array) -> Self:
        if self.requested not in ("auto", "sample") or self.method == "residual":
            return self
        return replace(self, **(pilot.refit_noise(support) or self.noise)._asdict())

    def smooth_term(self, design: Design, soft: SoftRows) -> SmoothTerm:
        return SmoothTerm(
            design.data, self.sigma, soft, self.sigma_scale, design.size - design.intercept
        )

    def log_density(
        self, y: Array, linear: Array, weights: Array | None, scalars: Scalars
    ) -> Array:
        sd = self._sd(weights, scalars)
        linear -= y
        linear /= sd
        linear *= -0.5 * linear
        return np.subtract(linear, np.log(sd * np.sqrt(2 * np.pi)), out=linear)

    def _draw_noise(self, rng: np.random.Generator, scalars: Scalars, out: Array) -> None:
        rng.standard_normal(out=out)

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        sigma = self._pymc_sigma(pm)
        sd = sigma / np.sqrt(observed.weights)
        if observed.compressed or self.no_density:
            constant = observed.dof * pm.math.log(sigma / self.sigma) if self.is_sampled else 0
            pm.Potential("loss", -0.5 * (((observed.y - linear) / sd) ** 2).sum() - constant)
        else:
            pm.Normal("y", linear, sd, observed=observed.y, dims="obs")
        return sigma / self.sigma

    def stan_text(
        self, linear: str, observed: Observed, declare: Callable[[str, str, Any], None]
    ) -> StanText:
        sd, text = self._stan_sigma(observed, declare)
        text.model.append(f"y ~ normal({linear.format('')}, {sd[0]});")
        pointwise = f"normal_lpdf(y[i] | {linear.format('[i]')}, {sd[1]})"
        return text if self.no_density else text._replace(pointwise=pointwise)


@dataclass(frozen=True)
class Loss(Normal):
    """It is fitted as normal noise would be, with sigma at the rate's inverse square root."""

    additive_noise = False
    no_density = (
        "a fit with a learning_rate has only a loss. Fit with sigma instead, or compare fits on "
        "held-out data with pe.predict."
    )

    learning_rate: float = stored_as("learning_rate", default=1.0)

    @classmethod
    def at(cls, rate: float) -> "Loss":
        return cls(rate**-0.5, method="learning_rate", learning_rate=rate)

    def describe(self) -> str:
        return f"learning rate {self.learning_rate:.4g}"

    def arguments(self) -> dict[str, Any]:
        return {"family": "gaussian", "sigma": "auto", "learning_rate": self.learning_rate}

    def predictions(self, linear: Array, *_: Any) -> dict[str, Array]:  # type: ignore[override]
        return {"mu": linear}


FAMILY = Normal()
