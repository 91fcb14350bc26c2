"""What is wrong with a fit and what to do about it. ``fit`` warns from these same checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._defaults import MIN_CORRELATION, PI_STAR, K
from .._types import Container
from ..advice import use
from ..decisions.effects import effects_of
from ..decisions.gates import Verdict, one_setting, select, unresolved, verdict
from ..decisions.groups import select_groups
from ..errors import ConvergenceWarning, DataWarning, NoSignalWarning, Notice, listing
from ..inference.geometry import STIFF_RATIO, UNEVEN_RATIO, Geometry
from ..inference.mode import find_mode
from ..inference.noise import NoiseEstimator
from ..inference.normal_approximation import SIGNAL_LEVEL, variance_along
from ..inputs.excerpt import Excerpt
from ..model.posterior import Posterior
from ..model.quadratic import Quadratic
from ..results.compat import groups_of
from ..results.draws import FEWEST_DRAWS, coefficient_draws
from ..results.stored import Stored, is_ours
from .audits import langevin_plan
from .finding import Diagnosis, Doubt, Finding
from .inspection import Inspection, data_check
from .mixing import ESS_FLOOR, RHAT_LIMIT, worst_mixing
from .selection import hidden_effects, uneven_threshold

# Importing these adds their checks, with causes before symptoms.
from . import values, residuals  # noqa: F401  # isort: skip

_CLOSE = 2  # Monte Carlo errors.
_GIBBS = use(sampler="gibbs")


def diagnose(
    idata: Container, k: float = K, pi_star: float = PI_STAR, *, var_name: str | None = None
) -> Diagnosis:
    """Check a fit, and name a remedy for each doubt.

    It covers mixing, theta, the MAP, the noise estimate, stiffness, soft constraints that the data
    contradict, and decisions near a gate; and it says when groups or the adaptive prior would find
    more. A posterior that is not ours, and not aligned, is checked for mixing alone.
    """
    if not is_ours(groups_of(idata)):
        draws = coefficient_draws(idata, var_name)
        mixing = _mixing(draws, np.ones(draws.shape[2], bool), 100, "Sample for longer.")
        return Diagnosis([*mixing, *_divergences(groups_of(idata))])
    stored = Stored(idata)
    idata = stored.container
    decision = one_setting(select(idata, k, pi_star), "diagnose")
    chosen = verdict(effects_of(idata), float(k), float(pi_star))
    return Diagnosis(
        [
            *(doubt.finding for doubt in _of_the_data(stored)),
            *_stored_mixing(stored, shortlist=100),
            *_divergences(stored.groups),
            *_calibration(stored, chosen),
            *_noise(stored, least_dof=20),
            *uneven_threshold(stored, chosen, float(k)),
            *_arbitrary_picks(stored),
            *_stiffness(stored),
            *_conflicts(stored),
            *_close_calls(decision),
            *_lost_power(stored, idata, decision, chosen),
        ]
    )


def data_doubts(data: Inspection) -> list[Doubt]:
    return data_check.run(data)


def _of_the_data(stored: Stored) -> list[Doubt]:
    """As found while fitting. The first release recorded less, so its rows are checked now."""
    if (records := stored.record("data_findings")) is not None:
        return [Doubt.from_json(record) for record in records]
    doubts = [Doubt("data", message, "") for message in stored.record("data_warnings")]
    if stored.observed is not None and stored.observed.X is not None and not stored.foreign:
        problem, normal = stored.problem, stored.settings["learning_rate"] is None
        pilot = NoiseEstimator(problem.data, problem.subspace, problem.penalty.penalized)
        doubts += data_doubts(Inspection(problem, Excerpt.of(stored.observed), pilot, normal))
    return doubts


def fit_notices(idata: Container, check_convergence: bool) -> list[Notice]:
    """The findings that are cheap to reach, and grave enough to warn of unasked."""
    stored = Stored(idata)
    enough = stored.beta[..., 0].size >= 100 and stored.beta.shape[1] >= FEWEST_DRAWS
    chosen = verdict(effects_of(idata), K, PI_STAR) if enough else None
    findings = [
        *(
            [*uneven_threshold(stored, chosen, K), *hidden_effects(stored, chosen)]
            if chosen
            else []
        ),
        *_calibration(stored, chosen),
        *_noise(stored, least_dof=8),
        *_arbitrary_picks(stored),
    ]
    if check_convergence:
        findings += _stored_mixing(stored, shortlist=3)
    calibrated = isinstance(stored.settings["theta"], dict)
    silent = {"noise_sparse"} | (set() if calibrated else {"no_signal"})
    kinds = {
        "no_signal": NoSignalWarning,
        "noise": DataWarning,
        "arbitrary": DataWarning,
        "threshold": DataWarning,
        "wide": DataWarning,
    }
    return [
        Notice(kinds.get(f.code, ConvergenceWarning), f.problem + " " + f.remedy)
        for f in findings
        if f.code not in silent
    ]


def mixing_notices(idata: Container) -> list[Notice]:
    return [
        Notice(ConvergenceWarning, f.problem + " " + f.remedy)
        for f in _stored_mixing(Stored(idata), shortlist=3)
    ]


def _stored_mixing(stored: Stored, shortlist: int) -> Iterator[Finding]:
    remedy: str = "Draw more with " + use("extend") + ", or refit with a larger thin."
    if stored.foreign:
        remedy = "Run its sampler for longer."
    elif stored.settings["sampler"].get("update") != "auto":
        remedy = (
            "Draw more with " + use("extend") + ", or use the default " + _GIBBS + ", which adapts."
        )
    yield from _mixing(stored.beta, ~stored.constants["fixed"].values, shortlist, remedy)


def _mixing(draws: xr.DataArray, varying: Any, shortlist: int, remedy: str) -> Iterator[Finding]:
    if draws.shape[1] < 2 * FEWEST_DRAWS:
        yield Finding(
            "mixing", f"{draws.shape[1]} draws are too few to judge R-hat or ESS.", remedy
        )
    elif (worst := worst_mixing(draws, varying, shortlist)).poor:
        yield Finding(
            "mixing",
            f"The chains have not mixed well: R-hat is {worst.rhat:.3f} for {worst.rhat_at!r}, and "
            f"ESS is {worst.ess:.0f} for {worst.ess_at!r} (aim for under {RHAT_LIMIT} and over "
            f"{ESS_FLOOR}).",
            remedy,
        )


def _divergences(groups: dict[str, xr.Dataset]) -> Iterator[Finding]:
    diverging = groups.get("sample_stats", xr.Dataset()).get("diverging")
    if diverging is not None and diverging.any():
        yield Finding(
            "divergences",
            f"{int(diverging.sum())} of {diverging.size} transitions diverged, so the draws may "
            "miss part of the posterior.",
            "Raise that sampler's target acceptance rate, or reparameterise its model.",
        )


def _calibration(stored: Stored, chosen: Verdict | None) -> Iterator[Finding]:
    calibration = stored.calibration
    theta, pvalue = float(calibration["theta"]), float(calibration["signal_pvalue"])
    silent = pvalue > SIGNAL_LEVEL
    if 0.001 < pvalue <= SIGNAL_LEVEL and chosen is not None:
        silent = not chosen.selected[stored.constants["penalized"].values].any()
    if silent:
        kept = stored.constants["coef"].values[~stored.constants["penalized"].values]
        beyond = f" beyond the unpenalised columns ({listing(kept, 4)})" * bool(len(kept))
        yield Finding(
            "no_signal",
            f"The data show {'no' if pvalue > SIGNAL_LEVEL else 'little'} signal{beyond}: "
            f"noise alone would look like this with probability {pvalue:.2g}. So theta is poorly "
            "determined, or unbounded, and an empty selection is the answer to expect.",
            "More data are needed to find any other effect."
            if len(kept)
            else "Check the response and sigma; otherwise more data are needed.",
        )
    elif calibration["theta_at_bound"]:
        yield Finding(
            "theta_bounded",
            f"theta = {theta:.4g} rests on a bound of its search ({int(calibration['bound_hits'])} "
            "hits), so it is not the marginal likelihood's maximiser.",
            "Widen SAPG(bound_factor=), check that sigma is not too large, or give theta.",
        )
    elif not calibration["theta_converged"]:
        yield Finding(
            "theta_unsettled",
            f"theta = {theta:.4g} has not converged after {calibration.sizes['iteration']} SAPG "
            f"updates (Monte Carlo error {float(calibration['theta_mcse']):.2g}).",
            "Look at "
            + use("plot_sapg")
            + ", then allow more SAPG(iterations=), or use "
            + _GIBBS
            + ".",
        )
    if not stored.estimate["converged"]:
        yield Finding(
            "map",
            "The MAP has not converged: its KKT residual is "
            f"{float(stored.estimate['kkt_residual']):.1e}.",
            "Standardise the columns, remove near-duplicates, or loosen a very tight soft "
            "constraint.",
        )


def _noise(stored: Stored, least_dof: int) -> Iterator[Finding]:
    method, dof = stored.calibration.attrs["sigma_method"], float(stored.calibration["sigma_dof"])
    remedy = "Give sigma if you know it, or see what depends on it with pe.sensitivity(sigma=...)."
    if dof < least_dof:
        yield Finding(
            "noise",
            f"The noise estimate sigma = {stored.sigma:.3g} rests on {dof:.0f} degrees of freedom, "
            f"so it is uncertain by about {100 / np.sqrt(2 * dof):.0f}%, which the intervals "
            "ignore.",
            remedy,
        )
    elif method in ("scaled_lasso", "post_ols"):
        yield Finding(
            "noise_sparse",
            f"The noise estimate sigma = {stored.sigma:.3g} ({method}) assumes few effects. Those "
            "that it misses inflate it, which makes the selection cautious.",
            remedy,
        )


def _arbitrary_picks(stored: Stored) -> Iterator[Finding]:
    """An adaptive prior spares whichever of several look-alikes its first look happened to keep."""
    if stored.settings["prior"]["name"] != "AdaptiveLaplace":
        return
    problem = stored.problem
    spared = np.flatnonzero(problem.penalty.penalized & (problem.penalty.weight < 0.5))[:100]
    alike = (np.abs(problem.matrix.correlations(spared)) >= 0.95).sum(axis=1) > 1
    if alike.any():
        names = np.array(stored.names)[problem.live][spared[alike]]
        yield Finding(
            "arbitrary",
            f"The adaptive prior favours {listing(names, 5)} over predictors correlated with them "
            "at 0.95 or more, a choice that may be arbitrary and that the intervals do not "
            "reflect.",
            "Use " + use("select_groups") + " to decide on the correlated sets.",
        )


def _stiffness(stored: Stored) -> Iterator[Finding]:
    plan = langevin_plan(stored)
    if plan is None:
        return
    geometry = Geometry(stored.posterior)
    if plan["preconditioner"] != "low_rank" and 1 / geometry.phi > STIFF_RATIO:
        yield Finding(
            "stiff",
            f"A soft constraint is stiff: L_f is {1 / geometry.phi:.3g} times L_perp, which "
            "shortens the step in every direction.",
            "Use " + use(preconditioner="low_rank") + ", or " + _GIBBS + ".",
        )
    elif plan["preconditioner"] is None and geometry.unevenness > UNEVEN_RATIO:
        yield Finding(
            "stiff",
            "The problem is stiff: the columns' curvatures span a factor of "
            f"{geometry.unevenness:.3g}.",
            "Standardise them, or use " + use(preconditioner="jacobi") + ", or " + _GIBBS + ".",
        )


def _conflicts(stored: Stored) -> Iterator[Finding]:
    """Set each soft row's target against what the data and the prior say without the soft rows."""
    problem, sigma = stored.problem, stored.sigma
    soft = problem.soft_rows(sigma)
    if not np.isfinite(soft.tau).any():
        return
    penalty = (
        problem.penalty if stored.has_prior else problem.penalty.at(1e-6 * problem.penalty.theta)
    )
    data = Quadratic(problem.matrix.scaled(1 / sigma), problem.data.target / sigma)
    alone = Posterior.of(data, penalty, problem.subspace)
    mode = find_mode(alone, stored.mode, tolerance=1e-6).b
    estimate, sd = soft.A @ mode, np.sqrt(variance_along(alone, mode, soft.A))
    z = np.abs(estimate - soft.target) / np.hypot(sd, soft.tau)
    for row in np.flatnonzero(z > 3):
        yield Finding(
            "soft_conflict",
            f"The data contradict soft constraint {row}: it says {soft.target[row]:.3g}, and "
            f"without it they say {estimate[row]:.3g} +- {sd[row]:.2g}, a conflict of "
            f"{z[row]:.1f} sds.",
            "Check its target and units, weaken it with a larger tau, or remove it.",
        )


def _close_calls(decision: xr.Dataset) -> Iterator[Finding]:
    gates = zip(("activation gate", "MAP gate"), unresolved(decision, _CLOSE), strict=True)
    for gate, names in gates:
        if names:
            yield Finding(
                "decision",
                f"Within {_CLOSE:g} Monte Carlo errors of the {gate}: {listing(names)}. Another "
                "run could put them on its other side.",
                "Run " + use("extend", until_distance=_CLOSE) + ", or report them as borderline.",
            )


def _lost_power(
    stored: Stored, idata: Container, decision: xr.Dataset, chosen: Verdict
) -> Iterator[Finding]:
    """Where another rule or prior may find what these gates drop."""
    if float(stored.calibration["signal_pvalue"]) > SIGNAL_LEVEL:
        return
    problem = stored.problem
    yield from _shared_effects(stored, idata, decision)
    wide = problem.subspace.dimension >= problem.data.dof
    if hidden := list(hidden_effects(stored, chosen)):
        yield from hidden
    elif wide and stored.settings["prior"]["name"] != "AdaptiveLaplace":
        yield Finding(
            "wide",
            "With more predictors than rows, one global shrinkage hides all but the largest "
            "effects.",
            "If few effects are real, " + use(prior="adaptive") + " finds more of them.",
        )


def _shared_effects(stored: Stored, idata: Container, decision: xr.Dataset) -> Iterator[Finding]:
    problem = stored.problem
    dropped = np.flatnonzero((stored.mode != 0) & ~decision["selected"].values[problem.live])
    if not len(dropped):
        return
    largest = dropped[np.argsort(-np.abs(stored.mode[dropped]))[:50]]
    correlations = np.abs(problem.matrix.correlations(largest))
    for level in (MIN_CORRELATION, 0.6, 0.5):
        if (correlations >= level).sum() == len(largest):  # Each is correlated only with itself.
            continue
        gates = (float(decision["k"]), float(decision["pi_star"]))
        groups = select_groups(idata, None, *gates, min_correlation=level)
        credited = groups["membership"].values[decision["selected"].values]
        found = groups["group"].values[(groups["selected"] & (groups["size"] > 1)).values]
        if len(gained := np.setdiff1d(found, credited)):
            how = {} if level == MIN_CORRELATION else {"min_correlation": level}
            yield Finding(
                "correlated",
                "Correlated predictors share an effect that none of them is credited with alone: "
                f"{listing(gained, 3)}.",
                "Use "
                + use("select_groups", **how)
                + ", which can answer 'at least one of these'.",
            )
            break
