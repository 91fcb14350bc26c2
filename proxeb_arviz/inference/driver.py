"""The one loop that every chain runs, and the steps that plug into it."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from .._runtime.compiling import Step, bind, in_turn, routine
from .._runtime.intrinsics import float_at
from .._runtime.random import Generator
from .._runtime.structs import Grid, Indices, Struct, Vector, aligned_zeros, padded
from .._runtime.waiting import STRETCH_COST
from ..errors import SamplingError
from ..model.placement import Placement
from ..model.posterior import Posterior, inside
from ..model.state import State
from .normal_approximation import scatter
from .sapg_recursion import Tuner, tune_theta
from .shift import Shift

#: How many times the posterior's spread the chains start from the mode.
OVERDISPERSION = 2.0
#: What a chain learns in warm-up, and its draws do not hold.
_TUNED = ("step_size", "tuned_steps", "run_length")


class Steps(NamedTuple):
    """What one part of a model adds to a chain. Each stage takes every part's steps in turn."""

    refresh: Sequence[Step] = ()  # Now and then, to shed rounding.
    before: Sequence[Step] = ()
    moves: Sequence[tuple[Step, int]] = ()  # Of the coefficients, each with how often it is made.
    scales: Sequence[Step] = ()  # After every move.
    after: Sequence[Step] = ()
    finish: Sequence[Step] = ()  # Before a draw is stored. Each adds its share to ``lp``.
    structs: Sequence[Struct] = ()  # Those whose floats a draw may record.
    resume: Sequence[Step] = ()  # Once a saved draw is put back.
    named: Sequence[tuple[str, Any]] = ()  # Floats that several structs have, as "field[name]".
    follow: Sequence[Callable[[Shift], None]] = ()  # When values in X have changed.


class _Loop(Struct):
    state: State
    refresh: Step
    period: int  # Sweeps between refreshes.
    sweep: Step
    finish: Step
    draws: int
    thin: int
    beta: Grid  # Where draws go, in the user's columns and units. No rows means keep nothing.
    columns: Indices
    unit: Vector
    random: Grid
    scalars: Grid
    sources: Indices  # The address of each scalar.
    tuning: bool
    tune: Callable[[int], None]


@routine
def _run(loop: _Loop) -> None:
    state = loop.state
    due = 0  # Sweeps until the next refresh.
    for draw in range(loop.draws):
        for _ in range(loop.thin):
            if due == 0:
                loop.refresh()
                due = loop.period
            loop.sweep()
            due -= 1
        if len(loop.beta):
            state.lp = 0.0
            loop.finish()
            for j in range(len(loop.columns)):
                loop.beta[draw, loop.columns[j]] = state.position[j] * loop.unit[j]
            for k in range(len(state.random)):
                loop.random[draw, k] = state.random[k]
            for k in range(len(loop.sources)):
                loop.scalars[draw, k] = float_at(loop.sources[k])
        if loop.tuning:
            loop.tune(draw)


def _field(name: str) -> str:
    """Strip the label from a scalar's name, as from "random_sd[site]"."""
    return name.partition("[")[0]


class Chain:
    """One chain: its state, and its parts' steps joined into one sweep."""

    def __init__(self, state: State, rng: np.random.Generator, parts: list[Steps], period: int):
        # Each stage takes every part's steps for that stage, in the order of the parts.
        by_stage = zip(*parts, strict=True)
        steps = Steps(*(list(itertools.chain(*stage)) for stage in by_stage))
        # The scales are drawn again after each move, or once if nothing moves.
        moves = [in_turn(move, *steps.scales, times=times) for move, times in steps.moves if times]
        middle = moves or steps.scales
        self.state = state
        self.rng = rng
        self.steps = steps
        self.loop = _Loop(
            state=state,
            refresh=in_turn(*steps.refresh),
            period=period,
            sweep=in_turn(*steps.before, *middle, *steps.after),
            finish=in_turn(*steps.finish),
        )
        structs = (*steps.structs, state.penalty, state)
        #: The struct that holds each named scalar.
        self.holders = {name: struct for struct in structs for name in struct.pointer_type.fields}
        self.holders.update(steps.named)

    def __getitem__(self, name: str) -> float:
        return getattr(self.holders[name], _field(name))

    def __setitem__(self, name: str, value: float) -> None:
        setattr(self.holders[name], _field(name), value)

    def at(self, position: Array) -> "Chain":
        self.state.position[: len(position)] = position
        return self

    def follow(self, shift: Shift) -> None:
        """Go on with other values in X. The family comes first, since the prior reads its data."""
        for follow in reversed(self.steps.follow):
            follow(shift)


class Store(NamedTuple):
    """Where draws go. The scalars are a kernel's parameters, and then its statistics."""

    beta: Array
    random: Array
    scalars: Array
    placement: Placement


class Kernel(ABC):
    """A sampler bound to one posterior."""

    exact: bool  # Whether it targets the nonsmoothed posterior.
    cost: float  # Of one step, in multiply-adds.
    calibration_steps: int  # SAPG updates that usually suffice.
    repeats = 1  # Sweeps in one step.
    #: The scalars of a chain that go in the posterior beside beta, and in ``sample_stats``.
    parameters: tuple[str, ...] = ()
    statistics: tuple[str, ...] = ("lp",)

    def __init__(self, posterior: Posterior):
        self.posterior = posterior

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Chain:
        """Make a chain whose coefficients are zero."""

    def new_state(self, rng: np.random.Generator, size: int) -> State:
        return State(
            position=aligned_zeros(padded(size)),
            sigma=self.posterior.smooth.sigma,
            penalty=self.posterior.penalty_arrays(),
            rng=Generator.of(rng),
        )

    def advance(
        self,
        chain: Chain,
        count: int,
        thin: int = 1,
        store: Store | None = None,
        tuner: Tuner | None = None,
    ) -> None:
        """Take ``count * thin`` steps. With nothing to store, a sampler may tune itself."""
        loop = chain.loop
        chain.state.warming = store is None
        loop = loop.replace(draws=count, thin=thin * self.repeats, tuning=tuner is not None)
        if store is not None:
            loop.beta = store.beta
            loop.random = store.random
            loop.scalars = store.scalars
            loop.columns, loop.unit, _ = store.placement
            names = (*self.parameters, *self.statistics)
            addresses = [chain.holders[name].address_of(_field(name)) for name in names]
            loop.sources = np.array(addresses)
        if tuner is not None:
            tuner.state = chain.state
            loop.tune = bind(tune_theta, tuner)
        bind(_run, loop)()
        self.posterior.penalty.raise_deferred()
        outputs = (chain.state.position, loop.scalars, () if tuner is None else tuner.trace)
        if not all(np.isfinite(values).all() for values in outputs):
            raise SamplingError(
                "A chain reached NaN or infinity. Check that sigma and theta suit the data's "
                "scale, and that a custom penalty and its proximal map are finite."
            )

    def saved(self, chain: Chain) -> dict[str, Any]:
        """Collect, as JSON, what is needed besides the last draw to continue a chain."""
        words = chain.rng.bit_generator.state["state"]["state"]
        return {"rng": words.tolist(), **{name: chain[name] for name in self._carried(chain)}}

    def _carried(self, chain: Chain) -> list[str]:
        return [*self.parameters, *(name for name in _TUNED if name in chain.holders)]

    def resume(
        self, rng: np.random.Generator, position: Array, saved: dict[str, Any], random: Any = ()
    ) -> Chain:
        """Rebuild a chain from its last draw and what ``saved`` collected."""
        words = {"state": np.array(saved["rng"], dtype=np.uint64)}
        rng.bit_generator.state = {**rng.bit_generator.state, "state": words}
        chain = self.start(rng).at(position)
        chain.state.random[:] = random
        for name in saved.keys() & self._carried(chain):
            chain[name] = saved[name]
        for step in chain.steps.resume:
            step()
        return chain

    def stretch(self, thin: int = 1) -> int:
        """Count the draws that fit in one stretch, between which Ctrl-C is heard."""
        return max(1, int(STRETCH_COST / (self.cost * thin)))

    def start_chains(
        self, mode: Array, rngs: list[np.random.Generator], overdispersed: bool = True
    ) -> list[Chain]:
        """Make a chain for each generator, at the mode or scattered around it."""
        starts = self.starts(mode, rngs, overdispersed)
        chains = [self.start(rng).at(start) for start, rng in zip(starts, rngs, strict=True)]
        if overdispersed:
            for chain in chains:
                self._scatter_scales(chain)
        return chains

    def _scatter_scales(self, chain: Chain) -> None:
        for name in self.parameters:
            if _field(name) in ("sigma", "theta", "random_sd"):
                chain[name] *= np.exp(chain.rng.uniform(-0.5, 0.5))
        if "theta" in self.parameters:
            chain["theta"] = max(chain["theta"], self.posterior.penalty.theta_floor)

    def starts(
        self, mode: Array, rngs: list[np.random.Generator], overdispersed: bool
    ) -> list[Array]:
        starts = np.tile(mode, (len(rngs), 1))
        if overdispersed:
            starts += OVERDISPERSION * scatter(self.posterior.approximated_at(mode), mode, rngs)
        return [inside(self.posterior, start) for start in starts]
