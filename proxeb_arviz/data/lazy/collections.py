"""Telling Dask collections from tables in memory, and bringing them into memory."""

from typing import Any

import pandas as pd
import xarray as xr

from ..._common import checks
from ..tables.dask_pairing import is_dask, needs_labels, unpaired
from ..tables.named_table import unmasked


def is_collection(value: Any) -> bool:
    return is_dask(value.data if isinstance(value, xr.DataArray) else value)


def is_lazy(X: Any) -> bool:
    """Whether X is a Dask collection worth reducing. A wide one is smaller than its moments."""
    data = X.data if isinstance(X, xr.DataArray) else X
    if not is_dask(data) or data.ndim != 2:
        return False
    return hasattr(data, "columns") or not data.shape[0] <= data.shape[1] + 1


def in_memory(X: Any, others: list[Any]) -> list[Any]:
    """Compute any Dask collections among X and the other columns, together so that they pair."""
    values = [X, *others]
    by_label = needs_labels(X, others)
    data = [value.data if isinstance(value, xr.DataArray) else value for value in values]
    lazy = [i for i, part in enumerate(data) if is_dask(part)]
    if not lazy:
        return values
    dask = checks.optional_import("dask", "dask")
    graphs = [
        data[i].to_delayed(optimize_graph=False) if hasattr(data[i], "divisions") else data[i]
        for i in lazy
    ]
    for i, result in zip(lazy, dask.compute(*graphs, optimize_graph=False), strict=True):
        if isinstance(result, list):
            result = pd.concat(result)
        if hasattr(result, "tocsr") and result.ndim == 2:
            result = result.tocsr()
        if isinstance(values[i], xr.DataArray):
            result = values[i].copy(data=dense(result))
        values[i] = result
    if by_label and not values[0].index.is_unique:
        raise unpaired("their row labels repeat")
    return values


def dense(block: Any) -> Any:
    """A block as a plain array, with NaN where it was masked."""
    if isinstance(block, pd.DataFrame | pd.Series):
        return block
    return unmasked(block.todense() if hasattr(block, "todense") else block, "a block")
