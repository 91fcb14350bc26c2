"""Gibbs sampling under a point mass, and how it chooses the number of steps in a draw."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import aligned_zeros, padded, record
from ..._runtime.random import stream
from ...model.layouts import GRAM
from ...model.placement import Placement
from ...model.posterior import Posterior
from ..active_set import restricted_to
from ..chains import Chain, Kernel, Run, sample
from ..kernels.rowwise.spike import run_rowwise_spike_slab
from ..kernels.spike.loop import run_spike_slab
from ..kernels.spike.state import FREE, GramRows, State, Sums, Target
from ..kernels.task import Task
from .base import Plan, Sampler
from .focus import choose_focus, glance_at, telling_pairs
from .rowwise import TUNING, Latents
from .scales import build_scales, build_soft, sampled, scatter_scales

_SMALL_GRAM = 1200  # Columns whose Gram matrix is a few megabytes, however few the rows are.
_BATCH, _BATCHES = 25, 8  # A pilot chain's length.
_GOAL = 2.0  # The autocorrelation time of the draws that keeps R-hat safely under 1.01.
_LARGEST_HAMILTONIAN = 150  # Included columns.
_OFTEN = 0.01  # The share of draws that brings a column into the focus.
_DRAW_BUDGET = 8e7  # Multiply-adds that one draw may grow to.


@dataclass(frozen=True)
class PointMassGibbs(Sampler):
    """What ``Gibbs`` becomes for a prior with a point mass."""

    name, offered = "point_mass_gibbs", False

    def default_lengths(self, p: int) -> tuple[int, int]:
        return 150, 1000

    def traits(self) -> list[str]:
        return ["draws scales", "adapts"]

    def plan(self, posterior: Posterior, mode: Array, run: Run) -> Plan:
        """Lengthen a pilot run until it shows how slowly the slowest quantity moves."""
        focus, steps = choose_focus(posterior, mode, np.zeros(posterior.p, bool)), 1
        pairs, run = telling_pairs(posterior, mode), run._replace(progressbar=False)
        kernel = self.kernel(posterior, mode, _plan(1, focus, pairs))
        placement = Placement.identity(posterior.p)
        chains = kernel.start_chains(mode, [stream(run.seed, "pilot", c) for c in range(4)])
        while True:
            draws = sample(kernel, chains, placement, run, 50 * steps, _BATCH * _BATCHES, steps)
            if draws.interrupted:
                raise KeyboardInterrupt
            share = np.mean(draws.beta != 0, axis=(0, 1))
            scalars = [*draws.parameters.values(), *draws.statistics.values()]
            time = _longest_time(draws.beta[..., share > 0.05], scalars)
            most = max(2, int(_DRAW_BUDGET / kernel.cost))
            settled = time < _BATCH / 2.5 or steps * time / _GOAL >= most
            if focus is not None:
                wanted, seen = share > _OFTEN, np.zeros(posterior.p)
                wanted[focus] = True
                seen[share > 0.2] = draws.beta[..., share > 0.2].mean(axis=(0, 1))
                focus = choose_focus(posterior, seen, wanted)
            if settled:
                return _plan(min(most, math.ceil(steps * time / _GOAL)), focus, pairs)
            kernel, steps = self.kernel(posterior, mode, _plan(1, focus, pairs)), 4 * steps
            last = zip(chains, draws.beta[:, -1], draws.states, strict=True)
            chains = [kernel.resume(chain.rng, b, saved) for chain, b, saved in last]

    def kernel(self, posterior: Posterior, mode: Array, plan: Plan) -> Kernel:
        kind = _NormalKernel if posterior.smooth.rows is None else _RowwiseKernel
        return kind(posterior, mode, plan)


def _plan(steps: int, focus: Array | None, pairs: Array) -> Plan:
    plan = {"steps": steps, "pairs": pairs.tolist()}
    return plan if focus is None else plan | {"focus": np.union1d(focus, pairs).tolist()}


def _longest_time(often: Array, scalars: list[Array]) -> float:
    """The longest autocorrelation time of the scalars and the often included columns."""
    series = np.concatenate([np.stack(scalars, axis=-1), often, often != 0], axis=-1)
    series = series[..., np.ptp(series, axis=(0, 1)) > 0]
    means = series.reshape(4 * _BATCHES, _BATCH, -1).mean(axis=1)
    return float(np.max(_BATCH * means.var(axis=0, ddof=1) / series.var(axis=(0, 1)), initial=1.0))


def _sums(posterior: Posterior) -> Sums:
    rows, penalized = posterior.subspace.rows, posterior.penalty.penalized
    which, member = (np.ascontiguousarray(index) for index in np.nonzero(rows))
    of, absorber = np.full(posterior.p, FREE), np.full(len(rows), FREE)
    of[member] = which
    absorber[which[~penalized[member]]] = member[~penalized[member]]
    return Sums(
        of, rows.sum(axis=0), np.searchsorted(which, np.arange(len(rows) + 1)), member, absorber
    )


class _SpikeSlabKernel(Kernel):
    exact = True
    statistics = ("lp", "n_included")

    def __init__(self, posterior: Posterior, start: Array, plan: Plan, per_slope: float):
        """``per_slope`` is the cost of one entry of the gradient."""
        super().__init__(posterior)
        self.anchor, self.steps = start, plan["steps"]
        data, prior, p = posterior.smooth.moving[0], posterior.penalty, posterior.p
        squares, scales = data.matrix.squared_norms, build_scales(posterior, data.target)
        focus, entry = np.array(plan.get("focus", range(p)), np.int64), np.full(p, FREE)
        entry[focus] = np.arange(len(focus))
        visits = min(p, 1.5 * len(focus))
        self.cost = self.steps * (visits * (500 + 4 * per_slope) + 20 * (p - visits) + 2e4)
        block = min((100 * p + 2e4) ** 0.4, np.sqrt(p * (1 + 100 / per_slope)))
        self.target = Target(
            None,
            squares,
            0.5 * np.log(2 * np.pi / squares),
            prior.penalized,
            posterior.subspace.sides(),
            _sums(posterior),
            prior.log_odds(),  # type: ignore[attr-defined]
            tuple(map(float, prior.share_prior)),  # type: ignore[attr-defined, arg-type]
            scales,
            large=max(1.0, math.sqrt(2 * math.log(p)) - 1) ** 2,
            largest_block=min(p, 300, int(max(block, 20) + np.sum(~prior.penalized))),
            focus=focus,
            entry=entry,
            pairs=np.array(plan.get("pairs", ()), np.int64).reshape(-1, 2),
            glance=glance_at(p, len(focus)),
        )
        self.parameters = sampled(scales) + ("inclusion",) * (self.target.share_prior[0] > 0)

    def _recent_rows(self, cache: int) -> GramRows:
        m, p = self.posterior.smooth.data.matrix.shape
        size = len(self.target.focus)
        count = min(size, max(32, min(m, 2**22 // size)))
        owner = np.append(np.full(count, FREE), 0)
        return GramRows(
            np.zeros((count, size)), np.full(p, FREE), owner, aligned_zeros(cache), np.arange(size)
        )

    def _chain(self, rng: np.random.Generator, cache: int, gram: GramRows, **more: float) -> Chain:
        posterior, p, size = self.posterior, self.posterior.p, self.target.largest_block
        scales = {"sigma": posterior.smooth.sigma, "theta": posterior.penalty.theta}
        scalars = record(lp=0.0, **scales, inclusion=0.0, n_included=0.0, **more)
        position, gradient, weights = aligned_zeros(3, padded(p))
        included, chosen = np.zeros((2, p), np.int64)
        vectors = position, gradient, weights, aligned_zeros(cache)
        state = State(*vectors, scalars, included, chosen, gram, np.zeros((size, size)))
        return Chain(state, None, rng, soft=build_soft(posterior, self.anchor))

    def start_chains(
        self, mode: Array, rngs: list[np.random.Generator], overdispersed: bool = True
    ) -> list[Chain]:
        """Each starts from a support of its own: half the first look's, and a few other columns."""
        chains, penalized = [self.start(rng) for rng in rngs], self.target.penalized
        for chain in chains:
            b, rng = mode.copy(), chain.rng
            if overdispersed:
                b[penalized & (rng.random(len(b)) < 0.5)] = 0.0
                extra = rng.permutation(len(b))[
                    : min(len(b) // 2, 3 + int(np.count_nonzero(mode)) // 2)
                ]
                errors = self.posterior.smooth.sigma / np.sqrt(self.target.diagonal[extra])
                b[extra] += 3 * errors * rng.standard_normal(len(extra))
                scatter_scales(self, chain)
            b = np.where(self.target.side != 0, self.target.side * np.abs(b), b) + 0.0
            chain.at(restricted_to(self.posterior, b, (b != 0) | ~penalized))
        return chains


class _NormalKernel(_SpikeSlabKernel):
    def __init__(self, posterior: Posterior, start: Array, plan: Plan):
        data, p = posterior.smooth.moving[0], posterior.p
        layout = data.layout(start, by_coordinate=True, gram=p <= _SMALL_GRAM)
        per_slope = 1 if layout.kind == GRAM else data.matrix.pass_cost / (2 * p)
        super().__init__(posterior, start, plan, per_slope)
        self.target = self.target._replace(layout=layout)

    def start(self, rng: np.random.Generator) -> Chain:
        layout, p = self.target.layout, self.posterior.p
        if layout.kind != GRAM:
            return self._chain(rng, len(layout.base), self._recent_rows(len(layout.base)))
        gram = GramRows(
            layout.matrix, np.arange(p), np.zeros(1, np.int64), np.zeros(0), self.target.focus
        )
        return self._chain(rng, len(layout.base), gram)

    def step(self, chain: Chain, task: Task) -> None:
        task = task._replace(thin=task.thin * self.steps)
        run_spike_slab(self.target, chain.soft, chain.state, chain.rng, task)


class _RowwiseKernel(_SpikeSlabKernel):
    def __init__(self, posterior: Posterior, start: Array, plan: Plan):
        self.latents = Latents(posterior, posterior.smooth.rows, start)
        super().__init__(posterior, start, plan, self.latents.term.pass_cost / (2 * posterior.p))
        self.cost += self.steps * self.latents.cost
        self.parameters = self.latents.parameters + self.parameters

    def start(self, rng: np.random.Generator) -> Chain:
        latents, layout, size = self.latents, self.latents.term.layout(), self.latents.cache_size
        chain = self._chain(rng, size, self._recent_rows(size), **latents.scalars, **TUNING)
        own = self.target._replace(diagonal=layout.diagonal, log_width=np.zeros(self.posterior.p))
        room = np.arange(min(self.posterior.p, _LARGEST_HAMILTONIAN))
        metric = latents.metric(room) if latents.term.family.slow_latents else None
        chain.scratch = own._replace(layout=layout), metric
        return chain

    def resume(self, rng: np.random.Generator, position: Array, saved: dict[str, Any]) -> Chain:
        return self.latents.resumed(super().resume(rng, position, saved))

    def step(self, chain: Chain, task: Task) -> None:
        (target, metric), task = chain.scratch, task._replace(thin=task.thin * self.steps)
        rows = self.latents.rows
        run_rowwise_spike_slab(target, rows, metric, chain.soft, chain.state, chain.rng, task)
