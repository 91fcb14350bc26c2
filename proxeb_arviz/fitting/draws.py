"""The stage of a fit that runs the chains."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from .._runtime.random import stream
from ..data.problem import Problem
from ..inference.mode import Mode, find_mode
from ..inference.sampler import Draws, Plan, sample
from ..model.family.estimation import Scalars
from ..model.model import Model
from ..model.posterior import Posterior
from ..results.draws import Groups
from ..results.fit import draw_groups
from .options import Options


class Start(NamedTuple):
    """What the chains sample, and where they begin."""

    posterior: Posterior
    b: Array
    mode: Mode | None  # The MAP, if the prior has one.
    plan: Plan


class Sampled(NamedTuple):
    groups: Groups
    parameters: dict[str, Array]  # The scalars that were drawn beside the coefficients.
    mode: Mode | None  # The MAP, with each of those at its posterior median.
    states: list[dict[str, Any]]
    interrupted: bool


def draw(problem: Problem, start: Start, options: Options) -> Sampled:
    """Run the chains that ``options`` ask for."""
    seed = options.run.seed
    rngs = [stream(seed, "chain", chain) for chain in range(options.chains)]
    draws = run_chains(problem.model, start, rngs, options)
    groups = draw_groups(problem, draws, seed, np.arange(options.chains), 0)
    mode = mode_at_medians(problem.model, start.mode, draws.parameters)
    return Sampled(groups, draws.parameters, mode, draws.states, draws.interrupted)


def run_chains(
    model: Model, start: Start, rngs: list[np.random.Generator], options: Options
) -> Draws:
    """Start a chain for each generator, warm them up, and draw."""
    kernel = options.sampler.kernel(start.posterior, start.b, start.plan)
    chains = kernel.start_chains(start.b, rngs, options.init == "overdispersed")
    tune, length = options.lengths(model)
    return sample(kernel, chains, model.design.placement, options.run, tune, length, options.thin)


def mode_at_medians(model: Model, mode: Mode | None, scalars: Scalars) -> Mode | None:
    """Find the MAP again, if any scale was sampled."""
    if mode is None or not scalars:
        return mode
    return find_mode(at_medians(model, scalars).posterior, mode.b)


def at_medians(model: Model, scalars: Scalars) -> Model:
    """Return the model with each sampled scale at its posterior median."""
    penalty = model.prior
    if "theta" in scalars:
        penalty = penalty.at(float(np.median(scalars["theta"])))
    random = model.random.at_posterior(scalars)
    likelihood = model.likelihood.at_posterior_median(scalars)
    return replace(model, prior=penalty, likelihood=likelihood, random=random)
