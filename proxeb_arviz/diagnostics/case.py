"""What the checks of a finished fit see."""

from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from .._defaults import PI_STAR, K
from ..decisions.effects import Effects, fitted_effects
from ..decisions.gates import Verdict, apply_gates, decision_grid, one_setting, verdict
from ..inference.normal_approximation import SIGNAL_LEVEL
from ..results.draws import FEWEST_DRAWS
from ..results.fit import Fit
from .finding import Checks


@dataclass
class Case:
    fit: Fit
    k: float = K
    pi_star: float = PI_STAR
    judge_mixing: bool = True
    thorough: bool = False  # True in ``diagnose``, which may take its time.

    @cached_property
    def effects(self) -> Effects:
        return fitted_effects(self.fit)

    @cached_property
    def decision(self) -> xr.Dataset:
        return one_setting(
            apply_gates(self.effects, *decision_grid(self.k, self.pi_star)), "diagnose"
        )

    @cached_property
    def verdict(self) -> Verdict | None:
        """The selection, if there are draws enough to make one."""
        chains, length, _ = self.fit.beta.shape
        enough = length >= FEWEST_DRAWS and (self.thorough or chains * length >= 100)
        return verdict(self.effects, float(self.k), float(self.pi_star)) if enough else None

    @cached_property
    def lacks_signal(self) -> bool:
        pvalue = self.fit.calibration.signal_pvalue
        if 0.001 < pvalue <= SIGNAL_LEVEL and self.verdict is not None:
            return not self.verdict.selected[self.fit.penalized].any()
        return pvalue > SIGNAL_LEVEL


#: Every fit runs the quick checks, and warns of what is grave. ``diagnose`` runs both.
quick_check, slow_check = Checks[Case](), Checks[Case]()
