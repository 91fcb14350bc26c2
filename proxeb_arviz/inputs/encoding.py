"""Turning a table's columns into numbers, the same way at fit time and at prediction time."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..advice import use
from ..errors import DataWarning, InputError, Notice, listing
from .tables import column_names, normal_text

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"(?i)(?:\d{1,4}([-/.])\d{1,2}\1\d{1,4}|(?:19|20)\d\d-[01]\d"
    rf"|\d{{1,2}}[- ]{_MONTH}[- ,]+\d{{2,4}}|{_MONTH} \d{{1,2}},? \d{{4}}|\d{{1,2}}:\d\d(?::\d\d)?)"
    r"(?:[ T,].*)?"
)
_TEMPORAL = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


def is_plain_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _level(value: Any) -> str | None:
    """A category as text, so that 1, 1.0 and " 1" are one level. Blank text is missing."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return normal_text(text) or None


def as_levels(column: pd.Series) -> pd.Categorical:
    """The column as text categories: in their declared order, or else sorted."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    raw = pd.Categorical(column if declared else column.astype(object))
    labels = [_level(value) for value in raw.categories]
    distinct = list(dict.fromkeys(label for label in labels if label is not None))
    levels = pd.Index(distinct if declared else sorted(distinct), dtype=object)
    codes = np.append(levels.get_indexer(pd.Index(labels, dtype=object)), -1)[raw.codes]
    return pd.Categorical.from_codes(codes, levels)


def _refuse_date(name: str) -> InputError:
    return InputError(
        f"Column {name!r} holds dates or times. Turn it into a number, such as days since a "
        "start date, or drop it."
    )


def interpret(name: str, column: pd.Series) -> Array | pd.Categorical:
    """A column as floats, with NaN for missing, or as categories."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary"):
        return as_levels(column)
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        raise _refuse_date(name)
    if dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    present = column.dropna().astype(object)
    kinds = set(map(type, present))
    if any(issubclass(kind, _TEMPORAL) for kind in kinds):
        raise _refuse_date(name)
    if any(
        issubclass(kind, complex) or not issubclass(kind, Number | str | bytes | np.bool_)
        for kind in kinds
    ):
        found = listing(sorted(kind.__name__ for kind in kinds))
        raise InputError(f"Column {name!r} must hold real numbers or text; it holds {found}.")
    if not any(issubclass(kind, str | bytes) for kind in kinds):
        return column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=float)
    levels = as_levels(column)
    _refuse_disguised(name, levels)
    return levels


def _refuse_disguised(name: str, column: pd.Categorical) -> None:
    """Text that is really dates or numbers must not become an indicator for each value."""
    levels = pd.Series(column.categories, dtype=object)
    counts = np.bincount(column.codes[column.codes >= 0], minlength=len(levels))
    if not counts.any():
        return
    if counts[levels.str.fullmatch(_DATE).to_numpy(bool)].sum() >= 0.8 * counts.sum():
        raise _refuse_date(name)
    numeric = levels.str.fullmatch(r"[-+−(]?[$€£]? ?[-+]?[\d.,' ]*\d\.?([eE][-+]?\d+)? ?[%€)]?")
    numeric = numeric.to_numpy(bool)
    if counts[numeric].sum() >= 0.8 * counts.sum() or numeric.sum() > max(10, len(levels) / 2):
        odd = levels[pd.to_numeric(levels, errors="coerce").isna()]
        found = f"nearly all numbers, apart from {listing(odd, 4)}" if len(odd) else "all numbers"
        raise InputError(
            f"Column {name!r} is text that is {found}. Correct it so that it holds numbers, or "
            "if those are its levels, use " + use(categorical=name) + "."
        )


def as_numbers(name: str, column: pd.Series, role: str) -> Array:
    values = interpret(name, column)
    if isinstance(values, pd.Categorical):
        raise InputError(
            f"{role} {name!r} must be numeric, but it has the levels "
            f"{listing(values.categories, 4)}."
        )
    return values


@dataclass(frozen=True)
class Encoding:
    """The source columns, and the levels of those that are categorical.

    A factor's first level is its baseline and has no indicator, except in the one factor that
    stands in for a missing intercept.
    """

    columns: list[str]
    named: bool
    levels: dict[str, list[str]] = field(default_factory=dict)
    without_baseline: str | None = None

    @classmethod
    def learn(cls, columns: dict[str, Any], named: bool, intercept: bool) -> Encoding:
        levels = {}
        for name, column in columns.items():
            if isinstance(column, pd.Categorical):
                levels[name] = list(column.remove_unused_categories().categories)
                count, n = len(levels[name]), len(column)
                if count == n > 2 or count > max(20, n / 2):
                    raise InputError(
                        f"Column {name!r} has {count} different values in {n} rows, so it looks "
                        "like an identifier. Use "
                        + use(drop=name)
                        + " or "
                        + use(row_labels=name)
                        + "."
                    )
        return cls.of(list(columns), named, levels, intercept)

    @classmethod
    def of(
        cls, columns: list[str], named: bool, levels: dict[str, list[str]], intercept: bool
    ) -> Encoding:
        return cls(columns, named, levels, None if intercept else next(iter(levels), None))

    def indicated(self, factor: str) -> list[str]:
        levels = self.levels[factor]
        return levels if factor == self.without_baseline or len(levels) == 1 else levels[1:]

    @property
    def factors(self) -> dict[str, list[str]]:
        """The names of each factor's indicators."""
        return {f: [f"{f}[{level}]" for level in self.indicated(f)] for f in self.levels}

    @property
    def names(self) -> list[str]:
        factors = self.factors
        return column_names(n for column in self.columns for n in factors.get(column, [column]))

    def notices(self) -> list[Notice]:
        """Levels that differ only in letter case are more often a slip than two categories."""
        found = []
        for name, levels in self.levels.items():
            folded = Counter(level.casefold() for level in levels)
            alike = [level for level in levels if folded[level.casefold()] > 1]
            if alike:
                message = f"Column {name!r} has levels that differ only in case: {listing(alike)}."
                found.append(Notice(DataWarning, f"{message} Merge them if they mean the same."))
        return found

    def read(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Interpret new rows as the fitted ones were."""
        return {
            name: as_levels(frame[name])
            if name in self.levels
            else as_numbers(name, frame[name], "Column")
            for name in self.columns
        }

    def matrix(self, columns: dict[str, Any]) -> Array:
        parts: list[Array] = []
        for name in self.columns:
            parts += (
                self._indicators(name, columns[name]) if name in self.levels else [columns[name]]
            )
        return np.column_stack(parts).astype(float, copy=False)

    def _indicators(self, name: str, column: pd.Categorical) -> Sequence[Array]:
        unseen = set(column.remove_unused_categories().categories) - set(self.levels[name])
        if unseen:
            raise InputError(
                f"Column {name!r} has the level {listing(sorted(unseen))}, which the fit never "
                f"saw. Its levels were {listing(self.levels[name])}."
            )
        return [np.asarray(column == level) for level in self.indicated(name)]
