"""The Dataset that ``validate`` returns: writing it from predictions, and reading it again."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from .._common.doubt import Doubt, data_doubt
from .._common.types import Array
from ..advice import use
from ..errors import InputError, listing
from ..model.design import Design
from ..model.family.assessment import FitPoints
from ..model.family.likelihood import Likelihood
from ..model.family.metrics import Metric, Predicted
from ..prediction.linear_predictor import mean_linear, mean_prediction
from ..prediction.rows import PredictionRows
from ..prediction.survival import spared_at, survival_part
from ..results.fit import Fit

_REPLICATES = 500  # Of the bootstrap.


class HeldOut(NamedTuple):
    """Rows that were predicted without their responses. The design and the family hold those."""

    design: Design
    family: Likelihood
    labels: Array
    units: Array  # Rows with the same number here are not independent.
    predicted: Predicted
    folds: int = 0  # How many there were, if these are the fitted rows.
    remark: str = ""  # It follows the count of the rows.


def predicted_for(fit: Fit, rows: PredictionRows, horizon: float | None) -> Predicted:
    """Predict some rows; and their survival to the horizon, if the fit has a curve for each."""
    family = fit.model.likelihood
    mean = mean_prediction(fit, rows)
    # With no intercept, a mean ratio grows with a row's distance from the arbitrary reference.
    linear = mean_linear(fit, rows) if family.absorbs_intercept else family.linear_of(mean)
    predicted = Predicted(mean, linear)
    if horizon is None or not survival_part(fit).has_curves(rows.columns):
        return predicted
    return predicted._replace(survival=spared_at(fit, rows, horizon), horizon=horizon)


def _observations_in(held: HeldOut) -> Array:
    """How many independent observations each unit stands for."""
    count = held.units.max() + 1
    frequencies = held.design.precision
    if held.family.weights_are_frequencies and frequencies is not None and count == held.design.n:
        return np.bincount(held.units, np.maximum(frequencies, 1))
    return np.ones(count)


def _intervals(metrics: list[Metric], held: HeldOut, prob: float, rng: Any) -> Array:
    """Give each metric's lower and upper limit, by the Bayesian bootstrap (Rubin 1981) of units.

    Few units vary too little when they are resampled, so the tails are those that a t interval
    would have (Hesterberg 2015). Folds share most of their fitted rows, so their errors are not
    independent. The variance is widened for that as by Nadeau and Bengio (2003).
    """
    sizes = _observations_in(held)
    count = sizes.sum()
    if count < 2:
        return np.full((2, len(metrics)), np.nan)
    if held.folds:
        sizes = sizes / (1 + held.folds / (held.folds - 1))
    replicates = np.empty((_REPLICATES, len(metrics)))
    for replicate in replicates:
        factors = rng.standard_gamma(sizes) / sizes
        factors = factors[held.units] / np.average(factors, weights=sizes)
        replicate[:] = [metric(factors) for metric in metrics]
    reach = special.stdtrit(count - 1, (1 + prob) / 2) * np.sqrt((count + 1) / (count - 1))
    return np.quantile(replicates, special.ndtr([-reach, reach]), axis=0)


def scored(
    fit: Fit, held: HeldOut, prob: float, rng: np.random.Generator
) -> tuple[xr.Dataset, list[Doubt]]:
    """Measure the predictions, and collect them with their scores and the points of their plot."""
    design, family, labels, _, predicted, *_ = held
    with np.errstate(all="ignore"):
        metrics = family.metrics(design, predicted)
        scores = np.array([metric(np.ones(design.n)) for metric in metrics.values()])
        lower, upper = _intervals(list(metrics.values()), held, prob, rng)
    points = family.fit_points(design, predicted)
    variables = {
        "score": ("metric", scores),
        "lower": ("metric", lower),
        "upper": ("metric", upper),
        "y": ("obs", design.y),
        "mu_mean": (("obs", "category")[: predicted.mean.ndim], predicted.mean),
        "plot_predicted": ("point", points.expected),
        "plot_observed": ("point", points.observed),
    }
    coords = {"metric": pd.Index(metrics, object), "obs": labels}
    attrs: dict[str, Any] = {
        "prob": prob,
        "counted": family.count_words(design) + held.remark,
        "plot_quantity": points.quantity,
        "plot_grouped": int(points.grouped),
        "fit": _identity(fit),
    }
    if family.categories:
        coords["category"] = pd.Index(family.categories, object)
    if predicted.survival is not None:
        variables["risk_mean"] = "obs", 1 - predicted.survival
        if fit.competing is None:
            variables["survival_mean"] = "obs", predicted.survival
        attrs["time"] = predicted.horizon
    undefined = np.array(list(metrics))[~np.isfinite(scores)]
    message = (
        f"These rows do not determine {listing(undefined)}: their responses or their predictions "
        "are all alike, or the predictions separate them perfectly. Validate on more rows."
    )
    doubts = [data_doubt(message)] if len(undefined) else []
    return xr.Dataset(variables, coords, attrs), doubts


def _identity(fit: Fit) -> str:
    """Text that tells one fit from another, and that stays the same when it is extended."""
    family = fit.model.likelihood.words
    prior = fit.records["settings"]["prior"]["name"]
    size = f"{fit.model.design.n} x {len(fit.names)}"
    return f"{family}, {prior}, {size}, seed {fit.seed}, made {fit.attrs['created_at']}"


def is_validation_of(fit: Fit, validation: Any) -> bool:
    return isinstance(validation, xr.Dataset) and validation.attrs.get("fit") == _identity(fit)


def checked_validation(fit: Fit, validation: Any) -> xr.Dataset:
    """Refuse what is not the result of ``validate`` on this very fit."""
    advice = "Give what " + use("validate") + " returns."
    if not isinstance(validation, xr.Dataset) or "fit" not in validation.attrs:
        raise InputError("This is no validation. " + advice)
    if not is_validation_of(fit, validation):
        raise InputError(
            f"This validation is of another fit ({validation.attrs['fit']}). " + advice
        )
    return validation


def validation_points(validation: xr.Dataset) -> FitPoints:
    expected = validation["plot_predicted"].values
    observed = validation["plot_observed"].values
    attrs = validation.attrs
    return FitPoints(expected, observed, attrs["plot_quantity"], bool(attrs["plot_grouped"]))


def held_out_words(validation: xr.Dataset) -> str:
    """Say how the rows were held out, as in "by 10-fold cross-validation"."""
    if "folds" in validation.attrs:
        return f"by {validation.attrs['folds']}-fold cross-validation"
    return f"on new data with {validation.attrs['counted']}"
