"""Times so coarse that each is an interval, under the grouped-time likelihood.

A row at risk fails in interval k with the chance 1 - exp(-step_k hazard), as proportional hazards
imply (Prentice and Gloeckler 1978). Each step is at its likeliest value given the coefficients. An
interval in which all those at risk fail says nothing of the coefficients.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import bind, helper, routine
from ..._runtime.elementary import exp, log
from ..._runtime.structs import Flags, Indices, Struct, Vector
from ...model.design import Design
from ...model.family.prediction import Prediction
from ..poisson import Poisson
from .joint import Energy
from .joint_family import JointCox
from .risk_sets import RiskSets, Ties
from .routines import Baseline, add_up_risks, add_up_steps, baseline_of, exposure_of

_SOLVED = 1e-10  # The energy that one more of Newton's steps could gain.
_MOST_STEPS = 60
_LONGEST_STEP = 2.0  # In the log of an interval's step.
_BATCH_STEPS = 5  # Of Newton's method, for many draws at once.
_SMALL = 1e-4  # A hazard below which 1 - exp(-x) comes from its series.
_CERTAIN = 1e200  # The step of an interval that nobody outlives.


class _Intervals(Struct):
    baseline: Baseline  # Its terms are the hazards of each interval's survivors.
    has_survivors: Flags
    start: Indices  # Where each interval's failures begin in the next three.
    row: Indices
    weight: Vector
    rate: Vector  # A failure's hazard, without its weight.
    curvature: Vector


@helper
def _failing(x: float) -> float:
    """The chance of failing under a hazard x."""
    return 1.0 - exp(-x) if x > _SMALL else max(x * (1.0 - 0.5 * x), 1e-300)


@helper
def _pull_and_bend(x: float) -> tuple[float, float]:
    """The derivative of log ``_failing`` in log x, and minus its second derivative."""
    chance = _failing(x)
    pull = x * (1.0 - chance) / chance
    return pull, pull * (x / chance - 1.0)


@routine
def _best_step(intervals: _Intervals, k: int) -> float:
    """Find an interval's likeliest step, by Newton's method in its log."""
    baseline = intervals.baseline
    rates = intervals.rate[intervals.start[k] : intervals.start[k + 1]]
    weights = intervals.weight[intervals.start[k] : intervals.start[k + 1]]
    step = baseline.mass[k] / (baseline.total[k] + 0.5 * baseline.failing[k + 1])
    for _ in range(_MOST_STEPS):
        slope = curvature = step * baseline.total[k]
        for i in range(len(rates)):
            pull, bend = _pull_and_bend(step * rates[i])
            slope -= weights[i] * pull
            curvature += weights[i] * bend
        change = slope / max(curvature, 1e-300)
        step *= math.exp(-min(max(change, -_LONGEST_STEP), _LONGEST_STEP))
        if abs(change * slope) < math.sqrt(_SOLVED):  # This step squares what is left.
            break
    return step


@routine
def _energy(intervals: _Intervals, linear: Vector) -> float:
    """Give minus the log likelihood, and leave each interval's step in the baseline's ``total``."""
    baseline = intervals.baseline
    add_up_risks(baseline, linear)
    for i in range(len(intervals.row)):
        intervals.rate[i] = baseline.hazard[intervals.row[i]] / intervals.weight[i]
    energy = 0.0
    for k in range(len(baseline.total)):
        if not intervals.has_survivors[k]:
            baseline.total[k] = 0.0
            continue
        step = _best_step(intervals, k)
        energy += step * baseline.total[k]
        rates = intervals.rate[intervals.start[k] : intervals.start[k + 1]]
        weights = intervals.weight[intervals.start[k] : intervals.start[k + 1]]
        for i in range(len(rates)):
            energy -= weights[i] * log(_failing(step * rates[i]))
        baseline.total[k] = step
    return energy


@routine
def _slopes(intervals: _Intervals, linear: Vector, out: Vector) -> None:
    baseline = intervals.baseline
    _energy(intervals, linear)
    add_up_steps(baseline)
    for i in range(len(baseline.hazard)):
        out[i] = intervals.curvature[i] = baseline.hazard[i] * exposure_of(baseline, i)
    for k in range(len(baseline.total)):
        if not intervals.has_survivors[k]:
            continue
        for i in range(intervals.start[k], intervals.start[k + 1]):
            pull, bend = _pull_and_bend(baseline.total[k] * intervals.rate[i])
            out[intervals.row[i]] -= intervals.weight[i] * pull
            intervals.curvature[intervals.row[i]] += intervals.weight[i] * bend


def _failures(sets: RiskSets) -> tuple[Array, Array]:
    """List the rows that fail, interval by interval, and where each interval's begin."""
    rows = np.flatnonzero(sets.failed)
    rows = rows[np.argsort(sets.last[rows], kind="stable")]
    return rows, np.searchsorted(sets.last[rows], 1 + np.arange(len(sets.times) + 1))


def _has_survivors(sets: RiskSets) -> Array:
    return sets.totals(np.ones(len(sets.last))) > 0.5


@dataclass(frozen=True)
class GroupedCox(JointCox):
    def ties_sentence(self) -> str:
        return "Each time stood for an interval, under the grouped-time likelihood."

    def step_sets(self, design: Design) -> RiskSets:
        """The risk sets with one term each, which leaves out those who fail then."""
        sets = self.risk_sets(design)
        count = len(sets.times)
        ties = Ties(np.arange(count), sets.events, np.ones(count))
        return design.derived("intervals", (sets,), lambda: replace(sets, ties=ties))

    def joint_energy(self, design: Design) -> Energy:
        sets = self.step_sets(design)
        rows, start, has_survivors = design.derived(
            "failures", (sets,), lambda: (*_failures(sets), _has_survivors(sets))
        )
        intervals = _Intervals(
            baseline=baseline_of(sets, design),
            has_survivors=has_survivors,
            start=start,
            row=rows,
            weight=design.row_weights[rows],
            rate=np.zeros(len(rows)),
            curvature=np.zeros(design.n),
        )
        return Energy(bind(_energy, intervals), bind(_slopes, intervals), intervals.curvature)

    def draw_steps(self, design: Design, hazards: Array, rng: np.random.Generator) -> Array:
        """Each step is drawn from the gamma that has its likelihood's mode and curvature."""
        sets = self.step_sets(design)
        rows, start = _failures(sets)
        weights = design.row_weights[rows, None]
        survivors = np.maximum(sets.totals(design.row_weights[:, None] * hazards), 1e-300)
        rates = hazards[rows]

        def summed(values: Array) -> Array:
            return np.add.reduceat(weights * values, start[:-1])

        steps = sets.events[:, None] / (survivors + 0.5 * summed(rates))
        for _ in range(_BATCH_STEPS):
            x = np.maximum(steps[sets.last[rows] - 1] * rates, 1e-300)
            chance = -np.expm1(-x)
            pull = x * (1 - chance) / chance
            curvature = steps * survivors + summed(pull * (x / chance - 1)) + 1e-12
            change = (steps * survivors - summed(pull)) / curvature
            steps = steps * np.exp(-change.clip(-_LONGEST_STEP, _LONGEST_STEP))
        drawn = steps * rng.standard_gamma(curvature) / curvature
        return np.where(_has_survivors(sets)[:, None], drawn, _CERTAIN)

    def as_separate_rows(
        self, design: Design, linear: Array, rng: np.random.Generator
    ) -> tuple[Prediction, Array, Any]:
        """Draw the steps, and how much of its interval each failure lived through."""
        sets = self.step_sets(design)
        top = linear.max(axis=1, keepdims=True)
        hazards = np.exp(np.maximum(linear - top, -600)).T
        has_survivors = _has_survivors(sets)
        steps = self.draw_steps(design, hazards, rng) * has_survivors[:, None]
        exposures = sets.exposures(steps)
        counted = sets.failed & has_survivors[sets.last - 1]
        chance = -np.expm1(-steps[sets.last[counted] - 1] * hazards[counted])
        exposures[counted] -= np.log1p(-chance * rng.random(chance.shape)) / hazards[counted]
        return Poisson(), 1.0 * counted, np.log(exposures.T + 1e-300) - top
