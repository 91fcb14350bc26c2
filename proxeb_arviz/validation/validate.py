"""``validate``: how well a fit predicts rows that it has not seen."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import xarray as xr

from .._common import checks
from .._common.defaults import FOLDS, PI_STAR, K
from .._common.doubt import announce
from .._common.refusal import REFUSALS, accepted_codes, refuse_grave
from .._common.types import Column, Columns, Container, Seed, Table
from .._runtime.random import stream
from ..data.request import NOT_KEPT, Request
from ..decisions.gates import one_setting
from ..decisions.scaled_draws import Rule, fitted_effects
from ..decisions.select import chosen_rule
from ..errors import InputError, listing
from ..families import refuse_others_columns, refuse_unknown_arguments
from ..fitting.jobs import Cluster
from ..fitting.options import Options
from ..fitting.refit import request_of, require_whole
from ..model.prior.prior import Prior
from ..prediction.rows import PredictionRows
from ..prediction.survival import curves_of, horizon_of, survival_part
from ..results.container import read_fit
from ..results.fit import Fit
from .cross_validation import Refitting, cross_validate
from .new_data import new_held_out
from .scores import scored


def validate(
    idata: Container,
    X_new: Table | None = None,
    y_new: Column | None = None,
    *,
    folds: int | Column | None = None,
    prob: float = 0.95,
    time: float | None = None,
    offset: Column | float | None = None,
    trials: Column | int | None = None,
    event: Column | None = None,
    competing: Column | None = None,
    strata: Column | float | None = None,
    entry: Column | float | None = None,
    weights: Column | None = None,
    sampling_weights: Column | None = None,
    clusters: Column | Columns | Table | None = None,
    accept: str | Iterable[str] = (),
    k: float = K,
    pi_star: float = PI_STAR,
    fdr: float | None = None,
    draws: int | None = None,
    prior: Prior | None = None,
    executor: Executor | Cluster | None = None,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **columns: Column | float,
) -> xr.Dataset:
    """Measure how well a fit predicts rows that it has not seen: new ones, or its own by folds.

    Without each fold in turn, everything that saw the response is done again: the noise, theta,
    any adaptive weights, propensity scores and imputations. A cluster stays within one fold,
    as do relatives, copies of a row, and one person's rows.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    X_new : table, optional
        New rows, as ``predict`` takes them. Without them, the fit is cross-validated.
    y_new : one column, or its name, optional
        Their response. It may be left out after a formula, or if the fit was given its name. A row
        that lacks it is dropped, with a warning.
    folds : int or one column, optional
        How many folds to make, by default 10; or a label for each fitted row that names its fold.
    prob : float
        The intervals' probability.
    time : float, optional
        Under ``"cox"``, when to judge the chance of survival. By default it is the median time.
    offset, trials, event, competing, strata, entry, weights, sampling_weights, clusters : optional
        Those columns of the new rows, unless ``X_new`` has the ones that the fit was told of.
    accept : str or several, optional
        The codes of refusals to pass over, because the new rows are as you mean them.
    k, pi_star, fdr : float
        The rule by which each fold selects, as for ``select``.
    draws : int, optional
        Of each chain in each fold, in place of the fit's own number.
    prior : CustomPrior, optional
        Needed again for folds if the fit used one, since code is not stored.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        By default the folds are fitted here, one after another. The result does not depend on it.
    cores : int, optional
        Threads for the chains of each fold.
    random_seed : int, optional
        In place of the fit's seed.
    progressbar : bool
        Show progress through the folds.
    **columns : one column, or its name
        Any other column that a family of your own declares.

    Returns
    -------
    xarray.Dataset
        ``score``, ``lower`` and ``upper`` run along ``metric``, which has those of ``r2``,
        ``rmse``, ``mae``, ``auc``, ``concordance``, ``brier``, ``deviance``,
        ``deviance_explained`` and ``calibration_slope`` that suit the family. They measure the
        predictions ``mu_mean`` against ``y``, along ``obs``. Folds add each row's ``fold``, and
        ``selection_frequency``, the share of folds that select each coefficient. ``report`` and
        ``plot_fit`` take the Dataset as ``validation``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> result = pe.validate(idata, folds=5)
    >>> round(result["score"].sel(metric="r2").item(), 1)
    0.5
    >>> result["selection_frequency"].sel(coef="bmi").item()
    1.0
    """
    fit = read_fit(idata)
    family = fit.model.likelihood
    prob = checks.fraction("prob", prob)
    seed = fit.seed if random_seed is None else checks.seed(random_seed)
    refuse_unknown_arguments("validate", columns, family)
    given = {"offset": offset, "trials": trials, "event": event, "strata": strata, "entry": entry}
    given |= {"weights": weights, "sampling_weights": sampling_weights, **columns}
    given["competing"] = competing
    of_new_rows: dict[str, Any] = {**given, "clusters": clusters}
    refuse_others_columns(of_new_rows, family)
    if fit.problem.summaries is not None:
        raise InputError("Summary statistics have no rows to predict, so they cannot be validated.")
    if time is not None:
        time = checks.positive("time", time)
        survival_part(fit)

    if X_new is None:
        _refuse_given({"y_new": y_new, **of_new_rows}, "new rows, so give X_new too")
        rule = chosen_rule(fitted_effects(fit), k, pi_star, fdr=fdr)
        cores = 1 if cores is None and executor is not None else cores
        changes = {"random_seed": seed, "cores": cores, "progressbar": progressbar}
        changes["draws"] = fit.records["settings"]["draws"] if draws is None else draws
        refitting = _refitting(fit, prior, changes, rule, time)
        folds = FOLDS if folds is None else folds
        result, doubts = cross_validate(fit, refitting, folds, prob, executor)
    else:
        of_folds = {"folds": folds, "draws": draws, "prior": prior, "fdr": fdr}
        of_folds["k"] = None if k is K else k
        of_folds["pi_star"] = None if pi_star is PI_STAR else pi_star
        _refuse_given(of_folds, "folds of the fitted rows, so it does not go with X_new")
        held, doubts = new_held_out(fit, X_new, of_new_rows | {"y": y_new}, time, seed)
        refuse_grave(doubts, accepted_codes(accept))
        result, of_scores = scored(fit, held, prob, stream(seed, "validation"))
        doubts += of_scores
    announce(doubts)
    return result


def _refuse_given(arguments: dict[str, Any], purpose: str) -> None:
    names = [name for name, value in arguments.items() if value is not None]
    if names:
        raise InputError(f"{listing(names[:1])} is for {purpose}.")


def _refitting(
    fit: Fit, prior: Prior | None, changes: dict[str, Any], rule: Rule, time: float | None
) -> Refitting:
    """Check that the fit can be made again from some of its rows, and say how."""
    design = fit.model.design
    if fit.foreign:
        raise InputError(
            "An aligned fit was drawn by another library, so it cannot be fitted again to each "
            "fold. Validate it on new rows."
        )
    design.rows("Cross-validation")
    one_setting(rule.decide(fitted_effects(fit)), "validate")
    if time is not None:
        follow_up = curves_of(fit, PredictionRows.fitted(fit, "Cross-validation")).follow_up.min()
        if time > follow_up:
            raise InputError(f"time is {time:g}, but some rows are followed only to {follow_up:g}.")
    horizon = horizon_of(fit.model.likelihood, design) if time is None else time
    return Refitting(_request_of_folds(fit, prior, changes), rule, horizon)


def _request_of_folds(fit: Fit, prior: Prior | None, changes: dict[str, Any]) -> Request:
    """The fit's request without its data, since each fold brings rows of its own.

    Those are rows that the fit has taken already, so none is refused again.
    """
    asked = Request.of(family=fit.model.likelihood)
    request = request_of(fit, but=asked.data_arguments)
    if prior is not None:
        if request["prior"] is not NOT_KEPT:
            raise InputError(
                "prior is only for fits with a prior of your own; others are stored whole."
            )
        request = request.changed(prior=prior)
    request = request.changed(
        **dict.fromkeys(asked.data_arguments),
        **changes,
        log_likelihood=False,
        accept=sorted(REFUSALS),
    )
    require_whole(request)
    Options.of(request)  # A mistake that every fold would share is raised as it is.
    return request
