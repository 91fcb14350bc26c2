"""The fitted rows in the user's own columns, as one table of floats."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.types import Array
from ..data.encoding.encoding import Encoding
from ..data.encoding.preparation import Unprepared
from ..data.observations import row_labels
from ..data.tables.excerpt import column
from ..errors import InputError
from ..results.fit import Fit
from ..results.migrations.format_4 import completed_table
from ..results.request.record import recorded_argument
from .new_tables import coded_rows


def fitted_table(fit: Fit, purpose: str) -> Any:
    """A factor's value is its place among its levels, and a gap is imputed. It may be sparse."""
    problem = fit.problem
    X = fit.model.design.rows(purpose).X
    if problem.gaps is not None:
        return completed_table(problem)
    if problem.encoding.recipe is None:
        return _decoded(X, problem.encoding)
    data = recorded_argument(fit, "y")
    if not isinstance(data, Unprepared):
        raise InputError(
            f"{purpose} needs the table that the formula was given, and this fit holds only the "
            "columns that it made. Fit it again."
        )
    table = data.frame
    labels = pd.Index(row_labels(table.rows, table.values.shape[0]))
    rows = labels.get_indexer(pd.Index(problem.labels))
    return coded_rows(table._replace(values=table.values.iloc[rows]), problem.encoding)


def seen_values(fit: Fit, table: Any, j: int) -> Array:
    """The values that column j of the fitted table had, without any that were imputed."""
    values = column(table if fit.problem.gaps is None else fit.problem.gaps.table, j)
    return values[~np.isnan(values)]


def _decoded(X: Any, encoding: Encoding) -> Any:
    """Turn each factor's indicators back into its levels."""
    if encoding.is_identity:
        return X.tocsr() if sparse.issparse(X) else np.asarray(X, float)
    columns = []
    start = 0
    for name in encoding.columns:
        values = np.ones(1)
        if name in encoding.levels:
            values = pd.Index(encoding.levels[name]).get_indexer(pd.Index(encoding.indicated(name)))
        columns.append(X[:, start : start + len(values)] @ values)
        start += len(values)
    return np.column_stack(columns)
