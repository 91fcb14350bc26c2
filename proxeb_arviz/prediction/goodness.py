"""How well a fit reproduces the rows that it was fitted to, as its family measures that."""

from dataclasses import dataclass
from functools import cached_property

from .._common.types import Array
from ..model.design import Design
from ..model.family.assessment import FitPoints, Measure
from ..model.family.estimation import Scalars
from ..model.family.metrics import Predicted
from ..results.fit import Fit
from .linear_predictor import fitted_draws, mean_coefficients, mean_linear
from .rows import PredictionRows
from .survival import horizon_of, spared_at

_DRAWS = 100  # Of each chain, which are enough for a plot.
_MOST_VALUES = 2**20  # Draws times rows, in a check. Among many rows, one draw says enough.


@dataclass
class FittedRows:
    """What a family may ask of a finished fit. It follows the protocol ``Fitted``."""

    fit: Fit

    @property
    def design(self) -> Design:
        return self.fit.model.design

    @property
    def names(self) -> Array:
        return self.fit.names

    @property
    def scalars(self) -> Scalars:
        return self.fit.scalars

    @property
    def discounted(self) -> Array | None:
        return self.fit.estimate.discounted

    def mean_coefficients(self) -> Array:
        return mean_coefficients(self.fit)[0]

    @cached_property
    def _mean_linear(self) -> Array:
        return mean_linear(self.fit, PredictionRows.fitted(self.fit, "This"))

    def mean_linear(self) -> Array:
        return self._mean_linear

    def some_draws(self, per_chain: int) -> tuple[Array, Scalars]:
        affordable = _MOST_VALUES // (self.fit.beta.shape[0] * self.design.n)
        few = self.fit.thinned(max(1, min(per_chain, affordable)))
        return fitted_draws(few, slice(None), "This check"), few.scalars


def measures_of_fit(fit: Fit) -> list[Measure]:
    return fit.model.likelihood.measures_of_fit(FittedRows(fit))


def fit_points(fit: Fit) -> FitPoints:
    """The points of ``plot_fit`` for the rows that were fitted."""
    design = fit.model.design
    family = fit.model.likelihood
    rows = PredictionRows.fitted(fit, "This")
    linear = mean_linear(fit, rows)
    predicted = Predicted(family.mean(linear, {}), linear)
    horizon = horizon_of(family, design)
    if horizon is not None:
        survival = spared_at(fit.thinned(_DRAWS), rows, horizon)
        predicted = predicted._replace(survival=survival, horizon=horizon)
    return family.fit_points(design, predicted)
