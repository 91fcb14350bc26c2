"""What the checks of a finished fit see."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from .._common.defaults import FDR, PI_STAR, K
from .._common.types import Array
from ..decisions.gates import DrawMoments, Gates, Verdict, moments_of, one_setting, verdict
from ..decisions.rates import error_rates, longest_list, sign_shares
from ..decisions.scaled_draws import Effects, Rule, fitted_effects
from ..decisions.select import chosen_rule
from ..inference.normal_approximation import SIGNAL_LEVEL
from ..model.posterior import Data
from ..prediction.goodness import FittedRows
from ..results.draws import FEWEST_DRAWS
from ..results.fit import Fit
from .finding import Checks


@dataclass
class Review:
    fit: Fit
    k: float = K
    pi_star: float = PI_STAR
    fdr: float | None = None
    judge_mixing: bool = True
    thorough: bool = False  # True in ``diagnose``, which may take its time.

    def __post_init__(self) -> None:
        self.given = self.fit  # With the user's own rows.
        if self.fit.model.design.X is not None:
            self.fit = self.fit.whitened()

    @cached_property
    def effects(self) -> Effects:
        return fitted_effects(self.fit)

    @cached_property
    def rule(self) -> Rule:
        return chosen_rule(self.effects, self.k, self.pi_star, fdr=self.fdr)

    @cached_property
    def decision(self) -> xr.Dataset:
        if self._moments is None:
            return one_setting(self.rule.decide(self.effects), "diagnose")
        return one_setting(
            Gates(self.k, self.pi_star).decide(self.effects, self._moments), "diagnose"
        )

    @cached_property
    def sign_shares(self) -> tuple[Array, Array]:
        return sign_shares(self.effects)

    @property
    def enough_draws(self) -> bool:
        chains, length, _ = self.fit.beta.shape
        return length >= FEWEST_DRAWS and (self.thorough or chains * length >= 100)

    @cached_property
    def _moments(self) -> DrawMoments | None:
        gated = self.enough_draws and not self.rule.exact_zeros and self.effects.gated.any()
        return moments_of(self.effects) if gated else None

    @cached_property
    def verdict(self) -> Verdict | None:
        """What the gates select, if they apply and there are draws enough."""
        if self._moments is None:
            return None
        return verdict(self.effects, self._moments, float(self.k), float(self.pi_star))

    @cached_property
    def at_floor(self) -> bool:
        """Whether theta is about as small as the likelihood allows."""
        prior = self.fit.model.prior
        limit = (1.3 * prior.theta_floor) ** 2 / 2
        return bool(limit and prior.complete and prior.precision().max() < limit)

    @cached_property
    def local_data(self) -> Data:
        return self.fit.model.local_data(self.fit.mode)

    @cached_property
    def working_residuals(self) -> tuple[Array, Array]:
        """Each row's weight and its residual, on the scale of the linear predictor."""
        return _working_residuals(self.fit)

    @property
    def residuals_as_given(self) -> tuple[Array, Array]:
        """Working residuals of the rows before any whitening. Only outliers lose weight."""
        pattern = self.given.problem.pattern
        if pattern is None:
            return self.working_residuals
        weights, residuals = _working_residuals(self.given)
        return weights * pattern.trust, residuals

    def foremost_columns(self, most: int) -> Array:
        """The columns that add most to the linear predictor: at most one for every four rows."""
        design = self.fit.model.design
        sizes = np.abs(FittedRows(self.fit).mean_coefficients()) * design.x_sd
        chosen = np.argsort(-sizes)[: min(most, design.n // 4)]
        chosen = chosen[sizes[chosen] > 0]
        columns = (
            design.X[:, chosen].toarray() if sparse.issparse(design.X) else design.X[:, chosen]
        )
        return (columns - design.x_mean[chosen]) / np.maximum(design.x_sd[chosen], 1e-300)

    @property
    def background_share(self) -> float:
        """The share of the variance that a background has at the least, in nine draws of ten."""
        shares = self.fit.groups["posterior"].get("variance_share")
        if shares is None or "background" not in shares["source"]:
            return 0.0
        return float(np.quantile(shares.sel(source="background"), 0.1))

    @cached_property
    def lacks_signal(self) -> bool:
        pvalue = self.fit.calibration.signal_pvalue
        if self.background_share > 0.02:  # Many small effects are a signal too.
            return False
        if self.at_floor and pvalue <= SIGNAL_LEVEL:  # The effects are too large to measure.
            return False
        if self.enough_draws and self.effects.rule.exact_zeros and pvalue > 0.001:
            # It can find what the test, which is for one column or for all, cannot.
            rates = error_rates(self.effects, *self.sign_shares)[0]
            return pvalue > SIGNAL_LEVEL and not longest_list(rates[self.effects.gated], FDR).any()
        if 0.001 < pvalue <= SIGNAL_LEVEL and self.verdict is not None:
            return not self.verdict.selected[self.fit.penalized].any()
        return pvalue > SIGNAL_LEVEL


def _working_residuals(fit: Fit) -> tuple[Array, Array]:
    design = fit.model.design
    family: Any = fit.model.likelihood
    linear = FittedRows(fit).mean_linear() - design.row_offsets
    weights = design.row_weights
    target = design.net
    if not family.is_quadratic:
        weights, target = family.working_rows(design, linear, False)
    return weights / design.row_counts, target - linear


#: Every fit runs the quick checks, and warns of what is grave. ``diagnose`` runs both.
quick_check = Checks[Review]()
slow_check = Checks[Review]()
