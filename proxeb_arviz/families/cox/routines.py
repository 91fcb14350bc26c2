"""The Cox model in compiled code: its partial likelihood, and draws of its baseline hazard.

``risk_sets.py`` explains the sets and the terms. Here both count from 1, and entry 0 stays zero.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.compiling import bind, helper, routine
from ..._runtime.elementary import exp
from ..._runtime.structs import Indices, Struct, Vector
from ...model.design import Design
from ...model.family import expansion
from .risk_sets import RiskSets


class Baseline(Struct):
    counts: expansion.Counts
    weight: Vector  # Of each row.
    offset: Vector
    failed: Vector
    first: Indices
    last: Indices
    hazard: Vector  # Times the weight.
    follows: Vector  # For each set, 1 if the one before it is of the same stratum.
    sums: Vector  # First its rows' hazard, and then the baseline until then.
    failing: Vector  # First its failures' hazard, and then the baseline that they are spared.
    time: Indices  # Of each term, as its set.
    mass: Vector
    fraction: Vector
    total: Vector  # First its hazard, and then its step of the baseline.


def baseline_of(sets: RiskSets, design: Design) -> Baseline:
    return Baseline(
        weight=np.array(design.row_weights),
        offset=design.row_offsets,
        failed=1.0 * sets.failed,
        first=sets.first.astype(np.int64),
        last=sets.last.astype(np.int64),
        hazard=np.zeros(design.n),
        follows=np.append(0.0, ~sets.opens),
        sums=np.zeros(len(sets.times) + 1),
        failing=np.zeros(len(sets.times) + 1),
        time=sets.ties.time.astype(np.int64) + 1,
        mass=sets.ties.mass,
        fraction=sets.ties.fraction,
        total=np.zeros(len(sets.ties.time)),
    )


def routines_of(sets: RiskSets, counts: expansion.Counts, design: Design) -> tuple[Any, Any]:
    """Bind the energy and its slopes to a chain, and have it redraw the baseline."""
    baseline = baseline_of(sets, design).replace(counts=counts)
    counts.redraw = bind(_draw_baseline, baseline)
    counts.redraws = True
    return bind(_energy, baseline), bind(_slopes, baseline)


@routine
def _clear(rows: Baseline) -> None:
    for k in range(len(rows.sums)):
        rows.sums[k] = 0.0
        rows.failing[k] = 0.0


@routine
def add_up_risks(rows: Baseline, linear: Vector) -> float:
    """Work out each term's hazard. Return the log of the largest row's, which divides them all."""
    sums, failing, hazard = rows.sums, rows.failing, rows.hazard
    top = -math.inf
    for i in range(len(hazard)):
        top = max(top, linear[i] + rows.offset[i])
    for i in range(len(hazard)):
        hazard[i] = rows.weight[i] * exp(linear[i] + rows.offset[i] - top)
    _clear(rows)
    for i in range(len(hazard)):
        sums[rows.last[i]] += hazard[i]
        failing[rows.last[i]] += rows.failed[i] * hazard[i]
        if rows.first[i]:
            sums[rows.first[i]] -= hazard[i]
    for k in range(len(sums) - 1, 1, -1):
        sums[k - 1] += rows.follows[k] * sums[k]
    for t in range(len(rows.total)):
        k = rows.time[t]
        rows.total[t] = max(sums[k], failing[k]) - rows.fraction[t] * failing[k]
    return top


@routine
def add_up_steps(rows: Baseline) -> None:
    """Work out the baseline until each set, from the terms' steps."""
    _clear(rows)
    for t in range(len(rows.total)):
        rows.sums[rows.time[t]] += rows.total[t]
        rows.failing[rows.time[t]] += rows.fraction[t] * rows.total[t]
    for k in range(1, len(rows.sums)):
        rows.sums[k] += rows.follows[k] * rows.sums[k - 1]


@helper
def exposure_of(rows: Baseline, i: int) -> float:
    """The baseline hazard that row i meets."""
    last = rows.last[i]
    exposure = rows.sums[last] - rows.sums[rows.first[i]] - rows.failed[i] * rows.failing[last]
    return max(exposure, 0.0)


@routine
def _energy(rows: Baseline, linear: Vector) -> float:
    top = add_up_risks(rows, linear)
    energy = 0.0
    for t in range(len(rows.total)):
        energy += rows.mass[t] * math.log(rows.total[t])
    for i in range(len(rows.hazard)):
        energy -= rows.counts.y[i] * (linear[i] + rows.offset[i] - top)
    return energy


@routine
def _slopes(rows: Baseline, linear: Vector, out: Vector) -> None:
    add_up_risks(rows, linear)
    for t in range(len(rows.total)):
        rows.total[t] = rows.mass[t] / rows.total[t]
    add_up_steps(rows)
    for i in range(len(rows.hazard)):
        out[i] = rows.hazard[i] * exposure_of(rows, i) - rows.counts.y[i]


@routine
def _draw_baseline(rows: Baseline, linear: Vector) -> None:
    """Draw the baseline hazard's steps, and update the rows' Poisson terms to them.

    The intercept means nothing here and wanders, so the anchor is shifted to expect the events
    seen.
    """
    counts = rows.counts
    top = add_up_risks(rows, linear) + counts.state.centred_intercept
    for t in range(len(rows.total)):
        rows.total[t] = counts.state.rng.standard_gamma(rows.mass[t]) / rows.total[t]
    add_up_steps(rows)
    for i in range(len(rows.hazard)):
        counts.size[i] = rows.weight[i] * exposure_of(rows, i)
        counts.shift[i] = rows.offset[i] - top
    seen = 0.0
    expected = 0.0
    for i in range(len(rows.hazard)):
        seen += counts.y[i]
        expected += counts.size[i] * exp(counts.anchor[i] + counts.shift[i])
    change = math.log(seen / expected)
    for i in range(len(rows.hazard)):
        counts.anchor[i] += change
