"""The paper's likelihood."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._types import Array
from ...errors import InputError
from ..design import Design
from ..parts import kept
from ..pilot import Noise, Pilot
from ..quadratic import SmoothTerm, SoftRows
from ..statistics import constant_columns
from ..support import Support
from .base import Likelihood, Observed, Scalars, StanText


@dataclass(frozen=True)
class Normal(Likelihood):
    """A row's noise has variance sigma^2 / weight.

    ``requested`` is sigma itself, a method of estimating it, or "sample".
    """

    compressible = normal_noise = True

    requested: str | float = "auto"
    sigma: float = kept("sigma", default=math.nan)
    method: str = kept("sigma_method", default="given")
    dof: float = kept("sigma_dof", default=math.inf)
    sigma_scale: float = 0.0  # If sigma is sampled, the root of its square's prior mean.

    @property
    def noise(self) -> Noise:
        return Noise(self.sigma, self.method, self.dof)

    def arguments(self) -> dict[str, Any]:
        return {"sigma": self.requested, "learning_rate": None}

    def check_response(self, design: Design, support: Support) -> None:
        # With the scale given, a constant is a fair target for a soft constraint to pull against.
        pulled, mean = len(support.soft) and not isinstance(self.requested, str), design.y_mean
        if constant_columns(mean, design.y_sd) and (design.intercept or mean == 0) and not pulled:
            raise InputError(f"The response is constant, at {mean:g}: there is nothing to explain.")

    def estimated(self, pilot: Pilot) -> Self:
        if not isinstance(self.requested, str):
            return replace(self, sigma=self.requested)
        if self.requested == "sample":  # The estimate only starts the chains.
            return replace(self, **pilot.noise("auto")._asdict(), sigma_scale=pilot.spread)
        return replace(self, **pilot.noise(self.requested)._asdict())

    def sampling(self) -> Self:
        return replace(self, requested="sample") if self.requested == "auto" else self

    @property
    def is_sampled(self) -> bool:
        return self.requested == "sample"

    def summarised(self, scalars: Scalars) -> Self:
        if not self.is_sampled:
            return self
        return replace(
            self, sigma=float(np.median(scalars["sigma"])), method="sample", dof=math.inf
        )

    def revised(self, pilot: Pilot, support: Array) -> Self:
        if self.requested not in ("auto", "sample") or self.method == "residual":
            return self
        return replace(self, **(pilot.refit_noise(support) or self.noise)._asdict())

    def smooth_term(self, design: Design, soft: SoftRows) -> SmoothTerm:
        return SmoothTerm(
            design.data, self.sigma, soft, self.sigma_scale, design.n - design.intercept
        )

    def _sd(self, weights: Array | None, scalars: Scalars) -> Any:
        """A fit that has draws of sigma uses those."""
        sigma = scalars["sigma"][..., None] if "sigma" in scalars else self.sigma
        return sigma if weights is None else sigma / np.sqrt(weights)

    def intercept_sd(self, design: Design, scalars: Scalars) -> Any:
        return scalars.get("sigma", self.sigma) / np.sqrt(design.total_weight)

    def log_density(
        self, y: Array, linear: Array, weights: Array | None, scalars: Scalars
    ) -> Array:
        sd = self._sd(weights, scalars)
        linear -= y
        linear /= sd
        linear *= -0.5 * linear
        return np.subtract(linear, np.log(sd * np.sqrt(2 * np.pi)), out=linear)

    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        noise = np.empty(linear.shape[::-1]).T
        for rng, row in zip(rngs, noise.T, strict=True):
            rng.standard_normal(out=row)
        noise *= self._sd(weights, scalars)
        return {"mu": linear, "y": np.add(noise, linear, out=noise)}

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        sigma: Any = self.sigma
        if self.is_sampled:  # The root of an exponential variable.
            sigma = pm.Weibull("sigma", 2, self.sigma_scale, initval=self.sigma)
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
        declare("vector[N]", "y", observed.y)
        if not self.is_sampled:
            declare("vector[N]", "sigma", self._sd(observed.weights, {}))
            sd, text = "sigma{}", StanText([], [], "1")
        else:
            declare("vector[N]", "root_weight", np.sqrt(observed.weights))
            declare("real", "sigma_scale", self.sigma_scale)
            declare("real", "sigma_fitted", self.sigma)
            prior = ["sigma ~ weibull(2, sigma_scale);"]
            if observed.compressed:
                declare("real", "dof", observed.dof)
                prior.append("target += (N - dof) * log(sigma);")
            sd, text = (
                "sigma ./ root_weight{}",
                StanText(["real<lower=0> sigma;"], prior, "sigma / sigma_fitted"),
            )
        text.model.append(f"y ~ normal({linear.format('')}, {sd.format('')});")
        pointwise = (
            f"normal_lpdf(y[i] | {linear.format('[i]')}, {sd.format('[i]').replace('./', '/')})"
        )
        return text if self.no_density else text._replace(pointwise=pointwise)
