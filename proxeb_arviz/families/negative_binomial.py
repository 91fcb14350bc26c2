"""Counts with the variance mu + mu^2 / alpha, and the log link.

Given alpha, the likelihood is that of y successes in y + alpha trials, at the odds mu / alpha.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from .._common.doubt import Doubt
from .._common.types import Array
from .._common.words import number
from .._runtime.compiling import bind, routine
from .._runtime.elementwise import softplus_in_place
from .._runtime.intrinsics import sqrt
from .._runtime.structs import Struct, Vector
from ..model.design import Design
from ..model.family import expansion
from ..model.family.assessment import Fitted
from ..model.family.estimation import Scalars
from ..model.family.expansion import energy
from ..model.family.export import Declare, Export, Observed, StanText
from ..model.parts import stored_as
from ..model.tall.row_sums import BlockEnergy, SumOverRows
from . import count_checks
from .counted import Counted, Terms

#: The counts' extra coefficient of variation, 1 / sqrt(alpha), is this plus a standard exponential
#: variable. That prior leans towards the Poisson, and stops where alpha would cancel every digit.
LEAST_SPREAD = 1e-5
_WIDTH = 3.0  # Of the first bracket around a slice, in log alpha.


@dataclass(frozen=True)
class NegativeBinomial(Counted, SumOverRows, Export):
    name = "negative_binomial"
    words = "negative binomial regression"
    logistic_cumulant = True

    alpha: float = stored_as("alpha", default=1.0)

    def describe(self) -> str:
        return f"negative binomial with alpha {self.alpha:.3g}"

    def parameters_sentence(self) -> str:
        return f"Its alpha was sampled, with median {number(self.alpha)}."

    def doubts(self, fitted: Fitted, selected: Callable[[], Array]) -> Iterator[Doubt]:
        linear, scalars = fitted.some_draws(count_checks.DRAWS)
        zeros = self.chance_of_zero(fitted.design, linear, scalars)
        yield from count_checks.excess_zeros(fitted.design, zeros)

    def terms(self, design: Design, linear: Array) -> Terms:
        return Terms(design.y, design.y + self.alpha, design.row_offsets - math.log(self.alpha))

    def with_dispersion(self, design: Design, linear: Array) -> Self:
        def loss(log_alpha: float) -> float:
            density = _density(design.y, linear + design.row_offsets, math.exp(log_alpha))
            return math.exp(-log_alpha / 2) + log_alpha / 2 - float(design.row_weights @ density)

        limits = -10.0, -2 * math.log(2 * LEAST_SPREAD)
        best = optimize.minimize_scalar(loss, bounds=limits, options={"xatol": 0.02})
        return replace(self, alpha=math.exp(best.x))

    def sampled(self) -> tuple[str, ...]:
        return ("alpha",)

    def log_prior(self, scalars: Scalars) -> dict[str, Array]:
        """The density is that of 1 / sqrt(alpha), for which the prior is stated."""
        return {"alpha": -(scalars["alpha"] ** -0.5)}

    def at_posterior_median(self, scalars: Scalars) -> Self:
        return replace(self, alpha=float(np.median(scalars["alpha"])))

    def own_values(self) -> Array:
        return np.array([self.alpha])

    def with_own_values(self, values: Array) -> Self:
        return replace(self, alpha=float(values[0]))

    def own_scalars(self, values: Array) -> Scalars:
        return {"alpha": values[..., 0]}

    def own_log_prior(self, values: Array) -> Array:
        spread = values[..., 0] ** -0.5
        return np.where(spread > LEAST_SPREAD, np.log(spread) - spread, -np.inf)

    def block_energy(self, design: Design) -> BlockEnergy:
        weights = design.row_weights
        counts = weights * design.y
        distinct, place = np.unique(design.y, return_inverse=True)
        times = np.bincount(place, weights)

        def energy(linear: Array, own: Array) -> Array:
            alpha = own[:, 0]
            linear -= np.log(alpha)
            of_counts = counts @ linear
            softplus_in_place(linear)
            ways = times @ _log_ways(distinct[:, None], alpha)
            return counts @ linear + alpha * (weights @ linear) - of_counts - ways

        return energy

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        """The lognormal approximation of Nakagawa, Johnson and Schielzeth (2017)."""
        mean = np.average(design.y, weights=design.weights)
        return np.log1p(1 / mean + 1 / scalars.get("alpha", self.alpha))

    def routines(self, counts: expansion.Counts, design: Design) -> tuple[Any, Any]:
        values, place = np.unique(design.y, return_inverse=True)
        dispersed = _Dispersed(
            counts=counts,
            alpha=self.alpha,
            weight=np.array(design.row_weights),
            offset=design.row_offsets,
            values=values,
            times=np.bincount(place, design.row_weights),
        )
        counts.redraw = bind(_draw_alpha, dispersed)
        counts.redraws = True
        return bind(_energy, dispersed), bind(expansion.slopes, counts)

    def latent_cost(self, design: Design) -> float:
        return 500.0 * design.n

    def row_density(self, y: Array, linear: Array, scalars: Scalars) -> Array:
        alpha = scalars["alpha"][..., None] if "alpha" in scalars else self.alpha
        return _density(y, linear, alpha)

    def draw_row(self, i: int, mean: Array, scalars: Scalars, rng: np.random.Generator) -> Array:
        alpha = np.transpose(scalars.get("alpha", self.alpha))
        return super().draw_row(i, rng.gamma(alpha, mean / alpha), scalars, rng)

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        alpha = pm.Deterministic("alpha", (LEAST_SPREAD + pm.Exponential("spread", 1)) ** -2)
        return observed.repeated(pm, pm.NegativeBinomial, mu=pm.math.exp(linear), alpha=alpha)

    def stan_text(self, linear: str, observed: Observed, declare: Declare) -> StanText:
        density = "neg_binomial_2_log_lpmf(y{0} | " + linear + ", alpha)"
        text = observed.repeated_in_stan(density, declare)
        text.parameters.append(f"real<lower={LEAST_SPREAD}> spread;")
        text.model.append("spread ~ exponential(1);")
        return text._replace(derived=["real alpha = inv_square(spread);"])


FAMILY = NegativeBinomial()


def _log_ways(y: Array, alpha: Any) -> Array:
    """The log of the binomial coefficient, y + alpha - 1 choose y."""
    return -special.betaln(y + 1, alpha) - np.log(y + alpha)


def _density(y: Array, linear: Array, alpha: Any) -> Array:
    z = linear - np.log(alpha)
    return _log_ways(y, alpha) + y * special.log_expit(z) + alpha * special.log_expit(-z)


class _Dispersed(Struct):
    counts: expansion.Counts
    alpha: float
    weight: Vector
    offset: Vector
    values: Vector  # The distinct counts, and how often each occurs.
    times: Vector


@routine
def _energy(rows: _Dispersed, linear: Vector) -> float:
    """The rows' energy plus that of alpha's prior. It also updates the rows' terms to alpha."""
    counts, alpha = rows.counts, rows.alpha
    log_alpha = math.log(alpha)
    log_gamma = math.lgamma(alpha)
    total = 1.0 / sqrt(alpha)
    for i in range(len(rows.weight)):
        counts.size[i] = counts.y[i] + alpha * rows.weight[i]
        counts.shift[i] = rows.offset[i] - log_alpha
    for k in range(len(rows.values)):
        total += rows.times[k] * (log_gamma - math.lgamma(rows.values[k] + alpha))
    return total + energy(counts, linear)


@routine
def _draw_alpha(rows: _Dispersed, linear: Vector) -> None:
    """Draw log alpha by slice sampling, with a bracket that only shrinks (Neal 2003)."""
    rng = rows.counts.state.rng
    old = rows.alpha
    ceiling = _energy(rows, linear) + rng.standard_exponential()
    low = -_WIDTH * rng.random()
    high = low + _WIDTH
    for tries_left in range(200, -1, -1):
        step = low + (high - low) * rng.random() if tries_left else 0.0
        rows.alpha = old * math.exp(step)
        if _energy(rows, linear) + 0.5 * step < ceiling and rows.alpha * LEAST_SPREAD**2 < 1.0:
            return
        if step < 0.0:
            low = step
        else:
            high = step
