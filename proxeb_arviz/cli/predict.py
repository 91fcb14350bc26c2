"""The ``predict`` subcommand: read new rows as the fitted ones were read, and table the result."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common import checks
from ..data.faults import Faults
from ..errors import DataWarning
from ..readers.labels import find_column
from ..readers.reader import ColumnChoices
from ..results.fit import Fit
from ..results.predictive import predictions, rows_to_predict
from . import data

_VALUES = 2**23  # Draws times rows held at once.


def prediction_table(fit: Fit, args: Namespace) -> pd.DataFrame:
    """Predict each row of the file, with intervals. An incomplete row's cells are left empty."""
    tail = (1 - checks.fraction("--ci-prob", args.ci_prob)) / 2
    columns = {c.name: getattr(args, c.name) for c in data.ROW_COLUMNS if c.for_new_rows}
    named = [value for value in columns.values() if isinstance(value, str)]
    frame = _new_rows(fit, args, named)
    predictors = fit.problem.encoding.columns if fit.problem.gaps is None else []
    complete = _complete(frame, [*predictors, *_other_columns(fit, named, columns)])
    rows = frame[complete]
    rows_to_predict(fit, rows, fit.seed, **columns)  # It warns once, of the whole file.

    has_numbers = fit.model.likelihood.response.holds == "numbers"
    values_per_row = fit.beta[..., 0].size * (1 + len(np.atleast_1d(args.times or [])))
    values_per_row *= max(1, len(fit.model.likelihood.categories))
    size = max(1, _VALUES // values_per_row)
    parts = []
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for start in range(0, len(rows), size):
            result = predictions(fit, rows.iloc[start : start + size], times=args.times, **columns)
            parts.append(_summarised(result, tail, has_numbers))
    table = pd.concat(parts).set_axis(np.flatnonzero(complete))
    return table.reindex(range(len(frame))).set_axis(frame.index.rename("row"))


def _other_columns(fit: Fit, named: list[str], given: dict[str, Any]) -> list[str]:
    """The columns that a row needs beside its predictors. ``given`` holds the flags' values."""
    encoding = fit.problem.encoding
    slopes = [factor["slope"] for factor in fit.model.random.factors if "slope" in factor]
    needed = [*slopes, *named]
    for name, source in encoding.column_sources.items():
        if given.get(name) is None:
            needed += source.columns
    return list(dict.fromkeys(needed))


def _complete(frame: pd.DataFrame, needed: list[str]) -> np.ndarray:
    """Mark the rows that have every needed value, and warn of the others."""
    faults = Faults()
    incomplete = faults.scan({name: frame[name] for name in needed if name in frame}, len(frame))
    if incomplete.all():
        faults.verdict("raise", "No row is complete, so none can be predicted.")
    for dropped in faults.verdict("drop"):
        warnings.warn(f"There is no prediction for {dropped.rows}.", DataWarning, stacklevel=2)
    return ~incomplete


def _new_rows(fit: Fit, args: Namespace, named: list[str]) -> pd.DataFrame:
    """Read the columns that the fit needs and those ``named`` by flags, under the fit's names."""
    encoding = fit.problem.encoding
    clusters = [name for factor in fit.model.random.factors for name in factor["columns"]]
    wanted = [*encoding.columns, *_other_columns(fit, named, {}), *clusters]

    def fitted_names(names: list[str]) -> dict[str, str]:
        found = ((find_column(name, names), name) for name in wanted)
        return {theirs: ours for theirs, ours in found if theirs is not None}

    def ignored(names: list[str]) -> set[str]:
        return set(names) - set(fitted_names(names))

    def categorical(names: list[str]) -> list[str]:
        coded = [factor["slope"] for factor in fit.model.random.factors if "level" in factor]
        for declared in fit.model.likelihood.columns:
            if declared.holds == "labels" and declared.name in encoding.column_sources:
                coded += encoding.column_sources[declared.name].columns
        factors = (*encoding.levels, *clusters, *coded)
        return [theirs for theirs, ours in fitted_names(names).items() if ours in factors]

    preparation = encoding.preparation
    args.na = [*args.na, *(code for code in preparation.missing_codes if code not in args.not_na)]
    args.not_na = [*args.not_na, *(code for code in preparation.real_codes if code not in args.na)]
    frame = data.read(args, ColumnChoices(ignored, categorical, fitted_names))
    return frame.rename(columns=fitted_names(list(frame)))


def _summarised(result: xr.Dataset, tail: float, has_numbers: bool) -> pd.DataFrame:
    """Reduce draws to means and intervals. Only a numeric response gets a predictive interval."""

    def interval(name: str, draws: xr.DataArray) -> dict[str, np.ndarray]:
        lower, upper = np.quantile(draws.values, [tail, 1 - tail], axis=(0, 1))
        return {f"{name}_lower": lower, f"{name}_upper": upper}

    if "category" in result.dims:
        table = {}
        for level in result["category"].values:
            chance = result["mu"].sel(category=level)
            table[f"probability_{level}"] = chance.values.mean(axis=(0, 1))
            table |= interval(f"probability_{level}", chance)
        return pd.DataFrame(table)

    table = {"map": result["mu_map"].values, "mean": result["mu"].values.mean(axis=(0, 1))}
    table |= interval("mean", result["mu"])
    if "y" in result and has_numbers:
        table |= interval("y", result["y"])
    if "survival" in result:
        for time in np.unique(result["time"]):
            name = f"survival_{time:g}"
            curve = result["survival"].isel(time=np.argmax(result["time"].values == time))
            table[name] = curve.values.mean(axis=(0, 1))
            table |= interval(name, curve)
    return pd.DataFrame(table)
