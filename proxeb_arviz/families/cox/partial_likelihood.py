"""The partial likelihood of many rows, by running sums through the risk sets."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..._runtime.compiling import bind, routine
from ..._runtime.elementwise import exp_in_place, log_in_place
from ..._runtime.structs import Flags, Grid, Indices, Struct, Vector
from ...model.tall.total_energy import Derivatives, TotalEnergy, by_rows, weighted_gram
from .risk_sets import RiskSets

#: The changes of a block, and the points that are taken together. Their product fits in a cache.
_CHANGES, _POINTS = 512, 512
_LEAST_TOTAL = 1e-300


class _Changes(NamedTuple):
    """How the risk set changes as time runs backwards: each row joins it, and a late entry leaves.

    Once the last change of a set is made, its terms of the likelihood can be read off.
    """

    row: Array
    weight: Array  # Negative where the row leaves.
    fails: Array  # Whether it joins with its event.
    restarts: Array  # Whether another stratum begins.
    terms: Array  # How many terms it completes.

    @classmethod
    def of(cls, sets: RiskSets, weights: Array) -> "_Changes":
        joining = np.flatnonzero(sets.last)
        leaving = np.flatnonzero(sets.first)
        place = np.append(sets.last[joining], sets.first[leaving]) - 1
        order = np.argsort(-place, kind="stable")
        place = place[order]
        row = np.append(joining, leaving)[order]
        joins = order < len(joining)
        is_last_of_set = np.diff(place, append=-1) != 0
        return cls(
            row=row,
            weight=np.where(joins, weights[row], -weights[row]),
            fails=joins & sets.failed[row],
            restarts=np.diff(sets.stratum[place], prepend=-1) != 0,
            terms=np.where(is_last_of_set, np.bincount(sets.ties.time)[place], 0),
        )


class _Sums(Struct):
    values: Grid  # What is summed: a row for each change.
    weight: Vector
    fails: Flags
    restarts: Flags
    terms: Indices
    fraction: Vector  # Of the failing rows, that each term leaves out.
    at_risk: Vector  # These two are carried from one block to the next.
    failing: Vector
    totals: Grid  # A row for each term.


@routine
def _run_through(sums: _Sums) -> None:
    at_risk, failing, term = sums.at_risk, sums.failing, 0
    for i in range(len(sums.weight)):
        values, weight = sums.values[i], sums.weight[i]
        kept = 0.0 if sums.restarts[i] else 1.0
        failing_weight = weight if sums.fails[i] else 0.0
        for k in range(len(values)):
            at_risk[k] = kept * at_risk[k] + weight * values[k]
            failing[k] += failing_weight * values[k]
        for _ in range(sums.terms[i]):
            total, fraction = sums.totals[term], sums.fraction[term]
            for k in range(len(total)):
                total[k] = at_risk[k] - fraction * failing[k]
            term += 1
        if sums.terms[i]:
            for k in range(len(failing)):
                failing[k] = 0.0


class _Block(NamedTuple):
    changes: _Changes
    columns: Any  # Of each change's row.
    offset: Array
    mass: Array  # Of each term that the block completes.
    fraction: Array

    def totals(self, values: Array, carried: Array) -> Array:
        """Sum ``values`` over each term's risk set. ``carried`` has the two running sums."""
        _, weight, fails, restarts, terms = self.changes
        sums = _Sums(values=values, weight=weight, fails=fails, restarts=restarts, terms=terms)
        sums.fraction = self.fraction
        sums.at_risk, sums.failing = carried
        sums.totals = np.empty((len(self.mass), values.shape[1]))
        bind(_run_through, sums)()
        return sums.totals


class PartialLikelihood(TotalEnergy):
    """Its energy is the sum of each term's mass times its log total hazard, less the events' z."""

    family: Any

    @cached_property
    def _changes(self) -> _Changes:
        return _Changes.of(self.family.risk_sets(self.design), self.design.row_weights)

    @cached_property
    def _rows(self) -> Any:
        return by_rows(self.design.X)

    def _blocks(self) -> Iterator[_Block]:
        ties = self.family.risk_sets(self.design).ties
        mass, fraction = ties.mass[::-1], ties.fraction[::-1]
        offsets = self.design.row_offsets - self.design.row_offsets.mean()
        done = 0
        for start in range(0, len(self._changes.row), _CHANGES):
            changes = _Changes(*(part[start : start + _CHANGES] for part in self._changes))
            terms = slice(done, done + changes.terms.sum())
            done = terms.stop
            columns = self.columns.of(self._rows[changes.row])
            yield _Block(
                changes, columns, offsets[changes.row], mass[terms], fraction[terms].copy()
            )

    def values(self, points: Array) -> Array:
        p = len(self.columns.centres)
        batches = [points[start : start + _POINTS, :p] for start in range(0, len(points), _POINTS)]
        return np.concatenate(list(self.mapper(self._values, batches)))

    @np.errstate(all="ignore")
    def _values(self, coefficients: Array) -> Array:
        energies = np.zeros(len(coefficients))
        carried = np.zeros((2, len(coefficients)))
        for block in self._blocks():
            linear = block.columns @ coefficients.T
            if self.design.offset is not None:
                linear += block.offset[:, None]
            energies -= (block.changes.weight * block.changes.fails) @ linear
            totals = block.totals(exp_in_place(linear), carried)
            energies += block.mass @ log_in_place(totals.clip(_LEAST_TOTAL, out=totals))
        return energies

    @np.errstate(all="ignore")
    def derivatives(self, point: Array) -> Derivatives:
        """The Hessian is a sum of the columns' covariances, each within one term's risk set."""
        design = self.design
        p = len(self.columns.centres)
        b = point[:p]
        linear = design.times(design.placement.expand(b))
        events, expected, _ = self.family.totals(design, linear + design.row_offsets)
        gradient = np.zeros(p + 1)
        hessian = np.zeros((p + 1, p + 1))
        carried = np.zeros((2, p + 1))
        for block in self._blocks():
            rows, weight = block.changes.row, block.changes.weight.clip(0)  # Each row counts once.
            gradient[:p] += block.columns.T @ (weight * (expected[rows] - events[rows]))
            hessian[:p, :p] += weighted_gram(block.columns, weight * expected[rows])
            columns = block.columns.toarray() if sparse.issparse(block.columns) else block.columns
            hazards = np.exp(columns @ b + block.offset)
            totals = block.totals(np.column_stack([hazards[:, None] * columns, hazards]), carried)
            hessian[:p, :p] -= weighted_gram(totals[:, :p] / totals[:, p:], block.mass)
        return Derivatives(self._values(b[None])[0], gradient, hessian)
