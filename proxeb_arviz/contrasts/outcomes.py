"""What a contrast averages: the mean response, or the risk and the restricted mean by some time."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from .._common import checks
from .._common.types import Array
from ..advice import use
from ..errors import InputError
from ..model.family.estimation import Scalars
from ..model.family.prediction import Prediction
from ..prediction.rows import PredictionRows
from ..prediction.survival import Outlook, curves_of, event_times, horizon_of, steps_until
from ..results.fit import Fit


class Outcome(Protocol):
    @property
    def cost(self) -> int:
        """How many values it works out for each draw and row."""

    def __call__(self, linear: Array, some: PredictionRows, index: Array) -> Array:
        """Give the outcomes, as (chain, draw, row, item), of ``some`` rows at ``index``."""

    def at_draws(self, draws: slice) -> Self: ...


@dataclass(frozen=True)
class MeanResponse:
    """Its items are the family's categories, or else the one mean."""

    family: Prediction
    scalars: Scalars

    @property
    def cost(self) -> int:
        return max(1, len(self.family.categories))

    def __call__(self, linear: Array, some: PredictionRows, index: Array) -> Array:
        return self.family.mean(linear, self.scalars).reshape(*linear.shape, -1)

    def at_draws(self, draws: slice) -> Self:
        return replace(
            self, scalars={name: values[:, draws] for name, values in self.scalars.items()}
        )


@dataclass(frozen=True)
class TimeToEvent:
    """Its items are the risk of an event by some time, and the mean time until then without one."""

    outlook: Outlook  # In the middle of each step, and then at the time itself.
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
        edges = steps_until(event_times(fit, rows), time) if with_area else np.zeros(1)
        times = np.append((edges[1:] + edges[:-1]) / 2, time)
        return cls(Outlook.of(fit, rows, times), np.diff(edges))

    @property
    def cost(self) -> int:
        return len(self.outlook.is_wanted)

    def __call__(self, linear: Array, some: PredictionRows, index: Array) -> Array:
        area = np.zeros(linear.shape)
        by_time = self.outlook.chances(linear, some, index)
        for width, chances in zip(self.widths, by_time, strict=False):
            area += width * chances.survival
        return np.stack([next(by_time).risk, area], axis=-1)

    def at_draws(self, draws: slice) -> Self:
        return replace(self, outlook=self.outlook.at_draws(draws))


def chosen_time(fit: Fit, time: Any) -> float:
    """The time that was given, or else the one at which the family judges its predictions."""
    if time is not None:
        return checks.positive("time", time)
    horizon = horizon_of(fit.model.likelihood, fit.model.design)
    if horizon is None:
        raise InputError("Say by when the risk is wanted, with " + use(time=...) + ".")
    return horizon
