"""The columns that stand beside X and y, such as weights. They lose the rows that X loses."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.types import Array
from ..errors import InputError, listing
from .interpretation import as_classes, as_numbers
from .tables import Table, as_column, as_label, paired

WEIGHTS = ("weights", "sampling_weights")


def _numbers(name: str, column: pd.Series) -> Array:
    return as_numbers(name, column, "The weights")


def as_offset(name: str, column: pd.Series) -> Array:
    values = as_numbers(name, column, "The offset")
    if count := np.sum(values == -np.inf):
        raise InputError(
            f"The offset is minus infinity in {count} of the rows, as the log of a zero exposure "
            "is. Nothing can happen in such a row, so correct it or leave it out."
        )
    return values


class Side(NamedTuple):
    argument: str
    given: Any  # A column's name, its values, or a function of the table that gives them.
    read: Callable[[str, pd.Series], Any] = _numbers


Sides = dict[str, Side]

#: The arguments of ``fit`` that give a value for each row, and how each is read.
READERS = {**dict.fromkeys(WEIGHTS, _numbers), "offset": as_offset}
READERS["trials"] = lambda name, column: as_numbers(name, column, "The trials")
READERS["event"] = lambda name, column: as_classes(column)
#: Those that new rows have too. One number may stand for every row's.
CARRIED = ("offset", "trials")


def take_column(table: Table, name: str, what: str) -> tuple[pd.Series, Table]:
    if name not in table.names:
        raise InputError(f"{what}={name!r} is not a column of X, which has {listing(table.names)}.")
    frame = table.values
    if sparse.issparse(frame):
        raise InputError(f"With a sparse X, give {what} as an array.")
    frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(frame, columns=table.names)
    rest = frame.drop(columns=name)
    return frame[name], table._replace(values=rest, names=list(rest.columns))


def beside(table: Table, given: Any, what: str) -> tuple[str, pd.Series, Table]:
    """A name for a column, its values in the order of the table's rows, and the other columns."""
    if (label := as_label(given, table.names)) is not None:
        column, table = take_column(table, label, what)
    elif what in CARRIED and isinstance(given, Real):
        column = pd.Series(np.full(table.values.shape[0], given))
    else:
        column, index = as_column(given(table) if callable(given) else given, what)
        column = paired(column, index, table.rows, table.values.shape[0], what)
        table = table if table.rows is not None else table._replace(rows=index)
    return column.name if isinstance(column.name, str) else what, column, table


def read_sides(table: Table, sides: Sides) -> tuple[dict[str, tuple[str, Any]], Table]:
    """Each side's name and values, and the table without the columns that they name."""
    found = {}
    for key, side in sides.items():
        name, column, table = beside(table, side.given, side.argument)
        found[key] = name, side.read(name, column)
    return found, table


def check_weights(weights: Array, what: str = "weights") -> None:
    if (weights < 0).any():
        raise InputError(f"{what} cannot be negative; {np.sum(weights < 0)} of them are.")


def have_weight(values: dict[str, tuple[str, Any]], n: int) -> Array:
    keep = np.ones(n, bool)
    for key in values.keys() & WEIGHTS:
        check_weights(values[key][1], key)
        keep &= values[key][1] > 0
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
