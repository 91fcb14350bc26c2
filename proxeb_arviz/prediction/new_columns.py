"""The columns that stand beside the predictors of new rows, as the family declares them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..advice import use
from ..data.columns.interpretation import places_among
from ..data.columns.row_columns import (
    COMMON_COLUMNS,
    OFFSET,
    WEIGHTS,
    Given,
    explained,
    located,
    read,
    take,
)
from ..data.encoding.encoding import Encoding
from ..data.formulas.recipe import refuse_unseen
from ..data.tables.named_table import NamedTable, not_among
from ..errors import InputError
from ..families import refuse_others_columns
from ..model.family.columns import Column, RowColumn
from ..results.fit import Fit
from ..results.request.fitted_data import fitted_columns
from .new_responses import label_places
from .new_tables import encoded_rows, refuse_gaps


def new_columns(
    fit: Fit, table: NamedTable, given: Mapping[str, Any], are_new: bool, scored: bool
) -> dict[str, Column]:
    """Read each column as it is ``given``, or else from where the fit found it.

    Rows that are ``scored`` need every column that the fitted ones had, and may have gaps in them.
    Rows that are only predicted need an offset, and take what else is declared ``for_new_rows``.
    """
    family = fit.model.likelihood
    refuse_others_columns(given, family)
    fitted = fitted_columns(fit.model)
    columns = {} if are_new else dict(fitted)
    for declared in (*COMMON_COLUMNS, *family.columns):
        name = declared.name
        source = given.get(name)
        is_needed = declared.for_new_rows or scored
        if source is not None and not (is_needed or declared is WEIGHTS):
            raise InputError(f"Predictions do not depend on {name}, so leave it out.")
        if source is None and not (is_needed and are_new):
            continue
        column = _read(table, fit.problem.encoding, Given(declared, source))
        if column is None:
            _require_absent(declared, name in fitted, scored)
            continue
        if declared.holds == "labels":
            column = _spelled_as_fitted(name, column, fitted.get(name), scored)
        if declared is OFFSET or not scored:
            refuse_gaps({column.title: column.values}, len(column.values))
        columns[name] = column
    return explained(table, columns, family.columns) if are_new else columns


def _read(table: NamedTable, encoding: Encoding, given: Given) -> Column | None:
    declared, source = given
    origin = encoding.origins.get(declared.name, {})
    if source is None and origin.get("column") in table.names:
        source = origin["column"]
    if source is None:
        return _from_its_sources(table, encoding, declared)
    if isinstance(source, Real):  # One number stands for every row's.
        declared = declared._replace(for_new_rows=True)
    if "events" in origin and isinstance(source, str) and source == origin["column"]:
        return _status(table, Given(declared, source), origin)
    column, _ = take(table, Given(declared, source))
    return column


def _from_its_sources(table: NamedTable, encoding: Encoding, declared: RowColumn) -> Column | None:
    """Work a column out from those that add up to it, as a formula's offset is."""
    sources = encoding.column_sources.get(declared.name)
    if sources is None or not_among(sources.columns, table.names):
        return None
    if declared.holds != "numbers":
        return take(table, Given(declared, sources.columns[0]))[0]
    terms, _ = encoded_rows(table, sources)
    return read(declared, pd.Series(terms.sum(axis=1)))


def _status(table: NamedTable, given: Given, origin: dict[str, Any]) -> Column:
    """Mark the events in a column of statuses, by the labels that marked the fitted ones."""
    raw, _ = located(table, given)
    places = label_places(origin["column"], raw, [*origin["others"], *origin["events"]])
    happened = np.where(np.isnan(places), np.nan, places >= len(origin["others"]))
    return read(given.declared, pd.Series(happened))._replace(title=origin["column"])


def _require_absent(declared: RowColumn, was_fitted: bool, scored: bool) -> None:
    """Refuse to go on without a column that the fit had, unless the rows can do without it."""
    if was_fitted and declared is OFFSET:
        raise InputError(
            "The fit had an offset, so new rows need one. Give it with "
            + use(offset=...)
            + ", which may be one number for them all."
        )
    if was_fitted and scored and declared not in COMMON_COLUMNS:
        raise InputError(
            f"The fit had {declared.name}, so the new rows need it too. Give it with "
            + use(**{declared.name: ...})
            + "."
        )


def _spelled_as_fitted(name: str, column: Column, fitted: Column | None, scored: bool) -> Column:
    """Spell labels as the fit does. Only rows that are scored may have labels of their own."""
    if fitted is None:
        if not scored:
            raise InputError(f"The fit had no {name}, so leave that out.")
        return column
    known = list(fitted.values.categories)
    labels = list(column.values.categories)
    places = places_among(labels, known)
    spelled = [
        label if place < 0 else known[place] for label, place in zip(labels, places, strict=True)
    ]
    values = np.array([*spelled, None], object)[column.values.codes]
    if not scored:
        refuse_unseen(column.title, values[pd.notna(values)], known)
    return column._replace(values=pd.Categorical(values, list(dict.fromkeys(spelled))))
