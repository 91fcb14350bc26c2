"""The data's term of the posterior when it is a sum over rows, and not a quadratic."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..._runtime.compiling import aligned_zeros, padded, record
from ..design import Design
from ..posterior import Data
from .layout import Columns, Weighted


class Family(Protocol):
    """In its methods, ``linear`` holds each row's linear predictor."""

    @property
    def slow_latents(self) -> bool:
        """Whether the latent weights can hold a chain back."""

    @property
    def steepest(self) -> float: ...

    def energy(self, design: Design, linear: Array) -> float: ...

    def working_rows(self, design: Design, linear: Array, newton: bool) -> tuple[Array, Array]:
        """Weights and targets whose least squares, at unit sigma, has the energy's gradient.

        ``newton`` asks for weights as near to the energy's curvature as is safe.
        """

    def first_intercept(self, design: Design, linear: Array) -> float: ...

    def response(self, design: Design) -> Any:
        """The tuple that the kernels take."""

    def start(self) -> dict[str, float]:
        """The values of its own scalars, besides sigma, at which chains start."""

    def sampled(self) -> tuple[str, ...]: ...

    def latent_cost(self, design: Design) -> float:
        """Of drawing the weights, in the multiply-adds of a sweep."""


@dataclass(frozen=True)
class RowTerm:
    """The intercept is at its best value wherever b alone is given."""

    design: Design
    family: Family
    origin: float = 0.0  # What has been taken from the response, and so from the intercept.

    @cached_property
    def offset(self) -> Array:
        """What is taken from each column. The kernels' level is the intercept at that point."""
        design, placement = self.design, self.design.placement
        centred = design.intercept and not sparse.issparse(design.X)
        return design.x_mean[placement.columns] * placement.unit * centred

    @cached_property
    def columns(self) -> Columns:
        X, (live, unit, _) = self.design.rows("This likelihood").X, self.design.placement
        if sparse.issparse(X):
            S = sparse.csc_array(X[:, live] @ sparse.diags_array(unit)).sorted_indices()
            index = S.indptr.astype(np.uint64), S.indices.astype(np.uint32)
            return Columns(np.zeros((len(live), 0)), *index, S.data)
        matrix = aligned_zeros(len(live), padded(len(X)))
        matrix[:, : len(X)] = (X[:, live] - self.design.intercept * self.design.x_mean[live]).T
        matrix *= unit[:, None]
        return Columns(matrix, np.zeros(0, np.uint64), np.zeros(0, np.uint32), np.zeros(0))

    @cached_property
    def _transposed(self) -> Any:
        (matrix, indptr, indices, values), n = self.columns, self.design.n
        if not len(indptr):
            return matrix[:, :n]
        return sparse.csr_array((values, indices.astype(int), indptr.astype(int)), (len(matrix), n))

    @property
    def pass_cost(self) -> int:
        """Multiply-adds in one gradient or one sweep."""
        return 2 * self.columns.matrix.size + 16 * len(self.columns.values)

    def means(self, weights: Array) -> Array:
        """The kernels' columns' weighted means, or zeros if there is no intercept."""
        return self.design.intercept * (self._transposed @ weights) / weights.sum()

    def layout(self) -> Weighted:
        """One chain's own. Rows that only pad the columns are left out of the weights."""
        n, p = self.design.n, len(self.columns.matrix)
        linear, weight, target = aligned_zeros(3, padded(n))
        totals = record(inverse=0.0, centre=0.0, at_zero=0.0)
        vectors = linear, weight[:n], target[:n], np.zeros(p), np.ones(p)
        return Weighted(self.columns, self.design.intercept, *vectors, totals)

    def predictor(self, b: Array) -> tuple[Array, float]:
        """Each row's linear predictor, and the level in it, by damped Newton steps."""
        design, family, linear = self.design, self.family, b @ self._transposed
        if not design.intercept:
            return linear, 0.0
        level = family.first_intercept(design, linear)
        energy = family.energy(design, linear + level)
        for _ in range(100):
            weights, target = family.working_rows(design, linear + level, True)
            gaps = target - linear - level
            step = weights @ gaps / weights.sum()
            if abs(step) <= 1e-13 * (abs(level) + weights @ np.abs(gaps) / weights.sum()):
                break
            for _ in range(60):
                if (lower := family.energy(design, linear + level + step)) <= energy * (1 + 1e-12):
                    break
                step /= 2
            else:
                break
            level, energy = level + step, lower
        return linear + level, float(level)

    def intercept(self, b: Array) -> float:
        return self.origin + self.predictor(b)[1] - float(self.offset @ b)

    def value(self, b: Array) -> float:
        return self.family.energy(self.design, self.predictor(b)[0])

    def working_rows(self, b: Array, newton: bool = False) -> tuple[Array, Array]:
        return self.family.working_rows(self.design, self.predictor(b)[0], newton)

    def about(self, b: Array, newton: bool = False) -> Data:
        """The quadratic, at unit sigma, that has this term's gradient at b."""
        return self.design.reweighted(*self.working_rows(b, newton), compress=False).data
