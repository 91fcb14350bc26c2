"""The column that a contrast sets, and the values that it is set to."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._common.doubt import Doubt, data_doubt
from .._common.types import Array
from .._common.words import number
from ..data.columns.column_index import ColumnIndex, finite_array
from ..data.columns.interpretation import level_name, places_among
from ..data.encoding.encoding import Encoding
from ..data.encoding.gaps import decoded
from ..decisions.curve_rows import quartiles_of
from ..errors import InputError, listing
from ..imputation.sample import factors_among


class Setting(NamedTuple):
    column: str
    place: int  # Among the columns of the table.
    values: Array  # A factor's are their places among its levels.
    labels: list[Any]  # The same, as the user knows them.
    is_factor: bool  # Whether nothing lies between its values.

    @classmethod
    def of(cls, encoding: Encoding, column: str, seen: Array, values: Any = None) -> "Setting":
        """Set a column to some ``values``. With none, take its levels or its quartiles."""
        place = encoding.columns.index(column)
        distinct = np.unique(seen)
        is_factor = len(distinct) == 2 or factors_among(encoding, seen[:, None], [column])[0]
        if values is not None:
            coded = _coded(encoding, column, values)
        elif column in encoding.levels:
            coded = np.arange(len(encoding.levels[column]), dtype=float)
        elif len(distinct) < 2:
            raise InputError(f"Column {column!r} does not vary here, so give its values.")
        else:
            coded = distinct if is_factor else quartiles_of(seen)
        labels = [label_of(encoding, column, value) for value in coded]
        return cls(column, place, coded, labels, is_factor)

    def check(self, encoding: Encoding, row: Array) -> None:
        """Refuse a value of which the formula makes no number, in this row of a coded table."""
        table = np.tile(row, (len(self.values), 1))
        table[:, self.place] = self.values
        is_number = np.isfinite(encoding.matrix(decoded(table, encoding))).all(axis=1)
        if not is_number.all():
            bad = listing(np.array(self.labels, object)[~is_number])
            raise InputError(f"The formula makes no number of {self.column!r} at {bad}.")

    def doubts(self, seen: Array) -> Iterator[Doubt]:
        outside = self.values[(self.values < seen.min()) | (self.values > seen.max())]
        if len(outside) and not self.is_factor:
            yield data_doubt(
                f"The values of {self.column!r} ran from {number(seen.min())} to "
                f"{number(seen.max())}, so the answer at {number(outside[0])} rests on the form of "
                "the model, and not on the data."
            )


def named_column(encoding: Encoding, column: Any) -> str:
    """Find the one column of the table that is named."""
    (place,) = ColumnIndex(encoding.columns, {}).find(column, "The contrast")
    name = encoding.columns[place]
    offset = encoding.column_sources.get("offset")
    if offset is not None and name in offset.columns:
        raise InputError(
            f"The offset is made from {name!r} too, so it cannot be set alone. Call pe.predict on "
            "tables that have the values you want."
        )
    return name


def label_of(encoding: Encoding, column: str, value: float) -> Any:
    if column in encoding.levels:
        return encoding.levels[column][int(value)]
    return int(value) if float(value).is_integer() else float(value)


def _coded(encoding: Encoding, column: str, values: Any) -> Array:
    given = np.atleast_1d(np.asarray(values, object))
    if given.ndim != 1 or not len(given):
        raise InputError("values must be one or more values of the column.")
    if column not in encoding.levels:
        coded = finite_array(given, "values")
    else:
        levels = encoding.levels[column]
        coded = places_among([level_name(value) or "" for value in given], levels).astype(float)
        if (coded < 0).any():
            raise InputError(
                f"Column {column!r} has no level {listing(given[coded < 0])}. Its levels are "
                f"{listing(levels)}."
            )
    if len(np.unique(coded)) < len(coded):
        raise InputError("values has the same value twice.")
    return coded
