"""The steps of every prior that is a formula of norms and squares, with no point mass.

Given a latent scale for each group, or for each coordinate too, such a prior is normal.
"""

from collections.abc import Callable

import numpy as np

from ..._runtime.compiling import bind, in_turn, routine
from ..._runtime.intrinsics import sqrt
from ..._runtime.random import Generator
from ..._runtime.structs import aligned_zeros, padded
from ...model.linalg.layouts import reweigh_all
from ...model.posterior import Posterior
from ...model.prior.proximal import clip, group_norm, penalty_parts, project
from ...model.state import State, make_journal, refresh_caches
from ..driver import Steps
from ..sampler import Plan
from ..shift import Shift
from . import block, hamiltonian
from .directions import build_moves
from .kernel import FamilySteps, PriorSteps
from .lines import (
    LONGEST_RUN,
    Runs,
    follow_data,
    sweep_coordinates,
    sweep_in_runs,
    sweep_lagging,
    sweep_slots,
)

_LARGE_GRAM = 400  # Columns from which it no longer fits in a core's own cache.
_WHOLE_BLOCK, _PART_BLOCK = 400, 100  # Columns of a Hamiltonian move: all, or else the largest.


def block_cost(posterior: Posterior) -> float:
    """Estimate the multiply-adds in one joint update of the coefficients."""
    rows = posterior.smooth.rows
    if rows is None:
        return block.cost(posterior)
    return hamiltonian.cost(rows, posterior.p if posterior.p <= _WHOLE_BLOCK else _PART_BLOCK)


class ContinuousSteps(PriorSteps):
    period = 64

    def __init__(self, family: FamilySteps, plan: Plan):
        posterior = family.posterior
        self.family = family
        self.sweeps = plan["sweeps"]
        self.block = plan["block"]
        slow = np.array(plan["slow_columns"], dtype=np.int64)
        self.free, self.moves = build_moves(posterior, family.anchor, slow)
        free = self.free.coordinate
        self.free.halved = family.layout.gram and _LARGE_GRAM <= len(free) == posterior.p
        one_whole_matrix = posterior.smooth.soft_term is None and not self.free.halved
        is_dense = not len(family.layout.indptr)
        can_lag = one_whole_matrix and is_dense and family.constant
        self.sweep = sweep_lagging if can_lag else sweep_coordinates
        self.dimension = posterior.penalty.dimension(posterior.feasible)

        visits = len(free) + np.diff(self.moves.move_start)[self.moves.slot_start[:-1]].sum()
        self.cost = self.sweeps * visits * (family.pass_cost / posterior.p + 300)
        self.cost += self.sweeps * visits * family.test_cost / 10
        if self.block:
            self.cost += block_cost(posterior)
        if not family.constant:
            self.cost += family.pass_cost / 2
        self.repeats = plan.get("repeats", 1)

    def steps(self, state: State) -> Steps:
        posterior, p = self.family.posterior, self.family.posterior.p
        state.precision = aligned_zeros(p)
        state.dimension = self.dimension
        sweep = [bind(_normal_part, state)]
        structs = []
        scratch = dict(zip(_SCRATCH, aligned_zeros(len(_SCRATCH), padded(p)), strict=True))
        free = self.free.replace(state=state, coupling=self.free.coupling.copy(), **scratch)
        slots = self.moves.replace(state=state, curvature=self.moves.curvature.copy())
        runs = Runs(free=free, moves=slots, run_length=3.0)
        follow = list[Callable[[Shift], None]]()
        if self.family.constant:  # Otherwise nothing is kept of the data from sweep to sweep.
            follow.append(lambda _: bind(follow_data, runs)())
        if self.family.test_cost:
            make_journal(state, LONGEST_RUN * np.diff(slots.move_start).max(initial=1))
            structs.append(runs)
            sweep.append(bind(sweep_in_runs, runs))
        else:
            if len(free.coordinate):
                sweep.append(bind(self.sweep, free))
            if len(slots.member):
                sweep.append(bind(sweep_slots, slots))
        tidy = bind(_tidy, state)
        before = []
        moves = [(in_turn(*sweep), self.sweeps)]
        if self.block and self.family.constant:
            laid_out = block.build(posterior, state)
            follow.append(lambda shift: block.take_data(laid_out, shift.normal_posterior))
            update = bind(block.update, laid_out)
            draw_precisions = bind(_whole_precision, state)
            block_update = in_turn(draw_precisions, update, tidy, bind(refresh_caches, state))
            moves.insert(0, (block_update, 1))
        elif self.block:
            size = np.where(posterior.penalty.penalized, np.abs(self.family.anchor), np.inf)
            count = _PART_BLOCK if self.sweeps and p > _WHOLE_BLOCK else p
            state.chosen = np.sort(np.argsort(-size, kind="stable")[:count])
            state.n_chosen = count
            before = [bind(_whole_precision, state)]
        if not self.family.constant:
            moves.insert(0, (bind(reweigh_all, state.data), 1))
        scales = [bind(_measure, state)] if posterior.penalty.theta_rate else []
        finish = [bind(_finish, state)]
        return Steps([tidy], before, moves, scales, finish=finish, structs=structs, follow=follow)


_SCRATCH = ("budgets", "jitters", "sizes", "changes", "variance", "threshold", "core", "extra")


@routine
def draw_precision(rng: Generator, rate: float, norm: float) -> float:
    """Draw the inverse Gaussian precision that makes exp(-rate norm) a normal density.

    The method is that of Michael, Schucany and Haas (1976). Their formula subtracts, and fails as
    the norm nears zero, so this one is rearranged to add.
    """
    u = rate * norm
    half = 0.5 * rng.standard_normal() ** 2
    inverse = u + half + sqrt(half * (half + 2.0 * u))
    if rng.random() * (inverse + u) <= inverse:
        return rate * rate / inverse
    return inverse / (norm * norm)


@routine
def _normal_part(state: State) -> None:
    """Set each coordinate's prior precision from the ridge and a fresh scale for its group."""
    penalty, precision = state.penalty, state.precision
    ridge_theta = penalty.ridge_theta
    for j in range(len(penalty.l1)):
        precision[j] = ridge_theta * penalty.ridge[j]
    for group in range(len(penalty.group_weight)):
        rate = penalty.theta * penalty.group_weight[group]
        drawn = draw_precision(state.rng, rate, group_norm(penalty, state.position, group))
        for entry in range(penalty.group_start[group], penalty.group_start[group + 1]):
            precision[penalty.group_member[entry]] += drawn


@routine
def _whole_precision(state: State) -> None:
    """Draw a scale for each group and each lone coordinate, given which the prior is normal."""
    _normal_part(state)
    for j in range(len(state.precision)):
        rate = state.penalty.theta * state.penalty.l1[j]
        if rate > 0.0:
            state.precision[j] += draw_precision(state.rng, rate, abs(state.position[j]))


@routine
def _tidy(state: State) -> None:
    """Undo the rounding that has carried the position off the constraints."""
    project(state.penalty, state.position)
    clip(state.penalty, state.position)


@routine
def _measure(state: State) -> None:
    """Store the penalty's norm at unit theta, from which theta is drawn."""
    state.norm = penalty_parts(state.penalty, state.position)[0] / state.penalty.theta


@routine
def _finish(state: State) -> None:
    norm, square = penalty_parts(state.penalty, state.position)
    state.lp -= norm + square
