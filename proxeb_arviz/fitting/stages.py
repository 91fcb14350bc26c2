"""From a prepared problem to a fit, in five stages."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

from .._common.doubt import Doubt
from .._common.refusal import Handling
from .._version import __version__
from ..data.problem import Problem
from ..diagnostics.assumptions import background
from ..diagnostics.diagnose import quick_doubts
from ..diagnostics.family import assumptions_of_the_family
from ..diagnostics.review import Review
from ..errors import NoSignalError
from ..inference.normal_approximation import SIGNAL_LEVEL
from ..inference.sampler import Plan
from ..inference.sapg import Calibration
from ..model.model import Model
from ..model.prior.prior import Prior
from ..results.draws import LIBRARY
from ..results.fit import Fit, PointEstimate
from ..results.migrations.upgrade import FORMAT_VERSION
from .draws import Sampled, Start, at_medians, draw, find_start, plan_for
from .interruption import interruption
from .noise import noise_stage
from .options import Options
from .sampled_columns import as_the_user_sees_it
from .tall import as_sampled, close_expansion
from .theta import calibrate_theta
from .timings import Timings

_SOURCES = {"MAP": "FISTA, on this fit's own posterior", "posterior median": "the posterior median"}
_SHORT_TUNE, _SHORT_DRAWS = 20, 50


def solve(
    problem: Problem,
    prior: Prior,
    options: Options,
    timings: Timings,
    handling: Handling | None,
) -> tuple[Fit, list[Doubt]]:
    """Estimate the noise, calibrate theta, find the MAP, sample, and check the result.

    The first four stages work on the sampled columns, and the fit has the user's. A fit that only
    serves another has no ``handling`` of doubts, and is given up if the data show no signal.
    On tall data, theta, the MAP and the chains see the likelihood's quadratic expansion.
    """
    with timings.stage("noise"):
        noise = noise_stage(problem, prior, handling)
        if handling is None and noise.signal_pvalue > SIGNAL_LEVEL:
            raise NoSignalError

    with timings.stage("theta"):
        expanded = close_expansion(noise.model, noise.pilot, options, noise.expansion)
        shrinkage = calibrate_theta(as_sampled(noise.model, expanded), noise.pilot, options)
        calibration = replace(shrinkage.calibration, signal_pvalue=noise.signal_pvalue)
        model = replace(noise.model, prior=shrinkage.penalty)

    with timings.stage("map"):
        start = find_start(model, noise.pilot, expanded)

    with timings.stage("sampling"):
        plan = shrinkage.plan or plan_for(model, start, options)
        ready = _Ready(problem, prior, model, calibration, start, plan)
        if handling is not None and options.sampler.is_slow(plan):
            _look_ahead(ready, options, handling)
        fit, interrupted = _sampled_fit(ready, options)

    with timings.stage("checks"):
        of_rows = noise.doubts + (_doubts_of_excerpt(fit) if handling is not None else [])
        fit = _with_records(fit, problem.doubts + of_rows, timings)
        doubts = interruption(interrupted, fit.beta.shape[1]) + of_rows
        if handling is not None:
            doubts += quick_doubts(Review(fit, judge_mixing=options.check_convergence))
    if handling is not None and not interrupted:
        handling.stop_for(doubts)

    return fit, doubts


class _Ready(NamedTuple):
    """All that the stages before sampling have settled."""

    given: Problem
    prior: Prior
    model: Model  # On the sampled columns, with its noise and its theta.
    calibration: Calibration
    start: Start
    plan: Plan


def _sampled_fit(ready: _Ready, options: Options) -> tuple[Fit, bool]:
    """Run the chains, and join their draws to the model. Also say if Ctrl-C cut them short."""
    given, prior, model, calibration, start, plan = ready
    problem = replace(given, model=model, pattern=None)
    sampled = draw(problem, given, start, plan, options)
    model = at_medians(model, sampled.parameters)
    draws = sampled.groups["posterior"]["beta"].values
    estimate = PointEstimate.of(model, sampled.mode, draws, sampled.expansion)
    attrs = _provenance(prior, options) | {"map_source": _SOURCES[estimate.statistic]}
    records = _records(given, prior, options, sampled)
    problem = replace(problem, model=model, excerpt=None)
    fit = Fit(problem, calibration, estimate, sampled.groups, attrs, records)
    return as_the_user_sees_it(fit, given), sampled.interrupted


def _look_ahead(ready: _Ready, options: Options, handling: Handling) -> None:
    """Stop before slow chains, if short ones already show that they will need a background."""
    if "background" not in handling.mendable or ready.given.gaps is not None:
        return
    # A posterior keeps its last solution as a warm start, which would shape the real chains' moves.
    apart = ready._replace(model=replace(ready.model))
    fit, interrupted = _sampled_fit(apart, replace(options, tune=_SHORT_TUNE, draws=_SHORT_DRAWS))
    if interrupted:
        raise KeyboardInterrupt
    handling.stop_for(list(background(Review(fit))))


def _doubts_of_excerpt(fit: Fit) -> list[Doubt]:
    """Check the family's assumptions now, if the fit will keep no rows to check them on."""
    if fit.model.design.lazy_rows is None:
        return []
    return list(assumptions_of_the_family(Review(replace(fit, problem=fit.problem.in_memory()))))


def _with_records(fit: Fit, of_data: list[Doubt], timings: Timings) -> Fit:
    """Record the doubts about the data. A refit may be told of one that it then finds again."""
    doubts = {doubt.message: doubt for doubt in of_data}.values()
    records = {
        "data_warnings": [doubt.message for doubt in doubts if doubt.code == "data"],
        "data_findings": [doubt.to_json() for doubt in doubts],
        "timings": timings,
    }
    return replace(fit, records=fit.records | records)


def _records(problem: Problem, prior: Prior, options: Options, sampled: Sampled) -> dict[str, Any]:
    """Collect what the container stores as JSON: how it was fitted, and how to continue it."""
    penalty = problem.model.prior
    settings = options.settings(problem.model)
    settings["prior"] = {
        "name": type(prior).__name__,
        "estimate_ratio": penalty.estimate_ratio,
        "custom": not penalty.closed_form,
    }
    return {
        "settings": settings,
        "sampler_traits": options.sampler.traits(),
        "parameters": tuple(sampled.parameters),
        "chain_state": sampled.states,
        "sampler_plan": sampled.plan,
    }


def _provenance(prior: Prior, options: Options) -> dict[str, str | int]:
    seed = options.run.seed
    return {
        "inference_library": LIBRARY,
        "inference_library_version": __version__,
        "format_version": FORMAT_VERSION,
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "random_seed": seed if seed < 2**63 else str(seed),
        "decision_rule": prior.rule,
    }
