"""Noise with heavy tails, for a response that has outliers."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from ..._common import checks
from ..._common.types import Array
from ..._common.words import number
from ...errors import InputError
from ...model.design import Design
from ...model.family.estimation import NORMAL_MAD, Noise, Pilot, Scalars
from ...model.family.export import Declare, Observed, StanText
from ...model.family.metrics import Metric, Predicted, average_of
from ...model.family.rowwise import Routines, RowTerm
from ...model.parts import stored_as, transient
from ...model.state import State
from ...model.tall.row_sums import BlockEnergy, SumOverRows
from ..scaled import Scaled
from .routines import LEAST_NU, NU_RATE, Student, routines_of, sums_of_logs

_ROUNDS = 40
_OWN = ("sigma", "nu")


@dataclass(frozen=True)
class StudentT:
    """Noise from Student's t distribution, whose heavy tails let the fit discount outliers.

    Parameters
    ----------
    nu : float, optional
        The degrees of freedom, at least 1. The fewer they are, the heavier the tails. By default
        they are estimated, and they are sampled whenever sigma is.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> y[7] = 3000
    >>> idata = pe.fit(X, y, family=pe.StudentT(nu=4), random_seed=1)
    >>> idata.point_estimate["discounted"].to_series().idxmax().item()
    7
    """

    nu: float | None = None

    def __post_init__(self) -> None:
        if self.nu is not None:
            object.__setattr__(self, "nu", checks.positive("nu", self.nu))
            if self.nu < LEAST_NU:
                raise InputError(f"nu must be at least {LEAST_NU:g}; got {self.nu:g}.")

    def _likelihood(self) -> "HeavyTailed":
        return HeavyTailed(requested_nu=self.nu)


def _log_density(squares: Array, nu: Any) -> Array:
    """The log density of the standard t distribution, at values that have these squares."""
    constant = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
    return constant - (nu + 1) / 2 * np.log1p(squares / nu)


def _origin(design: Design) -> float:
    return float(np.median(design.net)) if design.intercept else 0.0


def _typical_size(values: Array) -> float:
    """The median absolute value as a normal sd, among those that are not zero."""
    sizes = np.abs(values)
    return float(np.median(sizes[sizes > 0]) / NORMAL_MAD) if sizes.any() else 1.0


@dataclass(frozen=True)
class HeavyTailed(Scaled, SumOverRows):
    """A row's noise is sigma / sqrt(weight) times a t variable with nu degrees of freedom."""

    words = "linear regression with Student's t noise"
    heavy_tails, slow_latents = True, False

    requested_nu: float | None = None
    nu: float = stored_as("nu", default=math.nan)
    trust: Array | None = transient()  # Each row's weight in the estimate of sigma.

    def steepest(self, design: Design) -> float:
        return 1 + 1 / self.nu

    def describe(self) -> str:
        return f"Student's t with nu {self.nu:.3g}, {super().describe()}"

    def parameters_sentence(self) -> str:
        return f"{self._sigma_clause()}, with {number(self.nu)} degrees of freedom."

    def arguments(self) -> dict[str, Any]:
        asked = {"family": "student_t", "nu": self.requested_nu}
        return {**asked, "sigma": self.requested, "learning_rate": None}

    def with_sigma(self, requested: str | float) -> Self:
        if isinstance(requested, str) and requested not in ("auto", "sample"):
            raise InputError(
                f"sigma={requested!r} is an estimator for normal noise. With Student's t, give a "
                "number, 'auto' or 'sample'."
            )
        return replace(self, requested=requested, sigma_scale=0.0)

    def check_beside_random_effects(self) -> None:
        if not isinstance(self.requested, str) and self.requested_nu is None:
            raise InputError(
                "Beside random effects, nu is sampled with sigma. Give both as numbers, or leave "
                "sigma out."
            )

    def estimated(self, pilot: Pilot) -> Self:
        """Variational EM: reweighted fits, in which a residual's square gains its fit's variance.

        Without that, a fit of many columns could pass through half the rows and claim no noise.
        """
        design = pilot.design
        y = design.rows("Student's t").Y[:, 0]
        weights = design.row_weights
        counts = design.row_counts
        gaps = np.sqrt(weights / counts) * (y - _origin(design))
        sigma = _typical_size(gaps)
        nu = self.requested_nu or 4.0
        trust = (nu + 1) / (nu + (gaps / sigma) ** 2)
        for _ in range(_ROUNDS):
            pilot = pilot.on(design.reweighted(weights * trust, y))
            before = trust
            residuals, leverage, dof = pilot.residuals()
            variance = np.sum(weights * trust * residuals**2) / dof
            squares = (weights * residuals**2 + variance * leverage / trust) / counts
            sigma, nu = self._best_scales(squares, counts, sigma, nu)
            trust = (nu + 1) / (nu + squares / sigma**2)
            if np.abs(np.log(trust / before)).max() < 0.02:
                break
        if not isinstance(self.requested, str):
            return replace(self, sigma=sigma, nu=nu, trust=trust, method="given", dof=math.inf)
        if sigma < 1e-6 * _typical_size(gaps):
            raise InputError(
                "The predictors fit most rows exactly, so there is no noise to estimate. If the "
                "response mostly repeats one value, model that with another family; or give sigma."
            )
        method = "robust" if pilot.sound_fit()[0].all() else "robust_sparse"
        noise = Noise(sigma, method, float(dof))._asdict()
        scale = pilot.spread if self.is_sampled else 0.0
        return replace(self, **noise, nu=nu, trust=trust, sigma_scale=scale)

    def _best_scales(
        self, squares: Array, counts: Array, sigma: float, nu: float
    ) -> tuple[float, float]:
        """The sigma and nu that make these squared residuals likeliest, under nu's prior."""

        def sigma_at(nu: float) -> float:
            if not isinstance(self.requested, str):
                return self.requested

            def excess(log_variance: float) -> float:
                shares = squares / (nu * np.exp(log_variance) + squares)
                return (nu + 1) * float(counts @ shares / counts.sum()) - 1

            low = 2 * math.log(sigma) - 60
            high = math.log(2 * squares.max() + sigma**2)
            return math.exp((optimize.brentq(excess, low, high) if excess(low) > 0 else low) / 2)

        def loss(log_nu: float) -> float:
            nu = math.exp(log_nu)
            scale = sigma_at(nu)
            fit = counts @ (_log_density(squares / scale**2, nu) - math.log(scale))
            return NU_RATE * nu - 2 * log_nu - float(fit)

        if self.requested_nu is None:
            limits = math.log(LEAST_NU), math.log(300)
            nu = math.exp(optimize.minimize_scalar(loss, bounds=limits, options={"xatol": 1e-3}).x)
        return sigma_at(nu), nu

    def at_posterior_median(self, scalars: Scalars) -> Self:
        nu = float(np.median(scalars["nu"])) if "nu" in scalars else self.nu
        return replace(super().at_posterior_median(scalars), nu=nu)

    def term(self, design: Design) -> RowTerm:
        """The term of the response less its median, so that residuals lose no digits."""
        term = super().term(design)
        origin = _origin(design)
        centred = replace(design, y=design.net - origin, offset=None)
        return replace(term, design=centred, origin=origin)

    def working_design(self, design: Design) -> Design:
        if self.trust is None:
            return design
        return design.reweighted(design.row_weights * self.trust, design.net)

    def winsorized(self, design: Design) -> Design:
        centre = _origin(design)
        reach = 3 * _typical_size(design.net - centre)
        return design.reweighted(
            design.row_weights, design.net.clip(centre - reach, centre + reach)
        )

    def robustness_weights(
        self, design: Design, beta: Array, intercept: float
    ) -> tuple[Array, Array]:
        squares = self._squares(design, design.times(beta) + design.centres @ beta + intercept)
        trust = self.nu / (self.nu + squares)
        return trust, (trust < 0.25) & (squares > 25)

    def _squares(self, design: Design, linear: Array) -> Array:
        return design.row_weights / design.row_counts * ((design.net - linear) / self.sigma) ** 2

    def energy(self, design: Design, linear: Array) -> float:
        terms = np.log1p(self._squares(design, linear) / self.nu)
        return float((self.nu + 1) / 2 * design.row_counts @ terms)

    def working_rows(self, design: Design, linear: Array, newton: bool) -> tuple[Array, Array]:
        squares = self._squares(design, linear)
        nu = self.nu
        share = np.maximum((nu - squares) / (nu + squares), 0.1) if newton else 1.0
        weights = design.row_weights * (nu + 1) / (nu + squares)
        return share * weights, linear + (design.net - linear) / share

    def first_intercept(self, design: Design, linear: Array) -> float:
        return float(np.median(design.net - linear))

    def compiled(self, design: Design, state: State, anchor: Array) -> Routines:
        y = np.array(design.net, float)
        precision = design.row_weights / design.row_counts
        scales = {
            "nu": self.nu,
            "sigma_scale": self.sigma_scale,
            "draws_nu": "nu" in self.sampled(),
        }
        student = Student(state=state, y=y, precision=precision, size=design.size, **scales)
        if design.counts is not None:
            student.counts = np.array(design.counts)
        return routines_of(student)

    def sampled(self) -> tuple[str, ...]:
        if not self.sigma_scale:
            return ()
        return ("sigma", "nu") if self.requested_nu is None else ("sigma",)

    def log_prior(self, scalars: Scalars) -> dict[str, Array]:
        found = super().log_prior(scalars)
        if "nu" in self.sampled():
            found["nu"] = np.log(scalars["nu"]) - NU_RATE * scalars["nu"]
        return found

    def own_values(self) -> Array:
        return np.array([self.sigma, self.nu])

    def with_own_values(self, values: Array) -> Self:
        return replace(self, sigma=float(values[0]), nu=float(values[1]))

    def for_all_rows(self, design: Design) -> Self:
        dof = design.n - len(design.placement.columns) - design.intercept
        return replace(self, trust=None, dof=self.dof if math.isinf(self.dof) else float(dof))

    def own_drawn(self) -> Array:
        return np.isin(_OWN, self.sampled())

    def own_estimated(self) -> Array:
        return np.array([isinstance(self.requested, str), self.requested_nu is None])

    def own_scalars(self, values: Array) -> Scalars:
        return {name: values[..., _OWN.index(name)] for name in self.sampled()}

    def own_log_prior(self, values: Array) -> Array:
        sigma, nu = np.moveaxis(values, -1, 0)
        density = np.zeros_like(sigma)
        if self.sigma_scale:
            density += 2 * np.log(sigma) - (sigma / self.sigma_scale) ** 2
        if self.requested_nu is None:
            density += 2 * np.log(nu) - NU_RATE * nu
        return np.where(nu < LEAST_NU, -np.inf, density) if "nu" in self.sampled() else density

    def block_energy(self, design: Design) -> BlockEnergy:
        y = np.array(design.y, float)
        precision = design.row_weights / design.row_counts

        def energy(linear: Array, own: Array) -> Array:
            sigma, nu = own.T
            logs = sums_of_logs(y, linear, precision, design.row_counts, 1 / (nu * sigma**2))
            at_centre = _log_density(np.zeros(1), nu) - np.log(sigma)
            return (nu + 1) / 2 * logs - design.size * at_centre

        return energy

    def row_derivatives(self, design: Design, linear: Array) -> tuple[Array, Array]:
        squares = self._squares(design, linear)
        weights = design.row_weights * (self.nu + 1) / (self.nu + squares) / self.sigma**2
        return weights * (linear - design.net), weights * (self.nu - squares) / (self.nu + squares)

    def latent_cost(self, design: Design) -> float:
        return design.n * (200 + 100 * len(self.sampled()))

    def _nu(self, scalars: Scalars) -> Any:
        return scalars["nu"][..., None] if "nu" in scalars else self.nu

    def log_density(
        self, y: Array, linear: Array, weights: Array | None, scalars: Scalars
    ) -> Array:
        sd = self._sd(weights, scalars)
        sds = np.broadcast_to(sd, linear.shape)
        nus = np.broadcast_to(self._nu(scalars), linear.shape)
        for chain, scale, nu in zip(linear, sds, nus, strict=True):
            chain[:] = _log_density(((chain - y) / scale) ** 2, nu[:, :1]) - np.log(scale)
        return linear

    def metrics(self, design: Design, predicted: Predicted) -> dict[str, Metric]:
        squares = self._squares(design, predicted.mean - design.row_offsets)
        deviance = average_of((self.nu + 1) * np.log1p(squares / self.nu), design.row_counts)
        return super().metrics(design, predicted) | {"deviance": deviance}

    def _draw_noise(self, rng: np.random.Generator, scalars: Scalars, out: Array) -> None:
        out[:] = rng.standard_t(np.transpose(scalars.get("nu", self.nu)), out.shape)

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        sigma = self._pymc_sigma(pm)
        nu = self.nu
        if "nu" in self.sampled():
            prior = pm.Gamma.dist(2, NU_RATE)
            nu = pm.Truncated("nu", prior, lower=LEAST_NU)
        sd = sigma / np.sqrt(observed.weights)
        pm.StudentT("y", nu=nu, mu=linear, sigma=sd, observed=observed.y, dims="obs")
        return 1

    def stan_text(self, linear: str, observed: Observed, declare: Declare) -> StanText:
        sd, text = self._stan_sigma(observed, declare)
        if "nu" in self.sampled():
            text.parameters.append(f"real<lower={LEAST_NU}> nu;")
            text.model.append(f"nu ~ gamma(2, {NU_RATE});")
        else:
            declare("real", "nu", self.nu)
        text.model.append(f"y ~ student_t(nu, {linear.format('')}, {sd[0]});")
        return text._replace(
            pointwise=f"student_t_lpdf(y[i] | nu, {linear.format('[i]')}, {sd[1]})"
        )


FAMILY = HeavyTailed()
