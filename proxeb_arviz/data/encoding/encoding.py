"""Turning a table's columns into numbers, the same way at fit time and at prediction time."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._common.doubt import Doubt
from ..._common.types import Array
from ..._runtime.resources import require_memory
from ...advice import use
from ...errors import InputError
from ..checks.levels import level_doubts
from ..columns.interpretation import as_levels, as_numbers, places_among
from ..formulas.recipe import Recipe, refuse_unseen
from ..tables.named_table import NamedTable, column_names, not_among
from .curves import Curve, curve_names, curve_term
from .preparation import Preparation
from .products import Shift, shift_matrix


def refuse_identifier(name: str, levels: int, n: int) -> None:
    """Refuse a text column that has so many levels that it cannot be a predictor."""
    if not (levels == n > 2 or levels > max(20, n / 2)):
        return
    message = (
        f"Column {name!r} has {levels} different values in {n} rows, so it looks like an "
        "identifier. Use " + use(drop=name) + " or " + use(row_labels=name) + "."
    )
    if levels < n:
        message += " If it marks groups of rows, use " + use(clusters=name) + "."
    raise InputError(message)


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
    recipe: Recipe | None = None  # If a formula makes the coefficients' columns from these.
    #: For a column that new rows need too, such as an offset, the columns that add up to it.
    column_sources: dict[str, Encoding] = field(default_factory=dict)
    #: What the user called "y", and each other column that stands beside the predictors.
    titles: dict[str, str] = field(default_factory=dict)
    #: The ``origin`` of each of those that was taken from the table.
    origins: dict[str, dict[str, Any]] = field(default_factory=dict)
    centring: list[Shift] = field(default_factory=list)  # Of a formula's products.
    #: For each column that has a curve beside its line. The curves' columns come after all others.
    curves: dict[str, Curve] = field(default_factory=dict)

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

    @classmethod
    def by_formula(cls, recipe: Recipe) -> Encoding:
        return cls(recipe.columns, True, recipe.levels, recipe=recipe)

    def record(self) -> dict[str, Any]:
        """Describe the encoding as JSON.

        Without factors the columns are the coefficients, so their names are not repeated.
        """
        record: dict[str, Any] = {"named": self.named, "levels": {}}
        if self.recipe:
            record["formula"] = self.recipe.record()
        elif not self.is_identity:
            record["levels"] = self.levels
            record["columns"] = self.columns
        if self.centring:
            record["centring"] = self.centring
        if self.curves:
            record["curves"] = self.curves
        if self.titles:
            record["titles"] = self.titles
        if self.origins:
            record["origins"] = self.origins
        if self.column_sources:
            sources = self.column_sources.items()
            record["sides"] = {key: [source.record(), source.names] for key, source in sources}
        record["preparation"] = self.preparation._asdict()
        return record

    @classmethod
    def from_record(
        cls,
        record: dict[str, Any],
        names: Iterable[Any],
        intercept: bool,
        handle: str | None = None,
    ) -> Encoding:
        coefficients = list(map(str, names))
        if "formula" in record:
            recipe = Recipe(**{"names": coefficients, **record["formula"]}, handle=handle)
            encoding = cls.by_formula(recipe)
        else:
            columns = record.get("columns") or coefficients
            encoding = cls.of(columns, record["named"], record["levels"], intercept)
        stored = record.get("sides", {})
        sources = {
            key: cls.from_record(source, names, True) for key, (source, names) in stored.items()
        }
        preparation = Preparation(**record.get("preparation", {}))
        return replace(
            encoding,
            preparation=preparation,
            column_sources=sources,
            titles=record.get("titles", {}),
            origins=record.get("origins", {}),
            centring=[Shift(*shift) for shift in record.get("centring", [])],
            curves={name: Curve(*curve) for name, curve in record.get("curves", {}).items()},
        )

    def forgetting(self, arguments: Collection[str]) -> Encoding:
        """The encoding without its record of the columns that these arguments took."""

        def rest(record: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in record.items() if key not in arguments}

        sources = rest(self.column_sources)
        return replace(
            self, column_sources=sources, titles=rest(self.titles), origins=rest(self.origins)
        )

    @property
    def is_identity(self) -> bool:
        return not self.levels and not self.curves and self.recipe is None

    def is_applied_to(self, table: NamedTable) -> bool:
        """Whether a table has a column for each coefficient already, as the stored X does."""
        if self.recipe is None:
            return bool(self.levels) and table.named and not not_among(self.names, table.names)
        cannot = not_among(self.columns, table.names) or self.recipe.unknown
        return not table.named or (bool(cannot) and not not_among(self.names, table.names))

    def indicated(self, factor: str) -> list[str]:
        levels = self.levels[factor]
        return levels if factor == self.without_baseline or len(levels) == 1 else levels[1:]

    @property
    def factors(self) -> dict[str, list[str]]:
        """The names of each factor's indicators, or of a formula's term's or a curve's columns."""
        of_curves = {curve_term(name): curve_names(name) for name in self.curves}
        if self.recipe is not None:
            return self.recipe.groups | of_curves
        return {
            f: [f"{f}[{level}]" for level in self.indicated(f)] for f in self.levels
        } | of_curves

    @property
    def wide_terms(self) -> list[str]:
        """The predictors that have several columns: factors, splines and polynomials."""
        return [name for name, members in self.factors.items() if len(members) > 1]

    @property
    def categorical(self) -> list[str]:
        """The factors that have several columns, and are not made of numbers alone."""
        if self.recipe is None:
            return [name for name in self.wide_terms if name in self.levels]
        marks = [f":{text}[" for text in self.recipe.categories]
        first_columns = {name: f":{self.factors[name][0]}" for name in self.wide_terms}
        return [name for name, first in first_columns.items() if any(m in first for m in marks)]

    @cached_property
    def names(self) -> list[str]:
        of_curves = [name for column in self.curves for name in curve_names(column)]
        if self.recipe is not None:
            return self.recipe.names + of_curves
        factors = self.factors
        names = [name for column in self.columns for name in factors.get(column, [column])]
        return column_names(names + of_curves)

    @cached_property
    def sources(self) -> dict[str, frozenset[str]]:
        """Map each coefficient to the columns of the table that it is made from."""
        terms = {column: [column] for column in self.columns}
        if self.recipe is not None:
            terms = {
                ":".join(text for _, text in term): self.recipe.columns_in(term)
                for term in self.recipe.terms
            }
        terms |= {curve_term(column): [column] for column in self.curves}
        term_of = {name: term for term, members in self.factors.items() for name in members}
        return {name: frozenset(terms.get(term_of.get(name, name), [name])) for name in self.names}

    @cached_property
    def own_terms(self) -> dict[str, list[str]]:
        """Map each column of the table to the coefficients that are made from it alone."""
        made: dict[str, list[str]] = {}
        for name, sources in self.sources.items():
            if len(sources) == 1:
                made.setdefault(min(sources), []).append(name)
        return made

    @property
    def curved(self) -> dict[str, str]:
        """Map each column that has a curve, a spline or a polynomial to the name of its effect.

        That is the formula's term if there is just one, and otherwise the column's own name.
        """
        names: dict[str, str] = {}
        for term in not_among(self.wide_terms, self.categorical):
            column, *others = self.sources[self.factors[term][0]]
            if not others:
                names[column] = column if column in self.curves or column in names else term
        return names

    @property
    def lines(self) -> dict[str, int]:
        """The columns of numbers that enter as they are and in no other form, with their places."""
        return {name: j for j, name in enumerate(self.names) if self.own_terms.get(name) == [name]}

    def doubts(self, columns: Any, undeclared: Collection[str] = ()) -> list[Doubt]:
        """Doubts about the levels of these columns. The ``undeclared`` ones came as plain text."""
        return [
            doubt
            for name in self.levels
            for doubt in level_doubts(name, columns[name], name not in undeclared)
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
        """Interpret new rows as the fitted ones were. Dates are left to a formula's own code."""

        def interpreted(name: str, column: pd.Series) -> Any:
            if name in self.levels:
                return as_levels(column)
            if column.dtype.kind in "mM" and self.recipe and self.recipe.unknown:
                return column.to_numpy()
            return as_numbers(name, column, "Column")

        return {name: interpreted(name, frame[name]) for name in self.columns}

    def matrix(self, columns: dict[str, Any]) -> Array:
        n = len(columns[self.columns[0]])
        p = len(self.names)
        if self.levels:
            require_memory(5 * n * p, f"{n:,} rows of {p:,} columns", self.how_to_narrow())
        columns = columns | {name: self.as_fitted(name, columns[name]) for name in self.levels}
        if self.recipe is not None:
            return self.centred(
                self.with_curves(self.recipe.matrix(pd.DataFrame(columns)).to_numpy())
            )
        parts: list[Array] = []
        for name in self.columns:
            if name in self.levels:
                parts += [columns[name] == level for level in self.indicated(name)]
            else:
                parts.append(columns[name])
        return self.with_curves(np.column_stack(parts).astype(float, copy=False))

    def with_curves(self, X: Array) -> Array:
        """Add each curve's columns to all the others."""
        if not self.curves:
            return X
        places = pd.Index(self.names).get_indexer(pd.Index(self.curves))
        lines = np.asarray(X[:, places], float).T
        return np.hstack(
            [X, *(curve(x) for curve, x in zip(self.curves.values(), lines, strict=True))]
        )

    def centred(self, X: Any) -> Any:
        """Turn the columns that the formula makes into those that are fitted."""
        return X @ shift_matrix(self.centring, self.names) if self.centring else X

    def as_fitted(self, name: str, column: pd.Categorical) -> pd.Categorical:
        """Give a factor the fitted levels, and refuse any other. A gap stays a gap."""
        levels = self.levels[name]
        places = np.append(places_among(list(column.categories), levels), -1)
        codes = places[column.codes].astype(int)
        refuse_unseen(name, column[(codes < 0) & (column.codes >= 0)], levels)
        return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
