"""The loop of the exact sampler."""

from typing import Any, NamedTuple

from numpy.random import Generator

from ..._common.types import Array
from ..._runtime.compiling import helper, kernel
from ...model.layouts import refresh, value_and_virial
from ...model.proximal import PenaltyArrays, clip, penalty_parts, project
from .block import Block, block_update
from .lines import Coordinates, GibbsState, Moves, sweep_coordinates, sweep_slots
from .mixture import normal_part
from .scales import Scales, draw_sigma, draw_theta, rescale, scales_log_density
from .soft import Soft, soft_refresh, soft_values
from .task import Task, store_draw
from .tuning import tune_theta


class GibbsTarget(NamedTuple):
    """What every chain shares, unless each has weights of its own."""

    layout: Any  # At unit sigma.
    basis: Array  # Of the hard constraints.
    values: Array  # What they hold ``basis @ b`` at.
    free: Coordinates
    sweeps: int
    dimension: float  # Of the penalised coefficients.


@helper
def draw_scales(
    target: GibbsTarget,
    scales: Scales,
    soft: Soft | None,
    penalty: PenaltyArrays,
    state: GibbsState,
    rng: Generator,
) -> None:
    b, scalars = state.position, state.scalars
    if scales.sigma_scale > 0.0:
        draw_sigma(scales, scalars, value_and_virial(target.layout, b, state.cache)[0], rng)
    if scales.theta_rate > 0.0:
        norm = penalty_parts(penalty, b)[0] / penalty.strength.norm
        draw_theta(scales, scalars, norm, target.dimension, rng)
        rescale(scales, target.layout, soft, b[: len(penalty.l1)], state.cache, scalars, rng)
        penalty.strength.norm = scalars.theta


@kernel
def run_gibbs(
    target: GibbsTarget,
    penalty: PenaltyArrays,
    moves: Moves | None,
    block: Block | None,
    soft: Soft | None,
    scales: Scales | None,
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
            project(target.basis, target.values, b)
            clip(penalty, b)
            refresh(layout, b, state.cache, len(penalty.l1))
            soft_refresh(soft, b)
        if block is not None and scales is not None:
            draw_scales(target, scales, soft, penalty, state, rng)
        for _ in range(target.sweeps):
            normal_part(penalty, b, state.precision, rng)
            sweep_coordinates(layout, soft, penalty, target.free, state, rng)
            if moves is not None:
                sweep_slots(layout, soft, penalty, moves, state, rng)
            if scales is not None:
                draw_scales(target, scales, soft, penalty, state, rng)
        if (step + 1) % task.thin == 0:
            f, virial = value_and_virial(layout, b, state.cache)
            norm, square = penalty_parts(penalty, b)
            scalars.lp = -f / scalars.sigma**2 - soft_values(soft, b)[0] - norm - square
            if scales is not None:
                scalars.lp += scales_log_density(scales, scalars, target.dimension)
            if len(task.store.draws):
                store_draw(task.store, step // task.thin, b, scalars)
            if len(task.tuner.trace):
                virial /= scalars.sigma**2
                tune_theta(task.tuner, step // task.thin, penalty, norm, square, virial)
