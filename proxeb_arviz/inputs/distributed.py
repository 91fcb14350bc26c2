"""Dask arrays and DataFrames, reduced to sufficient statistics in one pass over their blocks."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from ..errors import InputError, Notice, listing
from .encoding import Encoding
from .interpretation import as_levels, as_numbers
from .observations import Faults, check_weights, suspect_columns
from .statistics import Moments, Statistics
from .tables import as_label, column_names, default_names, library_of

_FAN_IN = 8


class _Partial(NamedTuple):
    moments: Moments
    faults: Faults


def is_lazy(X: Any) -> bool:
    """Whether X is a Dask collection worth reducing. A wide one is smaller than its moments."""
    data = X.data if isinstance(X, xr.DataArray) else X
    if library_of(data) not in ("dask", "dask_expr") or data.ndim != 2:
        return False
    return hasattr(data, "columns") or not data.shape[0] <= data.shape[1] + 1


def in_memory(value: Any) -> Any:
    return value.compute() if library_of(value) in ("dask", "dask_expr") else value


def reduce_lazily(
    X: Any, responses: list[Any], weights: Any, missing: str, intercept: bool
) -> tuple[Encoding, Statistics, list[Notice]]:
    dask = _checks.optional_import("dask", "dask")
    sides = responses + [weights] * (weights is not None)
    split = _frame_blocks if hasattr(X, "columns") else _array_blocks
    encoding, blocks = split(X, sides, intercept)
    # One task's worth of settings, which Dask would otherwise pick apart for every block.
    settings = dask.delayed((encoding, weights is not None), traverse=False)
    parts = [dask.delayed(_reduce_block)(settings, *block) for block in blocks]
    while len(parts) > 1:
        parts = [
            dask.delayed(_merge)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)
        ]
    moments, faults = parts[0].compute()
    notices = faults.verdict(missing)
    if not moments.n:
        raise faults.emptied()
    return (
        encoding,
        moments.statistics(len(encoding.names), intercept),
        notices + encoding.notices(),
    )


def _array_blocks(X: Any, sides: list[Any], intercept: bool) -> tuple[Encoding, Any]:
    da = _checks.optional_import("dask.array", "dask")
    names = None
    if isinstance(X, xr.DataArray):
        X = X.transpose(*getattr(sides[0], "dims", X.dims)[:1], ...)
        sides = [xr.DataArray(s, dims=X.dims[:1]) if isinstance(s, pd.Series) else s for s in sides]
        try:
            xr.align(X, *(side for side in sides if isinstance(side, xr.DataArray)), join="exact")
        except ValueError as error:
            raise InputError(
                f"X and y have different indexes. Align them first: {error}"
            ) from error
        names = column_names(X.indexes[X.dims[1]]) if X.dims[1] in X.indexes else None
        X = X.data
    if X.dtype.kind not in "biuf":
        raise InputError(f"A Dask array X must hold real numbers; got {X.dtype}.")
    X, columns = X.rechunk({1: -1}), []
    for side in sides:
        column = da.asarray(side.data if isinstance(side, xr.DataArray) else side)
        column = column[:, 0] if column.shape[1:] == (1,) else column
        unknown = column.ndim == 1 and np.isnan(X.shape[0]) and column.numblocks == X.numblocks[:1]
        if column.shape != X.shape[:1] and not unknown:
            raise InputError(f"X has {X.shape[0]} rows, but y or weights has shape {column.shape}.")
        columns.append(column if unknown else column.rechunk(X.chunks[:1]))
    encoding = Encoding(names or default_names(X.shape[1]), names is not None)
    # Unoptimised, so that blocks which X and y share keep their keys and are read once.
    pieces = (array.to_delayed(optimize_graph=False).ravel() for array in (X, *columns))
    return encoding, zip(*pieces, strict=True)


def _frame_blocks(X: Any, sides: list[Any], intercept: bool) -> tuple[Encoding, Any]:
    labels, extra = dict(zip(column_names(X.columns), X.columns, strict=True)), []
    for side in sides:
        if (name := as_label(side, labels)) is not None:
            if name not in labels:
                raise InputError(f"{name!r} is not a column of X, which has {listing(labels)}.")
            extra.append(labels.pop(name))
        elif getattr(side, "npartitions", None) != X.npartitions or side.ndim != 1:
            raise InputError(
                "With a Dask DataFrame, y and weights must name its columns, or be Dask Series "
                "with the same partitions."
            )
        else:
            extra.append(side)
    levels = {}
    for name, label in labels.items():
        dtype = X[label].dtype
        if isinstance(dtype, pd.CategoricalDtype) and X[label].cat.known:
            levels[name] = list(as_levels(pd.Series(dtype.categories, dtype=dtype)).categories)
        elif dtype.kind not in "biuf":
            raise InputError(
                f"Column {name!r} is {dtype}, and one pass cannot learn its levels. Call "
                "X.categorize() first, or drop the column."
            )
    frames = X.to_delayed(optimize_graph=False)
    columns = [
        side.to_delayed(optimize_graph=False)
        if hasattr(side, "npartitions")
        else [frame[side] for frame in frames]
        for side in extra
    ]
    return Encoding.of(list(labels), True, levels, intercept), zip(frames, *columns, strict=True)


def _reduce_block(settings: tuple[Encoding, bool], X: Any, *sides: Any) -> _Partial:
    encoding, weighted = settings
    framed = isinstance(X, pd.DataFrame)
    if any(len(side) != len(X) or (framed and not side.index.equals(X.index)) for side in sides):
        raise InputError("X and y have different lengths or indexes within a partition.")
    if framed:
        columns = encoding.read(X.set_axis(column_names(X.columns), axis=1))
    else:
        columns = suspect_columns(X, encoding.columns)
    numbers = [as_numbers("y", pd.Series(side), "The response") for side in sides]
    roles = [f"y ({k + 1})" if k else "y" for k in range(len(sides) - weighted)] + ["weights"]
    faults = Faults()
    scanned = {
        f"{role} " * (role in columns) or role: x for role, x in zip(roles, numbers, strict=False)
    }
    keep = ~faults.scan(columns | scanned, len(X))
    weights = numbers.pop() if weighted else None
    if weights is not None:
        check_weights(weights)
        keep &= weights > 0
    keep &= not faults.infinite  # The verdict will be an error, so spare the arithmetic.
    rows = slice(None) if keep.all() else keep
    matrix = encoding.matrix({name: c[rows] for name, c in columns.items()}) if framed else X[rows]
    Y = np.column_stack(numbers)[rows]
    return _Partial(Moments.of(matrix, Y, None if weights is None else weights[rows]), faults)


def _merge(parts: list[_Partial]) -> _Partial:
    faults = Faults()
    for part in parts:
        faults.absorb(part.faults)
    return _Partial(reduce(Moments.merged, (part.moments for part in parts)), faults)
