"""What the likelihoods with a noise scale have in common."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._common.types import Array
from ..errors import InputError
from .design import Design, constant_columns
from .likelihood import Likelihood, Noise, Observed, Pilot, Scalars, StanText
from .parts import stored_as
from .support import Support


@dataclass(frozen=True)
class Scaled(Likelihood):
    """A row's noise is sigma / sqrt(weight) times a standard variable.

    ``requested`` is sigma itself, a method of estimating it, or "sample".
    """

    additive_noise = True

    requested: str | float = "auto"
    sigma: float = stored_as("sigma", default=math.nan)
    method: str = stored_as("sigma_method", default="given")
    dof: float = stored_as("sigma_dof", default=math.inf)
    sigma_scale: float = 0.0  # If sigma is sampled, the root of its square's prior mean.

    @property
    def noise(self) -> Noise:
        return Noise(self.sigma, self.method, self.dof)

    def describe(self) -> str:
        how = "its posterior median" if self.method == "sample" else self.method
        return f"sigma {self.sigma:.4g} ({how})"

    def check_response(self, design: Design, support: Support) -> None:
        # With the scale given, a constant is a fair target for a soft constraint to pull against.
        pulled, mean = len(support.soft) and not isinstance(self.requested, str), design.y_mean
        if constant_columns(mean, design.y_sd) and (design.intercept or mean == 0) and not pulled:
            raise InputError(f"The response is constant, at {mean:g}: there is nothing to explain.")

    def with_sampled_scale(self) -> Self:
        return replace(self, requested="sample") if self.requested == "auto" else self

    def check_beside_random_effects(self) -> None:
        self.require_density("A random effect")
        if self.requested not in ("auto", "sample") and isinstance(self.requested, str):
            raise InputError(
                f"sigma={self.requested!r} would take random effects for noise. Leave sigma out, "
                "and it is sampled with them; or give it as a number."
            )

    def with_noise_from(self, pilot: Pilot) -> Self:
        estimated = isinstance(self.requested, str)
        return replace(self, **pilot.noise("auto")._asdict()) if estimated else self

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        return scalars.get("sigma", self.sigma) ** 2 * design.size / design.total_weight

    def with_fixed_scale(self) -> Likelihood:
        return self.with_sigma(self.sigma)

    @property
    def is_sampled(self) -> bool:
        return self.requested == "sample"

    def at_posterior_median(self, scalars: Scalars) -> Self:
        if not self.is_sampled:
            return self
        return replace(
            self, sigma=float(np.median(scalars["sigma"])), method="sample", dof=math.inf
        )

    def at_estimate(self) -> Self:
        return replace(self, sigma_scale=0.0)

    def _sd(self, weights: Array | None, scalars: Scalars) -> Any:
        """A fit that has draws of sigma uses those."""
        sigma = scalars["sigma"][..., None] if "sigma" in scalars else self.sigma
        return sigma if weights is None else sigma / np.sqrt(weights)

    def intercept_sd(self, design: Design, scalars: Scalars) -> Any:
        return scalars.get("sigma", self.sigma) / np.sqrt(design.total_weight)

    @abstractmethod
    def _draw_noise(self, rng: np.random.Generator, scalars: Scalars, out: Array) -> None:
        """Fill a (draw, chain) array with the standard variable."""

    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        noise = np.empty(linear.shape[::-1]).T
        for rng, row in zip(rngs, noise.T, strict=True):
            self._draw_noise(rng, scalars, row)
        noise *= self._sd(weights, scalars)
        return {"mu": linear, "y": np.add(noise, linear, out=noise)}

    def _pymc_sigma(self, pm: Any) -> Any:
        if not self.is_sampled:
            return self.sigma
        # The root of an exponential variable.
        return pm.Weibull("sigma", 2, self.sigma_scale)

    def _stan_sigma(
        self, observed: Observed, declare: Callable[[str, str, Any], None]
    ) -> tuple[tuple[str, str], StanText]:
        """Declare y and sigma. Return the scale of all rows and of row i, and sigma's prior."""
        declare("vector[N]", "y", observed.y)
        if not self.is_sampled:
            declare("vector[N]", "sigma", self._sd(observed.weights, {}))
            return ("sigma", "sigma[i]"), StanText([], [], "1")
        declare("vector[N]", "root_weight", np.sqrt(observed.weights))
        declare("real", "sigma_scale", self.sigma_scale)
        declare("real", "sigma_fitted", self.sigma)
        prior = ["sigma ~ weibull(2, sigma_scale);"]
        if observed.compressed:
            declare("real", "dof", observed.dof)
            prior.append("target += (N - dof) * log(sigma);")
        text = StanText(["real<lower=0> sigma;"], prior, "sigma / sigma_fitted")
        return ("sigma ./ root_weight", "sigma / root_weight[i]"), text
