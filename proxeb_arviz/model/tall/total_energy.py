"""Minus the log likelihood of all the rows, as a function of every parameter at once.

A point holds the sampled coefficients, then the intercept at the columns' centres, and then the
logs of the family's own parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..design import Design
from ..family.estimation import Scalars

#: It applies a function to each of some items, as ``map`` does, perhaps on several threads.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

#: The step of a central difference, in the log of a parameter.
STEP = 1e-3


class Derivatives(NamedTuple):
    value: float
    gradient: Array
    hessian: Array

    def __add__(self, other: Any) -> "Derivatives":  # type: ignore[override]
        return Derivatives(*(a + b for a, b in zip(self, other, strict=True)))

    @classmethod
    def by_differences(cls, function: Callable[[Array], Array], point: Array) -> "Derivatives":
        """Differentiate a function that takes many points at once, each as a row."""
        steps = STEP * np.eye(len(point))
        first, second = np.triu_indices(len(point), 1)
        offsets = np.vstack([steps, steps[first] + steps[second]])
        values = function(np.vstack([point, point + offsets, point - offsets]))
        value = values[0]
        above, below = np.split(values[1:], 2)
        gradient = (above - below)[: len(point)] / (2 * STEP)
        # The curvature along e_i + e_j is H_ii + 2 H_ij + H_jj.
        along_axes, along_pairs = np.split((above + below - 2 * value) / STEP**2, [len(point)])
        hessian = np.diag(along_axes)
        mixed = (along_pairs - along_axes[first] - along_axes[second]) / 2
        hessian[first, second] = hessian[second, first] = mixed
        return cls(value, gradient, hessian)


class WorkingColumns:
    """The sampled columns of a design, centred and on the working scale, for any rows of X."""

    def __init__(self, design: Design):
        self.placement = design.placement
        # Centring would fill a sparse matrix in.
        self.origin = np.zeros_like(design.centres) if sparse.issparse(design.X) else design.centres

    @cached_property
    def centres(self) -> Array:
        return self.placement.functionals(self.origin)[0]

    def of(self, X: Any) -> Any:
        live, unit, width = self.placement
        if len(live) < width:
            X = X[:, live]
        if sparse.issparse(X):
            return sparse.csr_array(X.multiply(unit))
        columns = X - self.origin[live]
        columns *= unit
        return columns


def by_rows(X: Any) -> Any:
    """Give X in a form whose rows are cheap to take."""
    return X.tocsr() if sparse.issparse(X) else X


def weighted_gram(columns: Any, weights: Array) -> Array:
    """Compute X' diag(weights) X, as a dense matrix."""
    if sparse.issparse(columns):
        return (columns.T @ columns.multiply(weights[:, None])).toarray()
    return columns.T @ (columns * weights[:, None])


class TotalEnergy(ABC):
    """Each method takes one pass over the rows."""

    def __init__(self, family: "Expandable", design: Design, mapper: Mapper = map):
        self.family = family
        self.design = design
        self.mapper = mapper
        self.columns = WorkingColumns(design)

    @abstractmethod
    def values(self, points: Array) -> Array:
        """Compute the energy at each row of ``points``."""

    @abstractmethod
    def derivatives(self, point: Array) -> Derivatives: ...


class Expandable(ABC):
    """The optional part of a family whose likelihood, on many rows, is nearly a normal curve.

    Its own parameters, beside the coefficients and the intercept, are all positive.
    """

    @abstractmethod
    def total_energy(self, design: Design, mapper: Mapper) -> TotalEnergy | None:
        """Bind its energy to some rows, unless this form of the family has none that is quick."""

    def own_values(self) -> Array:
        return np.zeros(0)

    def with_own_values(self, values: Array) -> Self:
        return self

    def own_drawn(self) -> Array:
        """Mark the own parameters that are sampled."""
        return np.ones(len(self.own_values()), bool)

    def own_estimated(self) -> Array:
        """Mark those that are sampled or estimated. The user gave the others."""
        return self.own_drawn()

    def own_scalars(self, values: Array) -> Scalars:
        """Turn own parameters, which run along the last axis, into what ``sampled`` names."""
        return {}

    def own_log_prior(self, values: Array) -> Array:
        """The log prior density of their logs, up to a constant. It is flat in each by default."""
        return np.log(values).sum(axis=-1)
