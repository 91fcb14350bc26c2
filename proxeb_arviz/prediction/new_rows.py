"""The one way in for rows to predict, which ``predict``, ``validate`` and the folds all take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common.types import Array
from ..data.checks.missing_values import dropped_doubts
from ..data.encoded import Encoded
from ..data.observations import complete_rows, row_labels
from ..data.tables.named_table import NamedTable
from ..errors import InputError
from ..model.family.columns import Column
from ..results.fit import Fit
from ..results.request.record import recorded_argument
from .completions import completed_rows
from .extrapolation import extrapolation_doubts
from .membership import Membership
from .new_columns import new_columns
from .new_responses import new_response
from .new_tables import coded_rows, encoded_rows, new_table
from .rows import PredictionRows


def new_rows(
    fit: Fit, X_new: Any, given: Mapping[str, Any], seed: int, scored: bool = False
) -> PredictionRows:
    """Read new rows as the fitted ones were read. With no ``X_new``, take the fitted ones.

    ``given`` holds the arguments for the other columns, by name. Rows that are to be ``scored``
    also get their response, from ``given["y"]``, and any that lacks a part of it is dropped.
    """
    if fit.problem.summaries is not None:
        raise InputError(
            "Summary statistics give each effect in sds, and no means or sds of the variants, so "
            "new rows cannot be predicted. Standardise them, and multiply them by beta."
        )
    encoding = fit.problem.encoding
    if X_new is None:
        return _fitted_rows(fit, given)._replace(seed=seed)

    table = X_new.table if isinstance(X_new, Encoded) else new_table(X_new, encoding)
    membership = Membership.new(fit.model, table, given.get("clusters"))
    rows = _predictors(fit, X_new, table, seed)
    if not isinstance(X_new, Encoded):
        table = encoding.preparation.of_missing_codes().of_table(table)
    columns = new_columns(fit, table, given, are_new=True, scored=scored)
    rows = rows._replace(columns=columns, membership=membership, seed=seed)
    if not isinstance(X_new, Encoded):  # A fold's rows are among those that the user fitted.
        far = extrapolation_doubts(fit.model.design, encoding.names, rows.X, rows.values("offset"))
        rows = rows._replace(doubts=[*membership.doubts, *far])
    if not scored:
        return _with_precisions(fit, rows, None)
    return _with_response(rows, new_response(table, encoding, fit.model.likelihood, given["y"]))


def _fitted_rows(fit: Fit, given: Mapping[str, Any]) -> PredictionRows:
    if given.get("clusters") is not None:
        raise InputError("clusters are those of new rows, so give X_new too.")
    rows = PredictionRows.fitted(fit, "Predicting at the fitted rows")
    table = NamedTable(np.empty((len(rows.labels), 0)), [], True, pd.Index(rows.labels))
    columns = new_columns(fit, table, given, are_new=False, scored=False)
    return _with_precisions(fit, rows._replace(columns=columns), np.arange(len(rows.labels)))


def _predictors(fit: Fit, X_new: Any, table: NamedTable, seed: int) -> PredictionRows:
    """Encode the predictors, and impute their gaps if the fit was asked to impute."""
    if isinstance(X_new, Encoded):
        if X_new.gaps is None or not X_new.gaps.counts:
            return PredictionRows(X_new.X, X_new.labels)
        return completed_rows(fit, X_new.gaps.table, X_new.labels, seed)
    encoding = fit.problem.encoding
    if takes_gaps(fit) and not encoding.is_applied_to(table):
        values = coded_rows(table, encoding)
        if np.isnan(values).any():
            return completed_rows(fit, values, row_labels(table.rows, len(values)), seed)
    return PredictionRows(*encoded_rows(table, encoding))


def takes_gaps(fit: Fit) -> bool:
    """Whether the fit was asked to impute, though its own rows may have had no gap."""
    return fit.problem.gaps is not None or recorded_argument(fit, "missing") == "impute"


def _with_precisions(fit: Fit, rows: PredictionRows, positions: Array | None) -> PredictionRows:
    """Let the rows' weights allow for any uneven spread. New rows have no ``positions``."""
    weights = rows.values("weights")
    if weights is not None and (weights <= 0).any():
        raise InputError("The weights of rows to predict must be positive.")
    pattern = fit.problem.pattern
    if pattern is None or not pattern.spread:
        return rows
    precision = 1 / pattern.variance_of(rows.X, fit.model.design, positions)
    column = Column("weights", precision if weights is None else weights * precision)
    return rows._replace(columns={**rows.columns, "weights": column})


def _with_response(rows: PredictionRows, response: Column) -> PredictionRows:
    """Add the response, and keep the rows that have it, every other column and some weight."""
    columns = dict(rows.columns)
    keep, dropped = complete_rows({}, [response], columns, len(rows.labels), "drop")
    of_columns = [doubt for column in columns.values() for doubt in column.doubts]
    doubts = [*rows.doubts, *dropped_doubts(dropped), *of_columns]
    rows = rows._replace(response=response.values, doubts=doubts)
    return rows if keep.all() else rows.at(np.flatnonzero(keep))
