"""Continuing a fit's chains."""

from typing import Any

import xarray as xr

from .. import _checks
from .._defaults import PI_STAR, K
from .._progress import compile_notice
from .._random import stream
from .._resources import available_memory, single_threaded_blas
from .._types import Container
from ..decisions.gates import select, unresolved
from ..diagnostics.diagnose import mixing_notices
from ..errors import ConvergenceWarning, DataWarning, InputError, Notice, listing
from ..inference.chains import Draws, sample
from ..model.priors.base import Prior
from ..results.arrangement import Groups
from ..results.compat import groups_of, make_container
from ..results.layout import draw_groups, set_record
from ..results.predictive import add_log_likelihood, add_posterior_predictive
from ..results.stored import Stored
from .options import Options, execution, require_room
from .stages import Timings, announce, interruption


def extend(
    idata: Container,
    draws: int | None = None,
    until_distance: float | None = None,
    *,
    k: Any = K,
    pi_star: Any = PI_STAR,
    cores: int | None = None,
    progressbar: bool = True,
    prior: Prior | None = None,
) -> Container:
    """Continue the same chains, with sigma, theta and the MAP fixed, and return the longer fit.

    Parameters
    ----------
    draws : int, optional
        Draws to add to each chain; by default as many as it has. With ``until_distance`` this is
        the budget, by default 15 times as many.
    until_distance : float, optional
        Keep doubling the chains until every MAP is this many Monte Carlo errors from the threshold,
        and every eligible activation this many from ``pi_star``. A warning names what is left
        unresolved when the budget is spent.
    k, pi_star
        The decisions that ``until_distance`` refers to, as in ``select``.
    prior : CustomPrior, optional
        Needed again if the fit used one, since code is not stored.
    """
    stored = Stored(idata, prior)
    if stored.foreign:
        raise InputError("An aligned fit was drawn by another library, so only it can continue it.")
    stored.require_prior()
    options = Options.restore(stored.settings, execution(stored.seed, cores, progressbar))
    chains, length, width = stored.beta.shape
    _require_own_chains(stored)
    budget = length if draws is None else _checks.count("draws", draws)
    notices: list[Notice] = []
    if until_distance is None:
        idata, added = _continue(idata, stored, options, budget)
        notices += interruption(added)
    else:
        distance = _checks.positive("until_distance", until_distance)
        if draws is None:
            budget = min(15 * length, available_memory() // (32 * chains * width))
        while names := sorted(set().union(*unresolved(select(idata, k, pi_star), distance))):
            if budget == 0 or notices:
                message = (
                    f"Still unresolved, within {distance:g} Monte Carlo errors of a gate: "
                    f"{listing(names, 30)}. Report them as borderline, or allow more draws."
                )
                notices.append(Notice(ConvergenceWarning, message))
                break
            count = min(budget, Stored(idata).beta.shape[1])
            idata, added = _continue(idata, stored, options, count)
            budget, notices = budget - count, interruption(added)
    if "y" in stored.groups.get("log_likelihood", ()):
        add_log_likelihood(idata)
    if "y" in stored.groups.get("posterior_predictive", ()):
        add_posterior_predictive(idata)
    notices += _left_behind(stored.groups, groups_of(idata))
    announce(notices + (mixing_notices(idata) if options.check_convergence else []))
    return idata


def _require_own_chains(stored: Stored) -> None:
    labels = stored.beta["chain"].values.tolist()
    known = set(range(len(stored.record("chain_state"))))
    if len(set(labels)) < len(labels) or not known.issuperset(labels):
        raise InputError(
            f"This fit ran the chains {listing(sorted(known))}, but the container holds "
            f"{listing(labels)}. Extend each run before joining or relabelling chains."
        )


def _left_behind(before: Groups, after: Groups) -> list[Notice]:
    lost = [
        f"{group}.{name}"
        for group, dataset in before.items()
        for name in dataset.variables
        if name not in after.get(group, xr.Dataset()).variables and name not in dataset.dims
    ]
    message = (
        f"The longer fit lacks {listing(lost)}, which cannot be computed for the new draws. The "
        "fit that you passed still has them; compute them again on the longer one."
    )
    return [Notice(DataWarning, message)] if lost else []


def _continue(
    idata: Container, origin: Stored, options: Options, count: int
) -> tuple[Container, Draws]:
    """Add draws to ``idata``. ``origin`` is any earlier length of it, whose problem is reused."""
    stored, problem, run = Stored(idata), origin.problem, options.run
    beta, states = stored.beta, stored.record("chain_state")
    require_room(beta.shape[0], beta.shape[1] + 2 * count, beta.shape[2])
    plan = stored.record("sampler_plan")
    newest = int(beta["draw"].values.argmax())
    labels, timings = beta["chain"].values, Timings(stored.record("timings"))
    with single_threaded_blas(), compile_notice(run.progressbar), timings.stage("sampling"):
        kernel = options.sampler.kernel(
            origin.posterior, origin.mode, {"slow_columns": plan.get("traders"), **plan}
        )
        chains = []
        for label, last in zip(
            labels, problem.placement.contract(beta[:, newest].values), strict=True
        ):
            saved = dict(
                zip(("step_size", "tuned_steps"), states[label].get("pace", ()), strict=False)
            )
            chains.append(
                kernel.start(stream(run.seed, "chain", label))
                .at(last)
                .resume(states[label] | saved)
            )
        added = sample(kernel, chains, problem.placement, run, 0, count, options.thin)
    for label, saved_state in zip(labels, added.states, strict=True):
        states[label] = saved_state
    first = int(beta["draw"][newest]) + 1
    groups = dict(stored.groups)
    for name in [name for name in groups if name.startswith(("log_lik", "posterior_pred"))]:
        groups[name] = groups[name].drop_dims("draw", errors="ignore")  # They would not match.
        if not groups[name]:
            del groups[name]
    for name, new in draw_groups(problem, stored.sigma, added, run.seed, labels, first).items():
        if name in groups:
            old, shared = groups[name], [variable for variable in new if variable in groups[name]]
            joined = xr.concat([old[shared].reset_coords(drop=True), new[shared]], "draw")
            groups[name] = joined.merge(old.drop_dims("draw"))
    longer = make_container({n: stored.as_given(g) for n, g in groups.items()}, idata.attrs)
    set_record(longer, "chain_state", states)
    set_record(longer, "timings", timings)
    set_record(longer, "settings", {**stored.settings, "draws": groups["posterior"].sizes["draw"]})
    return longer, added
