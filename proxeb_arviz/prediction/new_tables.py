"""A table of new rows, encoded as the fitted one was."""

from typing import Any

import numpy as np
import pandas as pd

from .._common.types import Array
from .._runtime.resources import densified
from ..advice import use
from ..data.checks.missing_values import Faults, suspect_columns
from ..data.encoding.encoding import Encoding
from ..data.encoding.gaps import coded_table
from ..data.encoding.preparation import Preparation
from ..data.observations import bare_matrix, row_labels
from ..data.tables.named_table import CODES, NamedTable, as_table, not_among
from ..errors import InputError, listing

_REMEDY = (
    "Leave those rows out. Only a fit with " + use(missing="impute") + " can impute predictors."
)


def new_table(X: Any, encoding: Encoding) -> NamedTable:
    """New data as a table. They may be a single row."""
    width = len(encoding.names if encoding.recipe else encoding.columns)
    if isinstance(X, pd.Series) and set(encoding.columns) <= set(map(str, X.index)):
        X = X.to_frame().T.infer_objects()  # One row of a frame.
    elif isinstance(X, dict) and all(np.ndim(value) == 0 for value in X.values()):
        X = [X]
    elif not hasattr(X, "columns") and np.ndim(X) == 1 and len(X) == width > 1:
        X = [list(X)]
    if isinstance(X, pd.DataFrame):
        X = _with_codes_as_numbers(X, encoding)
    return as_table(X, row_dim="obs")


def _with_codes_as_numbers(frame: pd.DataFrame, encoding: Encoding) -> pd.DataFrame:
    """A few rows may all have labelled values, in a column that was fitted as numbers."""
    for name, codes in frame.attrs.get(CODES, {}).items():
        if name in frame and name not in encoding.levels and frame[name].isin(codes).all():
            frame = frame.assign(**{name: frame[name].map(codes).astype(float)})
    return frame


def _fitted_columns(table: NamedTable, encoding: Encoding) -> NamedTable:
    """The columns that the fit used, matched by name if both have names."""
    wanted = encoding.columns
    if not (table.named and (encoding.named or set(wanted) <= set(table.names))):
        if len(table.names) != len(wanted):
            raise InputError(
                f"The fit has {len(wanted)} columns, and the new data {len(table.names)}."
            )
        return table
    absent = not_among(wanted, table.names)
    if absent:
        raise InputError(f"The new data lack the columns {listing(absent)}.")
    if isinstance(table.values, pd.DataFrame):
        return table._replace(values=table.values[wanted])
    order = pd.Index(table.names).get_indexer(pd.Index(wanted))
    return table._replace(values=table.values[:, order])


def _prepared_columns(table: NamedTable, encoding: Encoding) -> NamedTable:
    """The columns that the fit used, with whatever was done to those of the fitted rows."""
    table = _fitted_columns(table, encoding)
    if not encoding.preparation.changes_values:
        return table
    values = densified(table.values, "the new data", "Predict fewer rows at a time.", 4)
    frame = pd.DataFrame(values).set_axis(encoding.columns, axis=1)
    return table._replace(values=encoding.preparation.apply(frame))


def _read(table: NamedTable, encoding: Encoding) -> dict[str, Any]:
    values = densified(table.values, "the new data", "Predict fewer rows at a time.", 4)
    return encoding.read(pd.DataFrame(values).set_axis(encoding.columns, axis=1))


def coded_rows(table: NamedTable, encoding: Encoding) -> Array:
    """New data as a table of floats, with NaN for each gap."""
    columns = _read(_prepared_columns(table, encoding), encoding)
    faults = Faults()
    faults.scan(columns, table.values.shape[0])
    faults.verdict("drop")  # It refuses infinite values.
    return coded_table(columns, encoding)


def encoded_rows(table: NamedTable, encoding: Encoding) -> tuple[Any, Array]:
    """The matrix and the row labels of new data."""
    if encoding.is_applied_to(table):
        preparation = Preparation() if encoding.recipe else encoding.preparation
        X, labels = encoded_rows(table, Encoding(encoding.names, True, preparation=preparation))
        return encoding.centred(X), labels
    n = table.values.shape[0]
    table = _prepared_columns(table, encoding)
    matrix = bare_matrix(table) if encoding.is_identity else None
    if matrix is None:
        columns = _read(table, encoding)
        self_filled = encoding.recipe.self_filled if encoding.recipe else []
        refuse_gaps({name: columns[name] for name in not_among(columns, self_filled)}, n)
        matrix = encoding.matrix(columns)
    refuse_gaps(suspect_columns(matrix, encoding.names), n)
    return matrix, row_labels(table.rows, n)


def refuse_gaps(columns: dict[str, Any], n: int) -> None:
    faults = Faults()
    faults.scan(columns, n)
    faults.verdict("raise", _REMEDY)
