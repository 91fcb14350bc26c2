"""The exact sampler, and how it chooses its updates."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from ..._common import checks
from ..._common.types import Array
from ..._runtime.random import stream
from ...errors import InputError
from ...model.model import Model
from ...model.placement import Placement
from ...model.posterior import Posterior
from ..driver import Kernel
from ..sampler import Plan, Run, Sampler, identified_scalars, sample
from .continuous import ContinuousSteps, block_cost
from .families import family_steps
from .kernel import GibbsKernel

_BATCH, _BATCHES = 10, 10  # A pilot chain's length. Autocorrelation times saturate at a batch.
_RESOLVED = 5.0  # The longest autocorrelation time that a pilot measures well.
_FALSE_ALARM = 0.02  # The chance that some R-hat passes 1.01 though the chains agree.
_CHEAP_STEP = 1e4
_MOST_SLOW_COLUMNS = 1000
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
        tune = 100 if self.update == "auto" else 500
        draws = 2000 if p <= 300 else 1000
        return tune, draws

    def traits(self) -> list[str]:
        return ["draws scales"] + (["adapts"] if self.update == "auto" else [])

    def check(self, model: Model) -> None:
        model.prior.require("gibbs")

    def plan(self, posterior: Posterior, mode: Array, run: Run) -> Plan:
        dense = posterior.quadratic.matrix.dense is not None
        if self.update == "block" and posterior.smooth.rows is None and not dense:
            raise InputError("update='block' would make a wide sparse X dense. Use 'auto'.")
        if self.update == "block" and posterior.feasible.bounded and posterior.smooth.rows is None:
            raise InputError("update='block' alone would stick at the bounds. Use 'auto'.")
        if self.update != "auto":
            return _plan(int(self.update == "coordinate"), self.update == "block", [])
        draws = self.default_lengths(posterior.p)[1]
        return _search(posterior, mode, run._replace(progressbar=False), draws)

    def guess(self, posterior: Posterior, mode: Array) -> Plan:
        return _plan(1, _can_block(posterior, mode) and block_cost(posterior) <= _STEP_BUDGET, [])

    def kernel(self, posterior: Posterior, mode: Array, plan: Plan) -> Kernel:
        return _kernel(posterior, mode, plan)


def _kernel(posterior: Posterior, mode: Array, plan: Plan) -> Kernel:
    family = family_steps(posterior, mode)
    return GibbsKernel(family, ContinuousSteps(family, plan))


def _can_block(posterior: Posterior, mode: Array) -> bool:
    """Say whether a joint update of the coefficients could help."""
    if posterior.smooth.rows is not None:  # The Hamiltonian move works everywhere.
        return True
    # A normal draw is rejected outside the bounds, so it is no use if the mode is on several.
    on_bounds = int(np.count_nonzero(posterior.feasible.sides(mode)))
    return on_bounds <= 2 and posterior.quadratic.matrix.dense is not None


def _plan(sweeps: int, block: bool, slow_columns: list[int]) -> Plan:
    return {"sweeps": sweeps, "block": block, "slow_columns": slow_columns}


def _search(posterior: Posterior, mode: Array, run: Run, draws: int) -> Plan:
    """Try dearer steps until one mixes: sweeps, more sweeps with trades, then the block update."""
    plan = _plan(1, False, [])
    cost, times = _pilot(posterior, mode, plan, run)
    rival = block_cost(posterior) if _can_block(posterior, mode) else math.inf
    if times.max() > _RESOLVED and rival > cost * (1 if posterior.smooth.rows is None else 6):
        slowest = np.argsort(-times[: posterior.p], kind="stable")[:_MOST_SLOW_COLUMNS]
        plan = _plan(3, False, sorted(slowest[times[slowest] > 2].tolist()))
        cost, times = _pilot(posterior, mode, plan, run)
    while times.max() > _RESOLVED:
        blocks = block_cost(posterior)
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
    """Find the fewest steps between draws at which the convergence checks should pass.

    For eight half chains, R-hat - 1 is about time * (chi^2 / 7 - 1) / draws.
    """
    if times.max() > _RESOLVED:  # They may be far longer than they look.
        return math.ceil(times.max() * 450 / draws)
    chances = (special.chdtrc(7, 7 + 0.07 * draws * count / times).sum() for count in range(1, 9))
    return 1 + sum(bool(chance > _FALSE_ALARM) for chance in chances)


def _pilot(posterior: Posterior, mode: Array, plan: Plan, run: Run) -> tuple[float, Array]:
    """Run short chains. Return a step's cost, and each parameter's autocorrelation time.

    Two pairs of chains each give an estimate. Taking the smaller keeps the worst of thousands of
    coordinates from being merely the unluckiest.
    """
    kernel = _kernel(posterior, mode, plan)
    chains = kernel.start_chains(mode, [stream(run.seed, "pilot", c) for c in range(4)])
    tune = 80 if chains[0].state.needs_metropolis else 20  # Its quadratic must first settle.
    draws = sample(kernel, chains, Placement.identity(posterior.p), run, tune, _BATCH * _BATCHES)
    if draws.interrupted:
        raise KeyboardInterrupt
    scalars = identified_scalars(posterior, draws)
    unbounded = [np.log(values) if values.min() > 0 else values for values in scalars]
    batches = np.concatenate([draws.beta, *unbounded], axis=-1).reshape(2, 2 * _BATCHES, _BATCH, -1)
    times = np.full(batches.shape[-1], 0.1)
    for series in (batches, np.abs(batches - batches.mean(axis=(0, 1, 2)))):
        between = series.mean(axis=2).var(axis=1, ddof=1)
        total = np.maximum(series.var(axis=(1, 2)), np.finfo(float).tiny)
        times = np.maximum(times, (_BATCH * between / total).min(axis=0))
    return kernel.cost, times
