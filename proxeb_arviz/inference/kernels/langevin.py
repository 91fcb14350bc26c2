"""MYULA on the Moreau-smoothed posterior, with or without a Metropolis correction."""

import math

from numpy.random import Generator

from ..._jit import helper, kernel
from ..._types import Array
from ...model.layouts import Layout, gradient
from ...model.proximal import PenaltyArrays, Restriction, damp, penalty_parts, project, prox
from ..geometry import Root
from .output import Store, Tuner, store_draw, tune_theta

OPTIMAL_ACCEPTANCE = 0.574  # Roberts and Rosenthal (1998).


@helper
def _force(
    layout: Layout,
    penalty: PenaltyArrays,
    space: Restriction | None,
    root: Root,
    moreau: float,
    b: Array,
    cache: Array,
    nearest: Array,
    out: Array,
) -> float:
    """Write R' grad U to ``out``, and return U less the penalty at ``nearest``."""
    p, sharpness = len(penalty.l1), 1.0 / moreau
    f = gradient(layout, b, cache, out, p)
    prox(penalty, space, b, moreau, nearest)
    distance = 0.0
    for j in range(p):
        gap = b[j] - nearest[j]
        distance += gap * gap
        out[j] = root.scale[j] * (out[j] + sharpness * gap)
    damp(root.directions, root.damping, out)
    return f + 0.5 * sharpness * distance


@kernel
def run_langevin(
    layout: Layout,
    penalty: PenaltyArrays,
    space: Restriction | None,
    root: Root,
    moreau: float,
    corrected: bool,
    adapt: bool,
    pace: Array,
    work: Array,
    cache: Array,
    rng: Generator,
    count: int,
    thin: int,
    store: Store,
    tuner: Tuner,
) -> None:
    """Advance ``work[0]`` by ``count * thin`` steps.

    ``pace`` holds the step, and how many steps have tuned it.
    """
    b, force, proposal, new_force = work[0], work[1], work[2], work[3]
    noise, move, nearest = work[4], work[5], work[6]
    p, energy, accepted = len(penalty.l1), 0.0, 0.0
    step, stale, pending, row = 0, True, thin, 0
    while step < count * thin:
        # A stale pass proposes the current point, only to evaluate it at the current theta.
        delta = 0.0 if stale else pace[0]
        spread = math.sqrt(2.0 * delta)
        if not stale:
            for j in range(p):
                noise[j] = rng.standard_normal()
        for j in range(p):
            move[j] = spread * noise[j] - delta * force[j]
        damp(root.directions, root.damping, move)
        for j in range(p):
            proposal[j] = b[j] + root.scale[j] * move[j]
        if space is not None:
            project(space.basis, proposal)
        new_energy = _force(
            layout, penalty, space, root, moreau, proposal, cache, nearest, new_force
        )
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
            if adapt:
                pace[1] += 1.0
                pace[0] *= math.exp((chance - OPTIMAL_ACCEPTANCE) / (10.0 + pace[1]) ** 0.7)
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
                store_draw(store, row, b, -energy)
                if corrected:
                    store.stats[row, 1], store.stats[row, 2] = accepted / thin, delta
            accepted, pending, row = 0.0, thin, row + 1
        if len(tuner.trace):
            norm, square = penalty_parts(penalty, b)
            tune_theta(tuner, step, penalty, norm, square, 0.0)
            stale = True
        step += 1
    for j in range(p):
        work[0, j] = b[j]
