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
from ..quadratic import Data, SmoothTerm, SoftRows
from ..statistics import constant_columns
from ..support import Support
from .base import Likelihood, Observed, Scalars


@dataclass(frozen=True)
class Normal(Likelihood):
    """A row's noise has variance sigma^2 / weight. ``requested`` is a method, or sigma itself."""

    compressible = normal_noise = True

    requested: str | float = "auto"
    sigma: float = kept("sigma", default=math.nan)
    method: str = kept("sigma_method", default="given")
    dof: float = kept("sigma_dof", default=math.inf)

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
        return replace(self, **pilot.noise(self.requested)._asdict())

    def revised(self, pilot: Pilot, support: Array) -> Self:
        if self.requested != "auto" or self.method == "residual":
            return self
        return replace(self, **(pilot.refit_noise(support) or self.noise)._asdict())

    def smooth_term(self, data: Data, soft: SoftRows) -> SmoothTerm:
        return SmoothTerm(data, self.sigma, soft)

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

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> None:
        sd = self._sd(observed.weights, {})
        if observed.compressed or self.no_density:
            pm.Potential("loss", -0.5 * (((observed.y - linear) / sd) ** 2).sum())
        else:
            pm.Normal("y", linear, sd, observed=observed.y, dims="obs")

    def stan_text(
        self, linear: str, observed: Observed, declare: Callable[[str, str, Any], None]
    ) -> tuple[str, str | None]:
        declare("vector[N]", "y", observed.y)
        declare("vector[N]", "sigma", self._sd(observed.weights, {}))
        pointwise = f"normal_lpdf(y[i] | {linear.format('[i]')}, sigma[i])"
        return f"y ~ normal({linear.format('')}, sigma);", None if self.no_density else pointwise
