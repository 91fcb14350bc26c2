"""The arguments of ``fit`` that steer inference, checked once."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from .. import _checks
from .._resources import available_cores, require_memory
from ..advice import use
from ..errors import InputError
from ..inference.chains import Run
from ..inference.noise import METHODS
from ..inference.samplers.base import Sampler, as_sampler, from_settings
from ..inference.sapg import SAPG
from ..inputs.degeneracy import constant_columns
from ..inputs.problem import Problem


def execution(seed: int, cores: int | None, progressbar: bool) -> Run:
    cores = available_cores() if cores is None else _checks.count("cores", cores)
    return Run(seed, cores, _checks.flag("progressbar", progressbar))


def require_room(chains: int, draws: int, width: int) -> None:
    what = f"{chains} chains of {draws:,} draws, each of {width:,} values,"
    remedy = "Keep fewer with draws=, and use thin= to run as long as before."
    require_memory(chains * draws * (width + 4), what, remedy)


@dataclass(frozen=True)
class Options:
    sigma: str | float
    learning_rate: float | None
    theta: SAPG | float
    sampler: Sampler
    draws: int | None
    tune: int | None
    thin: int
    chains: int
    init: str
    check_convergence: bool
    log_likelihood: bool
    run: Run

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        if isinstance(self.sigma, str):
            _checks.choice("sigma, unless it is a number,", self.sigma, METHODS)
        else:
            keep("sigma", _checks.positive("sigma", self.sigma))
        if self.learning_rate is not None:
            keep("learning_rate", _checks.positive("learning_rate", self.learning_rate))
            if self.sigma != "auto":
                raise InputError("Give sigma or learning_rate, not both.")
            if self.log_likelihood:
                raise InputError(
                    "log_likelihood needs a likelihood, and learning_rate has only a loss."
                )
        if not isinstance(self.theta, SAPG):
            keep("theta", _checks.positive("theta, unless it is pe.SAPG(),", self.theta))
        keep("sampler", as_sampler(self.sampler))
        for name, least in (("draws", 1), ("tune", 0), ("thin", 1), ("chains", 1)):
            if getattr(self, name) is not None or name in ("thin", "chains"):
                keep(name, _checks.count(name, getattr(self, name), least))
        _checks.choice("init", self.init, ("overdispersed", "map"))
        for name in ("check_convergence", "log_likelihood"):
            keep(name, _checks.flag(name, getattr(self, name)))

    @classmethod
    def restore(cls, settings: dict[str, Any], run: Run) -> Options:
        theta = settings["theta"]
        return cls(
            settings["sigma"],
            settings["learning_rate"],
            SAPG(**theta) if isinstance(theta, dict) else theta,
            from_settings(settings["sampler"]),
            **{name: settings[name] for name in ("draws", "tune", "thin", "chains", "init")},
            check_convergence=settings["check_convergence"],
            log_likelihood=False,
            run=run,
        )

    def lengths(self, problem: Problem) -> tuple[int, int]:
        tune, draws = self.sampler.default_lengths(len(problem.penalty.weight))
        return tune if self.tune is None else self.tune, self.draws or draws

    def check_against(self, problem: Problem) -> None:
        """Refuse, before any work is done, what does not suit this problem."""
        statistics, penalty = problem.statistics, problem.penalty
        mean, sd = statistics.mean[-1], statistics.sd[-1]
        # With the scale given, a constant is a fair target for a soft constraint to pull against.
        pulled = len(problem.constraints.soft) and (self.learning_rate or self.sigma not in METHODS)
        if constant_columns(mean, sd) and (problem.intercept or mean == 0) and not pulled:
            raise InputError(f"The response is constant, at {mean:g}: there is nothing to explain.")
        self.sampler.check(penalty)
        if isinstance(self.theta, SAPG):
            obstacle = penalty.why_no_calibration(problem.subspace)
            if obstacle:
                raise InputError(f"theta cannot be calibrated: {obstacle}. Give theta as a number.")
            if penalty.dimension(problem.subspace) <= 0:
                raise InputError("The hard constraints leave no freedom to the penalised columns.")
            if self.theta.initial is not None and penalty.estimate_ratio:
                raise InputError("With l1_ratio='estimate', leave SAPG's initial value to it.")
        elif penalty.estimate_ratio:
            raise InputError("l1_ratio='estimate' is calibrated with theta. Fix both, or neither.")
        if self.log_likelihood and (problem.observed is None or problem.observed.X is None):
            raise InputError(
                "log_likelihood needs the rows of X, but data this large are kept as sufficient "
                "statistics. Pass " + use(keep_rows=True) + "."
            )
        width = len(problem.live) + 2 * statistics.n * self.log_likelihood
        require_room(self.chains, self.lengths(problem)[1], width)

    def settings(self, problem: Problem) -> dict[str, Any]:
        """What the container records."""
        tune, draws = self.lengths(problem)
        penalty = problem.penalty
        return {
            "prior": {
                "name": problem.spec.prior,
                "estimate_ratio": penalty.estimate_ratio,
                "custom": not penalty.transparent,
            },
            "sigma": self.sigma,
            "learning_rate": self.learning_rate,
            "theta": asdict(self.theta) if isinstance(self.theta, SAPG) else self.theta,
            "sampler": self.sampler.settings(),
            "intercept": problem.intercept,
            "standardize": problem.spec.standardize,
            "coefficients": len(problem.live),
            "draws": draws,
            "tune": tune,
            **{
                name: getattr(self, name)
                for name in ("thin", "chains", "init", "check_convergence")
            },
        }
