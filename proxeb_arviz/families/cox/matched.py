"""Matched sets with several cases, under the exact conditional likelihood.

Give each row a chance p of being a case. A set's likelihood is that of its own cases, over the
chance of having so many in all. That chance is built up row by row (Gail, Lubin and Rubinstein
1981). It is the same for any intercept, so each set takes one at which nothing underflows.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import bind, helper, routine
from ..._runtime.elementary import exp, softplus
from ..._runtime.structs import Grid, Indices, Struct, Vector
from ...advice import use
from ...errors import InputError
from ...model.design import Design
from ...model.family.columns import Column
from ...model.support.support import Support
from .curves import BaselineCurves
from .joint import Energy
from .joint_family import JointCox

_MOST_CASES = 100  # In the set of an average row. The work grows in proportion.
_MOST_PAIRS = 100_000  # Of a case and a control, in the check for separation.
_AS_A_FACTOR = "Fit whether each row is a case, with " + use(family="bernoulli")


class _Sets(Struct):
    """The sets that have both cases and controls. Their rows are listed set by set."""

    row: Indices
    start: Indices
    cases: Indices  # Of each set,
    weight: Vector  # and how much it counts.
    offset: Vector  # From here to ``odds``, there is an entry for each of ``row``.
    is_case: Vector
    chance: Vector
    odds: Vector  # On the log scale.
    before: Grid  # The chance that a set's first so many rows have so many cases.
    after: Vector  # The chance that its later rows have so many.
    curvature: Vector


@routine
def _chances(sets: _Sets, linear: Vector) -> None:
    """Give each row its chance, at the intercept that makes its set's mean log odds right."""
    for s in range(len(sets.cases)):
        first, end = sets.start[s], sets.start[s + 1]
        level = 0.0
        for k in range(first, end):
            sets.odds[k] = linear[sets.row[k]] + sets.offset[k]
            level += sets.odds[k]
        level = level / (end - first) - math.log(sets.cases[s] / (end - first - sets.cases[s]))
        for k in range(first, end):
            sets.odds[k] -= level
    for k in range(len(sets.row)):
        sets.chance[k] = 1.0 / (1.0 + exp(-sets.odds[k]))


@helper
def _no_chance(sets: _Sets, k: int) -> float:
    """One less a row's chance, without the digits that subtracting would lose."""
    chance = sets.chance[k]
    return 1.0 - chance if chance < 0.999 else chance * exp(-sets.odds[k])


@routine
def _count_cases(sets: _Sets, s: int) -> float:
    """Fill ``before`` for one set, and return the chance of its number of cases."""
    before, first, cases = sets.before, sets.start[s], sets.cases[s]
    size = sets.start[s + 1] - first
    for count in range(cases + 1):
        before[0, count] = 1.0 if count == 0 else 0.0
    for i in range(size):
        yes, no = sets.chance[first + i], _no_chance(sets, first + i)
        before[i + 1, 0] = no * before[i, 0]
        for count in range(1, cases + 1):
            before[i + 1, count] = no * before[i, count] + yes * before[i, count - 1]
    return max(before[size, cases], 1e-300)


@routine
def _energy(sets: _Sets, linear: Vector) -> float:
    _chances(sets, linear)
    energy = 0.0
    for s in range(len(sets.cases)):
        of_set = math.log(_count_cases(sets, s))
        for k in range(sets.start[s], sets.start[s + 1]):
            odds = sets.odds[k]
            of_set += softplus(odds, exp(-abs(odds))) - sets.is_case[k] * odds
        energy += sets.weight[s] * of_set
    return energy


@routine
def _slopes(sets: _Sets, linear: Vector, out: Vector) -> None:
    """A row's slope is its chance of being among its set's cases, less whether it is."""
    _chances(sets, linear)
    after = sets.after
    for i in range(len(sets.curvature)):
        out[i] = 0.0
    for s in range(len(sets.cases)):
        first, cases = sets.start[s], sets.cases[s]
        size = sets.start[s + 1] - first
        total = _count_cases(sets, s)
        for count in range(cases):
            after[count] = 1.0 if count == 0 else 0.0
        for i in range(size - 1, -1, -1):
            k = first + i
            yes, no = sets.chance[k], _no_chance(sets, k)
            of_others = 0.0
            for count in range(cases):
                of_others += sets.before[i, count] * after[cases - 1 - count]
            share = min(yes * of_others / total, 1.0)
            out[sets.row[k]] = sets.weight[s] * (share - sets.is_case[k])
            sets.curvature[sets.row[k]] = sets.weight[s] * share * (1.0 - share) * size / (size - 1)
            for count in range(cases - 1, 0, -1):
                after[count] = no * after[count] + yes * after[count - 1]
            after[0] *= no


@dataclass(frozen=True)
class MatchedCox(JointCox):
    words = "conditional logistic regression"
    ratio_words = "odds ratio"
    separation_words = ("cases and the controls", "no set has a control while a case is beyond it")

    def outcome(self, response: str) -> str:
        return "the odds of being a case, within a matched set,"

    def ties_sentence(self) -> str:
        return "Sets with several cases had the exact conditional likelihood."

    def _sets(self, design: Design) -> tuple[Array, Array, Array]:
        """The rows of the sets that have cases and controls, where each begins, and its cases."""
        stratum = self.stratum_of_rows(design.n)
        sizes = np.bincount(stratum)
        cases = np.bincount(stratum, self.event).astype(np.int64)
        is_mixed = (cases > 0) & (cases < sizes)
        rows = np.flatnonzero(is_mixed[stratum])
        rows = rows[np.argsort(stratum[rows], kind="stable")]
        return rows, np.append(0, np.cumsum(sizes[is_mixed])), cases[is_mixed]

    def check_response(self, design: Design, support: Support) -> None:
        super().check_response(design, support)
        rows, start, cases = self._sets(design)
        if np.diff(start) @ cases > _MOST_CASES * len(rows):
            raise InputError(
                f"Every row of a stratum has the same time, and one has {cases.max():,} events. "
                "Those are too many for matched sets. "
                + _AS_A_FACTOR
                + ", and any strata as a factor."
            )
        counts = design.row_counts[rows]
        is_even = np.allclose(counts, np.repeat(counts[start[:-1]], np.diff(start)))
        if not (is_even and np.allclose(design.row_weights, design.row_counts)):
            raise InputError(
                "In matched sets with several cases, a weight can only be a sampling weight of a "
                "whole set. If it says how often a row counts, repeat the rows."
            )

    def joint_energy(self, design: Design) -> Energy:
        rows, start, cases = design.derived(
            "sets", (self.strata, self.event), lambda: self._sets(design)
        )
        sizes = np.diff(start)
        sets = _Sets(
            row=rows,
            start=start,
            cases=cases,
            weight=np.add.reduceat(design.row_weights[rows], start[:-1]) / sizes,
            offset=design.row_offsets[rows],
            is_case=self.event[rows],
            chance=np.zeros(len(rows)),
            odds=np.zeros(len(rows)),
            before=np.zeros((sizes.max() + 1, cases.max() + 1)),
            after=np.zeros(cases.max()),
            curvature=np.zeros(design.n),
        )
        return Energy(bind(_energy, sets), bind(_slopes, sets), sets.curvature)

    def separation_constraints(self, design: Design, columns: Array) -> Array | None:
        """Each case must rank above every control of its set."""
        rows, start, cases = self._sets(design)
        if cases @ (np.diff(start) - cases) > _MOST_PAIRS:
            return super().separation_constraints(design, columns)
        pairs = []
        for members in np.split(rows, start[1:-1]):
            is_case = self.event[members] > 0
            pairs.extend(columns[members[is_case], None] - columns[members[~is_case]])
        return np.concatenate(pairs)

    def why_no_imputation(self) -> str | None:
        return "A row of a matched set with several cases has no likelihood of its own."

    def horizon(self, design: Design) -> float | None:
        return None

    def has_curves(self, columns: Mapping[str, Column]) -> bool:
        return False

    def curves(self, design: Design, columns: Mapping[str, Column], n: int) -> BaselineCurves:
        raise InputError(
            "Matched sets show only odds ratios, and no risk. Use " + use("effects") + "."
        )
