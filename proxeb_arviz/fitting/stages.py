"""From a checked problem to a container: noise, theta, MAP, draws."""

import math
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy

from .._progress import compile_notice
from .._random import stream
from .._resources import single_threaded_blas
from .._types import Container
from ..advice import use
from ..diagnostics.diagnose import data_doubts, fit_notices
from ..diagnostics.finding import Doubt, notices
from ..diagnostics.inspection import Inspection
from ..diagnostics.signal import signal_pvalue
from ..errors import InterruptedWarning, Notice
from ..inference.chains import Draws, sample
from ..inference.mode import find_mode
from ..inference.noise import Noise, NoiseEstimator
from ..inference.normal_approximation import SIGNAL_LEVEL, Evidence
from ..inference.samplers.base import Plan
from ..inference.sapg import SAPG, Calibration, Search
from ..inputs.problem import Problem
from ..model.posterior import Posterior
from ..model.priors.base import Prior
from ..results.layout import Upstream, assemble, set_record
from ..results.predictive import add_log_likelihood
from .options import Options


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


def solve(
    problem: Problem,
    prior: Prior | None,
    options: Options,
    timings: Timings,
    known: float | None = None,
) -> tuple[Container, list[Notice]]:
    """Run every stage. With no ``prior`` the problem's penalty is used as it stands.

    A refit passes the ``known`` p-value of its data, which are then not checked again.
    """
    options.check_against(problem)
    sampler, run = options.sampler, options.run
    with single_threaded_blas(), compile_notice(run.progressbar):
        with timings.stage("noise"):
            pilot = _estimate_noise(problem, options)
            posterior = problem.posterior(pilot.sigma, problem.penalty)
            evidence = Evidence.of(posterior)
            penalty = problem.penalty
            if known is None:
                assert problem.excerpt is not None
                data = Inspection(
                    problem, problem.excerpt, copy(pilot), options.learning_rate is None
                )
                pvalue, doubts = signal_pvalue(data, evidence), data_doubts(data)
            else:
                pvalue, doubts = known, []
            if prior is not None and pvalue <= SIGNAL_LEVEL:  # Adapting to noise invents effects.
                penalty = prior.adapt(penalty, pilot)
            if penalty is not problem.penalty:
                posterior = problem.posterior(pilot.sigma, penalty)
                evidence = Evidence.of(posterior)
        with timings.stage("theta"):
            calibration, plan = _calibrate(posterior, evidence, pilot, options)
            posterior = posterior.with_penalty(calibration.penalty)
        with timings.stage("map"):
            mode = find_mode(posterior)
        with timings.stage("sampling"):
            plan = plan or sampler.plan(posterior, mode.b, run)
            kernel = sampler.kernel(posterior, mode.b, plan)
            rngs = [stream(run.seed, "chain", c) for c in range(options.chains)]
            chains = kernel.start_chains(mode.b, rngs, options.init == "overdispersed")
            lengths = options.lengths(problem)
            draws = sample(kernel, chains, problem.placement, run, *lengths, options.thin)
        with timings.stage("container"):
            upstream = Upstream(pilot.noise, calibration, pvalue, mode)
            records = {
                "settings": options.settings(problem),
                "sampler_plan": plan,
                "data_warnings": [notice.message for notice in problem.notices],
                "data_findings": [
                    doubt.to_json()
                    for doubt in (*(Doubt("data", n.message, "") for n in problem.notices), *doubts)
                ],
            }
            idata = assemble(problem, upstream, draws, run.seed, records)
            if options.log_likelihood:
                add_log_likelihood(idata)
        with timings.stage("checks"):
            found = (
                interruption(draws)
                + notices(doubts)
                + fit_notices(idata, options.check_convergence)
            )
    set_record(idata, "timings", timings)
    return idata, found


def _estimate_noise(problem: Problem, options: Options) -> NoiseEstimator:
    pilot = NoiseEstimator(problem.data, problem.subspace, problem.penalty.penalized)
    if options.learning_rate is None:
        pilot.estimate(options.sigma, problem.uncompressed)
    else:
        pilot.noise = Noise(options.learning_rate**-0.5, "learning_rate", math.inf)
    return pilot


def _calibrate(
    posterior: Posterior, evidence: Evidence, pilot: NoiseEstimator, options: Options
) -> tuple[Calibration, Plan | None]:
    """Theta, and the sampler's plan if the one that SAPG ran on still suits."""
    if not isinstance(options.theta, SAPG):
        return Calibration.fixed(posterior.penalty.at(options.theta)), None
    search = Search(options.theta, posterior, evidence, pilot.reference)
    start = posterior.with_penalty(search.initial_penalty)
    mode = find_mode(start, tolerance=1e-4).b
    plan = options.sampler.plan(start, mode, options.run)
    calibration = search.run(options.sampler.kernel(start, mode, plan), mode, options.run)
    moved = calibration.penalty.precision().max() / start.penalty.precision().max()
    return calibration, plan if 0.5 < moved < 4 else None
