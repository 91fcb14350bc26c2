"""The first pass over Dask data: their sufficient statistics, and an excerpt of their rows."""

import math
from functools import reduce
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common.types import Array
from ..._runtime.resources import require_memory
from ...errors import InputError
from ...model.design import Moments
from ...model.family.columns import Column, RowColumn
from ...model.family.likelihood import Likelihood
from ..checks.missing_values import Faults, dropped_doubts
from ..columns.row_columns import OFFSET, read
from ..encoding.encoding import Encoding, refuse_identifier
from ..problem import Intake
from ..tables.dask_pairing import needs_labels
from ..tables.excerpt import Excerpt, typical_rows
from ..tables.named_table import as_column
from .collections import dense, is_collection
from .partitions import Reading, read_partition, reduced, split
from .rows import LazyRows

_MOMENTS_AT_ONCE = 16  # Matrices that a merge may hold.
_MOST_LABELS = 1000  # Of a response that is read as labels.
_SHORTEST_RUN, _MOST_RUNS = 100, 20  # Of a partition's rows in the excerpt.


class _Partial(NamedTuple):
    moments: Moments
    faults: Faults
    excerpt: Excerpt  # Its Y ends with the other columns.
    rows: int  # Before any were dropped.


def reduce_lazily(
    X: Any,
    responses: list[Any],
    columns: dict[str, Any],
    missing: str,
    intercept: bool,
    family: Likelihood,
) -> Intake:
    """Reduce a Dask collection in one pass. A lazy response of labels takes another."""
    labels = None
    has_labels = family.response.holds != "numbers"
    is_named = isinstance(responses[0], str)
    if has_labels and not is_named and not is_collection(responses[0]):
        labels, codes = _read_as_labels(family.response, as_column(responses[0], "y")[0], False)
        responses = [codes if isinstance(responses[0], pd.Series) else codes.to_numpy()]
    columns, constants = _without_constants(columns, family)
    others = [*responses, *columns.values()]
    declared, partitions = split(X, others)
    p = len(declared.names)
    room = _MOMENTS_AT_ONCE * p * p
    require_memory(room, f"The moments of {p:,} columns", declared.how_to_narrow())
    reading = Reading(declared, list(columns), constants, needs_labels(X, others))
    if has_labels and labels is None:
        distinct = reduced(_distinct, None, [partition[1:2] for partition in partitions], _joined)
        labels, codes = _read_as_labels(family.response, distinct, is_named)
        reading = reading._replace(codes=codes.set_axis(distinct.to_numpy()))

    settings = reading, math.ceil(typical_rows(p) / len(partitions))
    moments, faults, excerpt, _ = reduced(_summary, settings, partitions, _merge)
    dropped = faults.verdict(missing)
    if not moments.n:
        raise faults.emptied()
    encoding, kept = _without_empty_levels(declared, moments, intercept)
    both = np.append(kept, np.arange(p, len(moments.mean)))
    moments = moments._replace(mean=moments.mean[both], scatter=moments.scatter[np.ix_(both, both)])
    statistics = moments.statistics(len(kept), intercept)
    doubts = dropped_doubts(dropped) + encoding.doubts(encoding.levels)

    Y, beside = np.hsplit(excerpt.Y, [len(responses)])
    excerpt = excerpt._replace(X=excerpt.X[:, kept], Y=Y)
    if family.is_quadratic:
        return Intake(encoding, statistics, None, excerpt, doubts, dropped)
    of_excerpt = {"y": Y[:, 0]} | dict(zip(columns | constants, beside.T, strict=True))
    rows = LazyRows(partitions, reading, kept, labels, excerpt.X, of_excerpt)
    if family.additive_noise and "offset" in of_excerpt:
        excerpt = excerpt._replace(Y=Y - of_excerpt["offset"][:, None])
    return Intake(encoding, statistics, None, excerpt, doubts, dropped, lazy_rows=rows)


def _without_constants(
    columns: dict[str, Any], family: Likelihood
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Set apart the columns that are given as one number, which stands for every row's."""
    names = [column.name for column in (OFFSET, *family.columns) if column.for_new_rows]
    constants = {name: columns[name] for name in names if isinstance(columns.get(name), Real)}
    return {name: columns[name] for name in columns if name not in constants}, constants


def _read_as_labels(
    declared: RowColumn, raw: pd.Series, in_table: bool
) -> tuple[Column, pd.Series]:
    """Read values as a response's labels. Also give each one's place among them, or NaN."""
    labels = read(declared, raw, in_table)
    labels = labels._replace(values=labels.values.remove_unused_categories())
    codes = np.where(labels.values.codes < 0, np.nan, labels.values.codes)
    return labels, pd.Series(codes, raw.index)


def _distinct(_: None, y: Any) -> pd.Series:
    return _joined([pd.Series(dense(y))])


def _joined(parts: list[pd.Series]) -> pd.Series:
    distinct = pd.concat(parts, ignore_index=True).dropna().drop_duplicates()
    if len(distinct) > _MOST_LABELS:
        raise InputError(
            f"The response has over {_MOST_LABELS:,} different values, and this family needs a few "
            "classes. Fit it as a number."
        )
    return distinct


def _without_empty_levels(
    declared: Encoding, moments: Moments, intercept: bool
) -> tuple[Encoding, Array]:
    """The encoding of the levels that occur, and where its columns lie among the declared ones."""
    position = {name: j for j, name in enumerate(declared.names)}
    levels = {
        factor: [
            level for level in its_levels[1:] if moments.mean[position[f"{factor}[{level}]"]] > 0
        ]
        for factor, its_levels in declared.levels.items()
    }
    for factor, its_levels in levels.items():
        refuse_identifier(factor, len(its_levels), moments.n)
    encoding = Encoding.of(declared.columns, declared.named, levels, intercept)
    return encoding, np.array([position[name] for name in encoding.names])


def _summary(settings: tuple[Reading, int], *pieces: Any) -> _Partial:
    reading, excerpt_rows = settings
    X, Y, columns, is_kept, faults = read_partition(reading, *pieces)
    weights = columns.get("weights")
    beside = np.column_stack([Y, *columns.values()])
    runs = int(np.clip(excerpt_rows // _SHORTEST_RUN, 1, _MOST_RUNS))
    excerpt = Excerpt.whole(X, beside, weights, np.flatnonzero(is_kept)).thinned(excerpt_rows, runs)
    return _Partial(Moments.of(X, Y, weights), faults, excerpt, len(is_kept))


def _merge(parts: list[_Partial]) -> _Partial:
    faults = Faults()
    for part in parts:
        faults.absorb(part.faults)
    moments = reduce(Moments.merged, (part.moments for part in parts))
    sizes = [p.rows for p in parts]
    excerpt = Excerpt.joined([part.excerpt for part in parts], sizes)
    return _Partial(moments, faults, excerpt, sum(sizes))
