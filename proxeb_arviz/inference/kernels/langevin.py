"""MYULA on the Moreau-smoothed posterior, with or without a Metropolis correction."""

import math
from typing import Any, NamedTuple

from numpy.random import Generator

from ..._common.types import Array, Record
from ..._runtime.compiling import helper, kernel
from ...model.layouts import gradient
from ...model.proximal import PenaltyArrays, Restriction, damp, penalty_parts, prox, restrict
from ..geometry import Root
from .rowwise.gradient import enter, leave
from .task import Task, store_draw
from .tuning import tune_theta

OPTIMAL_ACCEPTANCE = 0.574  # Roberts and Rosenthal (1998).


class Smoothed(NamedTuple):
    """What every chain shares. A position has an entry for each of the root's scales."""

    layout: Any
    root: Root
    moreau: float
    corrected: bool


class LangevinState(NamedTuple):
    position: Array
    force: Array  # R' grad U at the position.
    proposal: Array
    new_force: Array
    noise: Array
    move: Array
    nearest: Array  # The proposal's proximal point.
    cache: Array
    scalars: Record  # lp, acceptance_rate, step_size, and tuned_steps, which have adapted it.


@helper
def _force(
    target: Smoothed,
    penalty: PenaltyArrays,
    space: Restriction | None,
    state: LangevinState,
    b: Array,
    out: Array,
) -> float:
    """Write R' grad U to ``out``, and return U less the penalty at ``state.nearest``."""
    p, sharpness, root, nearest = len(penalty.l1), 1.0 / target.moreau, target.root, state.nearest
    f = gradient(target.layout, b, state.cache, out, p)
    prox(penalty, space, b, target.moreau, nearest)
    distance = 0.0
    for j in range(p):
        gap = b[j] - nearest[j]
        distance += gap * gap
        out[j] = root.scale[j] * (out[j] + sharpness * gap)
    for j in range(p, len(root.scale)):
        out[j] *= root.scale[j]
    damp(root.directions, root.damping, out)
    return f + 0.5 * sharpness * distance


@kernel
def run_langevin(
    target: Smoothed,
    penalty: PenaltyArrays,
    space: Restriction | None,
    state: LangevinState,
    rng: Generator,
    task: Task,
) -> None:
    b, force, proposal, new_force, noise, move, nearest, _, scalars = state
    root, corrected, (draws, thin, store, tuner) = target.root, target.corrected, task
    p, energy, accepted = len(root.scale), 0.0, 0.0
    enter(target.layout, b, scalars)
    step, stale, pending, row = 0, True, thin, 0
    while step < draws * thin:
        # A stale pass proposes the current point, only to evaluate it at the current theta.
        delta = 0.0 if stale else scalars.step_size
        spread = math.sqrt(2.0 * delta)
        if not stale:
            for j in range(p):
                noise[j] = rng.standard_normal()
        for j in range(p):
            move[j] = spread * noise[j] - delta * force[j]
        damp(root.directions, root.damping, move)
        for j in range(p):
            proposal[j] = b[j] + root.scale[j] * move[j]
        restrict(space, proposal)
        new_energy = _force(target, penalty, space, state, proposal, new_force)
        if corrected or pending == 1:
            norm, square = penalty_parts(penalty, nearest)
            new_energy += norm + square

        chance = 1.0
        if corrected and not stale:
            log_ratio = energy - new_energy
            for j in range(p):
                drift = 0.5 * spread * (force[j] + new_force[j])
                log_ratio += drift * (noise[j] - 0.5 * drift)
            chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
            if not len(store.draws):
                scalars.tuned_steps += 1.0
                excess = chance - OPTIMAL_ACCEPTANCE
                scalars.step_size *= math.exp(excess / (10.0 + scalars.tuned_steps) ** 0.7)
        if chance == 1.0 or rng.random() < chance:
            energy = new_energy
            b, proposal, force, new_force = proposal, b, new_force, force
        if stale:
            stale = False
            continue

        accepted += chance
        pending -= 1
        if pending == 0:
            if len(store.draws):
                scalars.lp, scalars.acceptance_rate = -energy, accepted / thin
                leave(target.layout, b, scalars)
                store_draw(store, row, b, scalars)
            accepted, pending, row = 0.0, thin, row + 1
        if len(tuner.trace):
            norm, square = penalty_parts(penalty, b)
            tune_theta(tuner, step, penalty, norm, square, 0.0)
            stale = True
        step += 1
    for j in range(p):
        state.position[j] = b[j]
    leave(target.layout, b, scalars)
