"""Splitting Dask collections into partitions that pair up, and reading one partition."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._common import checks
from ..._common.types import Array
from ...errors import InputError, listing
from ..checks.missing_values import Faults, suspect_columns
from ..columns.interpretation import as_levels, as_numbers
from ..columns.row_columns import check_weights
from ..encoding.encoding import Encoding
from ..tables.dask_pairing import is_dask, unpaired
from ..tables.named_table import as_label, column_names, default_names, unmasked
from .collections import dense

_FAN_IN = 8
_NO_LEVEL = ""  # A baseline that no row has, so that every real level gets an indicator.


class Reading(NamedTuple):
    """What every partition needs to know."""

    encoding: Encoding
    columns: list[str]  # The arguments that follow the responses, such as "weights".
    constants: dict[str, float]  # The arguments for which one number stands for every row's.
    by_label: bool
    codes: pd.Series | None = None  # If the response is labels, each raw value's place among them.


class Partition(NamedTuple):
    """The rows of a partition that are to be fitted."""

    X: Array
    Y: Array
    columns: dict[str, Array]
    is_kept: Array  # For each row that it had.
    faults: Faults


def split(X: Any, others: list[Any]) -> tuple[Encoding, list[Any]]:
    """Name X's columns, and pair each of its partitions with those of the ``others``."""
    return (_frame_blocks if hasattr(X, "columns") else _array_blocks)(X, others)


def reduced(
    function: Callable[..., Any], shared: Any, partitions: list[Any], merge: Callable[..., Any]
) -> Any:
    """Take one pass: call ``function(shared, *partition)``, and merge lists of results in order."""
    dask = checks.optional_import("dask", "dask")
    # One task's worth of settings, which Dask would otherwise pick apart for every partition.
    settings = dask.delayed(shared, traverse=False)
    parts = [dask.delayed(function)(settings, *partition) for partition in partitions]
    while len(parts) > 1:
        parts = [dask.delayed(merge)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0].compute()


def _aligned_dataarray(X: xr.DataArray, others: list[Any]) -> tuple[xr.DataArray, list[Any]]:
    """Put the response's dimension first in X, and refuse labels along it that differ."""
    row_dim = getattr(others[0], "dims", X.dims)[0]
    X = X.transpose(row_dim, ...)
    others = [xr.DataArray(s, dims=[row_dim]) if isinstance(s, pd.Series) else s for s in others]
    try:
        xr.align(X, *(other for other in others if isinstance(other, xr.DataArray)), join="exact")
    except ValueError as error:
        raise InputError(f"X and y have different indexes. Align them first: {error}") from error
    return X, others


def _chunked_like(X: Any, other: Any) -> Any:
    """A column as a Dask array, with the chunks of X's rows."""
    da = checks.optional_import("dask.array", "dask")
    other = other.data if isinstance(other, xr.DataArray) else other
    column = da.asarray(other if is_dask(other) else unmasked(other, "y"))
    if column.shape[1:] == (1,):
        column = column[:, 0]
    is_length_unknown = column.ndim == 1 and np.isnan(X.shape[0])
    if is_length_unknown and column.numblocks == X.numblocks[:1]:
        return column
    if column.shape != X.shape[:1]:
        raise InputError(
            f"X has {X.shape[0]} rows, but a column beside it has shape {column.shape}."
        )
    return column.rechunk(X.chunks[:1])


def _array_blocks(X: Any, others: list[Any]) -> tuple[Encoding, list[Any]]:
    """Name an array's columns, and pair each block of its rows with the ``others``' blocks."""
    names = None
    if isinstance(X, xr.DataArray):
        X, others = _aligned_dataarray(X, others)
        names = column_names(X.indexes[X.dims[1]]) if X.dims[1] in X.indexes else None
        X = X.data
    if X.dtype.kind not in "biuf":
        raise InputError(f"A Dask array X must hold real numbers; got {X.dtype}.")
    X = X.rechunk({1: -1})
    columns = [_chunked_like(X, other) for other in others]
    encoding = Encoding(names or default_names(X.shape[1]), names is not None)
    # Unoptimised, so that blocks which X and y share keep their keys and are read once.
    pieces = (array.to_delayed(optimize_graph=False).ravel() for array in (X, *columns))
    return encoding, list(zip(*pieces, strict=True))


def _frame_blocks(X: Any, others: list[Any]) -> tuple[Encoding, list[Any]]:
    labels = dict(zip(column_names(X.columns), X.columns, strict=True))
    extra = []
    for other in others:
        name = as_label(other, labels)
        if name is not None:
            if name not in labels:
                raise InputError(f"{name!r} is not a column of X, which has {listing(labels)}.")
            extra.append(labels.pop(name))
        elif getattr(other, "npartitions", None) != X.npartitions or other.ndim != 1:
            raise InputError(
                "With a Dask DataFrame, y and weights must name its columns, or be Dask Series "
                "with the same partitions."
            )
        else:
            extra.append(other)
    levels = {}
    for name, label in labels.items():
        dtype = X[label].dtype
        if isinstance(dtype, pd.CategoricalDtype) and X[label].cat.known:
            levels[name] = [
                _NO_LEVEL,
                *as_levels(pd.Series(dtype.categories, dtype=dtype)).categories,
            ]
        elif dtype.kind not in "biuf":
            raise InputError(
                f"Column {name!r} is {dtype}, and one pass cannot learn its levels. Call "
                "X.categorize() first, or drop the column."
            )
    frames = X.to_delayed(optimize_graph=False)
    columns = [
        other.to_delayed(optimize_graph=False)
        if hasattr(other, "npartitions")
        else [frame[other] for frame in frames]
        for other in extra
    ]
    return Encoding(list(labels), True, levels), list(zip(frames, *columns, strict=True))


def read_partition(reading: Reading, X: Any, *others: Any) -> Partition:
    encoding, names, constants, by_label, codes = reading
    X = dense(X)
    others = tuple(map(dense, others))
    framed = isinstance(X, pd.DataFrame)
    if any(
        len(other) != len(X) or (framed and not other.index.equals(X.index)) for other in others
    ):
        raise InputError(
            "X and y have different lengths or indexes within a partition. Keep the "
            "response in the same DataFrame, and give its name."
        )
    if by_label and not X.index.is_unique:
        raise unpaired("their row labels repeat")
    if framed:
        predictors = encoding.read(X.set_axis(column_names(X.columns), axis=1))
    else:
        predictors = suspect_columns(X, encoding.columns)

    raw = [pd.Series(other) for other in others]
    if codes is not None:
        raw[0] = pd.Series(codes.reindex(raw[0].to_numpy()).to_numpy())
    count = len(raw) - len(names)
    responses = [as_numbers("y", values, "The response") for values in raw[:count]]
    columns = {
        name: as_numbers(name, values, f"The {name}")
        for name, values in zip(names, raw[count:], strict=True)
    }
    columns |= {name: np.full(len(X), float(value)) for name, value in constants.items()}

    roles = {f"y ({k + 1})" if k else "y": y for k, y in enumerate(responses)} | columns
    # A predictor may have the same name.
    scanned = {f"{role} " if role in predictors else role: roles[role] for role in roles}
    faults = Faults()
    keep = ~faults.scan(predictors | scanned, len(X))
    if "weights" in columns:
        check_weights(columns["weights"])
        keep &= columns["weights"] > 0
    keep &= not faults.infinite  # The verdict will be an error, so spare the arithmetic.
    rows = slice(None) if keep.all() else keep
    matrix = encoding.matrix({n: c[rows] for n, c in predictors.items()}) if framed else X[rows]
    columns = {name: values[rows] for name, values in columns.items()}
    return Partition(matrix, np.column_stack(responses)[rows], columns, keep, faults)
