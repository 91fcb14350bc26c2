"""The smooth term of the posterior, and the data that it is built from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from .layouts import Layout
from .matrix import DenseMatrix, Matrix


@dataclass(frozen=True)
class Quadratic:
    """f(b) = |W b - r|^2 / 2. Weights, centring and scaling are all in W."""

    matrix: Matrix
    target: Array

    def residual(self, b: Array) -> Array:
        return self.matrix.times(b) - self.target

    def gradient(self, b: Array) -> Array:
        return self.matrix.transposed_times(self.residual(b))

    def layout(self, anchor: Array, by_coordinate: bool = False, gram: bool = False) -> Layout:
        return self.matrix.layout(self.target, anchor, by_coordinate, gram)

    @cached_property
    def descent_at_zero(self) -> Array:
        """W'r, the descent direction at zero."""
        return self.matrix.transposed_times(self.target)


@dataclass(frozen=True)
class Data(Quadratic):
    """The observations at unit noise scale. Tall data has been compressed to p + 1 rows."""

    n: int
    centred: bool
    resolution: float  # Singular values below this share of the largest are rounding.
    intercept_leverage: Array | float = 0.0  # Of each row; only for uncompressed data.

    @property
    def dof(self) -> int:
        return self.n - self.centred

    def rss(self, b: Array) -> float:
        return float(np.sum(self.residual(b) ** 2))


@dataclass(frozen=True)
class SoftRows:
    """Pseudo-observations A b ~ N(target, tau^2). An infinite tau switches a row off."""

    A: Array
    target: Array
    tau: Array


@dataclass(frozen=True)
class SmoothTerm:
    """The data's quadratic over sigma squared, and apart from it, any soft constraints' rows.

    With ``rows``, a ``RowTerm``, that is the data's term, and the quadratic only bounds its
    curvature.
    """

    data: Quadratic
    sigma: float = 1.0
    soft: SoftRows | None = None
    sigma_scale: float = 0.0  # If sigma is sampled, the root of its square's prior mean.
    dof: int = 0  # And the power of sigma in the likelihood's constant.
    rows: Any = None

    @cached_property
    def moving(self) -> tuple[Quadratic, Quadratic | None]:
        """For a chain: the part that is divided by sigma squared, and any part that is not."""
        still = not self.sigma_scale and self.rows is None
        if still or self.soft is None or not (on := np.isfinite(self.soft.tau)).any():
            return self.at_unit_sigma, None
        tau = self.soft.tau[on]
        return self.data, Quadratic(
            DenseMatrix(self.soft.A[on] / tau[:, None]), self.soft.target[on] / tau
        )

    @cached_property
    def at_unit_sigma(self) -> Quadratic:
        """The whole term times sigma squared. With soft rows, it holds for this sigma only."""
        if self.soft is None or not (on := np.isfinite(self.soft.tau)).any():
            return self.data
        weight = self.sigma / self.soft.tau[on]
        target = np.concatenate([self.data.target, weight * self.soft.target[on]])
        return Quadratic(self.data.matrix.stacked(weight[:, None] * self.soft.A[on]), target)

    @cached_property
    def whole(self) -> Quadratic:
        """The term as one quadratic, for the algorithms that hold sigma fixed."""
        unit = self.at_unit_sigma
        return Quadratic(unit.matrix.scaled(1 / self.sigma), unit.target / self.sigma)
