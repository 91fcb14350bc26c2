"""``fit`` and ``extend``."""

from typing import Any

import xarray as xr

from . import _checks
from ._progress import compile_notice
from ._random import stream
from ._resources import available_memory, single_threaded_blas
from ._types import Container
from .analysis.decision import PI_STAR, select, unresolved
from .analysis.diagnose import mixing_notices
from .analysis.predictive import add_log_likelihood, add_posterior_predictive
from .errors import ConvergenceWarning, InputError, Notice, listing
from .inference.chains import Draws, sample
from .inference.samplers.base import Sampler, as_sampler
from .inference.sapg import SAPG
from .inputs.intake import take_in
from .model.priors.base import Prior
from .model.priors.laplace import Laplace
from .options import Options, execution, require_room
from .pipeline import Timings, announce, interruption, solve
from .results.compat import make_container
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
    if "log_likelihood" in stored.groups:
        add_log_likelihood(idata)
    if "posterior_predictive" in stored.groups:
        add_posterior_predictive(idata)
    announce(notices + (mixing_notices(idata) if options.check_convergence else []))
    return idata


def _continue(
    idata: Container, origin: Stored, options: Options, count: int
) -> tuple[Container, Draws]:
    """Add draws to ``idata``. ``origin`` is any earlier length of it, whose problem is reused."""
    stored, problem, run = Stored(idata), origin.problem, options.run
    beta, states = stored.beta, stored.record("chain_state")
    require_room(beta.shape[0], beta.shape[1] + 2 * count, beta.shape[2])
    labels, timings = beta["chain"].values, Timings(stored.record("timings"))
    with single_threaded_blas(), compile_notice(run.progressbar), timings.stage("sampling"):
        kernel = options.sampler.kernel(
            origin.posterior, origin.mode, stored.record("sampler_plan")
        )
        chains = []
        for label, last in zip(labels, problem.placement.contract(beta[:, -1].values), strict=True):
            chains.append(kernel.start(last, stream(run.seed, "chain", label)))
            chains[-1].resume(states[label])
        added = sample(kernel, chains, problem.placement, run, 0, count, options.thin)
    for label, memento in zip(labels, added.mementos, strict=True):
        states[label] = memento
    first = int(beta["draw"][-1]) + 1
    # Other groups with draws would no longer match the posterior.
    groups = {
        name: group
        for name, group in stored.groups.items()
        if not name.startswith(("log_lik", "posterior_pred"))
    }
    for name, new in draw_groups(problem, stored.sigma, added, run.seed, labels, first).items():
        groups[name] = xr.concat([groups[name][list(new)], new], "draw")
    longer = make_container(groups, idata.attrs)
    set_record(longer, "chain_state", states)
    set_record(longer, "timings", timings)
    set_record(longer, "settings", {**stored.settings, "draws": groups["posterior"].sizes["draw"]})
    return longer, added
