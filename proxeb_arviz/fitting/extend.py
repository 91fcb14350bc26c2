"""Continuing a fit's chains."""

from dataclasses import replace

import xarray as xr

from .._common import checks
from .._common.defaults import PI_STAR, K
from .._common.doubt import Doubt, announce, data_doubt
from .._common.types import Container, Numbers
from .._runtime.random import stream
from .._runtime.resources import available_memory, single_threaded_blas
from .._runtime.waiting import compile_notice
from ..advice import use
from ..data.problem import Problem
from ..decisions.gates import unresolved
from ..decisions.scaled_draws import Rule, fitted_effects
from ..decisions.select import chosen_rule
from ..diagnostics.computation import mixing
from ..diagnostics.review import Review
from ..errors import ConvergenceWarning, InputError, listing
from ..inference.driver import Chain, Kernel
from ..model.prior.prior import Prior
from ..prediction.predict import add_log_likelihood, add_posterior_predictive
from ..results.competing import as_prefixed, competing_groups
from ..results.container import own_groups, read_fit, with_records
from ..results.draws import Groups
from ..results.fit import EFFICIENCY, Fit, PointEstimate, draw_groups
from ..results.groups import groups_of, make_container
from ..results.log_prior import add_log_prior
from ..results.random_effects import as_coefficients
from .draws import Sampled, at_medians, running_chains
from .interruption import interruption
from .options import Options, execution, require_room
from .sampled_columns import as_the_user_sees_it, on_sampled_columns
from .tall import as_sampled, expanded_again
from .timings import Timings

#: Warm-up steps in which a Metropolis chain rebuilds its normal proposal, which no file holds,
#: and in which a chain on an expansion forgets that its last draw was resampled.
_RETUNING = 100
#: The groups that are computed from the draws.
_DERIVED = ("log_likelihood", "posterior_predictive", "log_prior")


def extend(
    idata: Container,
    draws: int | None = None,
    until_distance: float | None = None,
    *,
    fdr: Numbers | None = None,
    k: Numbers = K,
    pi_star: Numbers = PI_STAR,
    cores: int | None = None,
    progressbar: bool = True,
    prior: Prior | None = None,
) -> Container:
    """Continue the same chains, and return the longer fit.

    The MAP and any plug-in scales stay as they are. A posterior median is worked out again.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    draws : int, optional
        Draws to add to each chain; by default as many as it has. With ``until_distance`` this is
        the budget, by default 15 times as many.
    until_distance : float, optional
        Keep doubling the chains until every MAP is this many Monte Carlo errors from the threshold,
        and every eligible activation this many from ``pi_star``. A warning names what is left
        unresolved when the budget is spent.
    fdr : float or sequence, optional
        For a ``SpikeSlab`` fit, the error rate that ``until_distance`` refers to.
    k : float or sequence
        With ``pi_star``, the decisions that ``until_distance`` refers to, as in ``select``.
    pi_star : float or sequence
        See ``k``.
    cores : int, optional
        Threads for the chains. The draws do not depend on it.
    progressbar : bool
        Show progress during a long run.
    prior : CustomPrior, optional
        Needed again if the fit used one, since code is not stored.

    Returns
    -------
    Container
        The longer fit. The one that was passed is unchanged.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.extend(idata, 500).posterior.sizes["draw"]
    2500
    """
    fit = first = read_fit(idata, prior)
    _require_own_chains(fit)
    fit.model.prior.require_code()
    options = Options.restore(fit.records["settings"], execution(fit.seed, cores, progressbar))
    chains, length, width = fit.beta.shape
    budget = length if draws is None else checks.count("draws", draws)
    if until_distance is None:
        fit, found = _continue(fit, options, budget)
    else:
        distance = checks.positive("until_distance", until_distance)
        if draws is None:
            budget = min(15 * length, available_memory() // (32 * chains * width))
        rule = chosen_rule(fitted_effects(fit), k, pi_star, fdr=fdr)
        fit, found = _continue_until_resolved(fit, options, rule, distance, budget)
    if fit.estimate.statistic == "posterior median":
        fit = _with_new_medians(fit)
    groups = {name: fit.as_given(group) for name, group in fit.groups.items()}
    of_competing = competing_groups(own_groups(idata))
    added = fit.beta.shape[1] - length
    if of_competing is not None and added:
        shorter = make_container(of_competing, {})
        of_longer = extend(shorter, added, cores=cores, progressbar=progressbar)
        groups |= as_prefixed(groups_of(of_longer))
    longer = with_records(groups, {**idata.attrs, **fit.attrs}, fit.records)
    _recompute_derived(first.groups, longer, prior)
    found += _left_behind(first.groups, groups_of(longer))
    announce(found + list(mixing(Review(fit, judge_mixing=options.check_convergence))))
    return longer


def _recompute_derived(before: Groups, longer: Container, prior: Prior | None) -> None:
    """Add to the longer fit whatever we had computed from the shorter one's draws."""
    if "y" in before.get("log_likelihood", ()):
        add_log_likelihood(longer)
    if "y" in before.get("posterior_predictive", ()):
        add_posterior_predictive(longer)
    if "beta" in before.get("log_prior", ()):
        add_log_prior(longer, prior=prior)


def _continue_until_resolved(
    fit: Fit, options: Options, rule: Rule, distance: float, budget: int
) -> tuple[Fit, list[Doubt]]:
    """Double the chains until no decision is within ``distance`` Monte Carlo errors of changing."""
    interrupted = list[Doubt]()
    while True:
        decision = rule.decide(fitted_effects(fit))
        names = sorted(set().union(*unresolved(decision, distance)))
        if not names:
            return fit, interrupted
        if budget == 0 or interrupted:
            message = (
                f"Still unresolved, within {distance:g} Monte Carlo errors of a gate or the "
                f"cut: {listing(names, 30)}. Report them as borderline, or allow more draws."
            )
            return fit, [*interrupted, Doubt("decision", message, warning=ConvergenceWarning)]
        count = min(budget, fit.beta.shape[1])
        fit, interrupted = _continue(fit, options, count)
        budget -= count


def _with_new_medians(fit: Fit) -> Fit:
    """Work the posterior medians out again, and write them over the stored ones."""
    sampled = on_sampled_columns(fit)
    model = at_medians(sampled.model, sampled.scalars)
    estimate = PointEstimate.of(model, None, sampled.beta.values)
    sampled = replace(sampled, problem=replace(sampled.problem, model=model), estimate=estimate)
    updated = as_the_user_sees_it(sampled, fit.problem)
    model = updated.model
    groups = dict(fit.groups)
    for part in (model.likelihood, model.prior, model.random, updated.estimate):
        _, arrays = part.write(model.design.placement)
        for slot, value in arrays.items():
            if slot.group == part.home and slot.name in groups[part.home]:
                groups[part.home] = groups[part.home].assign({slot.name: (slot.dims, value)})
    return replace(fit, groups=groups)


def _require_own_chains(fit: Fit) -> None:
    if fit.foreign:
        raise InputError("An aligned fit was drawn by another library, so only it can continue it.")
    if not all(fit.records["chain_state"]):
        raise InputError(
            "This fit does not hold the state of its chains, so they cannot go on. Make it again, "
            "as long as you need, with " + use("refit") + "."
        )
    labels = fit.beta["chain"].values.tolist()
    known = set(range(len(fit.records["chain_state"])))
    if len(set(labels)) < len(labels) or not known.issuperset(labels):
        raise InputError(
            f"This fit ran the chains {listing(sorted(known))}, but the container holds "
            f"{listing(labels)}. Extend each run before joining or relabelling chains."
        )


def _left_behind(before: Groups, after: Groups) -> list[Doubt]:
    """Give a doubt of the variables that the shorter fit had and the longer one lacks."""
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
    return [data_doubt(message)] if lost else []


def _continue(fit: Fit, options: Options, count: int) -> tuple[Fit, list[Doubt]]:
    """Add ``count`` draws to each chain."""
    n_chains, length, _ = fit.beta.shape
    require_room(n_chains, length + 2 * count, fit.model.width)
    timings = Timings(fit.records["timings"])
    sampled = on_sampled_columns(fit)
    with single_threaded_blas(), compile_notice(options.run.progressbar), timings.stage("sampling"):
        added = _more_draws(sampled, fit.problem, options, count)

    states = list(fit.records["chain_state"])
    for label, state in zip(fit.beta["chain"].values, added.states, strict=True):
        states[label] = state
    sampled = replace(sampled, groups=_appended(sampled, added.groups))
    groups = as_the_user_sees_it(sampled, fit.problem).groups
    new_length = groups["posterior"].sizes["draw"]
    settings = {**fit.records["settings"], "draws": new_length}
    records = {**fit.records, "chain_state": states, "timings": timings, "settings": settings}
    longer = replace(fit, groups=groups, records=records)
    return longer, interruption(added.interrupted, new_length - length)


def _more_draws(fit: Fit, given: Problem, options: Options, count: int) -> Sampled:
    run = options.run
    plan = fit.records["sampler_plan"]
    expanded = None
    if EFFICIENCY in plan:
        expanded = expanded_again(
            fit.model, fit.mode, fit.estimate.intercept, plan[EFFICIENCY], run
        )
    kernel = options.sampler.kernel(as_sampled(fit.model, expanded).posterior, fit.mode, plan)
    chains = _resumed_chains(fit, kernel, run.seed)
    tune = _RETUNING if fit.model.likelihood.needs_metropolis or expanded else 0
    first = int(fit.beta["draw"].max()) + 1
    running = running_chains(fit.problem, given, kernel, chains, run, first, expanded)
    added = running.sample(tune, count, options.thin)
    groups = draw_groups(fit.problem, added, run.seed, fit.beta["chain"].values, first)
    return Sampled(groups, added.parameters, None, added.states, added.interrupted, plan)


def _resumed_chains(fit: Fit, kernel: Kernel, seed: int) -> list[Chain]:
    """Put each chain back at its newest draw, with its generator and its tuning as they were."""
    newest = int(fit.beta["draw"].values.argmax())
    positions = fit.model.design.placement.contract(fit.beta[:, newest].values)
    scalars = fit.scalars
    chains = []
    for c, label in enumerate(fit.beta["chain"].values):
        drawn = {name: scalars[name][c, newest] for name in kernel.parameters}
        saved = fit.records["chain_state"][label] | drawn
        last_draw = fit.groups["posterior"].isel(chain=c, draw=newest)
        random = as_coefficients(fit.model, last_draw)
        chains.append(kernel.resume(stream(seed, "chain", label), positions[c], saved, random))
    return chains


def _appended(fit: Fit, added: Groups) -> dict[str, xr.Dataset]:
    """Join the new draws to the fit's groups, and drop the pointwise draws that would not match."""
    groups = dict(fit.groups)
    for name in fit.groups:
        if name.startswith(_DERIVED):
            groups[name] = groups[name].drop_dims("draw", errors="ignore")
            if not groups[name]:
                del groups[name]
    for name, new in added.items():
        if name in groups:
            old = groups[name]
            shared = [variable for variable in new if variable in old]
            joined = xr.concat([old[shared].reset_coords(drop=True), new[shared]], "draw")
            groups[name] = joined.merge(old.drop_dims("draw"))
    return groups
