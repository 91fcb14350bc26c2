"""The design: the rows or their sufficient statistics, and the scale on which they are fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common.types import Array
from ..advice import use
from ..errors import InputError, sliced_away
from .matrix import DenseMatrix, Matrix
from .parts import Part, kept, transient
from .placement import Placement
from .posterior import Data
from .statistics import QR_RESOLUTION, Rows, summarise


@dataclass(frozen=True)
class Design(Part):
    """The ``fixed`` columns are constant or pinned at zero, and only the others are sampled."""

    role, home = "design", "constant_data"

    intercept: bool
    scale: Array = kept("coef_scale", "coef")
    fixed: Array = kept("fixed", "coef")
    x_mean: Array = kept("x_mean", "coef")
    x_sd: Array = kept("x_sd", "coef")
    y_mean: float = kept("y_mean")
    y_sd: float = kept("y_sd")
    n: int = kept("n_obs")
    total_weight: float = kept("total_weight")
    X: Any = kept("X", "obs", "coef", default=None)
    y: Any = kept("y", "obs", group="observed_data", default=None)
    weights: Array | None = kept("weights", "obs", default=None)
    sufficient_X: Any = kept("sufficient_X", "row", "coef", default=None)
    sufficient_y: Any = kept("sufficient_y", "row", default=None)
    resolution: float | None = kept("sufficient_resolution", default=None)
    #: The working matrix, target and resolution, if intake has them already.
    reduced: tuple[Matrix, Array, float] | None = transient()

    @cached_property
    def placement(self) -> Placement:
        return Placement.of(~self.fixed, self.scale)

    def rows(self, purpose: str) -> Rows:
        if self.X is None and self.sufficient_X is None:
            raise sliced_away("observations")
        if self.X is None:
            raise InputError(
                f"{purpose} needs the rows of X, but only their sufficient statistics are kept. "
                "Fit with " + use(keep_rows=True) + "."
            )
        return Rows(self.X, self.y[:, None], self.weights)

    @cached_property
    def data(self) -> Data:
        """The sampled columns on the working scale. A reloaded fit works it out on first use."""
        if self.reduced is not None:
            matrix, target, resolution = self.reduced
        elif self.sufficient_X is not None:
            matrix = self.placement.working(DenseMatrix(self.sufficient_X))
            target, resolution = self.sufficient_y, self.resolution or QR_RESOLUTION
        else:
            summary = summarise(self.rows("This"), self.intercept)
            matrix = self.placement.working(summary.matrix)
            target, resolution = summary.targets[:, 0], summary.resolution
        # Centring by hand spends the same degree of freedom that an intercept does.
        by_hand = np.abs([*self.x_mean, self.y_mean]) <= 1e-7 * np.append(self.x_sd, self.y_sd)
        centred = self.intercept or bool(by_hand.all())
        return Data(matrix, np.ascontiguousarray(target), self.n, centred, resolution)

    def row_by_row(self, rows: Rows) -> Data:
        """The same data with a row for each observation."""
        summary = summarise(rows, self.intercept, compress=False)
        weights = 1.0 if rows.weights is None else rows.weights
        leverage = weights / summary.weight if self.intercept else 0.0
        matrix, target = self.placement.working(summary.matrix), summary.targets[:, 0]
        return replace(self.data, matrix=matrix, target=target, intercept_leverage=leverage)

    @property
    def centres(self) -> Array:
        """What an intercept takes from each column."""
        return self.x_mean if self.intercept else np.zeros(len(self.x_mean))

    @cached_property
    def row_weights(self) -> Array:
        return np.ones(self.n) if self.weights is None else self.weights

    def reweighted(self, weights: Array, y: Array, compress: bool = True) -> Design:
        """The same columns on the same scale, with other weights and another response."""
        rows = self.rows("This likelihood")._replace(Y=y[:, None], weights=weights)
        summary = summarise(rows, self.intercept, compress)
        working = self.placement.working(summary.matrix), summary.targets[:, 0], summary.resolution
        moments = {
            "x_mean": summary.mean[:-1],
            "x_sd": summary.sd[:-1],
            "y_mean": summary.mean[-1],
            "y_sd": summary.sd[-1],
            "total_weight": summary.weight,
        }
        return replace(self, y=y, weights=weights, reduced=working, **moments)

    def mean_intercept(self, beta: Array) -> Any:
        return self.y_mean - beta @ self.x_mean if self.intercept else 0.0
