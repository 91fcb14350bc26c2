"""Survival curves, from draws of a Cox model's baseline hazard."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from .._common.types import Array
from .._runtime.random import stream
from .._runtime.resources import require_memory
from ..advice import use
from ..data.columns import finite_array
from ..errors import DataWarning, InputError
from ..model.family.prediction import BaselineHazard
from .fit import SAMPLE_DIMS, Fit
from .linear import PredictionRows, average, fitted_draws, linear_draws

_BLOCK = 2**22  # Draws times fitted rows held at once.


def baseline_hazard(fit: Fit) -> BaselineHazard:
    hazard = fit.model.likelihood.baseline_hazard(fit.model.design)
    if hazard is None:
        raise InputError("Survival curves need a fit with " + use(family="cox") + ".")
    return hazard


def _checked(fit: Fit, times: Any) -> Array:
    times = finite_array(np.atleast_1d(times), "times")
    last = fit.model.design.y.max()
    if times.ndim != 1 or not len(times) or times.min() < 0:
        raise InputError("times must be one or more numbers that are not negative.")
    if times.max() > last:
        message = (
            f"No row was followed beyond time {last:g}, so later survival is not known. The curves "
            "stay at their last value there, which is too high."
        )
        warnings.warn(message, DataWarning, stacklevel=5)
    return times


def survival(fit: Fit, rows: PredictionRows, times: Any, seed: int, draws: bool) -> xr.DataArray:
    """Each row's chance of having had no event by each time: its draws, or else their mean."""
    hazard = baseline_hazard(fit)
    design = fit.model.design
    chains, length, _ = fit.beta.shape
    times = _checked(fit, times)
    rng = stream(seed, "baseline")
    size = max(1, _BLOCK // (chains * design.n))
    parts = []
    for start in range(0, length, size):
        fitted = fitted_draws(fit, slice(start, start + size), "A survival curve")
        drawn = hazard.draw_log(fitted.reshape(-1, design.n), times, rng)
        parts.append(drawn.reshape(chains, -1, 1, len(times)))
    baseline = np.concatenate(parts, axis=1)

    def curves(linear: Array, baseline: Array) -> Array:
        out = np.minimum(linear + baseline, 700)
        return np.exp(np.negative(np.exp(out, out=out), out=out), out=out)

    def means(linear: Array) -> Array:
        by_time = baseline.reshape(-1, 1, len(times)).transpose(2, 0, 1)
        return np.column_stack([curves(linear, own).mean(axis=0) for own in by_time])

    if not draws:
        return xr.DataArray(average(fit, rows, means), {"time": times}, ("obs", "time"))
    remedy = "Ask for fewer rows or times, or for the mean alone with draws=False."
    require_memory(2 * baseline.size * len(rows.labels), "A curve for each draw and row", remedy)
    values = curves(linear_draws(fit, rows)[..., None], baseline)
    return xr.DataArray(values, {"time": times}, (*SAMPLE_DIMS, "obs", "time"))
