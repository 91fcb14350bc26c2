"""Reading a file of new rows as the fitted ones were read."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from .._common.doubt import announce, data_doubt
from ..data.checks.missing_values import Faults
from ..prediction.new_responses import response_columns
from ..prediction.new_rows import takes_gaps
from ..readers.labels import find_column
from ..readers.reader import ColumnChoices
from ..results.fit import Fit
from . import data


def _other_columns(fit: Fit, named: list[str], given: dict[str, Any]) -> list[str]:
    """The columns that a row needs beside its predictors. ``given`` holds the flags' values."""
    encoding = fit.problem.encoding
    slopes = [factor["slope"] for factor in fit.model.random.factors if "slope" in factor]
    needed = [*slopes, *named]
    for name, source in encoding.column_sources.items():
        if given.get(name) is None:
            needed += source.columns
    return list(dict.fromkeys(needed))


def _response_columns(fit: Fit, names: list[str]) -> list[str]:
    """The columns that made up the fitted response, such as a time and a status."""
    encoding = fit.problem.encoding
    origins = [origin["column"] for origin in encoding.origins.values()]
    return [*origins, *response_columns(encoding, names)]


def predictable_rows(fit: Fit, frame: pd.DataFrame, given: dict[str, Any]) -> np.ndarray:
    """Mark the rows that can be predicted, and warn of the others.

    ``given`` holds what the flags say of the columns that stand beside the predictors.
    """
    predictors = [] if takes_gaps(fit) else fit.problem.encoding.columns
    needed = [*predictors, *_other_columns(fit, named_in(given), given)]
    faults = Faults()
    incomplete = faults.scan({name: frame[name] for name in needed if name in frame}, len(frame))
    if incomplete.all():
        faults.verdict("raise", "No row is complete, so none can be predicted.")
    for dropped in faults.verdict("drop"):
        announce([data_doubt(f"There is no prediction for {dropped.rows}.")])
    return ~incomplete


def named_in(flags: dict[str, Any]) -> list[str]:
    """The columns that some flags name. A flag may also give a number, or be absent."""
    return [value for value in flags.values() if isinstance(value, str)]


def read_new_rows(
    fit: Fit, args: Namespace, named: list[str], with_responses: bool = False
) -> pd.DataFrame:
    """Read the columns that the fit needs and those ``named`` by flags, under the fit's names."""
    encoding = fit.problem.encoding
    clusters = [name for factor in fit.model.random.factors for name in factor["columns"]]
    wanted = [*encoding.columns, *_other_columns(fit, named, {}), *clusters]

    def fitted_names(names: list[str]) -> dict[str, str]:
        responses = _response_columns(fit, names) if with_responses else []
        found = ((find_column(name, names), name) for name in (*wanted, *responses))
        return {file_name: fitted_name for file_name, fitted_name in found if file_name is not None}

    def ignored(names: list[str]) -> set[str]:
        return set(names) - set(fitted_names(names))

    def categorical(names: list[str]) -> list[str]:
        coded = [factor["slope"] for factor in fit.model.random.factors if "level" in factor]
        for declared in fit.model.likelihood.columns:
            if declared.holds == "labels" and declared.name in encoding.column_sources:
                coded += encoding.column_sources[declared.name].columns
        factors = (*encoding.levels, *clusters, *coded)
        return [
            file_name
            for file_name, fitted_name in fitted_names(names).items()
            if fitted_name in factors
        ]

    preparation = encoding.preparation
    args.na = [*args.na, *(code for code in preparation.missing_codes if code not in args.not_na)]
    args.not_na = [*args.not_na, *(code for code in preparation.real_codes if code not in args.na)]
    frame = data.read(args, ColumnChoices(ignored, categorical, fitted_names))
    return frame.rename(columns=fitted_names(list(frame)))
