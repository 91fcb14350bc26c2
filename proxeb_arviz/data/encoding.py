"""Turning a table's columns into numbers, the same way at fit time and at prediction time."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common.types import Array
from .._runtime.resources import require_memory
from ..advice import use
from ..errors import DataWarning, InputError, Notice, listing
from .formulas.recipe import Recipe
from .interpretation import as_levels, as_numbers, doubtful_levels
from .preparation import Preparation
from .tables import column_names


def refuse_identifier(name: str, levels: int, n: int) -> None:
    if levels == n > 2 or levels > max(20, n / 2):
        raise InputError(
            f"Column {name!r} has {levels} different values in {n} rows, so it looks like an "
            "identifier. Use " + use(drop=name) + " or " + use(row_labels=name) + "."
        )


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
    preparation: Preparation = field(default_factory=Preparation)
    recipe: Recipe | None = None  # If a formula made the columns.

    @classmethod
    def learn(cls, columns: dict[str, Any], named: bool, intercept: bool) -> Encoding:
        levels = {}
        for name, column in columns.items():
            if isinstance(column, pd.Categorical):
                levels[name] = list(column.remove_unused_categories().categories)
                refuse_identifier(name, len(levels[name]), len(column))
        return cls.of(list(columns), named, levels, intercept)

    @classmethod
    def of(
        cls, columns: list[str], named: bool, levels: dict[str, list[str]], intercept: bool
    ) -> Encoding:
        return cls(columns, named, levels, None if intercept else next(iter(levels), None))

    def record(self) -> dict[str, Any]:
        """For JSON. Without factors the columns are the coefficients, so they are not repeated."""
        columns = {"columns": self.columns} if self.levels else {}
        columns |= {"formula": self.recipe.record()} if self.recipe else {}  # type: ignore[dict-item]
        return {
            "named": self.named,
            "levels": self.levels,
            **columns,
            "preparation": self.preparation._asdict(),
        }

    @classmethod
    def from_record(
        cls,
        record: dict[str, Any],
        names: Iterable[Any],
        intercept: bool,
        handle: str | None = None,
    ) -> Encoding:
        columns = record.get("columns") or list(map(str, names))
        encoding = cls.of(columns, record["named"], record["levels"], intercept)
        recipe = Recipe(**record["formula"], handle=handle) if "formula" in record else None
        return replace(
            encoding, preparation=Preparation(**record.get("preparation", {})), recipe=recipe
        )

    @property
    def source(self) -> Encoding | Recipe:
        """What knows the ``columns`` of the user's table, and their ``levels``."""
        return self.recipe or self

    def indicated(self, factor: str) -> list[str]:
        levels = self.levels[factor]
        return levels if factor == self.without_baseline or len(levels) == 1 else levels[1:]

    @property
    def factors(self) -> dict[str, list[str]]:
        """The names of each factor's indicators, or of each of a formula's terms' columns."""
        if self.recipe is not None:
            return self.recipe.groups
        return {f: [f"{f}[{level}]" for level in self.indicated(f)] for f in self.levels}

    @cached_property
    def names(self) -> list[str]:
        factors = self.factors if self.levels else {}
        return column_names(n for column in self.columns for n in factors.get(column, [column]))

    def notices(self, undeclared: Collection[str] = ()) -> list[Notice]:
        """Doubts about the levels. The ``undeclared`` columns came as plain text."""
        return [
            Notice(DataWarning, message)
            for name, levels in self.levels.items()
            for message in doubtful_levels(name, levels, name not in undeclared)
        ]

    def how_to_narrow(self) -> str:
        if not self.levels:
            return "Use fewer columns."
        widest = max(self.levels, key=lambda factor: len(self.levels[factor]))
        count = sum(map(bool, self.levels[widest]))
        return (
            f"Column {widest!r} has {count:,} levels. Merge its rare levels, give its indicators "
            "as a sparse matrix, or use " + use(drop=widest) + "."
        )

    def read(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Interpret new rows as the fitted ones were."""
        return {
            name: as_levels(frame[name])
            if name in self.levels
            else as_numbers(name, frame[name], "Column")
            for name in self.columns
        }

    def matrix(self, columns: dict[str, Any]) -> Array:
        n, p = len(columns[self.columns[0]]), len(self.names)
        if self.levels:
            require_memory(5 * n * p, f"{n:,} rows of {p:,} columns", self.how_to_narrow())
        parts: list[Array] = []
        for name in self.columns:
            parts += (
                self._indicators(name, columns[name]) if name in self.levels else [columns[name]]
            )
        return np.column_stack(parts).astype(float, copy=False)

    def _indicators(self, name: str, column: pd.Categorical) -> Sequence[Array]:
        levels = self.levels[name]
        # A code is the same level however its number is written: 1, 1.0 or 01.
        position = {_spelling(level): j for j, level in enumerate(levels)}
        position |= {level: j for j, level in enumerate(levels)}
        found = [position.get(x, position.get(_spelling(x), -1)) for x in column.categories]
        codes = np.array(found, int)[column.codes]
        if unseen := set(column[codes < 0]):
            raise InputError(
                f"Column {name!r} has the level {listing(sorted(unseen))}, which the fit never "
                f"saw. Its levels were {listing(self.levels[name])}."
            )
        return [codes == position[level] for level in self.indicated(name)]


def _spelling(level: str) -> str:
    if re.fullmatch(r"[-+]?\d{1,15}([.,]\d+)?", level):
        return repr(float(level.replace(",", ".")))
    return level
