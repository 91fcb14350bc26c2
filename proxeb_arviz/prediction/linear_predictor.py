"""The linear predictor of some rows: its draws, their mean, and its value at the estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from .._common.types import Array
from .._runtime.resources import require_memory
from ..data.problem import Problem
from ..errors import InputError, sliced_away
from ..model.family.links import LOG
from ..results.draws import each, project
from ..results.fit import Fit, PointEstimate
from ..results.random_effects import stored
from .rows import PredictionRows

_BLOCK = 2**20  # Draws times rows held at once for a mean.


def intercepts(fit: Fit) -> Array:
    """Return the intercept's draws, or zeros if the model has none.

    A family that absorbs the intercept gets the values that make a row at the columns' means zero.
    """
    if fit.model.likelihood.absorbs_intercept:
        centres = fit.model.design.centres[None]
        return -np.sum(
            [project(draws, centres)[..., 0] for draws in _coefficient_draws(fit)], axis=0
        )
    if fit.model.design.intercept and "intercept" not in fit.scalars:
        raise InputError("This aligned fit has no intercept. Name it with align(intercept_name=).")
    return fit.scalars.get("intercept", np.zeros(fit.beta.shape[:2]))


def propensity_effects(fit: Fit) -> Array:
    """Return the draws of each propensity score's coefficient."""
    draws = fit.groups["posterior"].get("propensity_effect")
    if draws is None or draws.sizes.get("propensity") != fit.problem.column_map.n_scores:
        raise sliced_away("propensity scores")
    return draws.values


def _coefficient_draws(fit: Fit) -> list[xr.DataArray]:
    """List the draws that multiply X: beta, any background, and what any propensity scores add."""
    coefficients = [fit.beta]
    if fit.model.random.background:
        coefficients.append(stored(fit.model, fit.groups["posterior"], "background"))
    columns = fit.problem.column_map
    if columns.n_scores and not fit.foreign:
        coefficients.append(fit.beta.copy(data=columns.through_scores(propensity_effects(fit))))
    return coefficients


def _mean(draws: xr.DataArray) -> Array:
    return each(draws, lambda values: values.mean(axis=(0, 1)))


def mean_coefficients(fit: Fit) -> tuple[Array, float]:
    """The posterior means of all that multiplies X, and of the intercept."""
    total = np.sum([_mean(draws) for draws in _coefficient_draws(fit)], axis=0)
    return total, float(intercepts(fit).mean())


def _known_effects(fit: Fit, rows: PredictionRows) -> list[tuple[xr.DataArray, Any]]:
    known = rows.membership.known
    return [(stored(fit.model, fit.groups["posterior"], name), known[name]) for name in known]


def _with_row_terms(
    fit: Fit, rows: PredictionRows, part: slice, linear: Array, for_a_mean: bool = False
) -> Array:
    """Add the offsets, the variation of imputed values, and the effects of unseen clusters."""
    linear += rows.offsets(part)
    coefficients = _coefficient_draws(fit) if rows.deviations else []
    for k, deviation in enumerate(rows.deviations):
        turn = slice(k, None, len(rows.deviations))
        if linear[:, turn].size and deviation[part].nnz:
            linear[:, turn] += sum(
                project(draws[:, turn], deviation[part]) for draws in coefficients
            )
    if rows.membership.unknown:
        keys = None if for_a_mean else rows.keys(part)
        drawn = rows.membership.drawn(fit.model.random, fit.scalars, part, keys, rows.seed)
        for i, effect in drawn:
            linear[..., i] += effect
    return linear


def average(fit: Fit, rows: PredictionRows, reduce: Callable[[Array, slice], Array]) -> Array:
    """Apply ``reduce`` to the draws of the linear predictor, for one slice of rows at a time."""
    intercept = intercepts(fit)
    n_chains, n_draws = intercept.shape
    if sparse.issparse(rows.X):
        rows = rows._replace(X=rows.X.tocsr())
    # Each term is a matrix with a row for each row, times one with a column for each draw.
    terms = []
    for draws, matrix in _terms(fit, rows):
        by_draw = draws.values.reshape(n_chains * n_draws, -1).T
        terms.append((matrix, np.ascontiguousarray(by_draw)))

    size = max(16, _BLOCK // intercept.size)
    results = []
    for start in range(0, max(1, rows.X.shape[0]), size):
        part = slice(start, start + size)
        total = sum((matrix[part] @ by_draw for matrix, by_draw in terms), intercept.ravel())
        linear = total.T.reshape(n_chains, n_draws, -1)
        linear = _with_row_terms(fit, rows, part, linear, for_a_mean=True)
        results.append(reduce(linear, part))
    return np.concatenate(results)


def _terms(fit: Fit, rows: PredictionRows) -> list[tuple[xr.DataArray, Any]]:
    """Each vector of draws in the linear predictor, with the matrix that it multiplies."""
    return [(draws, rows.X) for draws in _coefficient_draws(fit)] + _known_effects(fit, rows)


def mean_prediction(fit: Fit, rows: PredictionRows) -> Array:
    """The posterior mean of each row's mean response.

    Under a log link, an unseen cluster multiplies the mean by exp(sd^2 / 2). With few clusters that
    has no finite expectation, and a handful of draws would decide it, through the intercept too.
    So the mean of such a row is taken over the draws in which the clusters' variance is typical.
    """
    family = fit.model.likelihood
    if family.link.is_identity:
        return mean_linear(fit, rows)
    scalars = fit.scalars
    is_unseen = rows.membership.is_unseen(rows.X.shape[0])
    is_typical = _of_typical_variance(fit) if family.link is LOG and is_unseen.any() else None

    def mean_of_draws(linear: Array, part: slice) -> Array:
        draws = family.mean(linear, scalars)
        mean = draws.mean(axis=(0, 1))
        if is_typical is None:
            return mean
        return np.where(is_unseen[part], draws[is_typical].mean(axis=0), mean)

    return average(fit, rows, mean_of_draws)


def _of_typical_variance(fit: Fit) -> Array:
    """Mark the draws in which the random effects' total variance lies between its quartiles."""
    variance = fit.model.random.variances(fit.scalars).sum(axis=-1)
    lower, upper = np.quantile(variance, [0.25, 0.75], method="nearest")
    return (lower <= variance) & (variance <= upper)


def mean_linear(fit: Fit, rows: PredictionRows) -> Array:
    beta, intercept = mean_coefficients(fit)
    X = rows.X
    size = max(1, _BLOCK // X.shape[1]) if isinstance(X, np.ndarray) else X.shape[0] + 1
    starts = range(0, max(1, X.shape[0]), size)  # A narrower type would be converted whole.
    shared = sum(marks @ _mean(draws) for draws, marks in _known_effects(fit, rows))
    shared += rows.offsets()
    return np.concatenate([X[i : i + size] @ beta for i in starts]) + intercept + shared


def linear_draws(fit: Fit, rows: PredictionRows) -> Array:
    """Draws of the linear predictor, if there is room for them and for one more such array."""
    remedy = (
        "Use fewer rows at a time, or thin the draws with idata.sel(draw=slice(None, None, 10))."
    )
    require_memory(
        2 * fit.beta[..., 0].size * len(rows.labels), "A value for each draw and row", remedy
    )
    of_beta, *others = _terms(fit, rows)
    linear = project(*of_beta)
    linear += intercepts(fit)[..., None]
    for draws, matrix in others:
        linear += project(draws, matrix)
    return _with_row_terms(fit, rows, slice(None), linear)


def total_coefficients(problem: Problem, estimate: PointEstimate) -> Array:
    """The estimate of all that multiplies X: beta, any background, and any propensity scores."""
    beta = estimate.beta if estimate.background is None else estimate.beta + estimate.background
    if problem.column_map.n_scores:
        return beta + problem.column_map.through_scores(estimate.propensity)
    return beta


def at_the_estimate(fit: Fit, rows: PredictionRows) -> Array:
    estimate, known = fit.estimate, rows.membership.known
    shared = sum(known[name] @ getattr(estimate, name) for name in known) + rows.offsets()
    linear = rows.X @ total_coefficients(fit.problem, estimate) + estimate.intercept + shared
    return fit.model.likelihood.mean(linear, {})


def fitted_draws(fit: Fit, draws: slice, purpose: str) -> Array:
    """Some draws of the fitted rows' linear predictor."""
    return linear_draws(fit.at_draws(draws), PredictionRows.fitted(fit, purpose))
