"""One chain's loop under a continuous prior."""

from numpy.random import Generator

from ...._runtime.compiling import kernel
from ....model.layouts import value_and_virial
from ....model.proximal import PenaltyArrays, clip, penalty_parts, project
from ....model.rowwise.layout import multiply
from ..gibbs import GibbsTarget, draw_scales
from ..lines import GibbsState, Moves, sweep_coordinates, sweep_slots
from ..mixture import normal_part, whole_precision
from ..scales import Scales, scales_log_density
from ..soft import Soft, soft_refresh, soft_values
from ..task import Task, store_draw
from ..tuning import tune_theta
from .hamiltonian import Metric, hamiltonian
from .latents import Rows, condition, finish_rows, release


@kernel
def run_rowwise_gibbs(
    target: GibbsTarget,
    rows: Rows,
    penalty: PenaltyArrays,
    moves: Moves,
    metric: Metric | None,
    soft: Soft | None,
    scales: Scales,
    state: GibbsState,
    rng: Generator,
    task: Task,
) -> None:
    """Each step is a Hamiltonian move, fresh latent weights, and some sweeps given those."""
    layout, b, scalars, storing = (
        target.layout,
        state.position,
        state.scalars,
        len(task.store.draws),
    )
    for step in range(task.draws * task.thin):
        if step % 64 == 0:
            project(target.basis, target.values, b)
            clip(penalty, b)
            multiply(layout.columns, b, layout.linear)
            soft_refresh(soft, b)
        if metric is not None:
            whole_precision(penalty, b, state.precision, rng)
            for i in range(len(metric.chosen)):
                metric.precision[i] = state.precision[metric.chosen[i]]
            hamiltonian(
                rows, layout, metric, soft, len(metric.chosen), b, scalars, not storing, rng
            )
        given = condition(rows, layout, scales, state.cache, scalars, rng)
        for i in range(len(target.free.coordinate)):
            target.free.diagonal[i] = layout.diagonal[target.free.coordinate[i]]
        for _ in range(target.sweeps):
            normal_part(penalty, b, state.precision, rng)
            sweep_coordinates(layout, soft, penalty, target.free, state, rng)
            sweep_slots(layout, soft, penalty, moves, state, rng)
        draw_scales(target, given, soft, penalty, state, rng)
        release(layout, state.cache, scalars, rng)
        if (step + 1) % task.thin == 0:
            norm, square = penalty_parts(penalty, b)
            soft_value, soft_virial, _ = soft_values(soft, b)
            if storing:
                scalars.lp = scales_log_density(given, scalars, target.dimension) - norm - square
                scalars.lp -= finish_rows(rows, layout.linear, b, scalars) + soft_value
                store_draw(task.store, step // task.thin, b, scalars)
            if len(task.tuner.trace):
                virial = value_and_virial(layout, b, state.cache)[1] / scalars.sigma**2
                tune_theta(
                    task.tuner, step // task.thin, penalty, norm, square, virial + soft_virial
                )
