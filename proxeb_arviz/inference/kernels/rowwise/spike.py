"""One chain's loop under a point mass."""

import math

from numpy.random import Generator

from ...._runtime.compiling import helper, kernel
from ....model.rowwise.layout import multiply
from ..mixture import draw_precision
from ..soft import Soft, soft_refresh
from ..spike.loop import finish_draw, spike_step
from ..spike.state import FREE, State, Target
from ..task import Task, store_draw
from .hamiltonian import Metric, hamiltonian
from .latents import Rows, condition, finish_rows, release

_SEARCHING = 0.3  # The share of steps that trade and relocate, which now take passes over X.


@helper
def _choose(target: Target, metric: Metric, state: State, rng: Generator) -> int:
    """List the included coordinates, with their latent precisions. If they are too many, none."""
    b, size = state.position, 0
    for j in range(len(target.diagonal)):
        if b[j] != 0.0 or not target.penalized[j]:
            if size == len(metric.chosen):
                return 0
            metric.chosen[size], metric.precision[size] = j, 0.0
            if target.penalized[j]:
                metric.precision[size] = draw_precision(state.scalars.theta, abs(b[j]), rng)
            size += 1
    return size


@kernel
def run_rowwise_spike_slab(
    target: Target,
    rows: Rows,
    metric: Metric | None,
    soft: Soft | None,
    state: State,
    rng: Generator,
    task: Task,
) -> None:
    layout, b, scalars, storing = (
        target.layout,
        state.position,
        state.scalars,
        len(task.store.draws),
    )
    for draw in range(task.draws):
        multiply(layout.columns, b, layout.linear)
        soft_refresh(soft, b)
        given = target.scales
        for _ in range(task.thin):
            if metric is not None:
                size = _choose(target, metric, state, rng)
                hamiltonian(rows, layout, metric, soft, size, b, scalars, not storing, rng)
            given = condition(rows, layout, target.scales, state.cache, scalars, rng)
            for j in range(len(target.diagonal)):
                target.log_width[j] = 0.5 * math.log(2.0 * math.pi / target.diagonal[j])
                state.gram.slot[j] = FREE
            for row in range(len(state.gram.owner) - 1):
                state.gram.owner[row] = FREE
            spike_step(target, given, soft, state, rng.random() < _SEARCHING, rng)
            release(layout, state.cache, scalars, rng)
        if storing:
            energy = finish_rows(rows, layout.linear, b, scalars)
            finish_draw(target, given, soft, state, energy, rng)
            store_draw(task.store, draw, b, scalars)
