"""Imputing rows that are to be predicted, from their other predictors alone."""

import numpy as np
from scipy import sparse

from .._common.types import Array
from .._runtime.random import stream
from ..data.encoding.gaps import encoded
from ..imputation.new_rows import NewRows
from ..results.fit import Fit
from .fitted_table import fitted_table
from .rows import PredictionRows, row_keys

COMPLETIONS = 20  # Of each incomplete row.
_BLOCK = 2**21  # Values in the completions that are held at once.


def completed_rows(fit: Fit, table: Array, labels: Array, seed: int) -> PredictionRows:
    """Encode a coded table that has gaps, which is overwritten.

    A row's completions depend only on its values and its label, and not on the other new rows.
    """
    encoding = fit.problem.encoding
    n, p = len(table), len(encoding.names)
    absent = np.isnan(table)
    fitted = fitted_table(fit, "Imputing new rows")
    incomplete = fitted if fit.problem.gaps is None else fit.problem.gaps.table
    counts = fit.model.design.row_counts
    imputer = NewRows(encoding, fitted, incomplete, counts, np.flatnonzero(absent.any(axis=0)))

    X = np.empty((n, p))
    deviations = []
    size = max(1, _BLOCK // (COMPLETIONS * max(p, table.shape[1])))
    for start in range(0, n, size):
        part = slice(start, start + size)
        block = table[part]
        rows = np.flatnonzero(absent[part].any(axis=1))
        keys = row_keys(np.nan_to_num(block[rows]), labels[part][rows])
        rngs = (stream(seed, "new imputation", key) for key in keys)
        filled = imputer.completions(block[rows], COMPLETIONS, rngs)
        block[rows] = filled[0]
        X[part], own = _mean_and_deviations(encoded(block, encoding), rows, filled, fit)
        deviations.append(own)
    stacked = [sparse.vstack(blocks, format="csr") for blocks in zip(*deviations, strict=True)]
    return PredictionRows(X, labels, deviations=stacked)


def _mean_and_deviations(
    first: Array, rows: Array, filled: Array, fit: Fit
) -> tuple[Array, list[sparse.csr_array]]:
    """Given the X of a block's first completion, average all of them, and say how each differs."""
    if not len(rows):
        return first, [sparse.csr_array(first.shape)] * COMPLETIONS
    each = encoded(np.concatenate(filled), fit.problem.encoding).reshape(COMPLETIONS, len(rows), -1)
    each = each - each[0]  # So that a value which never varies gives exact zeros.
    mean = each.mean(axis=0)
    places, columns = np.nonzero(each.any(axis=0))
    differences = each[:, places, columns] - mean[places, columns]
    X = first.copy()
    X[rows] += mean
    return X, [sparse.csr_array((own, (rows[places], columns)), X.shape) for own in differences]
