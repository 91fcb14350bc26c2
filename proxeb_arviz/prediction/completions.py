"""Imputing rows that are to be predicted, from their other predictors alone."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._common.types import Array
from .._runtime.random import stream
from .._runtime.resources import densified
from ..data.encoding.gaps import encoded
from ..imputation.new_rows import NewRows
from ..results.fit import Fit
from .fitted_table import fitted_table
from .rows import PredictionRows, row_keys

COMPLETIONS = 20  # Of each incomplete row.
_BLOCK = 2**21  # Values in the completions that are held at once.


def completed_tables(
    fit: Fit, table: Array, labels: Array, seed: int, count: int
) -> Iterator[Array]:
    """Fill the gaps of a coded table several times. Each block is (completion, row, column).

    A row's completions depend only on its values and its label, and not on the other new rows.
    """
    encoding = fit.problem.encoding
    absent = np.isnan(table)
    fitted = densified(fitted_table(fit, "Imputing new rows"), "X", "Leave incomplete rows out.")
    incomplete = fitted if fit.problem.gaps is None else fit.problem.gaps.table
    counts = fit.model.design.row_counts
    imputer = NewRows(encoding, fitted, incomplete, counts, np.flatnonzero(absent.any(axis=0)))
    size = max(1, _BLOCK // (COMPLETIONS * max(len(encoding.names), table.shape[1])))
    for start in range(0, len(table), size):
        part = slice(start, start + size)
        rows = np.flatnonzero(absent[part].any(axis=1))
        keys = row_keys(np.nan_to_num(table[part][rows]), labels[part][rows])
        rngs = (stream(seed, "new imputation", key) for key in keys)
        filled = np.repeat(table[None, part], count, axis=0)
        filled[:, rows] = imputer.completions(table[part][rows], count, rngs)
        yield filled


def completed_rows(fit: Fit, table: Array, labels: Array, seed: int) -> PredictionRows:
    """Encode a coded table that has gaps: as its completions' mean, and how each differs."""
    X = np.empty((len(table), len(fit.names)))
    deviations = []
    end = 0
    for filled in completed_tables(fit, table, labels, seed, COMPLETIONS):
        start, end = end, end + filled.shape[1]
        each = encoded(np.concatenate(filled), fit.problem.encoding).reshape(*filled.shape[:2], -1)
        changes = each - each[0]  # So that a value which never varies gives exact zeros.
        mean = changes.mean(axis=0)
        X[start:end] = each[0] + mean
        places = np.nonzero(changes.any(axis=0))
        differences = changes[:, *places] - mean[places]
        deviations.append(
            [sparse.csr_array((values, places), mean.shape) for values in differences]
        )
    stacked = [sparse.vstack(blocks, format="csr") for blocks in zip(*deviations, strict=True)]
    return PredictionRows(X, labels, deviations=stacked)
