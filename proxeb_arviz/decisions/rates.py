"""Selection at a stated error rate, from draws that hold exact zeros."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._common import checks
from .._common.defaults import FDR
from .._common.types import Array
from .._runtime.resources import require_memory
from ..advice import use
from ..errors import InputError
from ..results.draws import blocks, share_and_error
from .gates import axis
from .scaled_draws import Effects, Rule

#: A coefficient this likely to be zero or of the other sign is never selected.
LARGEST_RATE = 0.5


def require_zeros(effects: Effects, inclusion: Array, purpose: str) -> None:
    """Refuse draws without exact zeros, which cannot say whether an effect is absent."""
    mixed = (inclusion > 0) & (inclusion < 1)
    has_zeros = effects.rule.exact_zeros or (mixed | (inclusion == 0))[effects.gated].any()
    if effects.gated.any() and not has_zeros:
        raise InputError(
            f"{purpose} needs draws that hold exact zeros, and these hold none. Fit with "
            + use(prior="spike-slab")
            + "."
        )


def sign_shares(effects: Effects) -> tuple[Array, Array]:
    """Each coefficient's shares of positive and of negative draws."""
    up, down = np.empty((2, effects.draws.shape[2]))
    for part, values in blocks(effects.draws, wide=effects.rule.exact_zeros):
        up[part], down[part] = _signs(values, values != 0)
    return up, down


def _signs(values: Array, included: Array) -> tuple[Array, Array]:
    """Compute the shares of positive and of negative draws, from the few that are not zero."""
    rows, items = np.divmod(np.flatnonzero(included), values.shape[2])
    found = values.reshape(-1, values.shape[2])[rows, items]
    if not np.isfinite(found).all():
        raise InputError("The draws hold NaN or infinity.")
    up, down = (np.bincount(items, sign, values.shape[2]) for sign in (found > 0, found < 0))
    return up / values[..., 0].size, down / values[..., 0].size


def error_rates(effects: Effects, up: Array, down: Array) -> tuple[Array, Array]:
    """Return each column's false sign rate, and the column that stands for its predictor.

    A group has no sign, so its rate is the probability that it is zero.
    """
    inclusion = (up + down).round(12)
    leads = effects.leads(inclusion)
    in_group = np.bincount(leads)[leads] > 1
    return 1 - np.where(in_group, inclusion, np.maximum(up, down)), leads


def longest_list(rates: Array, fdr: float) -> Array:
    """Which of these false sign rates make the longest list whose mean is at most ``fdr``."""
    order = np.argsort(rates, kind="stable")
    ranked = rates[order]
    passes = (np.cumsum(ranked - fdr) <= 1e-12) & (ranked < LARGEST_RATE)
    return passes[np.argsort(order)]


def _distances(rates: Array, errors: Array, fdr: float) -> Array:
    """The Monte Carlo errors between each coefficient and the nearest way to cross the cut.

    The list down to it can overrun its budget, its own rate can pass one half, or it can change
    places with the coefficient just across the cut. Errors are taken as independent.
    """
    order = np.argsort(rates, kind="stable")
    rate, error = rates[order], errors[order]
    chosen = longest_list(rate, fdr)
    count = int(chosen.sum())

    def apart(gap: Array, scale: Array) -> Array:
        without_error = np.where(gap == 0, 0.0, np.copysign(np.inf, gap))
        return np.divide(gap, scale, out=without_error, where=scale > 0)

    slack = apart(np.cumsum(fdr - rate), np.sqrt(np.cumsum(error**2)))
    distance = np.abs(np.minimum(slack, apart(LARGEST_RATE - rate, error)))
    if 0 < count < len(rate):
        across = np.where(chosen, count, count - 1)
        swap = np.abs(apart(rate - rate[across], np.hypot(error, error[across])))
        distance = np.minimum(distance, swap)
    return distance[np.argsort(order)]


@dataclass(frozen=True)
class ErrorRate(Rule):
    name = "error rate"
    settings = ("fdr",)
    exact_zeros = True
    probability = "inclusion"
    boundary = "cut"

    fdr: Any = FDR

    def decide(self, effects: Effects) -> xr.Dataset:
        return _apply_error_rate(effects.by_predictor(), axis("fdr", self.fdr, checks.fraction))

    def nearby(self) -> Rule:
        return ErrorRate([self.fdr / 2, min(2 * self.fdr, (1 + self.fdr) / 2)])

    @property
    def words(self) -> str:
        return (
            f"The selection is the longest list in which at most {100 * self.fdr:g}% of the "
            "predictors are expected to have no effect, or the other sign. That share is the false "
            "discovery rate."
        )

    def require_threshold(self, what: str) -> None:
        others = (
            use("select", fdr=FDR) + ", " + use("credible_sets") + " or " + use("plot_inclusion")
        )
        raise InputError(
            f"{what} have no meaning for draws that hold exact zeros, as the spike and slab's do. "
            "Use " + others + ". For the paper's rule, fit with " + use(prior="laplace") + "."
        )


def _apply_error_rate(effects: Effects, fdr: xr.DataArray) -> xr.Dataset:
    effects.require_whole()
    up, down, inclusion_mcse, errors = np.zeros((4, len(effects.gated)))
    for part, values in blocks(effects.draws, wide=effects.rule.exact_zeros):
        included = values != 0
        shares = _signs(values, included)
        up[part], down[part] = shares
        inclusion_mcse[part] = errors[part] = share_and_error(included)[1]
        # Far from any cut, or with one sign only, the inclusion's error serves for both.
        has_both_signs = (np.minimum(*shares) > 0) & (np.maximum(*shares) > 0.1)
        signs = np.where(shares[0] >= shares[1], 1.0, -1.0)[has_both_signs]
        errors[part][has_both_signs] = share_and_error(values[..., has_both_signs] * signs > 0)[1]
    require_zeros(effects, up + down, "An error rate")
    rates, leads = error_rates(effects, up, down)
    gated = effects.gated & (leads == np.arange(len(leads)))
    errors = np.where(np.bincount(leads)[leads] > 1, inclusion_mcse, errors)
    stated_rates = np.ravel(fdr.values)
    require_memory(
        2 * len(stated_rates) * len(up), f"A decision at {len(stated_rates):,} rates", "Use fewer."
    )
    selected = np.tile(effects.forced, (len(stated_rates), 1))
    expected = np.zeros(len(stated_rates))
    distance = np.full(selected.shape, np.inf)
    for row, stated in enumerate(stated_rates):
        chosen = longest_list(rates[gated], stated)
        selected[row, gated] = chosen
        distance[row, gated] = _distances(rates[gated], errors[gated], stated)
        expected[row] = rates[gated][chosen].sum() / max(1, chosen.sum())
    dims, shape = (*fdr.dims, "coef"), (*fdr.shape, -1)
    variables = {
        "selected": (dims, selected[:, leads].reshape(shape)),
        "inclusion": ("coef", (up + down).round(15)),
        "inclusion_mcse": ("coef", inclusion_mcse),
        "false_sign_rate": ("coef", 1 - np.maximum(up, down)),
        "expected_fdr": (fdr.dims, expected.reshape(fdr.shape)),
        "decision_distance": (dims, distance[:, leads].reshape(shape)),
    }
    return xr.Dataset(variables, {**fdr.coords, "coef": effects.draws["coef"].values})
