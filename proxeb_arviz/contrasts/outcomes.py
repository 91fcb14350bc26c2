"""What a contrast averages: the mean response, or the risk and the restricted mean by some time."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from .._common import checks
from .._common.types import Array
from .._runtime.random import stream
from .._runtime.resources import require_memory
from ..advice import use
from ..errors import InputError
from ..model.family.estimation import Scalars
from ..model.family.prediction import Prediction
from ..model.family.survival import Curves
from ..prediction.rows import PredictionRows
from ..prediction.survival import curves_of, draw_shared, horizon_of
from ..results.fit import Fit

_STEPS = 24  # Of a survival curve, whose area is the restricted mean.


class Outcome(Protocol):
    @property
    def cost(self) -> int:
        """How many values it works out for each draw and row."""

    def __call__(self, linear: Array, rows: Array) -> Array:
        """From some rows' linear predictor to their outcomes, as (chain, draw, row, item)."""

    def at_draws(self, draws: slice) -> Self: ...


@dataclass(frozen=True)
class MeanResponse:
    """Its items are the family's categories, or else the one mean."""

    family: Prediction
    scalars: Scalars

    @property
    def cost(self) -> int:
        return max(1, len(self.family.categories))

    def __call__(self, linear: Array, rows: Array) -> Array:
        return self.family.mean(linear, self.scalars).reshape(*linear.shape, -1)

    def at_draws(self, draws: slice) -> Self:
        return replace(
            self, scalars={name: values[:, draws] for name, values in self.scalars.items()}
        )


@dataclass(frozen=True)
class TimeToEvent:
    """Its items are the risk of an event by some time, and the mean time until then without one."""

    curves: Curves
    shared: Array  # What the curves share: in the middle of each step, and then at the time itself.
    widths: Array  # Of the steps.

    @classmethod
    def of(cls, fit: Fit, rows: PredictionRows, time: float, with_area: bool) -> Self:
        curves = curves_of(fit, rows)
        last = curves.follow_up.min()
        if time > last:
            where = "" if curves.strata is None else " in one of these strata"
            raise InputError(
                f"No row was followed beyond time {last:g}{where}, so the risk by time {time:g} is "
                "not known. Use " + use(time=float(f"{0.95 * last:.2g}")) + " or less."
            )
        edges = _edges(curves.event_times, time) if with_area else np.zeros(1)
        times = np.append((edges[1:] + edges[:-1]) / 2, time)
        n_strata = 1 if curves.strata is None else len(curves.strata.unique())
        size = fit.beta[..., 0].size * n_strata * len(times)
        require_memory(3 * size, "The strata's baselines", "Average over fewer strata's rows.")
        shared = draw_shared(fit, curves, times, stream(fit.seed, "baseline"))
        return cls(curves, shared, np.diff(edges))

    @property
    def cost(self) -> int:
        return self.shared.shape[-1]

    def __call__(self, linear: Array, rows: Array) -> Array:
        survival = self.curves.survival(linear, self.shared, rows)
        return np.stack([1 - survival[..., -1], survival[..., :-1] @ self.widths], axis=-1)

    def at_draws(self, draws: slice) -> Self:
        return replace(self, shared=self.shared[:, draws])


def _edges(events: Array, time: float) -> Array:
    """Cut the time into steps: at each event if they are few, or else evenly in both."""
    events = events[events < time]
    if len(events) > _STEPS:
        shares = np.linspace(0, 1, _STEPS // 2 + 1)
        events = np.append(np.quantile(events, shares[1:-1]), time * shares)
    return np.union1d(events, [0.0, time])


def chosen_time(fit: Fit, time: Any) -> float:
    """The time that was given, or else the one at which the family judges its predictions."""
    if time is not None:
        return checks.positive("time", time)
    horizon = horizon_of(fit.model.likelihood, fit.model.design)
    if horizon is None:
        raise InputError("Say by when the risk is wanted, with " + use(time=...) + ".")
    return horizon
