"""``fit`` and ``extend``."""

from typing import Any

import xarray as xr

from . import _checks
from ._progress import compile_notice
from ._random import stream
from ._resources import available_memory, single_threaded_blas
from ._types import Container
from .analysis.decision import PI_STAR, select, unresolved
from .analysis.predictive import add_log_likelihood, add_posterior_predictive
from .diagnostics.diagnose import mixing_notices
from .errors import ConvergenceWarning, DataWarning, InputError, Notice, listing
from .inference.chains import Draws, sample
from .inference.samplers.base import Sampler, as_sampler
from .inference.sapg import SAPG
from .inputs.intake import take_in
from .model.priors.base import Prior
from .model.priors.laplace import Laplace
from .options import Options, execution, require_room
from .pipeline import Timings, announce, interruption, solve
from .results.arrangement import Groups
from .results.compat import groups_of, make_container
from .results.layout import draw_groups, set_record
from .results.stored import Stored

_LAPLACE, _SAPG = Laplace(), SAPG()


def fit(
    X: Any,
    y: Any,
    *,
    prior: Prior = _LAPLACE,
    unpenalized: Any = (),
    constraints: Any = (),
    sigma: str | float = "auto",
    learning_rate: float | None = None,
    theta: SAPG | float = _SAPG,
    sampler: str | Sampler = "gibbs",
    intercept: bool = True,
    standardize: bool = True,
    weights: Any = None,
    missing: str = "raise",
    draws: int | None = None,
    tune: int | None = None,
    thin: int = 1,
    chains: int = 4,
    cores: int | None = None,
    init: str = "overdispersed",
    random_seed: Any = None,
    progressbar: bool = True,
    check_convergence: bool = True,
    log_likelihood: bool = False,
    keep_rows: bool | None = None,
) -> Container:
    """Fit a sparse linear regression: estimate the noise and theta, find the MAP, and sample.

    Parameters
    ----------
    X : array, DataFrame, DataArray, sparse matrix or Dask collection
        Text and categorical columns become indicators. It is never modified.
    y : one column, or the name of a column of X
        If X and y both have row labels, they are paired by label.
    prior : Laplace, ElasticNet, GroupLaplace, AdaptiveLaplace or CustomPrior
    unpenalized : column names
        These get a flat prior, and are always selected.
    constraints : HardConstraint, SoftConstraint, or several
    sigma : float or {"auto", "residual", "scaled_lasso", "post_ols", "mad"}
        The noise's standard deviation, or how to estimate it.
    learning_rate : float, optional
        In place of sigma: weigh the loss, half the residual sum of squares, by this.
    theta : SAPG or float
        How to calibrate the shrinkage, or its value.
    sampler : {"gibbs", "myula", "mala"}, Gibbs, MYULA or MALA
    standardize : bool
        Let the prior and the gates act on beta times each column's sd. Results are in the user's
        units either way.
    weights : one column, or its name, optional
        A row's noise variance is sigma^2 / weight. Rows of weight zero are left out.
    missing : {"raise", "drop"}
    draws, tune, thin : int
        For each chain: draws kept, warm-up steps, and steps between draws.
    cores : int, optional
        Threads for the chains. The draws do not depend on it.
    init : {"overdispersed", "map"}
    random_seed : int, optional
        Without one, the seed that was drawn is in ``attrs["random_seed"]``.
    check_convergence : bool
        Warn of a poor R-hat or ESS.
    log_likelihood : bool
        Store it pointwise, for ``az.loo``.
    keep_rows : bool, optional
        Whether the result holds a tall X, or only its sufficient statistics. By default it is held
        up to ten million entries.

    Returns
    -------
    arviz.InferenceData, or xarray.DataTree under ArviZ 1.x
        After Ctrl-C during sampling, it holds the draws so far.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> bool(pe.select(idata).selected.sel(coef="bmi"))
    True
    """
    run = execution(_checks.seed(random_seed), cores, progressbar)
    options = Options(
        sigma,
        learning_rate,
        theta,
        as_sampler(sampler),
        draws,
        tune,
        thin,
        chains,
        init,
        check_convergence,
        log_likelihood,
        run,
    )
    timings = Timings()
    with timings.stage("input"):
        problem = take_in(
            X,
            [y],
            prior=prior,
            unpenalized=unpenalized,
            constraints=constraints,
            intercept=intercept,
            standardize=standardize,
            weights=weights,
            missing=missing,
            keep_rows=keep_rows,
        )
    announce(problem.notices)
    idata, notices = solve(problem, prior, options, timings)
    announce(notices)
    return idata


def extend(
    idata: Container,
    draws: int | None = None,
    until_distance: float | None = None,
    *,
    k: Any = 2.5,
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
    newest = int(beta["draw"].values.argmax())
    labels, timings = beta["chain"].values, Timings(stored.record("timings"))
    with single_threaded_blas(), compile_notice(run.progressbar), timings.stage("sampling"):
        kernel = options.sampler.kernel(
            origin.posterior, origin.mode, stored.record("sampler_plan")
        )
        chains = []
        for label, last in zip(
            labels, problem.placement.contract(beta[:, newest].values), strict=True
        ):
            chains.append(kernel.start(last, stream(run.seed, "chain", label)))
            chains[-1].resume(states[label])
        added = sample(kernel, chains, problem.placement, run, 0, count, options.thin)
    for label, memento in zip(labels, added.mementos, strict=True):
        states[label] = memento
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
