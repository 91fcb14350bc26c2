"""The smooth term of the posterior, and the data that it is built from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from .layouts import Layout
from .matrix import Matrix


@dataclass(frozen=True)
class Quadratic:
    """f(b) = |W b - r|^2 / 2. Weights, centring, scaling and soft constraints are all in W."""

    matrix: Matrix
    target: Array

    def residual(self, b: Array) -> Array:
        return self.matrix.times(b) - self.target

    def gradient(self, b: Array) -> Array:
        return self.matrix.transposed_times(self.residual(b))

    def layout(self, anchor: Array, by_coordinate: bool = False) -> Layout:
        return self.matrix.layout(self.target, anchor, by_coordinate)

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


def smooth_term(data: Quadratic, sigma: float, soft: SoftRows) -> Quadratic:
    matrix, target = data.matrix.scaled(1 / sigma), data.target / sigma
    on = np.isfinite(soft.tau)
    if on.any():
        matrix = matrix.stacked(soft.A[on] / soft.tau[on, None])
        target = np.concatenate([target, soft.target[on] / soft.tau[on]])
    return Quadratic(matrix, target)
