"""Taking in the columns that stand beside the predictors, such as the response and the weights.

Every such column goes through ``take``, whether it comes with an array, a frame or a formula, and
whether the rows are to be fitted or predicted.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._common.adaptation import Adaptation
from ..._common.doubt import Doubt
from ..._common.types import Array
from ...errors import InputError, listing
from ...model.family.columns import Column, RowColumn
from ..tables.named_table import NamedTable, as_column, as_label, not_among, paired
from .events import Equals, as_outcome, as_status, is_comparison, marked, several_censorings, traced
from .interpretation import as_classes, as_labels, as_numbers, as_ordered


def _refuse_minus_infinity(offset: Array) -> None:
    count = np.sum(offset == -np.inf)
    if count:
        raise InputError(
            f"The offset is minus infinity in {count} of the rows, as the log of a zero exposure "
            "is. Nothing can happen in such a row, so correct it or leave it out."
        )


WEIGHTS = RowColumn("weights")
SAMPLING_WEIGHTS = RowColumn("sampling_weights")
OFFSET = RowColumn("offset", for_new_rows=True, check=_refuse_minus_infinity)
CLUSTERS = RowColumn("clusters", "labels")

#: The columns that every family takes, beside those that it declares.
COMMON_COLUMNS = (WEIGHTS, SAMPLING_WEIGHTS, OFFSET)


@dataclass(frozen=True)
class Lookup:
    """A column that is found from the table's row labels, as places in a kinship are."""

    find: Callable[[NamedTable], Column]


class Given(NamedTuple):
    """What the user gave for a declared column."""

    declared: RowColumn
    #: The name of a column of X, its values, an ``Equals``, a ``Lookup``, or a ``Column`` as it is.
    source: Any


def _named_column(table: NamedTable, name: str, argument: str) -> tuple[pd.Series, NamedTable]:
    if name not in table.names:
        raise InputError(
            f"{argument}={name!r} is not a column of X, which has {listing(table.names)}."
        )
    frame = table.values
    if sparse.issparse(frame):
        raise InputError(f"With a sparse X, give {argument} as an array.")
    if not isinstance(frame, pd.DataFrame):
        frame = pd.DataFrame(frame, columns=table.names)
    rest = frame.drop(columns=name)
    return frame[name], table._replace(values=rest, names=list(rest.columns))


def located(table: NamedTable, given: Given) -> tuple[pd.Series, NamedTable]:
    """The raw values in the order of the table's rows, and the table without them."""
    argument = given.declared.name
    n = table.values.shape[0]
    name = as_label(given.source, table.names)
    if name is not None:
        return _named_column(table, name, argument)
    if given.declared.for_new_rows and isinstance(given.source, Real):
        return pd.Series(np.full(n, given.source)), table
    column, index = as_column(given.source, argument)
    column = paired(column, index, table.rows, n, argument)
    if table.rows is None:
        table = table._replace(rows=index)
    return column, table


def read(declared: RowColumn, raw: pd.Series, in_table: bool = False) -> Column:
    """Interpret raw values as the declaration says, and check them.

    ``in_table`` says that they are a column of the user's table, so that advice can name it.
    """
    title = raw.name if isinstance(raw.name, str) else declared.name
    column = title if in_table else None
    values: Any
    doubts: tuple[Doubt, ...] = ()
    adaptations: tuple[Adaptation, ...] = ()
    if _is_status(declared):
        values, doubts, adaptations = as_status(raw, column)
    elif declared.holds == "indicator":
        values, doubts, adaptations = as_outcome(raw, column)
    elif declared.holds == "ordered":
        values = as_ordered(title, raw, column)
    elif declared.holds == "labels" or (declared.holds == "either" and _is_plainly_labels(raw)):
        values = as_labels(raw)
    else:
        role = "response" if declared.name == "y" else declared.name.replace("_", " ")
        values = as_numbers(title, raw, f"The {role}")
    if declared.check is not None:
        declared.check(values)
    origin: dict[str, Any] | None = {"column": title} if in_table else None
    if in_table and _is_status(declared):
        origin = _status_origin(title, values, values == _event_label(values))
    return Column(title, values, doubts, origin, adaptations)


def _is_plainly_labels(raw: pd.Series) -> bool:
    """Whether a response is an ordered categorical, or has two labels."""
    if getattr(raw.dtype, "ordered", False):
        return True
    return (
        raw.dtype.kind not in "biuf"
        and len(as_labels(raw).remove_unused_categories().categories) == 2
    )


def _event_label(status: pd.Categorical) -> str:
    """The later of two labels. If only one occurs, it is an event unless it is 0 or false."""
    labels = [label for label in status.categories if label not in ("0", "False")]
    return status.categories[-1] if len(status.categories) > 1 else next(iter(labels), "1")


def _status_origin(column: str, status: pd.Categorical, happened: Any) -> dict[str, Any]:
    events = sorted(set(status[np.asarray(happened)]))
    others = [label for label in status.categories if label not in events]
    if not others and events in (["1"], ["True"]):
        others = ["0"]
    return {"column": column, "events": events, "others": others}


def _is_status(declared: RowColumn) -> bool:
    """Whether it marks an event, and stands beside the response."""
    return declared.holds == "indicator" and declared.name != "y"


def _take_event(table: NamedTable, declared: RowColumn, event: Equals) -> tuple[Column, NamedTable]:
    status, table = _named_column(table, event.column, declared.name)
    happened, doubts = marked(status, event)
    origin = _status_origin(event.column, as_classes(status), happened == 1)
    return read(declared, happened)._replace(doubts=tuple(doubts), origin=origin), table


def _take_status(
    table: NamedTable, declared: RowColumn, raw: pd.Series
) -> tuple[Column, NamedTable]:
    """Take a status that was given by value, and with it the column that it was made from."""
    if table.named and raw.name in table.names:
        status, rest = _named_column(table, str(raw.name), declared.name)
        if raw.reset_index(drop=True).equals(status.reset_index(drop=True)):
            return read(declared, raw, in_table=True), rest
        event = traced(raw, status)
        if event is not None:
            return _take_event(table, declared, event)
    column = read(declared, raw)
    return column._replace(doubts=()) if is_comparison(raw) else column, table


def take(table: NamedTable, given: Given) -> tuple[Column, NamedTable]:
    """One column, paired with the table's rows; and the table without it, if it was in there."""
    declared, source = given
    if isinstance(source, Column):
        return source, table
    if isinstance(source, Lookup):
        return source.find(table), table
    if isinstance(source, Equals):
        return _take_event(table, declared, source)
    raw, rest = located(table, given)
    in_table = len(rest.names) < len(table.names)
    if _is_status(declared) and not in_table:
        return _take_status(rest, declared, raw)
    return read(declared, raw, in_table), rest


def take_all(table: NamedTable, given: dict[str, Given]) -> tuple[dict[str, Column], NamedTable]:
    """Take each column. Several kinds of event may come from one column of statuses."""
    statuses = [key for key in given if _is_status(given[key].declared)]
    columns = {}
    whole = table
    for key in given:
        columns[key], rest = take(whole if key in statuses else table, given[key])
        taken = not_among(table.names, rest.names)
        table = _without(table, taken)._replace(rows=rest.rows) if key in statuses else rest
    return explained(whole, columns, [one.declared for one in given.values()]), table


def _without(table: NamedTable, names: list[str]) -> NamedTable:
    for name in names:
        _, table = _named_column(table, name, name)
    return table


def explained(
    table: NamedTable, columns: dict[str, Column], declared: Iterable[RowColumn]
) -> dict[str, Column]:
    """Among several kinds of event, doubt a status only if rows with none still differ in it."""
    events = {d.name: columns[d.name] for d in declared if _is_status(d) and d.name in columns}
    if len(events) < 2:
        return columns
    is_censored = np.all([c.values != _event_label(c.values) for c in events.values()], axis=0)
    for name, column in events.items():
        doubts = [doubt for doubt in column.doubts if doubt.code != "status"]
        if len(doubts) < len(column.doubts) and column.origin is not None:
            title = column.origin["column"]
            status, _ = _named_column(table, title, name)
            doubts += several_censorings(title, as_classes(status)[is_censored])
        events[name] = column._replace(doubts=tuple(doubts))
    return columns | events


def check_weights(weights: Array, what: str = "weights") -> None:
    if (weights < 0).any():
        raise InputError(f"{what} cannot be negative; {np.sum(weights < 0)} of them are.")


def have_weight(columns: dict[str, Column], n: int) -> Array:
    """Which rows have no weight of zero."""
    keep = np.ones(n, bool)
    for key in (WEIGHTS.name, SAMPLING_WEIGHTS.name):
        if key in columns:
            check_weights(columns[key].values, key)
            keep &= columns[key].values > 0
    return keep


def as_counts(sampling_weights: Array) -> Array:
    """How often each row counts: they sum to Kish's effective sample size."""
    relative = sampling_weights / sampling_weights.max()
    counts = relative * relative.sum() / (relative @ relative)
    if counts.sum() < min(5, len(counts) / 2):
        raise InputError(
            f"The sampling_weights are so uneven that the {len(counts):,} rows are worth only "
            f"{counts.sum():.1f}. Check the largest, or trim them."
        )
    return np.maximum(counts, 1e-30)


def as_counts_within(sampling_weights: Array, clusters: Array) -> Array:
    """How often each row counts, so that each cluster has its own effective sample size.

    A cluster's weighted mean then varies as the model expects, and the variances are not biased
    (Pfeffermann et al. 1998).
    """
    relative = sampling_weights / sampling_weights.max()
    totals = np.bincount(clusters, relative)
    squares = np.bincount(clusters, relative**2)
    return np.maximum(relative * totals[clusters] / squares[clusters], 1e-30)
