"""Fitting a model again without each fold of its rows, and predicting that fold."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._common.doubt import Doubt
from .._common.types import Array
from .._runtime.random import stream
from .._runtime.waiting import progress_bar
from ..advice import use
from ..data.request import Request
from ..decisions.scaled_draws import Rule, fitted_effects
from ..errors import ConvergenceWarning, InputError
from ..fitting.interruption import pass_on_interruption
from ..fitting.jobs import FailedFit, Outcome, run_jobs
from ..fitting.pipeline import fit_request
from ..model.family.columns import Column
from ..model.family.likelihood import Likelihood
from ..model.family.metrics import Predicted
from ..model.linalg.algebra import group_means
from ..prediction.linear_predictor import mean_coefficients
from ..prediction.new_rows import new_rows
from ..results.fit import Fit
from ..results.request.fitted_data import fitted_rows
from .folds import Split, split_of
from .new_data import scored_design
from .scores import HeldOut, predicted_for, scored


class Refitting(NamedTuple):
    """What every fold shares."""

    request: Request
    rule: Rule
    horizon: float | None  # The time at which survival is predicted.


class _Fold(NamedTuple):
    """What the fit without one fold predicts of it, and which coefficients that fit selects."""

    predicted: Predicted
    selected: Array


def cross_validate(
    fit: Fit, refitting: Refitting, folds: Any, prob: float, executor: Any
) -> tuple[xr.Dataset, list[Doubt]]:
    """Predict each fold from the others, and score all the predictions together."""
    rng = stream(refitting.request["random_seed"], "validation")
    split, doubts = split_of(fit, folds, rng)
    numbers = np.unique(split.fold[split.is_scored]).tolist()
    seeds = rng.integers(2**63, size=len(numbers)).tolist()
    without_draws = replace(fit, groups={}, competing=None)  # An executor need not be sent those.
    calls = {
        k: partial(_predict_fold, without_draws, refitting, split, k, seed)
        for k, seed in zip(numbers, seeds, strict=True)
    }
    with progress_bar("Validating", len(calls), refitting.request["progressbar"]) as bar:
        outcomes = run_jobs(calls, executor, bar)
    results = _results(outcomes, len(calls))

    split = split.at(split.is_scored)
    predicted = _joined([result.predicted for result in results], split.fold, fit.model.likelihood)
    dataset, of_scores = scored(fit, _held_out(fit, split, predicted, len(results)), prob, rng)
    dataset["fold"] = "obs", split.fold
    dataset["coef"] = pd.Index(fit.names, object)
    dataset["selection_frequency"] = (
        "coef",
        np.mean([result.selected for result in results], axis=0),
    )
    dataset.attrs["folds"] = len(results)
    return fit.as_given(dataset), doubts + _unsettled(outcomes) + of_scores


def _rows_of(fit: Fit, split: Split) -> dict[str, Any]:
    """The arguments that hold data, for these parts of the fitted rows."""
    data = fitted_rows(fit, split.rows)
    return data if split.counts is None else data | {"weights": Column("weights", split.counts)}


def _held_out(fit: Fit, split: Split, predicted: Predicted, n_folds: int) -> HeldOut:
    model = fit.model
    labels = fit.problem.labels[split.rows]
    if len(split.rows) == model.design.n and split.counts is None:
        return HeldOut(model.design, model.likelihood, labels, split.units, predicted, n_folds)
    given = _rows_of(fit, split)
    rows = new_rows(fit, given["X"], given, fit.seed, scored=True)
    design = scored_design(model.design, rows)
    units = np.unique(split.units, return_inverse=True)[1]
    return HeldOut(design, rows.held_by(model.likelihood), labels, units, predicted, n_folds)


def _joined(parts: list[Predicted], fold: Array, family: Likelihood) -> Predicted:
    """Put the folds' predictions in the order of the rows. Survival needs every fold's."""
    order = np.argsort(np.argsort(fold, kind="stable"))
    mean = np.concatenate([part.mean for part in parts])[order]
    linear = np.concatenate([part.linear for part in parts])[order]
    if not family.absorbs_intercept:
        linear = family.linear_of(mean)  # Each fold's own is on a scale of its own.
    survivals = [part.survival for part in parts if part.survival is not None]
    if len(survivals) < len(parts):
        return Predicted(mean, linear)
    return Predicted(mean, linear, np.concatenate(survivals)[order], parts[0].horizon)


def _results(outcomes: dict[int, Outcome], count: int) -> list[_Fold]:
    """Every fold's result. Scores of only some folds would mislead, so a failure is raised."""
    if len(outcomes) < count:
        raise KeyboardInterrupt
    for number, (result, _) in outcomes.items():
        if not isinstance(result, FailedFit):
            continue
        if not isinstance(result.error, InputError):
            raise result.error
        raise InputError(
            f"Without fold {number}, the other rows cannot be fitted. "
            + result.error.args[0]
            + " Merge rare levels, or use more folds, which leave more rows."
        ) from result.error
    return [result for result, _ in outcomes.values()]


def _unsettled(outcomes: dict[int, Outcome]) -> list[Doubt]:
    """Give a doubt if the chains of most folds have not settled. A few do no harm to a mean."""
    count = sum(
        any(doubt.warning is ConvergenceWarning for doubt in doubts)
        for _, doubts in outcomes.values()
    )
    if count <= len(outcomes) / 2:
        return []
    message = (
        f"The fits of {count} of {len(outcomes)} folds have not settled. See whether the scores "
        "change with more draws, given as " + use("validate", draws=...) + "."
    )
    return [Doubt("mixing", message, warning=ConvergenceWarning)]


def _predict_fold(whole: Fit, refitting: Refitting, split: Split, k: int, seed: int) -> Outcome:
    """Fit the same request to the other rows, and predict those of fold k as new rows."""
    request = refitting.request.changed(random_seed=seed, progressbar=False)
    request = replace(request, stand_ins=_rows_of(whole, split.without(k)))
    doubts: list[Doubt] = []
    refit = fit_request(request, doubts.extend)
    pass_on_interruption(doubts)

    held = split.at(split.fold == k)
    given = _rows_of(whole, held)
    rows = new_rows(refit, given["X"], given, seed, scored=True)
    effects = fitted_effects(refit)
    # With fewer rows, a fold may choose the other prior, and so the other rule.
    is_alike = refit.rule == whole.rule
    selected = (refitting.rule if is_alike else effects.rule).decide(effects)["selected"].values
    predicted = predicted_for(refit, rows, refitting.horizon)
    predicted = predicted._replace(linear=predicted.linear - _levels(whole, refit)[held.rows])
    return _Fold(predicted, selected), doubts


def _levels(whole: Fit, refit: Fit) -> Array:
    """What a fold's linear predictor gives to the average row of each row's stratum.

    A stratum's baseline absorbs that, so it must not set the folds' predictions apart.
    """
    design = whole.model.design
    groups = whole.model.likelihood.intercept_groups
    if groups is None:
        return np.zeros(design.n)
    beta, intercept = mean_coefficients(refit)
    return (group_means(groups) @ (design.X @ beta + intercept))[groups]
