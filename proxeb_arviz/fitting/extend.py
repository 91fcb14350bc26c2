"""Continuing a fit's chains."""

from dataclasses import replace

import xarray as xr

from .._common import checks
from .._common.defaults import PI_STAR, K
from .._common.types import Container, Numbers
from .._runtime.random import stream
from .._runtime.resources import available_memory, single_threaded_blas
from .._runtime.waiting import compile_notice
from ..decisions.effects import fitted_effects
from ..decisions.gates import unresolved
from ..decisions.rule import chosen_rule
from ..diagnostics.case import Review
from ..diagnostics.computation import mixing
from ..diagnostics.finding import notices
from ..errors import ConvergenceWarning, DataWarning, InputError, Notice, listing
from ..inference.sampler import sample
from ..model.model import Prior
from ..results.compat import groups_of
from ..results.container import read_fit, with_records
from ..results.draws import Groups
from ..results.fit import Fit, PointEstimate, draw_groups
from ..results.predictive import add_log_likelihood, add_posterior_predictive
from ..results.random_effects import as_coefficients
from .options import Options, execution, require_room
from .stages import Timings, announce, at_medians, interruption

_RETUNING = 100  # Steps in which a chain of counts finds its quadratic again. No file holds that.
_POINTWISE = {
    "log_likelihood": add_log_likelihood,
    "posterior_predictive": add_posterior_predictive,
}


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
    found = list[Notice]()
    if until_distance is None:
        fit, found = _continue(fit, options, budget)
    else:
        distance = checks.positive("until_distance", until_distance)
        if draws is None:
            budget = min(15 * length, available_memory() // (32 * chains * width))
        rule = chosen_rule(fitted_effects(fit), k, pi_star, fdr=fdr)
        while names := sorted(set().union(*unresolved(rule.decide(fitted_effects(fit)), distance))):
            if budget == 0 or found:
                message = (
                    f"Still unresolved, within {distance:g} Monte Carlo errors of a gate or the "
                    f"cut: {listing(names, 30)}. Report them as borderline, or allow more draws."
                )
                found.append(Notice(ConvergenceWarning, message))
                break
            count = min(budget, fit.beta.shape[1])
            (fit, found) = _continue(fit, options, count)
            budget = budget - count
    if fit.estimate.statistic == "posterior median":
        fit = _with_new_medians(fit)
    groups = {name: fit.as_given(group) for name, group in fit.groups.items()}
    longer = with_records(groups, {**idata.attrs, **fit.attrs}, fit.records)
    for name, add in _POINTWISE.items():
        if "y" in first.groups.get(name, ()):
            add(longer)
    found += _left_behind(first.groups, groups_of(longer))
    announce(found + notices(mixing(Review(fit, judge_mixing=options.check_convergence))))
    return longer


def _with_new_medians(fit: Fit) -> Fit:
    model = at_medians(fit.model, fit.scalars)
    estimate = PointEstimate.of(model, None, fit.beta.values)
    groups = dict(fit.groups)
    for part in (model.likelihood, model.prior, model.random, estimate):
        for slot, value in part.write(model.design.placement)[1].items():
            if slot.group == part.home and slot.name in groups[part.home]:
                groups[part.home] = groups[part.home].assign({slot.name: (slot.dims, value)})
    return replace(fit, groups=groups)


def _require_own_chains(fit: Fit) -> None:
    if fit.foreign:
        raise InputError("An aligned fit was drawn by another library, so only it can continue it.")
    labels = fit.beta["chain"].values.tolist()
    known = set(range(len(fit.records["chain_state"])))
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


def _continue(fit: Fit, options: Options, count: int) -> tuple[Fit, list[Notice]]:
    beta, run, placement = fit.beta, options.run, fit.model.design.placement
    require_room(beta.shape[0], beta.shape[1] + 2 * count, fit.model.width)
    newest = int(beta["draw"].values.argmax())
    labels = beta["chain"].values
    states = list(fit.records["chain_state"])
    timings = Timings(fit.records["timings"])
    with single_threaded_blas(), compile_notice(run.progressbar), timings.stage("sampling"):
        kernel = options.sampler.kernel(fit.model.posterior, fit.mode, fit.records["sampler_plan"])
        chains, scalars = [], fit.scalars
        for c, (label, last) in enumerate(
            zip(labels, placement.contract(beta[:, newest].values), strict=True)
        ):
            drawn = {name: scalars[name][c, newest] for name in kernel.parameters}
            rng = stream(run.seed, "chain", label)
            random = as_coefficients(fit.model, fit.groups["posterior"].isel(chain=c, draw=newest))
            chains.append(kernel.resume(rng, last, states[label] | drawn, random))
        tune = _RETUNING if fit.model.likelihood.needs_metropolis else 0
        added = sample(kernel, chains, placement, run, tune, count, options.thin)
    for label, state in zip(labels, added.states, strict=True):
        states[label] = state
    groups = dict(fit.groups)
    for name in [name for name in groups if name.startswith(tuple(_POINTWISE))]:
        groups[name] = groups[name].drop_dims("draw", errors="ignore")  # They would not match.
        if not groups[name]:
            del groups[name]
    first = int(beta["draw"][newest]) + 1
    for name, new in draw_groups(fit.problem, added, run.seed, labels, first).items():
        if name in groups:
            old = groups[name]
            shared = [variable for variable in new if variable in groups[name]]
            joined = xr.concat([old[shared].reset_coords(drop=True), new[shared]], "draw")
            groups[name] = joined.merge(old.drop_dims("draw"))
    settings = {**fit.records["settings"], "draws": groups["posterior"].sizes["draw"]}
    records = {**fit.records, "chain_state": states, "timings": timings, "settings": settings}
    return replace(fit, groups=groups, records=records), interruption(added)
