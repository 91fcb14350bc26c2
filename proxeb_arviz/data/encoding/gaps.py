"""Predictors with missing values, kept as they came so that they can be imputed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._common.doubt import Doubt, data_doubt
from ..._common.types import Array
from ...advice import use
from ...errors import InputError, listing
from ...model.parts import Part, stored_as
from ..checks.missing_values import Faults, suspect_columns
from .encoding import Encoding

_MOSTLY = 0.5  # The share of a column that may be missing without a warning.
_FEWEST_SEEN = 5


@dataclass(frozen=True)
class Gaps(Part):
    role, home = "gaps", "constant_data"

    #: The columns of the table from which the coefficients' columns are made.
    columns: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)  # Of the gaps in those that have any.
    #: Those columns, with NaN for a gap. A factor's value is its place among its levels.
    table: Any = stored_as("incomplete", "obs", "predictor", default=None)
    #: The same with the imputation from which the design's X was made.
    completed: Any = stored_as("completed", "obs", "predictor", default=None)

    @classmethod
    def of(cls, columns: dict[str, Any], encoding: Encoding) -> "Gaps | None":
        """Record the columns that an encoding reads, unless none of them has a gap."""
        counts = {name: int(pd.isna(columns[name]).sum()) for name in encoding.columns}
        counts = {name: count for name, count in counts.items() if count}
        if not counts:
            return None
        dates = [name for name in encoding.columns if columns[name].dtype.kind in "mM"]
        entangled = encoding.recipe.entangled if encoding.recipe else []
        if dates or entangled:
            raise InputError(
                f"The formula cannot be worked out again for each imputation, because of "
                f"{listing(dates or entangled)}. Make that a column of numbers before fitting."
            )
        return cls(encoding.columns, counts, coded_table(columns, encoding))

    def at(self, rows: Array) -> "Gaps":
        """The record of only some rows, which may have no gap at all."""
        table = self.table[rows]
        counts = dict(zip(self.columns, np.isnan(table).sum(axis=0).tolist(), strict=True))
        return Gaps(self.columns, {name: count for name, count in counts.items() if count}, table)

    def doubts(self) -> list[Doubt]:
        n = len(self.table)
        mostly = {name: count for name, count in self.counts.items() if count > _MOSTLY * n}
        if not mostly:
            return []
        shares = [f"{name!r} ({count / n:.0%})" for name, count in mostly.items()]
        message = (
            f"Most values are missing in {', '.join(shares[:10])}, so the answer there rests more "
            "on the imputation than on the data. Compare it with that under "
            + use(drop=max(mostly, key=mostly.__getitem__))
            + "."
        )
        return [data_doubt(message)]


def provisionally_filled(name: str, column: Any) -> Any:
    """Fill a column's gaps with its own values in turn, so that it can be checked and scaled."""
    absent = np.asarray(pd.isna(column))
    if not absent.any():
        return column
    seen = np.flatnonzero(~absent)
    if len(seen) < _FEWEST_SEEN:
        raise InputError(
            f"Column {name!r} has only {len(seen)} values, which are too few to impute the rest "
            "from. Leave it out, with " + use(drop=name) + "."
        )
    source = np.arange(len(absent))
    source[absent] = seen[np.linspace(0, len(seen) - 1, absent.sum()).astype(int)]
    return column[source]


def coded_table(columns: dict[str, Any], encoding: Encoding) -> Array:
    """Turn numbers and factors into one table of floats, with NaN for a gap."""
    table = np.empty((len(columns[encoding.columns[0]]), len(encoding.columns)), order="F")
    for j, name in enumerate(encoding.columns):
        if name in encoding.levels:
            codes = encoding.as_fitted(name, columns[name]).codes
            table[:, j] = np.where(codes < 0, np.nan, codes)
        else:
            table[:, j] = columns[name]
    return table


def decoded(table: Array, encoding: Encoding) -> dict[str, Any]:
    """Undo ``coded_table``, for a table that has no gap."""
    columns: dict[str, Any] = dict(zip(encoding.columns, table.T, strict=True))
    for name, levels in encoding.levels.items():
        labels = pd.Index(levels, dtype=object)
        columns[name] = pd.Categorical.from_codes(columns[name].astype(int), labels)
    return columns


def encoded(table: Array, encoding: Encoding) -> Array:
    """Make the coefficients' columns from a table whose gaps have been filled."""
    if encoding.is_identity:
        return np.array(table, order="C")
    X = encoding.matrix(decoded(table, encoding))
    refuse_made_gaps(suspect_columns(X, encoding.names), len(X))
    return X


def refuse_made_gaps(columns: dict[str, Any], n: int) -> None:
    faults = Faults()
    faults.scan(columns, n)
    faults.verdict(
        "raise",
        "The formula's own terms make them, as the log of a negative number does, so they cannot "
        "be imputed. Make such a term a column of the table before fitting.",
    )
