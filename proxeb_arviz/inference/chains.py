"""Running chains: on threads, in short stretches, so that Ctrl-C and progress bars work."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from concurrent.futures import FIRST_EXCEPTION, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from .._runtime.compiling import record, records
from .._runtime.interrupts import LONG, STRETCH_COST, in_background, interruptibly
from .._runtime.progress import progress_bar
from ..errors import SamplingError
from ..model.placement import Placement
from ..model.posterior import Posterior
from .feasible import inside
from .kernels.task import Store, Task
from .kernels.tuning import TRACE, Tuner
from .normal_approximation import scatter

#: How many times the posterior's spread the chains start from the mode.
OVERDISPERSION = 2.0

_PARTS = 4  # Stretches that one draw may take in a single call.

NO_TUNER = Tuner(record(eta=0.0, mix=0.0), records(TRACE, 0), *[0.0] * 10)


class Run(NamedTuple):
    seed: int
    cores: int
    progressbar: bool


@dataclass
class Chain:
    """One chain. Its state is the kernel's own tuple, with a ``position`` and named ``scalars``."""

    state: Any
    penalty: Any  # Its own arrays, since theta may move.
    rng: np.random.Generator
    scratch: Any = None
    soft: Any = None

    def at(self, position: Array) -> Chain:
        self.state.position[: len(position)] = position
        return self

    def saved_state(self) -> dict[str, Any]:
        """What, besides its last draw, is needed to continue the chain; ready for JSON."""
        scalars, words = self.state.scalars, self.rng.bit_generator.state["state"]["state"]
        return {"rng": words.tolist(), **{n: float(scalars[n]) for n in scalars.dtype.names}}

    def resume(self, saved: dict[str, Any]) -> Chain:
        words = {"state": np.array(saved["rng"], dtype=np.uint64)}
        self.rng.bit_generator.state = {**self.rng.bit_generator.state, "state": words}
        for name in saved.keys() & self.state.scalars.dtype.names:
            self.state.scalars[name] = saved[name]
        return self


class Kernel(ABC):
    """A sampler bound to one posterior."""

    exact: bool  # Whether it targets the nonsmoothed posterior.
    cost: float  # Of one step, in multiply-adds.
    calibration_steps: int  # SAPG updates that usually suffice.
    cold = True  # Until the first step, which may have to be compiled.

    #: The scalars of its state that go in the posterior beside beta, and in ``sample_stats``.
    parameters: tuple[str, ...] = ()
    statistics: tuple[str, ...] = ("lp",)

    def __init__(self, posterior: Posterior):
        self.posterior = posterior

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Chain:
        """A chain at zero."""

    @abstractmethod
    def step(self, chain: Chain, task: Task) -> None: ...

    def advance(
        self,
        chain: Chain,
        count: int,
        thin: int = 1,
        store: Store | None = None,
        tuner: Tuner = NO_TUNER,
    ) -> None:
        none = records(chain.state.scalars.dtype.names, 0)
        store = store or Store(np.zeros((0, 0)), none, np.zeros(0, np.int64), np.zeros(0))
        interruptibly(LONG * self.cold, self.step, chain, Task(count, thin, store, tuner))
        self.cold = False
        self.posterior.penalty.raise_deferred()
        outputs = (chain.state.position, store.scalars, tuner.trace)
        if not all(np.isfinite(np.asarray(x).view(float)).all() for x in outputs):
            raise SamplingError(
                "A chain reached NaN or infinity. Check that sigma and theta suit the data's "
                "scale, and that a custom penalty and its proximal map are finite."
            )

    def resume(self, rng: np.random.Generator, position: Array, saved: dict[str, Any]) -> Chain:
        return self.start(rng).at(position).resume(saved)

    def stretch(self, thin: int = 1) -> int:
        return max(1, int(STRETCH_COST / (self.cost * thin)))

    def start_chains(
        self, mode: Array, rngs: list[np.random.Generator], overdispersed: bool = True
    ) -> list[Chain]:
        starts = np.tile(mode, (len(rngs), 1))
        if overdispersed:
            starts += OVERDISPERSION * scatter(self.posterior.about(mode), mode, rngs)
        return [
            self.start(rng).at(inside(self.posterior, start))
            for start, rng in zip(starts, rngs, strict=True)
        ]


class Draws(NamedTuple):
    beta: Array  # (chain, draw, column)
    parameters: dict[str, Array]  # Each is (chain, draw).
    statistics: dict[str, Array]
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
    scalars = records(chains[0].state.scalars.dtype.names, len(chains), draws)
    warmed, kept, stop = [0] * len(chains), [0] * len(chains), threading.Event()

    def advance(c: int) -> None:
        if warmed[c] < tune:
            count = min(kernel.stretch(), tune - warmed[c])
            kernel.advance(chains[c], count)
            warmed[c] += count
        else:
            count = min(kernel.stretch(thin), draws - kept[c])
            rows = (c, slice(kept[c], kept[c] + count))
            store = Store(beta[rows], scalars[rows], placement.columns, placement.unit)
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
    parameters, statistics = (
        {name: np.array(scalars[name][:, :reached]) for name in names}
        for names in (kernel.parameters, kernel.statistics)
    )
    states = [chain.saved_state() for chain in chains]
    return Draws(beta[:, :reached], parameters, statistics, states, interrupted)
