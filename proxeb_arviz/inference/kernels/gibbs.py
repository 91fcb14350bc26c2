"""The loop of the exact sampler."""

from numpy.random import Generator

from ..._jit import kernel
from ..._types import Array
from ...model.layouts import Layout, refresh, value_and_virial
from ...model.proximal import PenaltyArrays, penalty_parts, project
from .block import Block, block_update
from .lines import Coordinates, Moves, sweep_coordinates, sweep_slots
from .mixture import normal_part
from .output import Store, Tuner, store_draw, tune_theta


@kernel
def run_gibbs(
    layout: Layout,
    penalty: PenaltyArrays,
    basis: Array,
    free: Coordinates,
    moves: Moves | None,
    block: Block | None,
    sweeps: int,
    work: Array,
    cache: Array,
    rng: Generator,
    count: int,
    thin: int,
    store: Store,
    tuner: Tuner,
) -> None:
    """Advance ``work[0]`` by ``count * thin`` steps, each a block update and some sweeps.

    What is None is not compiled.
    """
    b, precision = work[0], work[1]
    for step in range(count * thin):
        if block is not None:
            block_update(layout, penalty, block, b, rng)
        if block is not None or step % 64 == 0:
            project(basis, b)
            refresh(layout, b, cache, len(penalty.l1))
        for _ in range(sweeps):
            normal_part(penalty, b, precision, rng)
            sweep_coordinates(layout, penalty, free, work, cache, rng)
            if moves is not None:
                sweep_slots(layout, penalty, moves, work, cache, rng)
        if (step + 1) % thin == 0:
            f, virial = value_and_virial(layout, b, cache)
            norm, square = penalty_parts(penalty, b)
            if len(store.draws):
                store_draw(store, step // thin, b, -f - norm - square)
            if len(tuner.trace):
                tune_theta(tuner, step // thin, penalty, norm, square, virial)
