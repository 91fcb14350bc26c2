"""From a checked problem to a fit: noise, theta, the point estimate, draws."""

import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from .._common.types import Array, Container
from .._runtime.random import stream
from .._runtime.resources import single_threaded_blas
from .._runtime.waiting import compile_notice
from .._version import __version__
from ..advice import use
from ..data.problem import Problem, check_response
from ..diagnostics.case import Review
from ..diagnostics.diagnose import data_doubts, quick_doubts
from ..diagnostics.finding import Doubt, notices
from ..diagnostics.inspection import NO_ROWS, Inspection, combined, normal_pvalues, signal_pvalue
from ..errors import InterruptedWarning, Notice
from ..inference.mode import find_mode
from ..inference.noise import PilotFits
from ..inference.normal_approximation import SIGNAL_LEVEL, Evidence
from ..inference.paired import PairedSearch
from ..inference.sampler import Draws, Plan, sample
from ..inference.sapg import SAPG, Calibration, Search
from ..inference.variances import drawn_effects, with_variances, without_background
from ..model.family.estimation import Scalars
from ..model.model import Model, Prior
from ..model.penalty import Penalty
from ..model.posterior import Posterior
from ..results.container import write_fit
from ..results.draws import CODE_HANDLE, LIBRARY
from ..results.fit import Fit, PointEstimate, draw_groups
from ..results.migrations import FORMAT_VERSION
from ..results.predictive import log_likelihood
from .options import Arguments, Options

_SOURCES = {"MAP": "FISTA, on this fit's own posterior", "posterior median": "the posterior median"}


class Timings(dict[str, float]):
    """Seconds spent in each stage."""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self[name] = round(self.get(name, 0.0) + time.perf_counter() - start, 6)


def announce(found: Iterable[Notice]) -> None:
    """Warn, on behalf of the public function that called this."""
    for category, message in found:
        warnings.warn(message, category, stacklevel=3)


def interruption(draws: Draws) -> list[Notice]:
    message = (
        f"Sampling was interrupted after {draws.beta.shape[1]} draws a chain, which are kept. "
        "For more, use " + use("extend") + "."
    )
    return [Notice(InterruptedWarning, message)] if draws.interrupted else []


def pass_on_interruption(found: Iterable[Notice]) -> None:
    """Among several fits, Ctrl-C is meant for them all."""
    if any(notice.category is InterruptedWarning for notice in found):
        raise KeyboardInterrupt


def fitted_container(
    problem: Problem, arguments: Arguments, options: Options, timings: Timings
) -> tuple[Container, list[Notice]]:
    prior, penalty = arguments["prior"], problem.model.prior
    model, options = options.suited_to(problem.model)
    check_response(replace(problem, model=model))
    options.check_against(model, arguments["log_likelihood"])
    fit, found = solve(replace(problem, model=model), prior, options, timings)
    about = {
        "name": type(prior).__name__,
        "estimate_ratio": penalty.estimate_ratio,
        "custom": not penalty.closed_form,
    }
    fit.records["settings"] |= {"prior": about, "standardize": bool(arguments["standardize"])}
    if (recipe := problem.encoding.recipe) is not None and recipe.handle:
        fit.attrs[CODE_HANDLE] = recipe.handle
    if arguments["log_likelihood"]:
        fit.groups["log_likelihood"] = log_likelihood(fit)
    return write_fit(fit), found


def solve(
    problem: Problem, prior: Prior | None, options: Options, timings: Timings, pvalue: float = 0.0
) -> tuple[Fit, list[Notice]]:
    """Run each stage that the model has.

    A refit has no ``prior`` to adapt and no rows to check, and brings its data's ``pvalue``.
    """
    model = problem.model
    sampler = options.sampler
    run = options.run
    doubts = list[Doubt]()
    design = model.design
    pilot = PilotFits(model)
    with single_threaded_blas(), compile_notice(run.progressbar):
        with timings.stage("noise"):
            model = replace(model, likelihood=model.likelihood.estimated(pilot))
            pilot = pilot.on(model.likelihood.working_design(design))
            plain = model, pilot
            if model.random.names:
                model, pilot = with_variances(model, pilot)
            if prior is not None:
                seen = (model, pilot) if model.random.joins_rows else plain
                pvalue, doubts = _inspect(problem, *seen, plain[1])
            if prior is not None and pvalue <= SIGNAL_LEVEL:  # Adapting to noise invents effects.
                model = prior.adapt(model, pilot)
            support = model.support.resolved(pilot.design, model.likelihood.noise.sigma)
            model = replace(model, support=support)
        with timings.stage("theta"):
            penalty, calibration, plan = _calibrate(model, pilot, options)
            posterior = model.posterior.with_penalty(penalty)
            model = replace(model, prior=penalty)
        with timings.stage("map"):
            mode = find_mode(posterior, _start(posterior, pilot)) if penalty.convex else None
            start = pilot.sparse_fit[1].b if mode is None else mode.b
        with timings.stage("sampling"):
            plan = plan or sampler.plan(posterior, start, run)
            kernel = sampler.kernel(posterior, start, plan)
            rngs = [stream(run.seed, "chain", c) for c in range(options.chains)]
            chains = kernel.start_chains(start, rngs, options.init == "overdispersed")
            draws = sample(
                kernel, chains, design.placement, run, *options.lengths(model), options.thin
            )
        with timings.stage("map"):
            model = at_medians(model, draws.parameters)
            if mode is not None and draws.parameters:
                mode = find_mode(model.posterior, mode.b)
            estimate = PointEstimate.of(model, mode, draws.beta)
        with timings.stage("checks"):
            problem = replace(problem, model=model, excerpt=None)
            messages = [notice.message for notice in problem.notices]
            records = {
                "settings": options.settings(model),
                "sampler_plan": plan,
                "sampler_traits": sampler.traits(),
                "parameters": kernel.parameters,
                "chain_state": draws.states,
                "timings": timings,
                "data_warnings": messages,
                "data_findings": [
                    d.to_json() for d in (*(Doubt("data", m, "") for m in messages), *doubts)
                ],
            }
            groups = draw_groups(problem, draws, run.seed, np.arange(options.chains), 0)
            calibration = replace(calibration, signal_pvalue=pvalue)
            fit = Fit(
                problem,
                calibration,
                estimate,
                groups,
                _provenance(run.seed, prior, estimate),
                records,
            )
            doubts += quick_doubts(Review(fit, judge_mixing=options.check_convergence))
    return fit, interruption(draws) + notices(doubts)


def _inspect(
    problem: Problem, model: Model, pilot: PilotFits, plain: PilotFits
) -> tuple[float, list[Doubt]]:
    """The test for any signal, and doubts about the rows. ``plain`` takes those as independent."""
    if problem.excerpt is None:  # There never were rows.
        return combined(normal_pvalues(model, pilot)), [NO_ROWS]
    encoding, rows, design = problem.encoding, problem.excerpt, plain.design
    if pilot is plain:
        data = Inspection.of(model, encoding, rows, pilot)
        return signal_pvalue(data, model.design), data_doubts(data)
    shared = drawn_effects(model, pilot.sparse_fit[1].b)
    pilot = without_background(model, plain) if model.random.background else pilot
    rest = plain.on(design.reweighted(design.row_weights, design.net - shared))
    data = replace(Inspection.of(model, encoding, rows, rest), shared=shared)
    return combined(normal_pvalues(model, pilot)), data_doubts(data)


def at_medians(model: Model, scalars: Scalars) -> Model:
    """The model with each scale that was sampled at its posterior median."""
    prior = (
        model.prior.at(float(np.median(scalars["theta"]))) if "theta" in scalars else model.prior
    )
    sd = np.array([np.median(scalars[name]) for name in model.random.parameters])
    likelihood = model.likelihood.at_posterior_median(scalars)
    random = replace(model.random, sd=sd)
    return replace(model, prior=prior, likelihood=likelihood, random=random)


def _provenance(seed: int, prior: Prior | None, estimate: PointEstimate) -> dict[str, str | int]:
    return {
        "inference_library": LIBRARY,
        "inference_library_version": __version__,
        "format_version": FORMAT_VERSION,
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "random_seed": seed if seed < 2**63 else str(seed),
        "map_source": _SOURCES[estimate.statistic],
        "decision_rule": (prior or Prior).rule,
    }


def _start(posterior: Posterior, pilot: PilotFits) -> Array | None:
    """Where the search for the MAP starts. Under heavy tails that decides which mode it finds."""
    return None if posterior.smooth.rows is None else pilot.sound_fit()[1].b


def _search(settings: SAPG, posterior: Posterior, pilot: PilotFits) -> Search:
    """It starts from a normal approximation, which for other likelihoods must first be placed."""
    kind = Search if posterior.penalty.has_known_constant(posterior.feasible) else PairedSearch
    if (b := _start(posterior, pilot)) is None:
        return kind(settings, posterior, pilot.evidence(posterior), pilot.reference)
    for left in (2, 1, 0):
        search = kind(
            settings, posterior, Evidence.of(posterior.approximated_at(b)), pilot.reference
        )
        if left:
            b = find_mode(posterior.with_penalty(search.initial_penalty), b, 1e-2).b
    return search


def _calibrate(
    model: Model, pilot: PilotFits, options: Options
) -> tuple[Penalty, Calibration, Plan | None]:
    """Theta, and the sampler's plan if the one that SAPG ran on still suits."""
    design, likelihood, prior, theta = model.design, model.likelihood, model.prior, options.theta
    if not isinstance(theta, float) and np.isfinite(likelihood.largest_effect):
        variance = design.data.matrix.squared_norms[prior.penalized].mean() / design.total_weight
        prior = replace(prior, theta_floor=float(np.sqrt(variance) / likelihood.largest_effect))
    # Theta is calibrated at the estimate of sigma, even if that is then sampled.
    posterior = replace(model, prior=prior, likelihood=likelihood.at_estimate()).posterior
    if prior.is_constant_on(model.feasible):  # Any value would do. This one suits the scales.
        if not isinstance(theta, float):
            theta = prior.dimension(model.feasible) / prior.value(pilot.smallest)
        return (
            replace(prior, theta=theta, theta_floor=0.0),
            Calibration(np.array([theta]), matters=False),
            None,
        )
    if theta == "sample" or not prior.convex:
        norms = pilot.column_norms[prior.penalized]
        unit = likelihood.effect_unit(pilot.design, pilot.spread, norms)
        mixed = bool(model.random.names)
        prior = prior.with_hyperpriors(unit, pilot.data.dof, theta == "sample", mixed)
    if isinstance(theta, str):  # Only a start for the chains.
        theta = 1 / prior.theta_rate
        if prior.convex:
            theta = min(theta, _search(SAPG(), posterior, pilot).initial_penalty.theta)
        theta = max(theta, prior.theta_floor)
    if not isinstance(theta, SAPG):
        return prior.at(theta), Calibration(np.array([theta])), None
    search = _search(theta, posterior, pilot)
    first = posterior.with_penalty(search.initial_penalty)
    mode = find_mode(first, _start(first, pilot), 1e-4).b
    plan = options.sampler.plan(first, mode, options.run)
    penalty, calibration = search.run(options.sampler.kernel(first, mode, plan), mode, options.run)
    moved = penalty.precision().max() / first.penalty.precision().max()
    return penalty, calibration, plan if 0.5 < moved < 4 and not likelihood.is_sampled else None
