"""A likelihood that is no sum over rows, even given a baseline, in compiled code.

As for counts, the moves see a quadratic, which is the energy expanded about a fixed anchor. A
Metropolis test of the whole energy then makes each move exact.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import bind, routine
from ..._runtime.structs import Struct, Vector
from ...model.family.expansion import LEAST_WEIGHT, LENIENCE, SETTLING, move_anchor
from ...model.family.rowwise import Routines
from ...model.linalg.layouts import Layout
from ...model.state import State

_RENEWAL = 8  # Sweeps of warm-up between two expansions.


class Energy(NamedTuple):
    """Routines of the rows' linear predictor. Adding the same to every row changes neither."""

    value: Any
    slopes: Any  # It also writes each row's own second derivative to ``curvature``.
    curvature: Array


class _Joint(Struct):
    state: State
    energy: Callable[[Vector], float]
    slopes: Callable[[Vector, Vector], None]
    curvature: Vector
    anchor: Vector  # A linear predictor. It follows the chain in warm-up.
    anchor_moves: Vector  # How far new values in X have moved it.
    is_stale: int  # Whether they have done so since the last expansion.
    sweeps: int  # Of warm-up.
    weight: Vector  # Of each row in the quadratic,
    best: Vector  # and its target, up to a level that all rows share.
    target: Vector  # The target in this sweep.
    share: float  # Of the quadratic that the test allows for: all, or none while it is lenient.
    gap: float  # The energy, less that share of the quadratic.
    linear: Vector  # The rest is scratch space.
    gradient: Vector


def chain_routines(energy: Energy, state: State, anchor: Array) -> Routines:
    names = ("anchor_moves", "weight", "best", "target", "linear", "gradient")
    joint = _Joint(
        state=state,
        energy=energy.value,
        slopes=energy.slopes,
        curvature=energy.curvature,
        anchor=anchor.copy(),
        is_stale=True,
        **{name: np.zeros(len(energy.curvature)) for name in names},
    )
    state.needs_metropolis = True
    state.metropolis_accept = bind(_accept, joint)
    state.missed_virial = bind(_missed_virial, joint)
    moved = partial(move_anchor, joint)
    return Routines(energy.value, energy.slopes, bind(_expand, joint), move_anchor=moved)


@routine
def _renew(joint: _Joint) -> None:
    """Expand the energy about the anchor."""
    joint.slopes(joint.anchor, joint.gradient)
    for i in range(len(joint.weight)):
        joint.weight[i] = joint.curvature[i] + LEAST_WEIGHT * abs(joint.gradient[i]) + 1e-10
        joint.best[i] = joint.anchor[i] - joint.gradient[i] / joint.weight[i]
    joint.is_stale = 0


@routine
def _expand(joint: _Joint, linear: Vector, weight: Vector, target: Vector) -> None:
    """Write each row's weight and target in this sweep's quadratic.

    The intercept means nothing and wanders, so the targets keep level with it.
    """
    state = joint.state
    n = len(joint.weight)
    if state.warming:
        gain = 2.0 / (4.0 + max(joint.sweeps - SETTLING, 0))
        if joint.sweeps:
            for i in range(n):
                joint.anchor[i] += gain * (linear[i] - joint.anchor[i])
        joint.sweeps += 1
    is_settling = state.warming and joint.sweeps <= SETTLING
    is_due = is_settling or (state.warming and joint.sweeps % _RENEWAL == 0)
    state.data.steady = not (is_due or joint.is_stale > 0)
    if not state.data.steady:
        _renew(joint)
    joint.share = 0.0 if is_settling else 1.0

    total = level = squares = 0.0
    for i in range(n):
        total += joint.weight[i]
        level += joint.weight[i] * (linear[i] - joint.best[i])
    level /= total
    for i in range(n):
        weight[i] = joint.weight[i]
        target[i] = joint.target[i] = joint.best[i] + level + state.centred_intercept
        squares += weight[i] * (linear[i] - joint.best[i] - level) ** 2
    joint.gap = joint.energy(linear) - 0.5 * joint.share * squares


@routine
def _recover(joint: _Joint, cache: Vector) -> float:
    """Recover the linear predictor from a layout's weighted residuals. Return the quadratic."""
    squares = 0.0
    for i in range(len(joint.weight)):
        residual = cache[i] / joint.weight[i]
        joint.linear[i] = joint.target[i] + residual
        squares += cache[i] * residual
    return 0.5 * squares


@routine
def _accept(joint: _Joint, layout: Layout, j: int) -> bool:
    quadratic = _recover(joint, layout.cache)
    gap = joint.energy(joint.linear) - joint.share * quadratic
    allowed_loss = joint.state.rng.standard_exponential() + (1.0 - joint.share) * LENIENCE
    accepted = gap - joint.gap < allowed_loss
    if accepted:
        joint.gap = gap
    return accepted


@routine
def _missed_virial(joint: _Joint) -> float:
    """Compute b . gradient under the true energy, less the same under the quadratic."""
    data = joint.state.data
    _recover(joint, data.cache)
    joint.slopes(joint.linear, joint.gradient)
    total = 0.0
    for i in range(len(joint.weight)):
        of_b = (data.cache[i] - data.base[i]) / joint.weight[i]
        total += (joint.gradient[i] - data.cache[i]) * of_b
    return total


class _Call(Struct):
    energy: Callable[[Vector], float]
    slopes: Callable[[Vector, Vector], None]
    linear: Vector
    gradient: Vector


@routine
def _call(call: _Call) -> float:
    call.slopes(call.linear, call.gradient)
    return call.energy(call.linear)


def evaluated(energy: Energy, linear: Array) -> tuple[float, Array]:
    """Give the energy and its slopes, from Python."""
    linear = np.array(linear, float)
    call = _Call(energy=energy.value, slopes=energy.slopes, linear=linear, gradient=0 * linear)
    return float(bind(_call, call)()), call.gradient
