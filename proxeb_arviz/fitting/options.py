"""The arguments of ``fit`` that say how a model is fitted, checked once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from .._common import checks
from .._runtime.resources import available_cores, require_memory
from ..advice import use
from ..data.problem import Problem
from ..data.request import Request
from ..errors import InputError
from ..inference.sampler import Run, Sampler, as_sampler, from_settings
from ..inference.sapg import SAPG
from ..model.family.noise_scale import NoiseScale, samples_sigma
from ..model.model import Model
from ..prediction.predict import require_complete_for_loo

_RECORDED = ("draws", "tune", "thin", "chains", "init", "check_convergence")


def execution(seed: int, cores: int | None, progressbar: bool) -> Run:
    cores = available_cores() if cores is None else checks.count("cores", cores)
    return Run(seed, cores, checks.flag("progressbar", progressbar))


def require_room(chains: int, draws: int, width: int) -> None:
    what = f"{chains} chains of {draws:,} draws, each of {width:,} values,"
    remedy = "Keep fewer with draws=, and use thin= to run as long as before."
    require_memory(chains * draws * (width + 4), what, remedy)


@dataclass(frozen=True)
class Options:
    """How a model is fitted."""

    theta: SAPG | float | Literal["sample"]
    sampler: Sampler
    draws: int | None
    tune: int | None
    thin: int
    chains: int
    init: str
    check_convergence: bool
    run: Run

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        is_sampled = isinstance(self.theta, str) and self.theta == "sample"
        if not (is_sampled or isinstance(self.theta, SAPG)):
            keep("theta", checks.positive("theta, unless it is pe.SAPG() or 'sample',", self.theta))
        keep("sampler", as_sampler(self.sampler))
        if self.draws is not None:
            keep("draws", checks.count("draws", self.draws))
        if self.tune is not None:
            keep("tune", checks.count("tune", self.tune, 0))
        keep("thin", checks.count("thin", self.thin))
        keep("chains", checks.count("chains", self.chains))
        checks.choice("init", self.init, ("overdispersed", "map"))
        keep("check_convergence", checks.flag("check_convergence", self.check_convergence))

    @classmethod
    def of(cls, request: Request) -> Options:
        seed = checks.seed(request["random_seed"])
        run = execution(seed, request["cores"], request["progressbar"])
        theta = SAPG() if request["theta"] is None else request["theta"]
        return cls(theta, **{name: request[name] for name in ("sampler", *_RECORDED)}, run=run)

    @classmethod
    def restore(cls, settings: Mapping[str, Any], run: Run) -> Options:
        """Rebuild the options from the settings that a container recorded."""
        theta = settings["theta"]
        if isinstance(theta, dict):
            theta = SAPG(**theta)
        sampler = from_settings(settings["sampler"])
        return cls(theta, sampler, **{name: settings[name] for name in _RECORDED}, run=run)

    def lengths(self, model: Model) -> tuple[int, int]:
        """Give each chain's warm-up steps and draws, which by default the sampler chooses."""
        tune, draws = self.sampler.default_lengths(len(model.prior.weight))
        if self.tune is not None:
            tune = self.tune
        return tune, self.draws or draws

    def suited_to(self, model: Model) -> tuple[Model, Options]:
        """Resolve the defaults for this model: what cannot be calibrated is sampled."""
        options = replace(self, sampler=model.prior.sampler(self.sampler))
        # With nothing to select, a sampled sigma gives the t intervals of least squares.
        is_classical = model.prior.is_flat and "draws scales" in options.sampler.traits()
        is_drawn = model.random.names or not model.prior.convex or is_classical
        if is_drawn and isinstance(model.likelihood, NoiseScale):
            model = replace(model, likelihood=model.likelihood.with_sampled_scale())
        if not model.prior.convex and isinstance(self.theta, SAPG):
            if self.theta != SAPG():
                model.prior.require("sapg")
            options = replace(options, theta="sample")
        return model, options

    def check_against(self, problem: Problem, pointwise: bool) -> None:
        """Refuse, before any work is done, what does not suit this problem."""
        model = problem.model
        model.prior.check(model.feasible)
        self._check_sampler(model)
        self._check_theta(model)
        width = model.width
        if pointwise:
            model.design.rows("log_likelihood")
            width += 2 * model.design.n
        _, draws = self.lengths(model)
        require_room(self.chains, draws, width)
        if "smooths" in self.sampler.traits():
            problem.require_complete(self.sampler.name.upper(), "Use " + use(sampler="gibbs") + ".")
        if pointwise:
            require_complete_for_loo(problem)

    def _check_sampler(self, model: Model) -> None:
        self.sampler.check(model)
        is_plain = "adapts" in self.sampler.traits() and not model.random.names
        if model.design.lazy_rows is not None and not is_plain:
            raise InputError(
                "In this family, Dask data take only the default sampler, and no background. "
                "To fit every row in memory, use " + use(keep_rows=True) + "."
            )
        draws_scales = "draws scales" in self.sampler.traits()
        if model.random.names:
            if not draws_scales:
                raise InputError(
                    f"{self.sampler.name.upper()} cannot sample random effects. Use "
                    + use(sampler="gibbs")
                    + "."
                )
            if isinstance(model.likelihood, NoiseScale):
                model.likelihood.check_beside_random_effects()
        needs_scales = samples_sigma(model.likelihood) or self.theta == "sample"
        if needs_scales and not draws_scales:
            raise InputError(
                f"{self.sampler.name.upper()} cannot sample sigma or theta. Leave them as "
                "plug-ins, or use " + use(sampler="gibbs") + "."
            )

    def _check_theta(self, model: Model) -> None:
        prior = model.prior
        if prior.is_flat:
            return
        if self.theta == "sample":
            if prior.l1_ratio < 1 or prior.estimate_ratio:
                raise InputError(
                    "An elastic net's theta cannot be sampled. Leave theta out to calibrate it."
                )
            if not (model.feasible.is_cone or prior.is_constant_on(model.feasible)):
                raise InputError(
                    "Theta can be sampled only if bounds and the targets of hard constraints are "
                    "zero. Leave theta out to calibrate it."
                )
        elif isinstance(self.theta, SAPG):
            obstacle = prior.why_no_calibration(model.feasible)
            if obstacle:
                raise InputError(f"theta cannot be calibrated: {obstacle}. Give theta as a number.")
            if self.theta.dimension is not None and not prior.has_known_constant(model.feasible):
                raise InputError("Under these constraints SAPG's score has no dimension to set.")
            if self.theta.initial is not None and prior.estimate_ratio:
                raise InputError("With l1_ratio='estimate', leave SAPG's initial value to it.")
        elif prior.estimate_ratio:
            raise InputError("l1_ratio='estimate' is calibrated with theta. Fix both, or neither.")
        if not isinstance(self.theta, float) and prior.dimension(model.feasible) <= 0:
            raise InputError("The hard constraints leave no freedom to the penalised columns.")

    def settings(self, model: Model) -> dict[str, Any]:
        """List the settings that the container records."""
        tune, draws = self.lengths(model)
        return {
            **model.likelihood.arguments(),
            **{name: getattr(self, name) for name in _RECORDED},
            "tune": tune,
            "draws": draws,
            "theta": asdict(self.theta) if isinstance(self.theta, SAPG) else self.theta,
            "sampler": self.sampler.settings(),
            "intercept": model.design.intercept,
            "coefficients": len(model.design.scale),
        }
