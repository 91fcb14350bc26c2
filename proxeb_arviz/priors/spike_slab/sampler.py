"""Gibbs sampling under a point mass: the moves in a step, and the steps in a draw."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import bind, in_turn, routine
from ..._runtime.random import stream
from ..._runtime.structs import aligned_zeros, padded
from ...inference.active_set import restricted_to
from ...inference.driver import Kernel, Steps
from ...inference.gibbs.families import family_steps
from ...inference.gibbs.kernel import FamilySteps, GibbsKernel, PriorSteps
from ...inference.sampler import Plan, Run, Sampler, identified_scalars, sample
from ...model.family.rowwise import RowTerm
from ...model.placement import Placement
from ...model.posterior import Posterior
from ...model.state import State, make_journal, soft_inner
from . import groups
from .collapsed import collapsed_moves, exchange_collapsed, exchange_cost, step_cost
from .focus import SELDOM, SHORT, choose_focus, is_entangled, telling_pairs, visit_rate
from .inclusion import (
    FREE,
    GROUPED,
    Candidates,
    GramRows,
    InclusionState,
    Sums,
    Units,
    choose_included,
    finish,
    follow_data,
    follow_weights,
    list_included,
    measure,
)
from .joint import redraw_together, relocate, switch_pairs
from .toggles import sweep, sweep_sums, trade, visit_outside

_SMALL_GRAM = 1200  # Columns whose Gram matrix is a few megabytes, however few the rows are.
_BATCH, _BATCHES = 25, 8  # A pilot chain's length.
_GOAL = 5.5  # The longest autocorrelation time, by a pilot, at which R-hat stays under 1.01.
_LARGEST_HAMILTONIAN = 150  # Included columns.
_JUDGED, _JUDGED_OUTSIDE = 0.08, 0.3  # The shares of draws from which a column is timed.
_OFTEN = 0.01  # The share of draws that brings a column into the focus.
_OFTEN_IF_DEAR = 0.025  # The same, where each visit is a pass over the rows and needs a test.
_DRAW_BUDGET = 8e7  # Multiply-adds that one draw may grow to.
_MOST_MOVES = 3  # Steps that may share one Hamiltonian move, if a chain is only a little slow.
_MOST_STEPS = 64  # In one draw. A chain that needs more is stuck, and its warning will say so.
_SLOW_STEPS = 8
#: Collapsed exchanges in a step: at the least, at the most, and their multiply-adds at the most.
_FEWEST_EXCHANGES, _EXCHANGES_PER_EFFECT, _EXCHANGE_BUDGET = 12, 8, 2e6
_SEARCHED = ("curvature", "slope", "prior", "cross")
_UNMISTAKABLE = 100.0  # A squared z-score.

# Costs in multiply-adds, as they were measured.
_VISIT_COST, _SKIP_COST, _ROUND_COST = 500, 20, 2e4
#: Up to these many included columns count as few, where a slope is cheap and where it is dear.
_FEW_IF_CHEAP, _FEW_IF_DEAR = 24.0, 8.0


@dataclass(frozen=True)
class PointMassGibbs(Sampler):
    """What ``Gibbs`` becomes for a prior with a point mass."""

    name, offered = "point_mass_gibbs", False

    def default_lengths(self, p: int) -> tuple[int, int]:
        return 100, 1000

    def traits(self) -> list[str]:
        return ["draws scales", "adapts"]

    def plan(self, posterior: Posterior, mode: Array, run: Run) -> Plan:
        """Lengthen a pilot run until it shows how slowly the slowest quantity moves."""
        focus, joint = choose_focus(posterior, mode, np.zeros(posterior.p, bool))
        steps = 1
        pairs = telling_pairs(posterior, mode)
        run = run._replace(progressbar=False)
        collapsing = _first_collapsing(posterior, mode)
        kernel = self.kernel(posterior, mode, _plan(1, focus, pairs, joint) | collapsing)
        is_dear = isinstance(posterior.smooth.rows, RowTerm)
        placement = Placement.identity(posterior.p)
        chains = kernel.start_chains(mode, [stream(run.seed, "pilot", c) for c in range(4)])
        has_fixed_weights = is_dear and chains[0].state.needs_metropolis
        while True:
            draws = sample(kernel, chains, placement, run, 50 * steps, _BATCH * _BATCHES, steps)
            if draws.interrupted:
                raise KeyboardInterrupt
            share = np.mean(draws.beta != 0, axis=(0, 1))
            scalars = [*identified_scalars(posterior, draws), *draws.statistics.values()]
            # A column outside the focus is slow for that alone, and is about to join it.
            inside = focus is None or np.isin(np.arange(posterior.p), focus)
            often = draws.beta[..., share > np.where(inside, _JUDGED, _JUDGED_OUTSIDE)]
            of_scalars = _longest_time(np.dstack(scalars))
            time = max(of_scalars, _longest_time(np.dstack([often, often != 0])))
            most = int(np.clip(_DRAW_BUDGET / kernel.cost, 2, _MOST_STEPS))
            needed = steps * time * (1 + time / 30) / _GOAL  # Batches hide part of a long time.
            settled = time < _BATCH / 2.5 or needed >= most
            if focus is not None:
                wanted = share > (_OFTEN_IF_DEAR if is_dear else _OFTEN)
                seen = np.zeros(posterior.p)
                wanted[focus] = True
                seen[share > 0.2] = draws.beta[..., share > 0.2].mean(axis=(0, 1))
                focus, needs = choose_focus(posterior, seen, wanted)
                joint = max(joint, needs)
            if settled:  # If it took a second run, one step would leave the warm-up too short.
                steps = min(most, max(math.ceil(needed), min(steps, 2)))
                plan = _plan(steps, focus, pairs, joint) | collapsing
                if has_fixed_weights and steps <= _MOST_MOVES:
                    plan["moves"] = steps
                return plan
            # If the scalars are quick, a column was mostly late to settle or to join the focus.
            steps *= 2 if steps == 1 and of_scalars < _BATCH / 2 else 4
            if steps > 2 and not is_dear:
                joint = 1.0
            if collapsing or is_entangled(posterior.approximated_at(mode), draws.beta[0, -1]):
                collapsing = _more_collapsing(posterior.p if focus is None else len(focus), share)
            kernel = self.kernel(posterior, mode, _plan(1, focus, pairs, joint) | collapsing)
            last = zip(chains, draws.beta[:, -1], draws.states, draws.random[:, -1], strict=True)
            chains = [kernel.resume(chain.rng, b, saved, u) for chain, b, saved, u in last]

    def guess(self, posterior: Posterior, mode: Array) -> Plan:
        focus, joint = choose_focus(posterior, mode, np.zeros(posterior.p, bool))
        pairs = telling_pairs(posterior, mode)
        return _plan(2, focus, pairs, joint) | _first_collapsing(posterior, mode)

    def is_slow(self, plan: Plan) -> bool:
        return plan["steps"] >= _SLOW_STEPS

    def kernel(self, posterior: Posterior, mode: Array, plan: Plan) -> Kernel:
        family = family_steps(posterior, mode, gram=posterior.p <= _SMALL_GRAM, few_effects=True)
        return GibbsKernel(family, _PointMassSteps(family, plan))


def _plan(steps: int, focus: Array | None, pairs: Array, joint: float) -> Plan:
    plan = {"steps": steps, "pairs": pairs.tolist(), "joint": joint}
    return plan if focus is None else plan | {"focus": np.union1d(focus, pairs).tolist()}


def _first_collapsing(posterior: Posterior, b: Array) -> Plan:
    """Plan a few collapsed exchanges for each step, if they are needed."""
    if not is_entangled(posterior, b):
        return {}
    return {"exchanges": _FEWEST_EXCHANGES, "included": int(np.count_nonzero(b))}


def _more_collapsing(focus: int, shares: Array) -> Plan:
    """Plan as many as are cheap, given the share of a pilot's draws that include each column."""
    included = math.ceil(shares.sum())
    affordable = int(_EXCHANGE_BUDGET / exchange_cost(focus, included))
    exchanges = min(affordable, _EXCHANGES_PER_EFFECT * included)
    return {"exchanges": max(exchanges, _FEWEST_EXCHANGES), "included": included}


def _longest_time(series: Array) -> float:
    """The longest autocorrelation time in a pilot's (chain, draw, item) array."""
    series = series[..., np.ptp(series, axis=(0, 1)) > 0]
    means = series.reshape(4 * _BATCHES, _BATCH, series.shape[2]).mean(axis=1)
    variance = series.var(axis=(0, 1))
    # Batches can miss by a third. What the first lag implies is steadier, and seldom too long.
    first = 4 * variance / np.mean(np.diff(series, axis=1) ** 2, axis=(0, 1)).clip(1e-300) - 1
    times = np.maximum(_BATCH * means.var(axis=0, ddof=1) / variance, np.minimum(first, _BATCH))
    return float(times.max(initial=1.0))


def _sums(posterior: Posterior) -> Sums:
    rows, penalized = posterior.feasible.rows, posterior.penalty.penalized
    which, member = (np.ascontiguousarray(index) for index in np.nonzero(rows))
    of = np.full(posterior.p, FREE)
    absorber = np.full(len(rows), FREE)
    of[member] = which
    of[posterior.penalty.together >= 0] = GROUPED  # type: ignore[attr-defined]
    absorber[which[~penalized[member]]] = member[~penalized[member]]
    start = np.searchsorted(which, np.arange(len(rows) + 1))
    return Sums(of=of, weight=rows.sum(axis=0), start=start, member=member, absorber=absorber)


@routine
def _search(active: InclusionState) -> None:
    """Let large effects trade with their look-alikes and relocate, in some of the sweeps."""
    state = active.state
    weight = 1.0 / active.state.sigma**2
    if active.search_rate == 1.0 or state.rng.random() < active.search_rate:
        for i, j in enumerate(active.focus):
            curvature = weight * state.data.diagonal[j] + soft_inner(state, j, j)
            active.candidates.curvature[i] = curvature
        trade(active)
        relocate(active)


class _PointMassSteps(PriorSteps):
    statistics = ("n_included",)

    def __init__(self, family: FamilySteps, plan: Plan):
        self.family = family
        posterior = family.posterior
        p = posterior.p
        prior: Any = posterior.penalty
        self.moves = plan.get("moves", 1)  # Rounds of them for each of the family's own steps.
        self.repeats = plan["steps"] // self.moves
        joint = plan.get("joint", 1.0)
        # A normal slab knows no sign, and a quadratic that is only a proposal integrates nothing.
        can_collapse = not posterior.feasible.bounded and not family.test_cost
        self.exchanges = plan.get("exchanges", 0) if can_collapse else 0
        self.period = 64 if family.constant else self.repeats
        self.squares = posterior.smooth.data_term.matrix.squared_norms
        focus = np.array(plan.get("focus", range(p)), np.int64)
        entry = np.full(p, FREE)
        entry[focus] = np.arange(len(focus))

        # What a step costs decides how many make one stretch.
        per_slope = 1 if family.layout.gram else family.pass_cost / (2 * p)
        visits = min(p, 1.5 * len(focus))
        per_visit = _VISIT_COST + (4 if family.constant else 6) * per_slope
        self.cost = visits * per_visit + _SKIP_COST * (p - visits) + _ROUND_COST
        self.cost += (10 + np.count_nonzero(family.anchor)) * family.test_cost
        if self.exchanges:
            self.cost += step_cost(len(focus), plan["included"], self.exchanges)
        self.cost *= self.moves
        # A block of k columns costs about k^2.5, and should cost no more than a round does.
        block = min((100 * p + _ROUND_COST) ** 0.4, np.sqrt(p * (1 + 100 / per_slope)))
        self.largest_block = min(p, 300, int(max(block, 20) + np.sum(~prior.penalized)))
        self.parameters = ("inclusion",) if prior.share_prior[0] else ()
        units = Units()
        self.groups: groups.Groups | None = None
        if prior.groups:
            units, self.groups = groups.group_moves(posterior)
            self.cost += groups.cost(units, self.groups, per_slope)
        self.shared = InclusionState(
            penalized=prior.penalized & (prior.together < 0),
            flat=np.flatnonzero(~prior.penalized & (prior.together < 0)),
            units=units,
            own_odds=prior.own_odds(),
            side=posterior.feasible.sides(),
            sums=_sums(posterior),
            log_odds=prior.log_odds(),
            share_a=prior.share_prior[0],
            share_b=prior.share_prior[1],
            theta_rate=prior.theta_rate,
            theta_floor=prior.theta_floor,
            large=max(1.0, math.sqrt(2 * math.log(p)) - 1) ** 2,
            search_rate=joint if per_slope < SHORT else min(joint, SELDOM),
            joint_rate=joint,
            # Where a move needs a Metropolis test, the Hamiltonian one redraws values more cheaply.
            redraw_rate=SELDOM if family.test_cost else 1.0,
            few=_FEW_IF_CHEAP if per_slope < SHORT else _FEW_IF_DEAR,
            focus=focus,
            entry=entry,
            # Look-alikes outside the focus can hold each other in, so cheap visits are not spared.
            visit_rate=visit_rate(p, len(focus), 1 if family.layout.gram and joint == 1 else 3),
            pairs=np.array(plan.get("pairs", ()), np.int64).ravel(),
        )

    def _gram_rows(self, state: State) -> GramRows:
        m, p = self.family.posterior.smooth.data.matrix.shape
        focus = self.shared.focus
        count = min(len(focus), max(32, 2**19 // len(focus), min(m, 2**22 // len(focus))))
        return GramRows(
            rows=np.zeros((count, len(focus))),
            slot=np.full(p, FREE),
            owner=np.full(count, FREE),
            scratch=aligned_zeros(len(state.data.cache)),
        )

    def steps(self, state: State) -> Steps:
        p = len(self.squares)
        family = self.family
        before = []
        make_journal(state, p)
        active = self.shared.replace(
            state=state,
            log_width=0.5 * np.log(2 * np.pi / self.squares),
            gram=self._gram_rows(state),
            candidates=Candidates(
                side=self.shared.side[self.shared.focus],
                **{name: aligned_zeros(len(self.shared.focus)) for name in _SEARCHED},
            ),
            factor=np.zeros((self.largest_block, self.largest_block)),
            slack=aligned_zeros(padded(p)),
            weights=aligned_zeros(padded(p)),
            included=np.zeros(p, np.int64),
            listed=np.zeros(p, np.int64),
            followed=np.full(p, FREE),
        )
        wanted: dict[Any, Any] = {
            follow_weights: not family.constant,
            sweep: True,
            sweep_sums: len(active.sums.member),
            visit_outside: active.visit_rate < 1,
            _search: not self.exchanges,
            switch_pairs: len(active.pairs),
            redraw_together: True,
        }
        moves = [bind(move, active) for move in wanted if wanted[move]]
        if self.exchanges:
            collapsed = collapsed_moves(active, self.exchanges)
            moves.append(bind(exchange_collapsed, collapsed))
        if self.groups is not None:
            moves.append(bind(groups.sweep_groups, self.groups.for_chain(active)))
        if family.slow_latents:
            state.chosen = np.zeros(min(p, _LARGEST_HAMILTONIAN), np.int64)
            state.precision = aligned_zeros(p)
            before = [bind(choose_included, active)]
        return Steps(
            refresh=[bind(list_included, active)],
            before=before,
            moves=[(in_turn(*moves), self.moves)],
            scales=[bind(measure, active)] if active.theta_rate else [],
            finish=[bind(finish, active)],
            structs=[active],
            follow=[lambda _: follow_data(active)] if family.constant else [],
        )

    def start(self, rng: np.random.Generator, overdispersed: bool) -> Array:
        """Start at the pilot fit. If overdispersed, drop half of its effects and add others."""
        posterior = self.family.posterior
        b = self.family.anchor.copy()
        shared = self.shared
        if overdispersed:
            count = min(len(b) // 2, 3 + int(np.count_nonzero(b)) // 2)
            dropped = (rng.random(len(b)) < 0.5)[posterior.penalty.leads]  # type: ignore[attr-defined]
            if self.family.test_cost:  # With no noise scale, all columns would rush in for these.
                dropped &= b**2 * self.squares < _UNMISTAKABLE
            b[posterior.penalty.penalized & dropped] = 0.0
            extra = rng.permutation(len(b))[:count]
            errors = posterior.smooth.sigma / np.sqrt(self.squares[extra])
            b[extra] += 3 * errors * rng.standard_normal(count)
        b = np.where(shared.side != 0, shared.side * np.abs(b), b) + 0.0
        return restricted_to(posterior, b, (b != 0) | ~posterior.penalty.penalized)
