"""The pattern of a fit's noise, and the ordinary model that is left once that is taken out.

Row i's noise is ``sigma * sqrt(variance_i / weight_i) * a_i``. The a_i have variance 1, and may be
an autoregressive series. Each innovation of that series is normal, and an outlier's has a larger
variance. With all that held at its estimate, generalised least squares is exact, so every prior and
sampler takes the whitened rows as it would any weighted ones.

Weights and filters assume that the mean is linear. Where it is not, they would change what is
estimated, so the rows then keep their weights and get sandwich errors instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..design import Design
from ..model import Model
from ..parts import Part, stored_as
from .sandwich import Sandwich
from .series import innovation_filter, places_in_runs
from .spread import SpreadTerm


class Contamination(NamedTuple):
    """The outliers, as a second normal that a share of all rows come from (Tukey 1960)."""

    share: float
    variance: float  # Over that of the other rows.


class _Rows(NamedTuple):
    design: Design
    slopes: Array | None  # Of any random effects.


@dataclass(frozen=True)
class NoisePattern(Part):
    role, home = "noise", "constant_data"

    spread: Sequence[Sequence[Any]] = ()  # The fields of each ``SpreadTerm``.
    least_variance: float = 0.0  # No row is trusted more than this allows.
    partial_correlations: Sequence[float] = ()
    #: If it is not 0, the errors are a sandwich's, over windows of this many rows.
    sandwich_window: int = 0
    variance: Any = stored_as("relative_variance", "obs", default=None)
    outlier_variance: Any = stored_as("outlier_variance", "obs", default=None)

    @property
    def is_serial(self) -> bool:
        return len(self.partial_correlations) > 0

    @property
    def is_empty(self) -> bool:
        has_outliers = self.outlier_variance is not None
        return not (self.spread or self.is_serial or self.sandwich_window or has_outliers)

    @property
    def contamination(self) -> Contamination | None:
        if self.outlier_variance is None:
            return None
        is_outlier = self.outlier_variance > 1
        return Contamination(is_outlier.mean(), self.outlier_variance[is_outlier].mean())

    def variance_of(self, X: Any, design: Design, positions: Array | None = None) -> Array:
        """The noise's variance in some rows, over its average in those of the fitted design."""
        log_variance = np.zeros(X.shape[0])
        for term in self.spread:
            log_variance += SpreadTerm(*term).at(X, design, positions)
        return np.maximum(np.exp(log_variance), self.least_variance)

    def to_innovations(self, model: Model) -> Any:
        """The sparse matrix that turns the rows' noise into independent values of sd sigma."""
        design = model.design
        precision = design.row_weights / design.row_counts
        if self.variance is not None:
            precision = precision / self.variance
        places = places_in_runs(design.n, model.random.codes)
        of_series = innovation_filter(self.partial_correlations, places)
        return of_series @ sparse.diags_array(np.sqrt(precision))

    @property
    def trust(self) -> Any:
        """Each row's weight beside one that is no outlier."""
        return 1.0 if self.outlier_variance is None else 1 / self.outlier_variance

    def whitened(self, model: Model) -> Model:
        """A model with the same coefficients and the same posterior, whose noise has no pattern."""
        model.design.rows("A fit that models its noise")
        inputs = (self, model.random.codes, model.random.slopes)
        rows = model.design.derived("whitened", inputs, partial(self._whitened, model))
        return replace(model, design=rows.design, random=replace(model.random, slopes=rows.slopes))

    def _whitened(self, model: Model) -> "_Rows":
        design = model.design
        if self.sandwich_window:
            sandwich = Sandwich.of(design, design.row_weights * self.trust, self.sandwich_window)
            return _on_mapped_rows(model, sandwich, 1.0)
        if self.is_serial:
            return _on_mapped_rows(
                model, self.to_innovations(model), design.row_counts * self.trust
            )
        weights = design.row_weights * self.trust
        if self.variance is not None:
            weights = weights / self.variance
        return _Rows(_reweighted(design, weights), model.random.slopes)

    def log_density(self, model: Model, residuals: Array, sigma: Array) -> Array:
        """Each row's log density, given those before it in a series.

        ``residuals`` has the shape (draw, row). No row is known to be an outlier before it is seen,
        so each has the density of the mixture.
        """
        to_innovations = self.to_innovations(model)
        squares = ((to_innovations @ residuals.T).T / sigma[:, None]) ** 2
        log_density = -squares / 2
        if self.contamination is not None:
            share, variance = self.contamination
            of_outlier = np.log(share) - (squares / variance + np.log(variance)) / 2
            log_density = np.logaddexp(np.log1p(-share) + log_density, of_outlier)
        return log_density + np.log(to_innovations.diagonal() / sigma[:, None] / np.sqrt(2 * np.pi))


def _on_mapped_rows(model: Model, linear_map: Any, weights: Any) -> _Rows:
    """Apply a linear map to every column of a model.

    Each row is then divided by what the map made of the intercept's 1, and weighted by the square
    of that. The sum of squares is the same, and the intercept is an ordinary one again.
    """
    design = model.design
    of_ones = linear_map @ np.ones(design.n)
    of_ones[of_ones == 0] = 1e-12 * np.abs(of_ones).max()

    def mapped(columns: Any) -> Any:
        if columns is None:
            return None
        result = sparse.diags_array(1 / of_ones) @ (linear_map @ columns)
        return sparse.csc_array(result) if sparse.issparse(result) else result

    design = replace(design, X=mapped(design.X), y=mapped(design.y), offset=mapped(design.offset))
    design = _reweighted(design, weights * of_ones**2)
    return _Rows(design, mapped(model.random.slopes))


def _reweighted(design: Design, weights: Array) -> Design:
    return replace(design.reweighted(weights, design.net), y=design.y, offset=design.offset)
