"""Predictions, and the groups that ArviZ's LOO and predictive plots read."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from .._common import checks
from .._common.doubt import announce
from .._common.refusal import accepted_codes, refuse_grave
from .._common.types import Array, Column, Columns, Container, Numbers, Seed, Table
from .._runtime.random import stream
from .._runtime.resources import require_memory
from ..advice import use
from ..data.problem import Problem
from ..errors import InputError
from ..families import refuse_unknown_arguments
from ..model.family.prediction import Prediction
from ..model.family.response import whole_counts
from ..model.noise.pattern import Contamination
from ..results.container import read_fit
from ..results.draws import SAMPLE_DIMS
from ..results.fit import Fit
from ..results.groups import add_to_group
from .linear_predictor import at_the_estimate, linear_draws, mean_prediction
from .new_rows import new_rows
from .rows import PredictionRows
from .survival import survival


def _pointwise(fit: Fit, variables: dict[str, Array], labels: Array) -> xr.Dataset:
    coords = {**{dim: fit.beta[dim].values for dim in SAMPLE_DIMS}, "obs": labels}
    dims = (*coords, "category")
    return xr.Dataset({name: (dims[: v.ndim], v) for name, v in variables.items()}, coords)


def predict(
    idata: Container,
    X_new: Table | None = None,
    *,
    offset: Column | float | None = None,
    trials: Column | int | None = None,
    strata: Column | float | None = None,
    times: Numbers | None = None,
    weights: Column | float | None = None,
    clusters: Column | Columns | Table | None = None,
    accept: str | Iterable[str] = (),
    random_seed: Seed = None,
    draws: bool = True,
    **columns: Column | float,
) -> xr.Dataset:
    """Predict at new rows, or by default at the fitted ones.

    A row's noise is fixed by its label, its values and the seed. So different rows have independent
    noise, in separate calls too.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    X_new : table, optional
        Its columns are matched by name, and extra ones are ignored. Values far outside the fitted
        ones bring a warning. It may have gaps, if the fit was asked to impute.
    offset : one column or a number, optional
        A fit that had one needs it, unless ``X_new`` has the columns that gave it.
    trials : one column or a number, optional
        Under ``"binomial"``, the same for the trials. Without them there is ``mu``, but no ``y``.
    strata : one column, optional
        Under ``"cox"`` with strata, the same for each row's stratum. Only ``times`` needs it.
    times : float or sequence, optional
        Under ``"cox"``, the times by which to give each row's chances. Those beyond the
        follow-up are NaN.
    weights : one column, its name or a number, optional
        The weights of the new rows, by default 1.
    clusters : one column, or a list or mapping of them, optional
        The clusters of the new rows, unless ``X_new`` has the fitted columns of labels. A known
        cluster has its own effect, and that of a new one is drawn. A row with no label is in a new
        cluster of its own. Under a ``kinship``, new rows are taken to be unrelated to any other.
    accept : str or several, optional
        The codes of refusals to pass over, because the new rows are as you mean them.
    random_seed : int, optional
        In place of the fit's seed.
    draws : bool
        If false, give ``mu_mean(obs)``, the posterior mean, in place of the draws. That needs
        little memory for any number of rows. If any row is in a new cluster, the means come with
        the draws too. For a count or a hazard there, it is the
        mean of the draws in which the clusters' variance lies between its quartiles.
    **columns : one column or a number
        Any other column that a family of your own declares for new rows.

    Returns
    -------
    xarray.Dataset
        ``mu(chain, draw, obs)``, draws of the mean; ``y``, draws of the response, which a fit with
        a ``learning_rate`` lacks; and ``mu_map(obs)``, the MAP's prediction. For a yes-or-no
        response, ``mu`` is the probability of the event, and ``y`` is 1 when it happens. For
        counts it is the expected count, or a binomial's probability. Under ``"ordinal"`` it is
        each level's probability along ``category``, and ``y`` is a level's place, from 0.
        Under ``"cox"`` it is the
        hazard over that of a row at the columns' means, and ``times`` adds
        ``survival(chain, draw, obs, time)``, the chance of no event of any kind, and ``risk``, that
        of the event itself. Without draws they are ``survival_mean(obs, time)`` and ``risk_mean``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> pe.predict(pe.fit(X, y, random_seed=1), X[:2])["mu_map"].values.round(-1).tolist()
    [200.0, 70.0]
    """
    draws = checks.flag("draws", draws)
    fit = read_fit(idata)
    refuse_unknown_arguments("predict", columns, fit.model.likelihood)
    given = {"clusters": clusters, "offset": offset, "trials": trials, "strata": strata}
    seed = fit.seed if random_seed is None else checks.seed(random_seed)
    rows = new_rows(fit, X_new, given | {"weights": weights, **columns}, seed)
    refuse_grave(rows.doubts, accepted_codes(accept))
    announce(rows.doubts)
    result = predictions(fit, rows, draws, times)
    return fit.as_given(result) if X_new is None else result


def predictions(
    fit: Fit, rows: PredictionRows, draws: bool = True, times: Any = None
) -> xr.Dataset:
    """The Dataset that ``predict`` returns for these rows."""
    family = rows.held_by(fit.model.likelihood)
    dims = ("obs", "category") if family.categories else ("obs",)
    # The draws in a new cluster vary too much for their own average to be relied on.
    gives_means = not draws or rows.membership.is_unseen(len(rows.labels)).any()
    result = xr.Dataset(coords={"obs": rows.labels})
    if draws:
        result = _pointwise(fit, _predictive_draws(fit, family, rows), rows.labels)
    if gives_means:
        result["mu_mean"] = dims, mean_prediction(fit, rows)
    result["mu_map"] = dims, at_the_estimate(fit, rows)
    if family.categories:
        result["category"] = np.array(family.categories, object)
    if times is not None and draws:
        result = result.assign(survival(fit, rows, times, draws=True))
    if times is not None and gives_means:
        means = survival(fit, rows, times, draws=False)
        result = result.assign(means.rename({name: f"{name}_mean" for name in means}))
    return result


def _predictive_draws(fit: Fit, family: Prediction, rows: PredictionRows) -> dict[str, Array]:
    size = fit.beta[..., 0].size * len(rows.labels) * len(family.categories)
    remedy = "Use fewer rows at a time, or ask for the means alone with draws=False."
    require_memory(3 * size, "Their draws", remedy)
    # Each row has a stream of its own, so its noise is the same in whatever call it comes.
    keys = rows.keys()
    rngs = (stream(rows.seed, "prediction", key) for key in keys)
    drawn = family.predictions(linear_draws(fit, rows), rows.values("weights"), fit.scalars, rngs)
    pattern = fit.problem.pattern
    if pattern is not None and pattern.contamination is not None:
        _add_outliers(drawn, pattern.contamination, keys, rows.seed)
    return drawn


def _add_outliers(
    drawn: dict[str, Array], outliers: Contamination, keys: list[int], seed: int
) -> None:
    """Widen the noise in some draws of each row, in place."""
    for y, mu, key in zip(drawn["y"].T, drawn["mu"].T, keys, strict=True):
        is_outlier = stream(seed, "outliers", key).random(y.shape) < outliers.share
        y[is_outlier] += (y - mu)[is_outlier] * (np.sqrt(outliers.variance) - 1)


def require_complete_for_loo(problem: Problem) -> None:
    remedy = "The imputations have seen each row's response, so it would flatter the fit."
    problem.require_complete("The log-likelihood, and so LOO,", remedy)


def log_likelihood(fit: Fit) -> xr.Dataset:
    require_complete_for_loo(fit.problem)
    fit.problem.require_density("The log-likelihood, and so LOO,")
    pattern = fit.problem.pattern
    if pattern is not None and pattern.sandwich_window:
        raise InputError(
            "LOO needs a posterior that is a product over the rows, and this one has sandwich "
            "errors. Use " + use("validate") + ", or fit with " + use(family="gaussian") + "."
        )
    design = fit.model.design
    linear = linear_draws(fit, PredictionRows.fitted(fit, "The pointwise log-likelihood"))
    repeats = whole_counts(fit.model.likelihood, design)
    if pattern is None:
        precision = design.precision if repeats is None else None
        values = fit.model.likelihood.log_density(design.y, linear, precision, fit.scalars)
    else:
        sigmas = np.broadcast_to(fit.scalars.get("sigma", fit.model.noise.sigma), linear.shape[:2])
        values = linear
        for chain, sigma in zip(values, sigmas, strict=True):
            chain[:] = pattern.log_density(fit.model, design.y - chain, sigma)
    values *= design.row_counts  # As in the posterior, so that dividing by it leaves the row out.
    if repeats is None:
        return fit.as_given(_pointwise(fit, {"y": values}, fit.problem.labels))
    remedy = "LOO leaves out one observation at a time. Use " + use("validate") + " instead."
    require_memory(values[..., 0].size * repeats.sum(), "A value for each observation", remedy)
    each = _pointwise(fit, {"y": values.repeat(repeats, axis=-1)}, np.arange(repeats.sum()))
    rows = "observation", fit.problem.labels.repeat(repeats)
    return each.rename(obs="observation").assign_coords(row=rows)


def add_posterior_predictive(idata: Container, random_seed: Seed = None) -> Container:
    """Add the ``posterior_predictive`` group to the fit, in place, and return the fit.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    random_seed : int, optional
        In place of the fit's seed.

    Returns
    -------
    Container
        The same fit.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.add_posterior_predictive(idata).posterior_predictive["y"].shape
    (4, 2000, 442)
    """
    fit = read_fit(idata)
    fit.problem.require_density("A posterior predictive")
    seed = fit.seed if random_seed is None else checks.seed(random_seed)
    drawn = predictions(fit, new_rows(fit, None, {}, seed))[["y"]]
    return add_to_group(idata, "posterior_predictive", fit.as_given(drawn))


def add_log_likelihood(idata: Container) -> Container:
    """Add the pointwise ``log_likelihood`` group to the fit, in place, and return the fit.

    Plug-in scales were estimated from every row, so unless sigma and theta were sampled, ``az.loo``
    is optimistic beside a model that samples them.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.

    Returns
    -------
    Container
        The same fit.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.add_log_likelihood(idata).log_likelihood["y"].dims
    ('chain', 'draw', 'obs')
    """
    return add_to_group(idata, "log_likelihood", log_likelihood(read_fit(idata)))
