"""Dask arrays and DataFrames, reduced to sufficient statistics in one pass over their blocks."""

import re
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._common import checks
from .._common.types import Array
from .._runtime.resources import require_memory
from ..errors import InputError, listing
from ..model.design import Moments
from .encoding import Encoding, refuse_identifier
from .excerpt import Excerpt, typical_rows
from .faults import Faults, dropped_notices, suspect_columns
from .interpretation import as_levels, as_numbers
from .problem import Intake
from .row_columns import check_weights
from .tables import as_label, column_names, default_names, library_of, unmasked

_FAN_IN = 8
_NO_LEVEL = ""  # A baseline that no row has, so that every real level gets an indicator.


class _Pass(NamedTuple):
    """What every block needs to know."""

    encoding: Encoding
    weighted: bool
    by_label: bool
    excerpt_rows: int


class _Partial(NamedTuple):
    moments: Moments
    faults: Faults
    excerpt: Excerpt
    rows: int  # Before any were dropped.


def is_lazy(X: Any) -> bool:
    """Whether X is a Dask collection worth reducing. A wide one is smaller than its moments."""
    data = X.data if isinstance(X, xr.DataArray) else X
    if not is_dask(data) or data.ndim != 2:
        return False
    return hasattr(data, "columns") or not data.shape[0] <= data.shape[1] + 1


def in_memory(X: Any, sides: list[Any]) -> list[Any]:
    """X and its sides with no Dask left in them, computed together to keep them paired."""
    values = [X, *sides]
    by_label = needs_labels(X, sides)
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
        result = pd.concat(result) if isinstance(result, list) else result
        result = result.tocsr() if hasattr(result, "tocsr") and result.ndim == 2 else result
        labelled = isinstance(values[i], xr.DataArray)
        values[i] = values[i].copy(data=_dense(result)) if labelled else result
    if by_label and not values[0].index.is_unique:
        raise unpaired("their row labels repeat")
    return values


def reduce_lazily(
    X: Any, responses: list[Any], weights: Any, missing: str, intercept: bool
) -> Intake:
    dask = checks.optional_import("dask", "dask")
    sides = responses + ([weights] if weights is not None else [])
    split = _frame_blocks if hasattr(X, "columns") else _array_blocks
    declared, blocks = split(X, sides)
    p = len(declared.names)
    require_memory(2 * _FAN_IN * p * p, f"The moments of {p:,} columns", declared.how_to_narrow())
    plan = _Pass(
        declared, weights is not None, needs_labels(X, sides), -(-typical_rows(p) // len(blocks))
    )
    # One task's worth of settings, which Dask would otherwise pick apart for every block.
    settings = dask.delayed(plan, traverse=False)
    parts = [dask.delayed(_reduce_block)(settings, *block) for block in blocks]
    while len(parts) > 1:
        parts = [
            dask.delayed(_merge)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)
        ]
    moments, faults, excerpt, _ = parts[0].compute()
    dropped = faults.verdict(missing)
    if not moments.n:
        raise faults.emptied()
    encoding, kept = _without_empty_levels(declared, moments, intercept)
    both = np.append(kept, np.arange(p, len(moments.mean)))
    moments = moments._replace(mean=moments.mean[both], scatter=moments.scatter[np.ix_(both, both)])
    excerpt = excerpt._replace(X=excerpt.X[:, kept])
    statistics = moments.statistics(len(kept), intercept)
    notices = dropped_notices(dropped) + encoding.notices()
    return Intake(encoding, statistics, None, excerpt, notices, dropped)


def _without_empty_levels(
    declared: Encoding, moments: Moments, intercept: bool
) -> tuple[Encoding, Array]:
    """The encoding of the levels that occur, and where its columns lie among the declared ones."""
    position = {name: j for j, name in enumerate(declared.names)}
    levels = {
        factor: [level for level in own[1:] if moments.mean[position[f"{factor}[{level}]"]] > 0]
        for factor, own in declared.levels.items()
    }
    for factor, own in levels.items():
        refuse_identifier(factor, len(own), moments.n)
    encoding = Encoding.of(declared.columns, declared.named, levels, intercept)
    return encoding, np.array([position[name] for name in encoding.names])


def _dense(block: Any) -> Any:
    """A block as a plain array, with NaN where it was masked."""
    if isinstance(block, pd.DataFrame | pd.Series):
        return block
    return unmasked(block.todense() if hasattr(block, "todense") else block, "a block")


def _array_blocks(X: Any, sides: list[Any]) -> tuple[Encoding, list[Any]]:
    da = checks.optional_import("dask.array", "dask")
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
    X = X.rechunk({1: -1})
    columns = []
    for side in sides:
        side = side.data if isinstance(side, xr.DataArray) else side
        column = da.asarray(side if is_dask(side) else unmasked(side, "y"))
        column = column[:, 0] if column.shape[1:] == (1,) else column
        unknown = column.ndim == 1 and np.isnan(X.shape[0]) and column.numblocks == X.numblocks[:1]
        if column.shape != X.shape[:1] and not unknown:
            raise InputError(f"X has {X.shape[0]} rows, but y or weights has shape {column.shape}.")
        columns.append(column if unknown else column.rechunk(X.chunks[:1]))
    encoding = Encoding(names or default_names(X.shape[1]), names is not None)
    # Unoptimised, so that blocks which X and y share keep their keys and are read once.
    pieces = (array.to_delayed(optimize_graph=False).ravel() for array in (X, *columns))
    return encoding, list(zip(*pieces, strict=True))


def _frame_blocks(X: Any, sides: list[Any]) -> tuple[Encoding, list[Any]]:
    labels = dict(zip(column_names(X.columns), X.columns, strict=True))
    extra = []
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
        side.to_delayed(optimize_graph=False)
        if hasattr(side, "npartitions")
        else [frame[side] for frame in frames]
        for side in extra
    ]
    return Encoding(list(labels), True, levels), list(zip(frames, *columns, strict=True))


def _reduce_block(settings: _Pass, X: Any, *sides: Any) -> _Partial:
    encoding, weighted, by_label, excerpt_rows = settings
    X = _dense(X)
    sides = tuple(map(_dense, sides))
    framed = isinstance(X, pd.DataFrame)
    if any(len(side) != len(X) or (framed and not side.index.equals(X.index)) for side in sides):
        raise InputError(
            "X and y have different lengths or indexes within a partition. Keep the "
            "response in the same DataFrame, and give its name."
        )
    if by_label and not X.index.is_unique:
        raise unpaired("their row labels repeat")
    if framed:
        columns = encoding.read(X.set_axis(column_names(X.columns), axis=1))
    else:
        columns = suspect_columns(X, encoding.columns)
    numbers = [as_numbers("y", pd.Series(side), "The response") for side in sides]
    roles = [f"y ({k + 1})" if k else "y" for k in range(len(sides) - weighted)] + ["weights"]
    faults = Faults()
    scanned = {
        (f"{role} " if role in columns else "") or role: x
        for role, x in zip(roles, numbers, strict=False)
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
    weights = None if weights is None else weights[rows]
    excerpt = Excerpt.whole(matrix, Y, weights, np.flatnonzero(keep)).thinned(excerpt_rows, runs=1)
    return _Partial(Moments.of(matrix, Y, weights), faults, excerpt, len(X))


def _merge(parts: list[_Partial]) -> _Partial:
    faults = Faults()
    for part in parts:
        faults.absorb(part.faults)
    moments = reduce(Moments.merged, (part.moments for part in parts))
    sizes = [p.rows for p in parts]
    excerpt = Excerpt.joined([part.excerpt for part in parts], sizes)
    return _Partial(moments, faults, excerpt, sum(sizes))


_SHUFFLE = re.compile(r"(disk|p2p)shuffle|hashjoinp2p|hash-join|shuffle-transfer")


def is_dask(value: Any) -> bool:
    return library_of(value) in ("dask", "dask_expr")


def unpaired(detail: str) -> InputError:
    return InputError(
        f"The rows of X and y cannot be shown to pair up: {detail}, and Dask may then order each "
        "one's rows differently. Keep the response and weights in the same Dask DataFrame, and "
        "give their names, as in fit(frame, 'y')."
    )


def needs_labels(X: Any, sides: list[Any]) -> bool:
    """Whether only distinct, equal row labels can prove the pairing. If nothing can, raise."""
    X, *sides = (v.data if isinstance(v, xr.DataArray) else v for v in (X, *sides))
    sides = [side for side in sides if not isinstance(side, str | tuple | None)]
    if not sides or not any(map(is_dask, (X, *sides))):
        return False
    if all(
        is_dask(part) and hasattr(part, "expr") and hasattr(part, "divisions")
        for part in (X, *sides)
    ):
        origins = {_origins(part.expr) for part in (X, *sides)}
        if len(origins) > 1 and not all(part.known_divisions for part in (X, *sides)):
            raise unpaired("they were merged, shuffled or persisted separately")
        return len(origins) > 1
    if len({_shuffles(part) for part in (X, *sides)}) > 1:
        raise unpaired("one comes from a merge or shuffle that the other does not share")
    return False


def _origins(expression: Any) -> frozenset[str]:
    """The last steps before a frame that may have reordered rows, or that hide what came before."""
    found = set()
    seen = set()
    waiting = [expression]
    while waiting:
        step = waiting.pop()
        if step._name in seen or getattr(step, "ndim", 1) == 0:
            continue
        seen.add(step._name)
        if _keeps_order(step):
            waiting += step.dependencies()
        else:
            found.add(step._name)
    return frozenset(found)


def _keeps_order(step: Any) -> bool:
    kinds = {kind.__name__ for kind in type(step).__mro__}
    if kinds & {"FromGraph", "FromDelayed"}:
        return False
    return bool(
        kinds & {"Blockwise", "IO", "Repartition", "Concat", "Partitions", "MaybeAlignPartitions"}
    )


def _shuffles(collection: Any) -> frozenset[str]:
    keys = collection.__dask_graph__() if is_dask(collection) else ()
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    return frozenset(filter(_SHUFFLE.match, names))
