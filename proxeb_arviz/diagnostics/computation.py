"""Checks that the computation did what was asked of it."""

from collections.abc import Iterator

import xarray as xr

from .._common.doubt import Doubt
from .._common.types import Array
from ..advice import use
from ..decisions.gates import unresolved
from ..decisions.scaled_draws import Rule
from ..errors import ConvergenceWarning, listing
from ..inference.geometry import STIFF_RATIO, UNEVEN_RATIO, Geometry
from ..model.family.estimation import Scalars
from ..results.draws import FEWEST_DRAWS, SAMPLE_DIMS, Groups
from .mixing import ESS_FLOOR, RHAT_LIMIT, often_included, worst_mixing
from .review import Review, quick_check, slow_check

_CLOSE = 2  # Monte Carlo errors.
_GIBBS = use(sampler="gibbs")


@quick_check
def mixing(review: Review) -> Iterator[Doubt]:
    fit = review.fit
    more = "Draw more with " + use("extend")
    remedy: str = more + ", or use the default " + _GIBBS + ", which adapts."
    if fit.foreign:
        remedy = "Run its sampler for longer."
    elif fit.says("adapts"):
        remedy = more + ", or refit with a larger thin."
    if not review.judge_mixing:
        return
    varying = ~fit.constant
    exact_zeros = Rule.named(fit.rule).exact_zeros
    scalars = {
        name: fit.scalars[name] for name in fit.records.get("parameters", ()) if name in fit.scalars
    }
    if exact_zeros:
        varying &= often_included(fit.beta)
    if not fit.foreign and (scalars or exact_zeros):
        stats = fit.groups.get("sample_stats", xr.Dataset())
        for name in ("lp", "n_included"):
            if name in stats and stats[name].size == fit.beta[..., 0].size:  # Unless sliced apart.
                scalars[name] = stats[name].transpose(*SAMPLE_DIMS).values
    shortlist = 100 if review.thorough else 3
    yield from poor_mixing(fit.beta, varying, shortlist, remedy, scalars)


def poor_mixing(
    draws: xr.DataArray,
    varying: Array,
    shortlist: int,
    remedy: str,
    scalars: Scalars | None = None,
) -> Iterator[Doubt]:
    if draws.shape[1] < 2 * FEWEST_DRAWS:
        yield Doubt(
            "mixing",
            f"{draws.shape[1]} draws are too few to judge R-hat or ESS.",
            remedy,
            ConvergenceWarning,
        )
        return
    worst = worst_mixing(draws, varying, shortlist, scalars)
    if worst.poor:
        yield Doubt(
            "mixing",
            f"The chains have not mixed well: R-hat is {worst.rhat:.3f} for {worst.rhat_at!r}, and "
            f"ESS is {worst.ess:.0f} for {worst.ess_at!r} (aim for under {RHAT_LIMIT} and over "
            f"{ESS_FLOOR}).",
            remedy,
            ConvergenceWarning,
        )


def divergences(groups: Groups) -> Iterator[Doubt]:
    diverging = groups.get("sample_stats", xr.Dataset()).get("diverging")
    if diverging is not None and diverging.any():
        yield Doubt(
            "divergences",
            f"{int(diverging.sum())} of {diverging.size} transitions diverged, so the draws may "
            "miss part of the posterior.",
            "Raise that sampler's target acceptance rate, or reparameterise its model.",
            None,
        )


slow_check(lambda review: divergences(review.fit.groups))


@quick_check
def theta(review: Review) -> Iterator[Doubt]:
    calibration, theta = review.fit.calibration, review.fit.model.prior.theta
    if review.lacks_signal or review.at_floor:  # Each explains it, and is a finding of its own.
        return
    if calibration.at_bound and not review.fit.model.feasible.is_cone:
        yield Doubt(
            "theta_bounded",
            f"theta = {theta:.4g} rests on a bound of its search. Under these constraints the "
            "prior hardly changes beyond it.",
            "The fit is sound, but do not read anything into theta's value.",
            None,
        )
    elif calibration.at_bound:
        yield Doubt(
            "theta_bounded",
            f"theta = {theta:.4g} rests on a bound of its search ({calibration.bound_hits} "
            "hits), so it is not the marginal likelihood's maximiser.",
            "Widen SAPG(bound_factor=), check that sigma is not too large, or give theta.",
            ConvergenceWarning,
        )
    elif not calibration.converged:
        yield Doubt(
            "theta_unsettled",
            f"theta = {theta:.4g} has not converged after {len(calibration.path)} SAPG "
            f"updates (Monte Carlo error {calibration.mcse:.2g}).",
            "Look at "
            + use("plot_sapg")
            + ", then allow more SAPG(iterations=), or use "
            + _GIBBS
            + ".",
            ConvergenceWarning,
        )


@quick_check
def mode(review: Review) -> Iterator[Doubt]:
    estimate = review.fit.estimate
    if not estimate.converged:
        yield Doubt(
            "map",
            f"The MAP has not converged: its KKT residual is {estimate.kkt_residual:.1e}.",
            "Standardise the columns, remove near-duplicates, or loosen a very tight soft "
            "constraint.",
            ConvergenceWarning,
        )


@slow_check
def stiffness(review: Review) -> Iterator[Doubt]:
    plan = review.fit.smoothing
    if plan is None:
        return
    geometry = Geometry(review.fit.model.posterior)
    if plan["preconditioner"] != "low_rank" and 1 / geometry.phi > STIFF_RATIO:
        yield Doubt(
            "stiff",
            f"A soft constraint is stiff: L_f is {1 / geometry.phi:.3g} times L_perp, which "
            "shortens the step in every direction.",
            "Use " + use(preconditioner="low_rank") + ", or " + _GIBBS + ".",
        )
    elif plan["preconditioner"] is None and geometry.unevenness > UNEVEN_RATIO:
        yield Doubt(
            "stiff",
            "The problem is stiff: the columns' curvatures span a factor of "
            f"{geometry.unevenness:.3g}.",
            "Standardise them, or use " + use(preconditioner="jacobi") + ", or " + _GIBBS + ".",
        )


@slow_check
def close_calls(review: Review) -> Iterator[Doubt]:
    close = unresolved(review.decision, _CLOSE)
    for gate, names in zip((review.rule.boundary, "MAP gate"), close, strict=True):
        if names:
            yield Doubt(
                "decision",
                f"Within {_CLOSE:g} Monte Carlo errors of the {gate}: {listing(names)}. Another "
                "run could put them on its other side.",
                "Run " + use("extend", until_distance=_CLOSE) + ", or report them as borderline.",
            )
