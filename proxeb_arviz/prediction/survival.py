"""Each row's chance of the event by some times, under a family that has a ``Survival`` part."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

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
_STEPS = 24  # Into which time is cut, to add up a risk or the area under a curve.
_MANY_JUMPS = 5  # Of the baselines in one step, which are then as good as smooth.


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


def steps_until(events: Array, time: float) -> Array:
    """Cut the time into steps: at each event if they are few, or else evenly in both."""
    events = events[events < time]
    if len(events) > _STEPS:
        shares = np.linspace(0, 1, _STEPS // 2 + 1)
        events = np.append(np.quantile(events, shares[1:-1]), time * shares)
    return np.union1d(events, [0.0, time])


def event_times(fit: Fit, rows: PredictionRows) -> Array:
    """The times at which an event of either kind was seen."""
    causes = [fit] if fit.competing is None else [fit, fit.competing]
    return np.unique(np.concatenate([curves_of(cause, rows).event_times for cause in causes]))


class _Cause(NamedTuple):
    fit: Fit
    curves: Curves
    shared: Array  # What its curves share, at each of the times.

    @classmethod
    def of(cls, fit: Fit, rows: PredictionRows, times: Array, number: int) -> "_Cause":
        """Draw what the curves share, for a few of the fit's draws at a time."""
        curves = curves_of(fit, rows)
        chains, length, _ = fit.beta.shape
        n_strata = 1 if curves.strata is None else len(curves.strata.unique())
        remedy = "Ask for fewer times, or for the rows of fewer strata."
        require_memory(3 * chains * length * n_strata * len(times), "The baselines", remedy)
        rng = stream(rows.seed, "baseline", number)
        n = fit.model.design.n
        size = max(1, _BLOCK // (chains * n))
        parts = []
        for start in range(0, length, size):
            fitted = fitted_draws(fit, slice(start, start + size), "A survival curve")
            drawn = curves.draw_shared(fitted.reshape(-1, n), times, rng)
            parts.append(drawn.reshape(*fitted.shape[:2], *drawn.shape[1:]))
        return cls(fit, curves, np.concatenate(parts, axis=1))

    def at_draws(self, draws: slice) -> "_Cause":
        return _Cause(self.fit.at_draws(draws), self.curves, self.shared[:, draws])


class Chances(NamedTuple):
    """By one time, as (chain, draw, row)."""

    survival: Array  # Of no event of either kind.
    risk: Array  # Of the event itself.


@dataclass(frozen=True)
class Outlook:
    """The baselines of the event and of any competing one, from which rows' chances follow."""

    event: _Cause
    competing: _Cause | None
    is_wanted: Array  # For each of the times at which the baselines were drawn,
    jumps: Array  # and at how many distinct times since the one before there were events.

    @classmethod
    def of(cls, fit: Fit, rows: PredictionRows, times: Array) -> Self:
        """The ``times`` are distinct and in order."""
        if survival_part(fit).competing_family() is None:
            each = np.ones(len(times), bool)
            return cls(_Cause.of(fit, rows, times, 0), None, each, each)
        if fit.competing is None:
            raise InputError(
                "A risk needs the draws for the competing event too, which this container lacks. "
                "Use the whole fit, and not a part of it or another library's draws."
            )
        grid, events = times, event_times(fit, rows)
        if len(times) < _STEPS or np.diff(times, prepend=0).max() > 2 * times[-1] / _STEPS:
            grid = np.union1d(times, steps_until(events, times[-1]))
        competing = _Cause.of(fit.competing.paired_with(fit), rows, grid, 1)
        jumps = np.diff(np.searchsorted(events, grid, "right"), prepend=0)
        return cls(_Cause.of(fit, rows, grid, 0), competing, np.isin(grid, times), jumps)

    def at_draws(self, draws: slice) -> Self:
        competing = self.competing and self.competing.at_draws(draws)
        return replace(self, event=self.event.at_draws(draws), competing=competing)

    def chances(self, linear: Array, some: PredictionRows, index: Any) -> Iterator[Chances]:
        """Give ``some`` rows' chances by each time. They are at ``index`` among all the rows."""
        of_event = self.event.curves.cumulative_hazards(linear, self.event.shared, index)
        if self.competing is None:
            for survival in (np.exp(-hazard) for hazard in of_event):
                yield Chances(survival, 1 - survival)
            return
        fit, curves, shared = self.competing
        # Another seed, so that an unseen cluster's two effects are independent.
        other_linear = linear_draws(fit, some._replace(seed=some.seed + 1))
        of_other = curves.cumulative_hazards(other_linear, shared, index)
        survival = np.ones(linear.shape)
        risk = np.zeros(linear.shape)
        last_hazard = last_other = np.zeros(linear.shape)
        steps = zip(of_event, of_other, self.jumps, self.is_wanted, strict=True)
        for hazard, other, jumps, is_wanted in steps:
            if jumps:
                spared, share = _step(hazard - last_hazard, other - last_other, jumps)
                risk = risk + survival * (1 - spared) * share
                survival = survival * spared
                last_hazard, last_other = hazard, other
            if is_wanted:
                yield Chances(survival, risk)


def _step(hazard: Array, other: Array, jumps: int) -> tuple[Array, Array]:
    """Give the chance of neither event in a step, and the first one's share of the rest.

    Each fit counts those who have the other's event at the same time as spared. So at each jump
    it is the two chances that add up (Aalen and Johansen 1978). Over many, the hazards do.
    """
    if jumps >= _MANY_JUMPS:
        total = hazard + other
        return np.exp(-total), hazard / np.maximum(total, 1e-300)
    chance = -np.expm1(-hazard / jumps)
    total = chance - np.expm1(-other / jumps)
    return np.maximum(1 - total, 0) ** jumps, chance / np.maximum(total, 1e-300)


def survival(fit: Fit, rows: PredictionRows, times: Any, draws: bool) -> xr.Dataset:
    """Give ``survival_curves`` at a user's times, with NaN for any beyond the fit's follow-up."""
    curves = curves_of(fit, rows)
    times = finite_array(np.atleast_1d(times), "times")
    if times.ndim != 1 or not len(times) or times.min() < 0:
        raise InputError("times must be one or more numbers that are not negative.")
    is_known = times <= curves.follow_up[:, None]
    if not is_known.all():
        where = "" if curves.strata is None else " in one of these strata"
        last = curves.follow_up.min()
        message = f"No row was followed beyond time {last:g}{where}, so later chances are NaN."
        announce([data_doubt(message)])
    return survival_curves(fit, rows, times, draws).where(
        xr.DataArray(is_known, dims=("obs", "time"))
    )


def spared_at(fit: Fit, rows: PredictionRows, time: float) -> Array:
    """The posterior mean of each row's chance of not having had the event by one time."""
    return 1 - survival_curves(fit, rows, np.array([time]), draws=False)["risk"].values[:, 0]


def survival_curves(fit: Fit, rows: PredictionRows, times: Array, draws: bool) -> xr.Dataset:
    """Each row's ``survival`` and ``risk`` by each time: their draws, or else their means."""
    distinct, places = np.unique(times, return_inverse=True)
    if draws:
        size = fit.beta[..., 0].size * len(rows.labels) * len(times)
        remedy = "Ask for fewer rows or times, or for the means alone with draws=False."
        require_memory(6 * size, "A curve for each draw", remedy)
    outlook = Outlook.of(fit, rows, distinct)

    def means(linear: Array, part: slice) -> Array:
        by_time = outlook.chances(linear, rows.at(part), part)
        return np.transpose(
            [[chance.mean(axis=(0, 1)) for chance in chances] for chances in by_time]
        )

    if draws:
        by_time = outlook.chances(linear_draws(fit, rows), rows, slice(None))
        values = [np.stack(chances, axis=-1) for chances in zip(*by_time, strict=True)]
    else:
        values = list(average(fit, rows, means).swapaxes(0, 1))
    dims = (*SAMPLE_DIMS, "obs", "time")[0 if draws else 2 :]
    variables = zip(Chances._fields, values, strict=True)
    return xr.Dataset(
        {name: (dims, chance[..., places]) for name, chance in variables}, {"time": times}
    )
