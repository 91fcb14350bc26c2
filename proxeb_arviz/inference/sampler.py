"""What a sampler is, and how its chains run: on threads, in stretches that Ctrl-C can stop."""

import threading
from abc import ABC, abstractmethod
from concurrent.futures import FIRST_EXCEPTION, wait
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._common import checks
from .._common.types import Array
from .._runtime.waiting import in_background, progress_bar
from ..model.model import Model
from ..model.placement import Placement
from ..model.posterior import Posterior
from .driver import Chain, Kernel, Store

_PARTS = 4  # Stretches that one draw may take in a single call.
_BRIEF = 3e6  # Multiply-adds in a chain's whole run, below which threads would only slow it.


class Run(NamedTuple):
    seed: int
    cores: int
    progressbar: bool


class Draws(NamedTuple):
    beta: Array  # (chain, draw, column)
    random: Array  # (chain, draw, coefficient), of the random effects.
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
    random = np.zeros((len(chains), draws, len(chains[0].state.random)))
    recorded = (*kernel.parameters, *kernel.statistics)
    scalars = np.zeros((len(chains), draws, len(recorded)))
    warmed = [0] * len(chains)
    kept = [0] * len(chains)
    stop = threading.Event()

    def advance(c: int) -> None:
        if warmed[c] < tune:
            count = min(kernel.stretch(), tune - warmed[c])
            kernel.advance(chains[c], count)
            warmed[c] += count
        else:
            count = min(kernel.stretch(thin), draws - kept[c])
            rows = (c, slice(kept[c], kept[c] + count))
            store = Store(beta[rows], random[rows], scalars[rows], placement)
            left = thin
            while left:  # A draw longer than a stretch is reached in parts, each overwriting it.
                part = left if left <= _PARTS * kernel.stretch() else kernel.stretch()
                if stop.is_set():
                    return
                kernel.advance(chains[c], count, part, store)
                left -= part
            kept[c] += count

    def work(its_chains: range) -> None:
        """Take turns among some chains, so that an interrupt finds them all about level."""
        while kept[its_chains[-1]] < draws:
            for c in its_chains:
                if stop.is_set():
                    return
                advance(c)

    workers = min(run.cores, len(chains))
    interrupted = False
    total = len(chains) * (tune + draws * thin)
    with progress_bar("Sampling", total, run.progressbar) as bar:
        tasks = []
        try:
            if kernel.cost * (tune + draws * thin) < _BRIEF:
                work(range(len(chains)))
                workers = 0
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
    by_name = {name: np.array(scalars[:, :reached, k]) for k, name in enumerate(recorded)}
    parameters = {name: by_name[name] for name in kernel.parameters}
    statistics = {name: by_name[name] for name in kernel.statistics}
    states = [kernel.saved(chain) for chain in chains]
    return Draws(
        beta[:, :reached], random[:, :reached], parameters, statistics, states, interrupted
    )


def identified_scalars(posterior: Posterior, draws: Draws) -> list[Array]:
    """List the drawn scalars as a fit reports them, each as a (chain, draw, item) array.

    A family may draw some that wander freely, and whose own mixing means nothing.
    """
    term = posterior.smooth.rows
    term = getattr(term, "glm_term", term)
    found = list(draws.parameters.values())
    if term is not None:
        found = [variable.draws for variable in term.family.reported(draws.parameters).values()]
    return [np.atleast_3d(values) for values in found]


#: A sampler's choices for one posterior. It is saved as JSON, and rebuilds the same kernel.
Plan = dict[str, Any]

_BY_NAME: dict[str, type["Sampler"]] = {}


@dataclass(frozen=True)
class Sampler(ABC):
    name: ClassVar[str]
    offered: ClassVar[bool] = True  # Whether users may ask for it by name.

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _BY_NAME[cls.name] = cls

    @abstractmethod
    def default_lengths(self, p: int) -> tuple[int, int]:
        """Give the warm-up steps and the draws that suit p coefficients."""

    @abstractmethod
    def plan(self, posterior: Posterior, mode: Array, run: Run) -> Plan:
        """Make every choice that the user left open."""

    def guess(self, posterior: Posterior, mode: Array) -> Plan:
        """Make a plan with no pilot run, for a chain whose draws are not kept."""
        return self.plan(posterior, mode, Run(0, 1, False))

    def is_slow(self, plan: Plan) -> bool:
        """Whether this plan's chains take many times as long as most do."""
        return False

    @abstractmethod
    def kernel(self, posterior: Posterior, mode: Array, plan: Plan) -> Kernel: ...

    def check(self, model: Model) -> None:  # noqa: B027
        """Raise ``InputError`` if the model lacks something that this sampler needs."""

    def traits(self) -> list[str]:
        """List which of these it does: "smooths", "adapts" its moves, "draws scales"."""
        return []

    def holding(self, plan: Plan) -> "Sampler":
        """Return a sampler that keeps this plan's approximation while the model changes."""
        return self

    def settings(self) -> dict[str, Any]:
        return {"name": self.name, **asdict(self)}


def as_sampler(given: Any) -> Sampler:
    if isinstance(given, Sampler):
        return given
    offered = [name for name, sampler in _BY_NAME.items() if sampler.offered]
    name = checks.choice("sampler", given, offered)
    return _BY_NAME[name]()


def from_settings(settings: dict[str, Any]) -> Sampler:
    arguments = dict(settings)
    return _BY_NAME[arguments.pop("name")](**arguments)
