"""The exact sampler, and how it chooses its updates."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from ..._common import checks
from ..._common.types import Array
from ..._runtime.compiling import new_state
from ..._runtime.random import stream
from ...advice import use
from ...errors import InputError
from ...model.layouts import GRAM
from ...model.model import Model
from ...model.placement import Placement
from ...model.posterior import Posterior
from ..chains import Chain, Kernel, Run, sample
from ..kernels.gibbs import GibbsTarget, run_gibbs
from ..kernels.lines import GibbsState
from ..kernels.rowwise.gibbs import run_rowwise_gibbs
from ..kernels.task import Task
from .base import Plan, Sampler
from .blocks import block_cost, build_block
from .moves import build_moves
from .rowwise import TUNING, Latents, hamiltonian_cost
from .scales import build_scales, build_soft, sampled, scatter_scales
from .spike_slab import PointMassGibbs

_BATCH, _BATCHES = 10, 10  # A pilot chain's length. Autocorrelation times saturate at a batch.
_RESOLVED = 5.0  # The longest autocorrelation time that a pilot measures well.
_DIRECT = 2.0  # Plans that lack it, in older files, always slice.
_LARGE_GRAM = 400  # Columns from which it no longer fits in a core's own cache.
_FALSE_ALARM = 0.02  # The chance that some R-hat passes 1.01 though the chains agree.
_CHEAP_STEP = 1e4
_MOST_SLOW_COLUMNS = 1000
_WHOLE_BLOCK, _PART_BLOCK = 400, 100  # Columns of a Hamiltonian move: all, or else the largest.
_STEP_BUDGET = 3e7  # Multiply-adds that one step may grow to, about 3 ms.


@dataclass(frozen=True)
class Gibbs(Sampler):
    """Exact draws from the nonsmoothed posterior.

    Parameters
    ----------
    update : {"auto", "coordinate", "block"}
        ``"coordinate"`` sweeps once a step through the coefficients, or through sparse directions
        that respect the constraints. ``"block"`` draws them all at once, which costs more and
        ignores collinearity; outside the normal family it is a Hamiltonian move. ``"auto"`` runs
        short pilots, and combines as much of each as makes the draws nearly independent. Its
        choice depends on the seed, never on the clock.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> idata = pe.fit(X, y, sampler=pe.Gibbs("block"), random_seed=1)
    >>> pe.summary(idata).query("selected").index.tolist()
    ['bmi', 'bp', 's5']
    """

    name = "gibbs"

    update: Literal["auto", "coordinate", "block"] = "auto"

    def __post_init__(self) -> None:
        checks.choice("update", self.update, ("auto", "coordinate", "block"))

    def default_lengths(self, p: int) -> tuple[int, int]:
        return 100 if self.update == "auto" else 500, 2000 if p <= 300 else 1000

    def traits(self) -> list[str]:
        return ["draws scales"] + ["adapts"] * (self.update == "auto")

    def suited_to(self, model: Model) -> Sampler:
        if model.prior.point_mass and self.update != "auto":
            raise InputError(
                "A point mass has updates of its own. Use " + use(sampler="gibbs") + "."
            )
        return PointMassGibbs() if model.prior.point_mass else self

    def check(self, model: Model) -> None:
        if not model.prior.transparent:
            raise InputError("Gibbs cannot sample a CustomPrior. Use sampler='mala' or 'myula'.")

    def plan(self, posterior: Posterior, mode: Array, run: Run) -> Plan:
        dense = posterior.quadratic.matrix.dense is not None
        if self.update == "block" and posterior.smooth.rows is None and not dense:
            raise InputError("update='block' would make a wide sparse X dense. Use 'auto'.")
        if self.update == "block" and posterior.subspace.bounded and posterior.smooth.rows is None:
            raise InputError("update='block' alone would stick at the bounds. Use 'auto'.")
        if self.update != "auto":
            return _plan(int(self.update == "coordinate"), self.update == "block", [])
        draws = self.default_lengths(posterior.p)[1]
        return _search(posterior, mode, run._replace(progressbar=False), draws)

    def kernel(self, posterior: Posterior, mode: Array, plan: Plan) -> Kernel:
        return _kernel(posterior, mode, plan)


def _kernel(posterior: Posterior, mode: Array, plan: Plan) -> Kernel:
    kind = _GibbsKernel if posterior.smooth.rows is None else _RowwiseKernel
    return kind(posterior, mode, plan)


def _can_block(posterior: Posterior, mode: Array) -> bool:
    """The normal one is rejected outside the bounds, so it is no use if the mode is on several."""
    if posterior.smooth.rows is None and np.count_nonzero(posterior.subspace.sides(mode)) > 2:
        return False
    return posterior.smooth.rows is not None or posterior.quadratic.matrix.dense is not None


def _block_cost(posterior: Posterior) -> float:
    if (rows := posterior.smooth.rows) is None:
        return block_cost(posterior)
    return hamiltonian_cost(rows, posterior.p if posterior.p <= _WHOLE_BLOCK else _PART_BLOCK)


def _plan(sweeps: int, block: bool, slow_columns: list[int]) -> Plan:
    return {"sweeps": sweeps, "block": block, "slow_columns": slow_columns, "direct": _DIRECT}


def _search(posterior: Posterior, mode: Array, run: Run, draws: int) -> Plan:
    """Try dearer steps until one mixes: sweeps, more sweeps with trades, then the block update."""
    plan = _plan(1, False, [])
    cost, times = _pilot(posterior, mode, plan, run)
    rival = _block_cost(posterior) if _can_block(posterior, mode) else math.inf
    if times.max() > _RESOLVED and rival > cost * (1 if posterior.smooth.rows is None else 6):
        slowest = np.argsort(-times[: posterior.p], kind="stable")[:_MOST_SLOW_COLUMNS]
        plan = _plan(3, False, sorted(slowest[times[slowest] > 2].tolist()))
        cost, times = _pilot(posterior, mode, plan, run)
    while times.max() > _RESOLVED:
        blocks = _block_cost(posterior)
        block_fits = _can_block(posterior, mode) and blocks <= _STEP_BUDGET
        if block_fits and not plan["block"] and blocks <= 6 * cost:
            plan = {**plan, "block": True}
        elif 3 * cost <= _STEP_BUDGET and plan["sweeps"] < 200:
            plan = {**plan, "sweeps": 3 * plan["sweeps"]}
        elif block_fits and not plan["block"]:
            plan = {**plan, "block": True}
        else:
            break
        cost, times = _pilot(posterior, mode, plan, run)
    repeats = min(_repeats(times, draws), max(2, int(2 * _STEP_BUDGET / cost)))
    # Steps this cheap cost less than storing and summarising their draws, so take enough of them.
    repeats = max(repeats, min(round(times.max()), int(_CHEAP_STEP / cost)))
    return {**plan, "repeats": repeats}


def _repeats(times: Array, draws: int) -> int:
    """The fewest steps to a draw at which the convergence checks should pass.

    For eight half chains, R-hat - 1 is about time * (chi^2 / 7 - 1) / draws.
    """
    if times.max() > _RESOLVED:  # They may be far longer than they look.
        return math.ceil(times.max() * 450 / draws)
    chances = (special.chdtrc(7, 7 + 0.07 * draws * count / times).sum() for count in range(1, 9))
    return 1 + sum(bool(chance > _FALSE_ALARM) for chance in chances)


def _pilot(posterior: Posterior, mode: Array, plan: Plan, run: Run) -> tuple[float, Array]:
    """The cost of a step, and the autocorrelation time of each coordinate and sampled scale.

    Two pairs of chains each give an estimate. Taking the smaller keeps the worst of thousands
    of coordinates from being merely the unluckiest.
    """
    kernel = _kernel(posterior, mode, plan)
    chains = kernel.start_chains(mode, [stream(run.seed, "pilot", c) for c in range(4)])
    draws = sample(kernel, chains, Placement.identity(posterior.p), run, 20, _BATCH * _BATCHES)
    if draws.interrupted:
        raise KeyboardInterrupt
    scales = [
        (x if n == "intercept" else np.log(x))[..., None] for n, x in draws.parameters.items()
    ]
    batches = np.concatenate([draws.beta, *scales], axis=-1).reshape(2, 2 * _BATCHES, _BATCH, -1)
    times = np.full(batches.shape[-1], 0.1)
    for series in (batches, np.abs(batches - batches.mean(axis=(0, 1, 2)))):
        between = series.mean(axis=2).var(axis=1, ddof=1)
        total = np.maximum(series.var(axis=(1, 2)), np.finfo(float).tiny)
        times = np.maximum(times, (_BATCH * between / total).min(axis=0))
    return kernel.cost, times


class _Sweeping(Kernel):
    exact = True

    def __init__(
        self, posterior: Posterior, mode: Array, plan: Plan, pass_cost: float, rest: float
    ):
        """``pass_cost`` is a sweep's arithmetic, and ``rest`` is a step's other work."""
        super().__init__(posterior)
        self.anchor, self.block, self.repeats = mode, plan["block"], plan.get("repeats", 1)
        self.scales = build_scales(posterior, posterior.smooth.moving[0].target)
        self.parameters = sampled(self.scales)
        free, self.moves = build_moves(
            posterior, mode, np.array(plan["slow_columns"], dtype=np.int64)
        )
        basis, direct = posterior.subspace.basis, plan.get("direct", math.inf)
        level = posterior.penalty.strength.norm * posterior.penalty.weight[free.coordinate]
        if np.any((1.3 * level * posterior.smooth.sigma) ** 2 > direct * free.diagonal):
            free = free._replace(direct=direct)  # Otherwise its random numbers would be wasted.
        dimension = float(posterior.penalty.dimension(posterior.subspace))
        self.target = GibbsTarget(
            None, basis, basis @ posterior.subspace.origin, free, plan["sweeps"], dimension
        )
        slots = np.diff(self.moves.move_start)[self.moves.slot_start[:-1]]
        sweep_cost = (len(free.coordinate) + slots.sum()) * (pass_cost / posterior.p + 300)
        self.cost = self.repeats * (
            plan["sweeps"] * sweep_cost + self.block * _block_cost(posterior) + rest
        )
        self.calibration_steps = int(np.clip(5e7 / self.cost, 1000, 16_000))

    def _chain(self, rng: np.random.Generator, cache: int, scratch: Any, **scalars: float) -> Chain:
        posterior = self.posterior
        scales = {"sigma": posterior.smooth.sigma, "theta": posterior.penalty.theta}
        state = new_state(GibbsState, posterior.p, cache, lp=0.0, **scales, **scalars)
        soft = build_soft(posterior, self.anchor)
        return Chain(state, posterior.penalty_arrays(), rng, scratch, soft)

    def start_chains(
        self, mode: Array, rngs: list[np.random.Generator], overdispersed: bool = True
    ) -> list[Chain]:
        chains = super().start_chains(mode, rngs, overdispersed)
        for chain in chains if overdispersed else ():
            scatter_scales(self, chain)
        return chains

    def _repeated(self, chain: Chain, task: Task) -> Task:
        if "theta" in self.parameters:
            chain.penalty.strength.norm = chain.state.scalars.theta
        return task._replace(thin=task.thin * self.repeats)


class _GibbsKernel(_Sweeping):
    def __init__(self, posterior: Posterior, mode: Array, plan: Plan):
        super().__init__(posterior, mode, plan, posterior.quadratic.matrix.pass_cost, 0.0)
        layout = posterior.smooth.moving[0].layout(mode, by_coordinate=True)
        free = self.target.free
        halved = layout.kind == GRAM and _LARGE_GRAM <= len(free.coordinate) == posterior.p
        self.target = self.target._replace(layout=layout, free=free._replace(halved=halved))

    def start(self, rng: np.random.Generator) -> Chain:
        layout = self.target.layout
        block = build_block(self.posterior, layout) if self.block else None
        return self._chain(rng, len(layout.base), block)

    def step(self, chain: Chain, task: Task) -> None:
        moves = self.moves if len(self.moves.member) or self.block else None
        optional = (moves, chain.scratch, chain.soft, self.scales if self.parameters else None)
        task = self._repeated(chain, task)
        run_gibbs(self.target, chain.penalty, *optional, chain.state, chain.rng, task)


class _RowwiseKernel(_Sweeping):
    def __init__(self, posterior: Posterior, mode: Array, plan: Plan):
        self.latents = Latents(posterior, posterior.smooth.rows, mode)
        super().__init__(posterior, mode, plan, self.latents.term.pass_cost, self.latents.cost)
        self.parameters = self.latents.parameters + self.parameters
        self.chosen = np.arange(posterior.p)
        if plan["sweeps"] and posterior.p > _WHOLE_BLOCK:
            size = np.where(posterior.penalty.penalized, np.abs(mode), np.inf)
            self.chosen = np.sort(np.argsort(-size, kind="stable")[:_PART_BLOCK])

    def start(self, rng: np.random.Generator) -> Chain:
        latents, free = self.latents, self.target.free
        own = self.target._replace(
            layout=latents.term.layout(), free=free._replace(diagonal=free.diagonal.copy())
        )
        scratch = own, latents.metric(self.chosen) if self.block else None
        return self._chain(rng, latents.cache_size, scratch, **latents.scalars, **TUNING)

    def resume(self, rng: np.random.Generator, position: Array, saved: dict[str, Any]) -> Chain:
        return self.latents.resumed(super().resume(rng, position, saved))

    def step(self, chain: Chain, task: Task) -> None:
        (target, metric), task = chain.scratch, self._repeated(chain, task)
        model = (target, self.latents.rows, chain.penalty, self.moves, metric, chain.soft)
        run_rowwise_gibbs(*model, self.scales, chain.state, chain.rng, task)
