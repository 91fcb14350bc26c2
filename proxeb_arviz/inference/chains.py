"""Running chains: on threads, in short stretches, so that Ctrl-C and progress bars work."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from concurrent.futures import FIRST_EXCEPTION, wait
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._interrupts import STRETCH_COST, in_background, interruptibly
from .._jit import aligned_zeros, padded
from .._progress import progress_bar
from .._types import Array
from ..errors import SamplingError
from ..model.layouts import Layout
from ..model.placement import Placement
from ..model.posterior import Posterior
from ..model.proximal import PenaltyArrays, Restriction
from .kernels.output import Store, Tuner
from .normal_approximation import scatter

#: How many times the posterior's spread the chains start from the mode.
OVERDISPERSION = 2.0

_PARTS = 4  # Stretches that one draw may take in a single call.

NO_STORE = Store(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros(0))
NO_TUNER = Tuner(np.zeros(2), np.zeros((0, 5)), *[0.0] * 10)


class Run(NamedTuple):
    seed: int
    cores: int
    progressbar: bool


@dataclass
class Chain:
    """One chain's state and scratch space. ``work[0]`` is its position."""

    work: Array
    cache: Array
    terms: PenaltyArrays
    space: Restriction | None
    rng: np.random.Generator
    pace: Array = field(default_factory=lambda: aligned_zeros(2))
    scratch: Any = None

    @property
    def position(self) -> Array:
        return self.work[0, : len(self.terms.l1)]

    def saved_state(self) -> dict[str, Any]:
        """What, besides its last draw, is needed to continue the chain; ready for JSON."""
        state = self.rng.bit_generator.state["state"]["state"]
        return {"rng": state.tolist(), "pace": self.pace.tolist()}

    def resume(self, saved_state: dict[str, Any]) -> None:
        words = {"state": np.array(saved_state["rng"], dtype=np.uint64)}
        self.rng.bit_generator.state = {**self.rng.bit_generator.state, "state": words}
        self.pace[:] = saved_state["pace"]


class Kernel(ABC):
    """A sampler bound to one posterior."""

    exact: bool  # Whether it targets the nonsmoothed posterior.
    cost: float  # Of one step, in multiply-adds.
    calibration_steps: int  # SAPG updates that usually suffice.
    statistics: tuple[str, ...] = ("lp",)
    cold = True  # Until the first step, which may have to be compiled.

    def __init__(self, posterior: Posterior, layout: Layout):
        self.posterior, self.layout = posterior, layout

    def start(self, position: Array, rng: np.random.Generator) -> Chain:
        work = aligned_zeros(7, padded(self.posterior.p))
        work[0, : self.posterior.p] = position
        return Chain(work, aligned_zeros(len(self.layout.base)), *self.posterior.proximal(), rng)

    @abstractmethod
    def step(self, chain: Chain, count: int, thin: int, store: Store, tuner: Tuner) -> None:
        """Take ``count * thin`` steps. With nothing to store, the sampler may tune itself."""

    def advance(
        self,
        chain: Chain,
        count: int,
        thin: int = 1,
        store: Store = NO_STORE,
        tuner: Tuner = NO_TUNER,
    ) -> None:
        interruptibly(np.inf if self.cold else 0, self.step, chain, count, thin, store, tuner)
        self.cold = False
        self.posterior.penalty.raise_deferred()
        if not all(np.isfinite(x).all() for x in (chain.position, store.stats, tuner.trace)):
            raise SamplingError(
                "A chain reached NaN or infinity. Check that sigma and theta suit the data's "
                "scale, and that a custom penalty and its proximal map are finite."
            )

    def stretch(self, thin: int = 1) -> int:
        return max(1, int(STRETCH_COST / (self.cost * thin)))


def start_chains(
    kernel: Kernel, mode: Array, rngs: list[np.random.Generator], overdispersed: bool = True
) -> list[Chain]:
    starts = np.tile(mode, (len(rngs), 1))
    if overdispersed:
        starts += OVERDISPERSION * scatter(kernel.posterior, mode, rngs)
    return [kernel.start(start, rng) for start, rng in zip(starts, rngs, strict=True)]


class Draws(NamedTuple):
    beta: Array  # (chain, draw, column)
    stats: dict[str, Array]
    states: list[dict[str, Any]]
    interrupted: bool


def sample(
    kernel: Kernel,
    chains: list[Chain],
    placement: Placement,
    run: Run,
    tune: int,
    draws: int,
    thin: int = 1,
) -> Draws:
    """Warm up, then draw. After Ctrl-C, return the draws that every chain has reached."""
    beta = np.zeros((len(chains), draws, placement.width))
    stats = np.zeros((len(chains), draws, len(kernel.statistics)))
    warmed, kept, stop = [0] * len(chains), [0] * len(chains), threading.Event()

    def advance(c: int) -> None:
        if warmed[c] < tune:
            count = min(kernel.stretch(), tune - warmed[c])
            kernel.advance(chains[c], count)
            warmed[c] += count
        else:
            count = min(kernel.stretch(thin), draws - kept[c])
            rows = (c, slice(kept[c], kept[c] + count))
            store = Store(beta[rows], stats[rows], placement.columns, placement.unit)
            left = thin
            while left:  # A draw longer than a stretch is reached in parts, each overwriting it.
                part = left if left <= _PARTS * kernel.stretch() else kernel.stretch()
                if stop.is_set():
                    return
                kernel.advance(chains[c], count, part, store)
                left -= part
            kept[c] += count

    def work(own: range) -> None:
        """Take turns among some chains, so that an interrupt finds them all about level."""
        while kept[own[-1]] < draws:
            for c in own:
                if stop.is_set():
                    return
                advance(c)

    workers, interrupted = min(run.cores, len(chains)), False
    total = len(chains) * (tune + draws * thin)
    with progress_bar("Sampling", total, run.progressbar) as bar:
        tasks = []
        try:
            for first in range(workers):
                tasks.append(in_background(work, range(first, len(chains), workers)))
            while not all(task.done() for task in tasks):
                for task in wait(tasks, 0.1, FIRST_EXCEPTION).done:
                    task.result()
                if bar is not None:
                    bar.update(sum(warmed) + thin * sum(kept) - bar.n)
        except KeyboardInterrupt:
            if min(kept) == 0:
                raise
            interrupted = True
        finally:
            stop.set()
    for task in tasks:
        task.result()
    reached = min(kept)
    named = {name: stats[:, :reached, i].copy() for i, name in enumerate(kernel.statistics)}
    return Draws(beta[:, :reached], named, [chain.saved_state() for chain in chains], interrupted)
