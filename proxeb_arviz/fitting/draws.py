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
from ..inference.tall.expansion import Expansion
from ..model.family.estimation import Scalars
from ..model.model import Model
from ..results.draws import Groups
from ..results.fit import EFFICIENCY, draw_groups
from .chains import ImputingChains, RunningChains
from .options import Options
from .tall import CorrectedChains, Expanded, as_sampled, near_the_map, too_skewed


class Start(NamedTuple):
    """Where the chains begin, and what they sample."""

    b: Array
    mode: Mode | None  # The MAP, if the prior has one.
    expanded: Expanded | None = None  # What stands in for the rows, if anything does.


class Sampled(NamedTuple):
    groups: Groups
    parameters: dict[str, Array]  # The scalars that were drawn beside the coefficients.
    mode: Mode | None  # The MAP, with each of those at its posterior median.
    states: list[dict[str, Any]]
    interrupted: bool
    plan: Plan
    expansion: Expansion | None = None  # The last, if the chains sampled one.


def find_start(model: Model, pilot: PilotFits, expanded: Expanded | None = None) -> Start:
    """Find the MAP by FISTA. A prior that is not convex has none, so start at a sparse fit."""
    if not model.prior.convex:
        return Start(pilot.sparse_fit[1].b, None, expanded)
    if expanded is None:
        mode = find_mode(model.posterior, pilot.start_of_map(model.posterior))
    else:
        expanded, mode = near_the_map(expanded, model)
    return Start(mode.b, mode, expanded)


def plan_for(model: Model, start: Start, options: Options) -> Plan:
    return options.sampler.plan(as_sampled(model, start.expanded).posterior, start.b, options.run)


def draw(problem: Problem, given: Problem, start: Start, plan: Plan, options: Options) -> Sampled:
    """Run the chains that ``options`` ask for. ``given`` is the problem in the user's columns."""
    seed = options.run.seed
    posterior = as_sampled(problem.model, start.expanded).posterior
    rngs = [stream(seed, "chain", chain) for chain in range(options.chains)]
    kernel = options.sampler.kernel(posterior, start.b, plan)
    chains = kernel.start_chains(start.b, rngs, options.init == "overdispersed")
    running = running_chains(problem, given, kernel, chains, options.run, 0, start.expanded)
    draws = running.sample(*options.lengths(problem.model), options.thin)
    if isinstance(running, CorrectedChains):
        if running.fell_short and not draws.interrupted:
            return _draw_on_the_rows(problem, given, start, options)
        plan = plan | {EFFICIENCY: running.efficiency}

    groups = draw_groups(problem, draws, seed, np.arange(options.chains), 0)
    mode = start.mode and running.mode(at_medians(problem.model, draws.parameters), start.mode)
    expansion = running.expansion if isinstance(running, CorrectedChains) else None
    return Sampled(groups, draws.parameters, mode, draws.states, draws.interrupted, plan, expansion)


def _draw_on_the_rows(problem: Problem, given: Problem, start: Start, options: Options) -> Sampled:
    """Start again, because the expansion was poorer where the chains went than its pilot showed."""
    if problem.model.design.X is None:
        raise too_skewed()
    start = Start(start.b, start.mode and find_mode(problem.model.posterior, start.b))
    return draw(problem, given, start, plan_for(problem.model, start, options), options)


def running_chains(
    problem: Problem,
    given: Problem,
    kernel: Kernel,
    chains: list[Chain],
    run: Run,
    first: int,
    expanded: Expanded | None,
) -> RunningChains:
    """Get some chains ready to make the draws that are numbered from ``first``."""
    if expanded is not None:
        return CorrectedChains(problem, kernel, chains, run, *expanded, first)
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
