"""The fitted rows as the regressions among predictors see them, which is without the response."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from ..data.encoding.encoding import Encoding
from ..data.encoding.gaps import provisionally_filled
from ..data.problem import Problem
from ..errors import sliced_away
from ..model.linalg.algebra import group_means
from .codings import MOST_LEVELS, Coding

_REPEATED = 1.2  # Values seen for each cluster, from which it shows that a cluster shares one.


class Units(NamedTuple):
    """What has a value of its own in a column: each row, or each of some clusters."""

    codes: Array  # Each row's unit.
    first_rows: Array  # Of each unit.
    averaging: Any  # A sparse matrix with a row for each unit, or None if they are the rows.

    @classmethod
    def of(cls, codes: Array) -> "Units":
        first_rows = np.unique(codes, return_index=True)[1]
        are_rows = np.array_equal(codes, np.arange(len(codes)))
        return cls(codes, first_rows, None if are_rows else group_means(codes))

    def means(self, values: Array) -> Array:
        return values if self.averaging is None else self.averaging @ values

    def values(self, column: Array) -> Array:
        """One value from each unit, or NaN if it has none."""
        seen = ~np.isnan(column)
        values = np.full(len(self.first_rows), np.nan)
        values[self.codes[seen]] = column[seen]
        return values

    def share(self, column: Array) -> bool:
        """Whether the rows of a unit all have the same value, as with a person's sex."""
        seen = ~np.isnan(column)
        values = self.values(column)
        repeats = seen.sum() > _REPEATED * np.count_nonzero(~np.isnan(values))
        return bool(repeats and np.array_equal(values[self.codes[seen]], column[seen]))


def factors_among(encoding: Encoding, table: Array, columns: list[str] | None = None) -> list[bool]:
    """Mark the columns that are factors: text, and codes that a formula takes as levels."""
    counts = {} if encoding.recipe is None else encoding.recipe.level_counts

    def is_factor(name: str, column: Array) -> bool:
        if name in encoding.levels or name not in counts:
            return name in encoding.levels
        return counts[name] == len(np.unique(column[~np.isnan(column)]))

    return list(map(is_factor, columns or encoding.columns, table.T))


class Sample:
    def __init__(self, problem: Problem):
        assert problem.gaps is not None
        self.incomplete = problem.gaps.table
        if self.incomplete is None or self.incomplete.shape[1] != len(problem.gaps.columns):
            raise sliced_away("observations")
        self.model = problem.model
        self.encoding = problem.encoding
        self.is_factor = factors_among(self.encoding, self.incomplete)

    @cached_property
    def beside(self) -> Array:
        """What else is known of a row before its response is, as more columns of numbers."""
        design, random = self.model.design, self.model.random
        columns = self.model.likelihood.known_beforehand()
        if design.offset is not None:
            columns.append(design.offset)
        if design.precision is not None:
            columns.append(np.log(design.precision))
        slopes = [k for k in range(len(random.factors)) if k not in random.intercepts]
        columns += [random.slopes[:, k] for k in slopes]
        return np.reshape(columns, (-1, design.n)).T

    @cached_property
    def groupings(self) -> list[Array]:
        """Each row's cluster, stratum, and level of any large factor. The coarsest come first."""
        found = list(self.model.random.clusterings.values())
        if self.model.likelihood.intercept_groups is not None:
            found.append(self.model.likelihood.intercept_groups)
        for column in self.incomplete.T[self.is_factor]:
            if not np.isnan(column).any() and len(np.unique(column)) > MOST_LEVELS:
                found.append(column)
        return sorted((np.unique(codes, return_inverse=True)[1] for codes in found), key=np.max)

    @cached_property
    def units(self) -> list[tuple[Units, list[int]]]:
        """Each kind of unit, with those of its columns that have gaps. The rows come last."""
        left = np.flatnonzero(np.isnan(self.incomplete).any(axis=0)).tolist()
        found = []
        for units in map(Units.of, self.groupings):
            found.append((units, [j for j in left if units.share(self.incomplete[:, j])]))
            left = [j for j in left if j not in found[-1][1]]
        found.append((Units.of(np.arange(len(self.incomplete))), left))
        return [(units, columns) for units, columns in found if columns]

    def groupings_of(self, units: Units) -> list[Array]:
        """The group of each unit, in every grouping that holds whole units and several of them."""
        coarser = [codes for codes in self.groupings if codes.max() + 1 < len(units.first_rows)]
        of_units = [codes[units.first_rows] for codes in coarser]
        pairs = zip(of_units, coarser, strict=True)
        return [groups for groups, codes in pairs if np.array_equal(groups[units.codes], codes)]

    @cached_property
    def _complete_codings(self) -> dict[int, Coding]:
        columns = [*self.incomplete.T, *self.beside.T]
        is_factor = self.is_factor + [False] * self.beside.shape[1]
        everywhere = np.ones(len(self.incomplete), bool)
        complete = (j for j, column in enumerate(columns) if not np.isnan(column).any())
        return {j: Coding.of(columns[j], everywhere, is_factor[j]) for j in complete}

    def codings(self, table: Array) -> list[Coding]:
        """Learn the codings of a completed table's columns, and then of those ``beside`` it."""
        known, seen = self._complete_codings, ~np.isnan(self.incomplete)
        return [
            known.get(j) or Coding.of(table[:, j], seen[:, j], self.is_factor[j])
            for j in range(table.shape[1] + self.beside.shape[1])
        ]

    def first_guess(self) -> Array:
        """Fill each gap with any value that it may take. A cluster's rows get the same one."""
        table = np.array(self.incomplete, order="F")
        for units, columns in self.units:
            for j in columns:
                seen = ~np.isnan(table[:, j])
                values = units.values(table[:, j])
                filled = provisionally_filled(self.encoding.columns[j], values)
                coding = Coding.of(filled[units.codes], seen, self.is_factor[j])
                if coding.support is not None:
                    nearest = coding.support[coding.places(filled)]
                    filled = np.where(np.isnan(values), nearest, filled)
                table[:, j] = filled[units.codes]
        return table
