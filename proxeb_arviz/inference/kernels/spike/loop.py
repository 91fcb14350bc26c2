"""One chain's loop."""

import math

from numpy.random import Generator

from ...._runtime.compiling import helper, kernel, routine
from ....model.layouts import refresh, value_and_virial
from ..scales import Scales, draw_sigma, draw_theta, rescale, scales_log_density
from ..soft import Soft, soft_refresh, soft_values
from ..task import Task, store_draw
from .joint import redraw_together
from .pairs import switch_pair
from .relocation import relocate
from .state import FREE, State, Target, log_density_of_sum
from .toggles import glance, sweep, trade


@helper
def _list_included(target: Target, state: State) -> None:
    """In order, so that a chain continues alike from its last draw alone."""
    count = 0
    for j in range(len(target.diagonal)):
        if state.position[j] != 0.0 and target.penalized[j]:
            state.included[count] = j
            count += 1
    state.scalars.n_included = count


@routine
def _slab_size(target: Target, state: State, normalised: bool) -> tuple[float, float, float]:
    """The included coefficients' norm, their dimension, and if asked, the log of their constant."""
    sums, norm, constant, dimension = target.sums, 0.0, 0.0, state.scalars.n_included
    for which in range(len(sums.absorber)):
        state.chosen[which] = sums.absorber[which] == FREE
    for j in state.included[: int(state.scalars.n_included)]:
        norm += abs(state.position[j])
        if sums.of[j] != FREE and state.chosen[sums.of[j]]:
            state.chosen[sums.of[j]], dimension = 0, dimension - 1.0
            constant += log_density_of_sum(sums, state, sums.of[j], j, True) if normalised else 0.0
    return norm, dimension, constant


@helper
def finish_draw(
    target: Target, scales: Scales, soft: Soft | None, state: State, energy: float, rng: Generator
) -> None:
    """The moves integrate the share out, so it is drawn only now. It is also left out of lp."""
    scalars, (included, excluded) = state.scalars, target.share_prior
    count = int(scalars.n_included)
    if included > 0.0:
        ones = rng.standard_gamma(included + count)
        zeros = rng.standard_gamma(excluded + len(target.log_odds) - 1 - count)
        scalars.inclusion = ones / (ones + zeros)
    norm, dimension, constant = _slab_size(target, state, True)
    scalars.lp = scales_log_density(scales, scalars, dimension) - constant
    scalars.lp -= energy + soft_values(soft, state.position)[0] + scalars.theta * norm
    for k in range(count):
        scalars.lp += target.log_odds[k] - math.log(2.0 - abs(target.side[state.included[k]]))


@helper
def spike_step(
    target: Target, scales: Scales, soft: Soft | None, state: State, search: bool, rng: Generator
) -> None:
    b, scalars = state.position, state.scalars
    _list_included(target, state)
    sweep(target, soft, state, rng)
    if target.glance < 1.0:
        glance(target, soft, state, rng)
    if search:
        trade(target, soft, state, rng)
        relocate(target, soft, state, rng)
    for _ in range(min(len(target.pairs), 4)):
        norm, dimension, _ = _slab_size(target, state, False)
        switch_pair(target, scales, soft, state, norm, dimension, rng)
    redraw_together(target, soft, state, rng)
    if scales.sigma_scale > 0.0:
        draw_sigma(scales, scalars, value_and_virial(target.layout, b, state.cache)[0], rng)
    norm, dimension, _ = _slab_size(target, state, False)
    draw_theta(scales, scalars, norm, dimension, rng)
    rescale(scales, target.layout, soft, b[: len(target.diagonal)], state.cache, scalars, rng)


@kernel
def run_spike_slab(
    target: Target, soft: Soft | None, state: State, rng: Generator, task: Task
) -> None:
    b, scalars = state.position, state.scalars
    for draw in range(task.draws):
        refresh(target.layout, b, state.cache, len(target.diagonal))
        soft_refresh(soft, b)
        for _ in range(task.thin):
            spike_step(target, target.scales, soft, state, True, rng)
        if len(task.store.draws):
            energy = value_and_virial(target.layout, b, state.cache)[0] / scalars.sigma**2
            finish_draw(target, target.scales, soft, state, energy, rng)
            store_draw(task.store, draw, b, scalars)
