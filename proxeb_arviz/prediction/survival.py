"""Each row's chance of having had no event yet, under a family that has a ``Survival`` part."""

from typing import Any

import numpy as np
import xarray as xr

from .._common.doubt import announce, data_doubt
from .._common.types import Array
from .._runtime.random import stream
from .._runtime.resources import require_memory
from ..advice import use
from ..data.columns.column_index import finite_array
from ..errors import InputError
from ..model.design import Design
from ..model.family.likelihood import Likelihood
from ..model.family.survival import Curves, Survival
from ..results.draws import SAMPLE_DIMS
from ..results.fit import Fit
from .linear_predictor import average, fitted_draws, linear_draws
from .rows import PredictionRows

_BLOCK = 2**22  # Draws times fitted rows held at once.


def survival_part(fit: Fit) -> Survival:
    family = fit.model.likelihood
    if not isinstance(family, Survival):
        raise InputError("Survival curves need a fit with " + use(family="cox") + ".")
    return family


def curves_of(fit: Fit, rows: PredictionRows) -> Curves:
    return survival_part(fit).curves(fit.model.design, rows.columns, len(rows.labels))


def horizon_of(family: Likelihood, design: Design) -> float | None:
    """The time at which to judge predictions of these rows' survival, if they can be judged."""
    return family.horizon(design) if isinstance(family, Survival) else None


def survival(fit: Fit, rows: PredictionRows, times: Any, draws: bool) -> xr.DataArray:
    """Give ``survival_curves`` at a user's times, and warn of any beyond the fit's follow-up."""
    curves = curves_of(fit, rows)
    times = finite_array(np.atleast_1d(times), "times")
    if times.ndim != 1 or not len(times) or times.min() < 0:
        raise InputError("times must be one or more numbers that are not negative.")
    last = curves.follow_up.min(initial=np.inf)
    if times.max() > last:
        where = "" if curves.strata is None else " in one of these strata"
        message = (
            f"No row was followed beyond time {last:g}{where}, so later survival is not known. The "
            "curves stay at their last value there, which is too high."
        )
        announce([data_doubt(message)])
    return survival_curves(fit, rows, times, draws)


def survival_at(fit: Fit, rows: PredictionRows, time: float) -> Array:
    """The posterior mean of each row's chance of having had no event by one time."""
    return survival_curves(fit, rows, np.array([time]), draws=False).values[:, 0]


def survival_curves(fit: Fit, rows: PredictionRows, times: Array, draws: bool) -> xr.DataArray:
    """Each row's chance of having had no event by each time: its draws, or else their mean."""
    curves = curves_of(fit, rows)
    n_strata = 1 if curves.strata is None else len(curves.strata.unique())
    n_curves = len(rows.labels) if draws else n_strata
    remedy = "Ask for fewer rows or times, or for the mean alone with draws=False."
    require_memory(
        3 * fit.beta[..., 0].size * n_curves * len(times), "A curve for each draw", remedy
    )
    shared = draw_shared(fit, curves, times, stream(rows.seed, "baseline"))
    if draws:
        values = curves.survival(linear_draws(fit, rows), shared, slice(None))
        return xr.DataArray(values, {"time": times}, (*SAMPLE_DIMS, "obs", "time"))

    def means(linear: Array, part: slice) -> Array:
        by_time = (curves.survival(linear, shared[..., [t]], part) for t in range(len(times)))
        return np.hstack([values.mean(axis=(0, 1)) for values in by_time])

    return xr.DataArray(average(fit, rows, means), {"time": times}, ("obs", "time"))


def draw_shared(fit: Fit, curves: Curves, times: Array, rng: np.random.Generator) -> Array:
    """Draw what the curves share, for a few of the fit's draws at a time."""
    n = fit.model.design.n
    chains, length, _ = fit.beta.shape
    size = max(1, _BLOCK // (chains * n))
    parts = []
    for start in range(0, length, size):
        fitted = fitted_draws(fit, slice(start, start + size), "A survival curve")
        drawn = curves.draw_shared(fitted.reshape(-1, n), times, rng)
        parts.append(drawn.reshape(*fitted.shape[:2], *drawn.shape[1:]))
    return np.concatenate(parts, axis=1)
