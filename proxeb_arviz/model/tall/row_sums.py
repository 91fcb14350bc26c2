"""A likelihood that is a sum over the rows, wherever those rows lie."""

import operator
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..design import Design
from ..family.rowwise import Rowwise
from .total_energy import (
    STEP,
    Derivatives,
    Expandable,
    Mapper,
    TotalEnergy,
    WorkingColumns,
    by_rows,
    weighted_gram,
)

#: The rows of a block, and the points that are taken together. Their product fits in a cache.
_ROWS, _POINTS = 2048, 128

#: Given linear predictors as (row, point) and own parameters as (point, parameter), it sums the
#: rows' energy at each point. It may overwrite the predictors, which include any offset.
BlockEnergy = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class SumOverRows(Rowwise, Expandable):
    """A family whose rows are independent. In its methods here, the design is a block of rows."""

    @abstractmethod
    def block_energy(self, design: Design) -> BlockEnergy: ...

    def row_derivatives(self, design: Design, linear: Array) -> tuple[Array, Array]:
        """The slope and the curvature of each row's energy, in its linear predictor."""
        weights, target = self.working_rows(design, linear, True)
        return weights * (linear - target), weights

    def for_all_rows(self, design: Design) -> Self:
        """Leave out what was only an excerpt's, to fit a design whose rows are not in memory."""
        family = self
        for name, *_ in self.columns:
            family = family.with_column(name, None)
        return family

    def total_energy(self, design: Design, mapper: Mapper) -> TotalEnergy:
        return RowSum(self, design, mapper)


class Block(NamedTuple):
    """Some rows, and the family with its own columns for just those rows."""

    family: SumOverRows
    design: Design

    def part(self, rows: slice) -> "Block":
        family, design = self
        for name, *_ in family.columns:
            family = replace(family, **{name: family.fitted_column(name)[rows]})
        held = {name: getattr(design, name) for name in ("X", "y", "offset", "weights", "counts")}
        held = {name: values[rows] for name, values in held.items() if values is not None}
        return Block(family, replace(design, n=len(held["y"]), **held))

    def total(self, function: Callable[["Block"], Any], mapper: Mapper = map) -> Any:
        """Add up a function of each small part, in order."""
        whole = self._replace(design=replace(self.design, X=by_rows(self.design.X)))
        parts = [slice(start, start + _ROWS) for start in range(0, self.design.n, _ROWS)]
        return reduce(operator.add, mapper(lambda rows: function(whole.part(rows)), parts))


class RowSum(TotalEnergy):
    family: SumOverRows

    def values(self, points: Array) -> Array:
        return self._total(partial(_values, self.columns, points))

    def derivatives(self, point: Array) -> Derivatives:
        return self._total(partial(_derivatives, self.columns, point))

    def _total(self, function: Callable[[Block], Any]) -> Any:
        whole = Block(self.family, self.design)
        if self.design.lazy_rows is not None:
            return self.design.lazy_rows.total(function, whole)
        return whole.total(function, self.mapper)


def _with_ones(columns: Any) -> Any:
    """Add the intercept's column."""
    ones = np.ones((columns.shape[0], 1))
    if sparse.issparse(columns):
        return sparse.hstack([columns, ones], format="csr")
    return np.hstack([columns, ones])


@np.errstate(all="ignore")  # A point that is far out gets no finite value, and so no weight.
def _values(working: WorkingColumns, points: Array, block: Block) -> Array:
    family, design = block
    columns = _with_ones(working.of(design.X))
    energy = family.block_energy(design)
    values = []
    for start in range(0, len(points), _POINTS):
        slopes, own_logs = np.hsplit(points[start : start + _POINTS], [columns.shape[1]])
        linear = columns @ slopes.T
        if design.offset is not None:
            linear += design.offset[:, None]
        values.append(energy(linear, np.exp(own_logs)))
    return np.concatenate(values)


@np.errstate(all="ignore")
def _derivatives(working: WorkingColumns, point: Array, block: Block) -> Derivatives:
    """Differentiate exactly in the coefficients, and by differences in the family's scalars."""
    family, design = block
    columns = _with_ones(working.of(design.X))
    slopes, own_logs = np.split(point, [columns.shape[1]])
    linear = columns @ slopes
    energy = family.block_energy(design)

    def energy_at(logs: Array) -> Array:
        return energy(np.tile((linear + design.row_offsets)[:, None], len(logs)), np.exp(logs))

    def derivatives_at(logs: Array) -> tuple[Array, Array]:
        return family.with_own_values(np.exp(logs)).row_derivatives(design, linear)

    in_logs = Derivatives.by_differences(energy_at, own_logs)
    row_slopes, row_curvatures = derivatives_at(own_logs)
    row_mixed = np.empty((design.n, len(own_logs)))
    for k, step in enumerate(STEP * np.eye(len(own_logs))):
        change = derivatives_at(own_logs + step)[0] - derivatives_at(own_logs - step)[0]
        row_mixed[:, k] = change / (2 * STEP)

    gradient = np.append(columns.T @ row_slopes, in_logs.gradient)
    mixed = columns.T @ row_mixed
    in_slopes = weighted_gram(columns, row_curvatures)
    hessian = np.block([[in_slopes, mixed], [mixed.T, in_logs.hessian]])
    return Derivatives(in_logs.value, gradient, hessian)
