"""The stage of a fit that runs the chains."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from .._runtime.random import stream
from ..data.problem import Problem
from ..imputation.imputer import Imputer
from ..imputation.sample import Sample
from ..inference.driver import Chain, Kernel
from ..inference.mode import Mode, find_mode
from ..inference.pilot_fits import PilotFits
from ..inference.sampler import Plan, Run
from ..model.family.estimation import Scalars
from ..model.model import Model
from ..model.posterior import Posterior
from ..results.draws import Groups
from ..results.fit import draw_groups
from .chains import ImputingChains, RunningChains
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


def find_map(model: Model, pilot: PilotFits) -> Mode | None:
    """Find the MAP by FISTA. A prior that is not convex has none."""
    if not model.prior.convex:
        return None
    return find_mode(model.posterior, pilot.start_of_map(model.posterior))


def start_of(mode: Mode | None, pilot: PilotFits) -> Array:
    """Chains start at the MAP, or else at a sparse fit."""
    return pilot.sparse_fit[1].b if mode is None else mode.b


def draw(problem: Problem, given: Problem, start: Start, options: Options) -> Sampled:
    """Run the chains that ``options`` ask for. ``given`` is the problem in the user's columns."""
    seed = options.run.seed
    rngs = [stream(seed, "chain", chain) for chain in range(options.chains)]
    kernel = options.sampler.kernel(start.posterior, start.b, start.plan)
    chains = kernel.start_chains(start.b, rngs, options.init == "overdispersed")
    running = running_chains(problem, given, kernel, chains, options.run, 0)
    draws = running.sample(*options.lengths(problem.model), options.thin)
    groups = draw_groups(problem, draws, seed, np.arange(options.chains), 0)
    mode = start.mode and running.mode(at_medians(problem.model, draws.parameters), start.mode)
    return Sampled(groups, draws.parameters, mode, draws.states, draws.interrupted)


def running_chains(
    problem: Problem, given: Problem, kernel: Kernel, chains: list[Chain], run: Run, first: int
) -> RunningChains:
    """Get some chains ready to make the draws that are numbered from ``first``."""
    if given.gaps is None:
        return RunningChains(problem, kernel, chains, run)
    rng = stream(run.seed, "imputation", 1 + first)
    imputer = Imputer(Sample(given), given.gaps.completed, len(chains), rng)
    return ImputingChains(problem, kernel, chains, run, imputer)


def at_medians(model: Model, scalars: Scalars) -> Model:
    """Return the model with each sampled scale at its posterior median."""
    penalty = model.prior
    if "theta" in scalars:
        penalty = penalty.at(float(np.median(scalars["theta"])))
    random = model.random.at_posterior(scalars)
    likelihood = model.likelihood.at_posterior_median(scalars)
    return replace(model, prior=penalty, likelihood=likelihood, random=random)
