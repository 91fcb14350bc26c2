"""The stage of a fit that settles theta: calibrated by SAPG, given, or a start for the chains."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..inference.mode import find_mode
from ..inference.normal_approximation import Evidence
from ..inference.paired_sapg import PairedSearch
from ..inference.pilot_fits import PilotFits
from ..inference.sampler import Plan
from ..inference.sapg import SAPG, Calibration, Search
from ..model.family.noise_scale import NoiseScale, samples_sigma
from ..model.model import Model
from ..model.posterior import Posterior
from ..model.prior.penalty import Penalty
from .options import Options


class Shrinkage(NamedTuple):
    """The penalty at the chosen theta, and how that theta was found."""

    penalty: Penalty
    calibration: Calibration
    plan: Plan | None = None  # The sampler's plan that SAPG ran on, if it still suits.


def calibrate_theta(model: Model, pilot: PilotFits, options: Options) -> Shrinkage:
    """Find theta in the way that ``options.theta`` asks for."""
    theta = options.theta
    penalty = model.prior
    if penalty.is_flat:
        return Shrinkage(penalty, Calibration(np.array([penalty.theta]), matters=False))
    if not isinstance(theta, float):
        penalty = _with_theta_floor(model)
    posterior = _at_estimate(model, penalty)

    if penalty.is_constant_on(model.feasible):
        if not isinstance(theta, float):  # Any value would do. This one suits the scales.
            theta = penalty.dimension(model.feasible) / penalty.value(pilot.smallest)
        penalty = replace(penalty, theta=theta, theta_floor=0.0)
        return Shrinkage(penalty, Calibration(np.array([theta]), matters=False))

    if theta == "sample" or not penalty.convex:
        norms = pilot.column_norms[penalty.penalized]
        unit = model.likelihood.effect_unit(pilot.design, pilot.spread, norms)
        has_random = bool(model.random.names)
        penalty = penalty.with_hyperpriors(unit, pilot.data.dof, theta == "sample", has_random)
    if isinstance(theta, SAPG):
        shrinkage = _run_sapg(theta, posterior, pilot, options)
        return shrinkage._replace(plan=None) if samples_sigma(model.likelihood) else shrinkage
    if isinstance(theta, str):
        theta = _starting_theta(penalty, posterior, pilot)
    return Shrinkage(penalty.at(theta), Calibration(np.array([theta])))


def rough_theta(model: Model, pilot: PilotFits, options: Options) -> Penalty:
    """The penalty at the theta from which SAPG would start, or as any other way gives it."""
    penalty = model.prior
    if not isinstance(options.theta, SAPG) or penalty.is_flat:
        return calibrate_theta(model, pilot, options).penalty
    if penalty.is_constant_on(model.feasible):
        return penalty
    posterior = _at_estimate(model, _with_theta_floor(model))
    return _new_search(options.theta, posterior, pilot).initial_penalty


def _at_estimate(model: Model, penalty: Penalty) -> Posterior:
    """The posterior on which theta is calibrated. It holds a sampled sigma at its estimate."""
    likelihood = model.likelihood
    if isinstance(likelihood, NoiseScale):
        likelihood = likelihood.at_estimate()
    return replace(model, prior=penalty, likelihood=likelihood).posterior


def _with_theta_floor(model: Model) -> Penalty:
    """Keep theta above the value at which the prior expects the family's largest effect."""
    largest_effect = model.likelihood.largest_effect
    if not np.isfinite(largest_effect):
        return model.prior
    design = model.design
    squares = (design.x_sd**2 + (design.x_mean - design.centres) ** 2) / design.scale**2
    column_variance = squares[design.placement.columns][model.prior.penalized].mean()
    return replace(model.prior, theta_floor=float(np.sqrt(column_variance) / largest_effect))


def _starting_theta(penalty: Penalty, posterior: Posterior, pilot: PilotFits) -> float:
    """Choose where the chains start a theta that they will sample."""
    theta = 1 / penalty.theta_rate
    if penalty.convex:
        theta = min(theta, _new_search(SAPG(), posterior, pilot).initial_penalty.theta)
    return max(theta, penalty.theta_floor)


def _run_sapg(
    settings: SAPG, posterior: Posterior, pilot: PilotFits, options: Options
) -> Shrinkage:
    """Run SAPG on a chain of the user's sampler, which starts at the first theta's MAP."""
    search = _new_search(settings, posterior, pilot)
    first = posterior.with_penalty(search.initial_penalty)
    mode = find_mode(first, pilot.start_of_map(first), 1e-4).b
    plan = options.sampler.plan(first, mode, options.run)
    kernel = options.sampler.kernel(first, mode, plan)
    penalty, calibration = search.run(kernel, mode, options.run)
    precision_ratio = penalty.precision().max() / first.penalty.precision().max()
    plan_still_suits = 0.5 < precision_ratio < 4
    return Shrinkage(penalty, calibration, plan if plan_still_suits else None)


def _new_search(settings: SAPG, posterior: Posterior, pilot: PilotFits) -> Search:
    """Set SAPG up from a normal approximation of the marginal likelihood.

    A likelihood that is not normal is approximated at a rough MAP, which is refined twice.
    """
    has_constant = posterior.penalty.has_known_constant(posterior.feasible)
    search_class = Search if has_constant else PairedSearch
    b = pilot.start_of_map(posterior)
    if b is None:
        return search_class(settings, posterior, pilot.evidence(posterior), pilot.reference)
    for refinements_left in (2, 1, 0):
        evidence = Evidence.of(posterior.approximated_at(b))
        search = search_class(settings, posterior, evidence, pilot.reference)
        if refinements_left:
            b = find_mode(posterior.with_penalty(search.initial_penalty), b, 1e-2).b
    return search
