"""MYULA and MALA: their Moreau parameter, step and preconditioner."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from ..._common import checks
from ..._common.types import Array
from ..._runtime.compiling import aligned_zeros, new_state, record
from ...advice import use
from ...errors import InputError
from ...model.layouts import Layout
from ...model.model import Model
from ...model.posterior import Posterior
from ..chains import Chain, Kernel, Run
from ..geometry import Geometry
from ..kernels.langevin import LangevinState, Smoothed, run_langevin
from ..kernels.rowwise.gradient import RowGradient
from ..kernels.task import Task
from .base import Plan, Sampler
from .rowwise import Latents
from .scales import build_soft


@dataclass(frozen=True)
class Langevin(Sampler):
    corrected: ClassVar[bool]

    moreau_ratio: float = 1.0
    step_factor: float = 0.9
    preconditioner: Literal["auto", "jacobi", "low_rank"] | None = "auto"
    moreau: float | None = None

    def __post_init__(self) -> None:
        for name in ("moreau_ratio", "step_factor") + ("moreau",) * (self.moreau is not None):
            object.__setattr__(self, name, checks.positive(name, getattr(self, name)))
        checks.choice("preconditioner", self.preconditioner, ("auto", None, "jacobi", "low_rank"))
        if self.step_factor > 1:
            raise InputError(
                f"step_factor={self.step_factor:g} is past the stability bound of 1, beyond which "
                "the chain may be unstable. For faster mixing, precondition or use Gibbs."
            )

    def default_lengths(self, p: int) -> tuple[int, int]:
        return 4000, 40_000 if p <= 50 else 10_000 if p <= 1000 else 2000

    def check(self, model: Model) -> None:
        if model.prior.point_mass:
            raise InputError(
                f"{self.name.upper()} follows a gradient, so it cannot sample a point mass. Use "
                + use(sampler="gibbs")
                + "."
            )

        if model.subspace.bounded:
            raise InputError(
                f"{self.name.upper()} smooths the posterior, so its draws would cross the bounds. "
                "Use " + use(sampler="gibbs") + "."
            )

    def traits(self) -> list[str]:
        return ["smooths"]

    def holding(self, plan: Plan) -> Sampler:
        return replace(self, moreau=plan["moreau"])

    def plan(self, posterior: Posterior, mode: Array, run: Run) -> Plan:
        return Geometry(posterior).langevin_scales(**asdict(self))

    def kernel(self, posterior: Posterior, mode: Array, plan: Plan) -> Kernel:
        kind = _LangevinKernel if posterior.smooth.rows is None else _RowwiseKernel
        return kind(posterior, mode, plan, self.corrected)


@dataclass(frozen=True)
class MYULA(Langevin):
    """The paper's sampler: unadjusted Langevin steps on the Moreau-smoothed posterior.

    Smoothing and the finite step both widen the posterior a little.

    Parameters
    ----------
    moreau_ratio : float
        lambda times the curvature: L_f, or L_perp with ``"low_rank"``, or L_fM with ``"jacobi"``.
    step_factor : float
        The step as a share of its stability bound, 1 / (L_fM + 1 / lambda). At most 1.
    preconditioner : {"auto", None, "jacobi", "low_rank"}
        ``"jacobi"`` evens out the columns' scales, and ``"low_rank"`` damps stiff soft
        constraints.
    moreau : float, optional
        lambda itself, in place of ``moreau_ratio``. It holds the smoothed target fixed while
        something else varies.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> idata = pe.fit(X, y, sampler=pe.MYULA(step_factor=0.5), random_seed=1)
    >>> pe.summary(idata).query("selected").index.tolist()
    ['bmi', 'bp', 's5']
    """

    name = "myula"
    corrected = False


@dataclass(frozen=True)
class MALA(Langevin):
    """MYULA with a Metropolis correction, which is exact for the smoothed posterior.

    ``sample_stats`` holds ``acceptance_rate`` and ``step_size``.

    Parameters
    ----------
    moreau_ratio : float
        As for ``MYULA``.
    step_factor : float
        It sets only the first step, which warm-up then tunes.
    preconditioner : {"auto", None, "jacobi", "low_rank"}
        ``"jacobi"`` evens out the columns' scales, and ``"low_rank"`` damps stiff soft
        constraints.
    moreau : float, optional
        As for ``MYULA``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> idata = pe.fit(X, y, sampler=pe.MALA(), random_seed=1)
    >>> round(float(idata.sample_stats["acceptance_rate"].mean()), 1)
    0.6
    """

    name = "mala"
    corrected = True


class _LangevinKernel(Kernel):
    exact = False
    calibration_steps = 16_000

    def __init__(self, posterior: Posterior, mode: Array, plan: Plan, corrected: bool):
        super().__init__(posterior)
        root, self.first_step = Geometry(posterior).root(plan["preconditioner"]), plan["step"]
        self.anchor, self.target = mode, Smoothed(None, root, plan["moreau"], corrected)
        per_coordinate = 60 + 100 * len(root.damping)
        self.cost = posterior.quadratic.matrix.pass_cost + per_coordinate * posterior.p + 1000
        if not posterior.penalty.transparent:
            self.cost += 3e5  # Two calls into Python.
        if corrected:
            self.statistics = ("lp", "acceptance_rate", "step_size")

    @cached_property
    def _layout(self) -> Layout:
        return self.posterior.quadratic.layout(self.anchor)

    def start(self, rng: np.random.Generator) -> Chain:
        return self._chain(rng, self._layout, len(self._layout.base))

    def _chain(self, rng: np.random.Generator, layout: Any, cache: int, **more: float) -> Chain:
        scalars = {"lp": 0, "acceptance_rate": 0, "step_size": self.first_step, "tuned_steps": 0}
        state = new_state(LangevinState, len(self.target.root.scale), cache, **scalars, **more)
        penalty, space = self.posterior.proximal()
        return Chain(state, penalty, rng, (self.target._replace(layout=layout), space))

    def step(self, chain: Chain, task: Task) -> None:
        target, space = chain.scratch
        run_langevin(target, chain.penalty, space, chain.state, chain.rng, task)


class _RowwiseKernel(_LangevinKernel):
    """The level's step is as long, beside its largest curvature, as the coefficients' is."""

    def __init__(self, posterior: Posterior, mode: Array, plan: Plan, corrected: bool):
        super().__init__(posterior, mode, plan, corrected)
        self.latents = Latents(posterior, posterior.smooth.rows, mode)
        term, root = self.latents.term, self.target.root
        self.parameters = self.latents.parameters
        self.cost += term.pass_cost + 200 * term.design.n
        curvature = term.family.steepest * term.design.total_weight / posterior.smooth.sigma**2
        bound = Geometry(posterior).lipschitz_preconditioned(plan["preconditioner"])
        scale = np.append(root.scale, term.design.intercept * np.sqrt(bound / curvature))
        self.target = self.target._replace(root=root._replace(scale=scale))

    def start(self, rng: np.random.Generator) -> Chain:
        latents, term, size = self.latents, self.latents.term, self.latents.cache_size
        means, soft = term.means(term.design.row_weights), build_soft(self.posterior, self.anchor)
        own = record(sigma=self.posterior.smooth.sigma, **latents.scalars)
        layout = RowGradient(latents.rows, term.columns, means, soft, aligned_zeros(size), own)
        return self._chain(rng, layout, size, **latents.scalars)

    def resume(self, rng: np.random.Generator, position: Array, saved: dict[str, Any]) -> Chain:
        return self.latents.resumed(super().resume(rng, position, saved))
