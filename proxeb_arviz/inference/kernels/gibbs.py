"""The loop of the exact sampler."""

from typing import NamedTuple

from numpy.random import Generator

from ..._jit import kernel
from ..._types import Array
from ...model.layouts import Layout, refresh, value_and_virial
from ...model.proximal import PenaltyArrays, penalty_parts, project
from .block import Block, block_update
from .lines import Coordinates, GibbsState, Moves, sweep_coordinates, sweep_slots
from .mixture import normal_part
from .task import Task, store_draw
from .tuning import tune_theta


class GibbsTarget(NamedTuple):
    """What every chain shares."""

    layout: Layout  # At unit sigma.
    basis: Array  # Of the hard constraints.
    free: Coordinates
    sweeps: int


@kernel
def run_gibbs(
    target: GibbsTarget,
    penalty: PenaltyArrays,
    moves: Moves | None,
    block: Block | None,
    state: GibbsState,
    rng: Generator,
    task: Task,
) -> None:
    """Each step is a block update and some sweeps. What is None is not compiled."""
    layout, b, scalars = target.layout, state.position, state.scalars
    for step in range(task.draws * task.thin):
        if block is not None:
            block_update(layout, penalty, block, state, rng)
        if block is not None or step % 64 == 0:
            project(target.basis, b)
            refresh(layout, b, state.cache, len(penalty.l1))
        for _ in range(target.sweeps):
            normal_part(penalty, b, state.precision, rng)
            sweep_coordinates(layout, penalty, target.free, state, rng)
            if moves is not None:
                sweep_slots(layout, penalty, moves, state, rng)
        if (step + 1) % task.thin == 0:
            f, virial = value_and_virial(layout, b, state.cache)
            norm, square = penalty_parts(penalty, b)
            scalars.lp = -f / scalars.sigma**2 - norm - square
            if len(task.store.draws):
                store_draw(task.store, step // task.thin, b, scalars)
            if len(task.tuner.trace):
                virial /= scalars.sigma**2
                tune_theta(task.tuner, step // task.thin, penalty, norm, square, virial)
