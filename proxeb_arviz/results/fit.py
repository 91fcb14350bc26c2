"""A fit in memory: what ``fit`` produces, and what a container is read back into."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common.doubt import Doubt
from .._common.types import Array
from .._runtime.random import stream
from ..data.problem import Problem
from ..data.request import Request
from ..inference.mode import Mode
from ..inference.sampler import Draws
from ..inference.sapg import Calibration
from ..inference.tall.expansion import Expansion
from ..model.model import Model
from ..model.parts import Part, stored_as
from ..model.placement import Role
from ..model.random.random_effects import EFFECTS
from .draws import SAMPLE_DIMS, Groups, count_true, reordered
from .random_effects import as_effects, posterior_of

#: A sampler's plan has this key if its chains sampled the likelihood's quadratic expansion. It says
#: what one of their draws is worth in exact ones.
EFFICIENCY = "expansion_efficiency"


@dataclass(frozen=True)
class PointEstimate(Part):
    role, home = "estimate", "point_estimate"

    beta: Array = stored_as("beta_map", "coef")
    intercept: float = stored_as("intercept_map")
    kkt_residual: float = stored_as("kkt_residual", default=0.0)
    iterations: int = stored_as("iterations", default=0)
    converged: bool = stored_as("converged", default=True)
    statistic: str = stored_as("statistic", default="MAP")
    row_weight: Array | None = stored_as("row_weight", "obs", default=None)
    discounted: Array | None = stored_as("discounted", "obs", default=None)
    cluster_effect: Array | None = stored_as("cluster_effect_map", "cluster", default=None)
    kinship_effect: Array | None = stored_as("kinship_effect_map", "obs", default=None)
    background: Array | None = stored_as("background_map", "coef", default=None)
    propensity: Any = stored_as("propensity_effect_map", "propensity", default=None)

    @classmethod
    def of(
        cls, model: Model, mode: Mode | None, draws: Array, expansion: Expansion | None = None
    ) -> "PointEstimate":
        """Take the MAP, or for a model that has none, the posterior median.

        Where there are no rows, the likelihood's ``expansion`` gives the intercept.
        """
        design, likelihood = model.design, model.likelihood
        if mode is None:
            beta = _median(draws)
            search = (0.0, 0, True, "posterior median")
        else:
            beta = _in_users_units(model, mode.b)
            search = (mode.residual, mode.iterations, bool(mode.converged), "MAP")
        if expansion is not None and design.X is None:
            point = expansion.completed(design.placement.contract(beta))
            return cls(beta, float(expansion.intercepts(point)), *search)
        if not model.random.names:
            intercept = likelihood.intercept(design, beta)
            trust = likelihood.robustness_weights(design, beta, intercept)
            return cls(beta, intercept, *search, *trust)

        best = model.posterior.smooth.rows.best(design.placement.contract(beta))
        effects = as_effects(model, best)
        intercept = float(effects.pop("intercept") - beta @ design.centres)
        total = beta + effects.get("background", 0)
        if likelihood.absorbs_intercept:
            intercept = likelihood.intercept(design, total)
        row_intercepts = intercept + model.random.of_rows(effects)
        trust = likelihood.robustness_weights(design, total, row_intercepts)
        return cls(beta, intercept, *search, *trust, *map(effects.get, EFFECTS))


def _median(draws: Array) -> Array:
    """Take each coefficient's median, without sorting those that are zero in most draws."""
    nonzero = sum(count_true(chain[None] != 0)[0].astype(int) for chain in draws)
    often = nonzero >= draws[..., 0].size / 2
    beta = np.zeros(draws.shape[-1])
    beta[often] = np.median(np.concatenate(draws[..., often]), axis=0)
    return beta


def _in_users_units(model: Model, b: Array) -> Array:
    """Convert coordinates to coefficients, and keep any that rests on a bound exactly on it."""
    placement = model.design.placement
    beta = placement.expand(b)
    sides = placement.spread(model.feasible.sides(b))
    bounds = model.support.limits(len(beta))
    return model.support.tidy(np.select([sides > 0, sides < 0], bounds, beta))


@dataclass(frozen=True)
class Fit:
    """A fitted model with its draws. Its arrays are in the order in which it was fitted.

    The model does no work until something needs it.
    """

    problem: Problem
    calibration: Calibration
    estimate: PointEstimate
    groups: Groups  # The posterior and its statistics; and once read, every other group.
    attrs: dict[str, Any]  # The seed and the provenance.
    records: dict[str, Any]  # What the container holds as JSON.
    order: dict[str, Any] = field(default_factory=dict)  # The labels, as the user arranged them.
    request: Request | None = None  # Until it is written. After that, ``groups`` hold it.
    competing: "Fit | None" = None  # The fit of an event that competes with this one's.

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def parts(self) -> list[Part]:
        model = self.model
        parts = [model.design, model.likelihood, model.prior, model.support]
        parts += [self.calibration, self.estimate]
        if model.random.names:
            parts.append(model.random)
        problem = self.problem
        optional = (problem.summaries, problem.treatment, problem.gaps, problem.pattern)
        return parts + [part for part in optional if part is not None]

    @property
    def names(self) -> Array:
        return self.groups["posterior"].variables["coef"].values

    @property
    def beta(self) -> xr.DataArray:
        return self.groups["posterior"]["beta"]

    @property
    def scalars(self) -> dict[str, Array]:
        """The draws of each scalar in the posterior, and of the random effects' spreads."""
        posterior = self.groups["posterior"]
        found = {str(name): v.values for name, v in posterior.items() if v.dims == SAMPLE_DIMS}
        for name, dim in (("random_sd", "source"), ("random_correlation", "pair")):
            if name in posterior and dim in posterior.dims:
                draws = posterior[name]
                found |= {f"{name}[{n}]": draws.sel({dim: n}).values for n in draws[dim].values}
        return found | dict(self.model.likelihood.scalars_in(posterior))

    @property
    def mode(self) -> Array:
        """The point estimate on the working scale."""
        return self.model.design.placement.contract(self.estimate.beta)

    @property
    def penalized(self) -> Array:
        return self.model.design.placement.spread(self.model.prior.selectable, True)

    @property
    def constant(self) -> Array:
        """The coefficients that have only one value, whether that is zero or not."""
        return np.isin(self.model.roles, (Role.ZERO, Role.PINNED))

    @property
    def seed(self) -> int:
        return int(self.attrs["random_seed"])

    @property
    def rule(self) -> str:
        """The name of the rule that decides on this fit."""
        return self.attrs["decision_rule"]

    @property
    def data_doubts(self) -> list[Doubt]:
        """The doubts that were recorded about the data while fitting."""
        return [Doubt.from_json(record) for record in self.records["data_findings"]]

    @property
    def foreign(self) -> bool:
        """Whether another library drew the posterior."""
        return "aligned_from" in self.attrs

    @property
    def smoothing(self) -> dict[str, Any] | None:
        """The Moreau parameter, step and preconditioner, if its sampler smoothed the posterior."""
        return self.records["sampler_plan"] if self.says("smooths") else None

    def whitened(self) -> "Fit":
        """Transform the rows, so that the draws are the posterior of an ordinary model."""
        return (
            self if self.problem.pattern is None else replace(self, problem=self.problem.whitened())
        )

    def says(self, trait: str) -> bool:
        """Say whether the fit's sampler has this trait."""
        return trait in self.records.get("sampler_traits", ())

    def as_given(self, result: xr.Dataset) -> xr.Dataset:
        """Put a result's coefficients and rows in the order of the user's container."""
        return reordered(result, self.order)

    def thinned(self, per_chain: int) -> "Fit":
        """The fit with about this many of each chain's draws, evenly spaced."""
        step = max(1, self.beta.shape[1] // per_chain)
        return self.at_draws(slice(None, None, -step))

    def at_draws(self, draws: slice) -> "Fit":
        return replace(self, groups={"posterior": self.groups["posterior"].isel(draw=draws)})

    def paired_with(self, other: "Fit") -> "Fit":
        """Give the fit one draw for each of an independent fit's: that with its label, if any."""
        posterior = self.groups["posterior"]
        for dim in SAMPLE_DIMS:
            labels = other.beta[dim].values
            places = posterior.indexes[dim].get_indexer(labels)
            in_turn = np.arange(len(labels)) % posterior.sizes[dim]
            posterior = posterior.isel({dim: np.where(places < 0, in_turn, places)})
        return replace(self, groups={"posterior": posterior})


def draw_groups(problem: Problem, draws: Draws, seed: int, chains: Array, first: int) -> Groups:
    """The posterior and its statistics, with draws numbered from ``first``."""
    count = draws.beta.shape[1]
    design = problem.model.design
    scalars = draws.parameters
    problem.model.support.tidy(draws.beta)
    coords = xr.Coordinates({"chain": chains, "draw": first + np.arange(count)})
    random = None
    has_intercept = design.intercept and not problem.model.likelihood.absorbs_intercept
    if problem.model.random.names:
        rngs = [stream(seed, "background", (first << 32) + int(c)) for c in chains]
        random = posterior_of(problem, draws.random, scalars, rngs)
        scalars = {n: scalars[n] for n in scalars if n not in problem.model.random.parameters}
        if has_intercept:
            scalars["intercept"] = random["intercept"].values - draws.beta @ design.centres
        random = random.drop_vars("intercept")
    elif has_intercept and "intercept" not in scalars:
        # Centring integrated it out. Given beta it is normal.
        noise = [
            stream(seed, "intercept", c).standard_normal(first + count)[first:] for c in chains
        ]
        spread = problem.model.likelihood.intercept_sd(design, scalars) * np.array(noise)
        scalars = {"intercept": design.mean_intercept(draws.beta) + spread, **scalars}
    posterior: dict[str, Any] = {"beta": ((*SAMPLE_DIMS, "coef"), draws.beta)}
    labels = {"coef": pd.Index(problem.sampled_names, object)}
    for name, variable in problem.model.likelihood.reported(scalars).items():
        if variable.dim is None:
            posterior[name] = SAMPLE_DIMS, variable.draws
        else:
            posterior[name] = (*SAMPLE_DIMS, variable.dim), variable.draws
            labels[variable.dim] = pd.Index(variable.labels, object)
    statistics = {name: (SAMPLE_DIMS, values) for name, values in draws.statistics.items()}
    group = xr.Dataset(posterior, {**coords.variables, **labels})
    return {
        "posterior": group if random is None else group.merge(random),
        "sample_stats": xr.Dataset(statistics, coords),
    }
