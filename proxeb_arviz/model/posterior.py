"""What every algorithm consumes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from .matrix import top_eigenpair
from .penalty import Penalty
from .proximal import PenaltyArrays, Restriction
from .quadratic import Quadratic, SmoothTerm, SoftRows
from .subspace import Subspace


@dataclass(frozen=True)
class Posterior:
    """The density exp(-smooth - penalty) on a subspace."""

    smooth: SmoothTerm
    penalty: Penalty
    subspace: Subspace

    @classmethod
    def of(
        cls, data: Quadratic, penalty: Penalty, subspace: Subspace, sigma: float = 1.0
    ) -> Posterior:
        return cls(SmoothTerm(data, sigma), penalty, subspace)

    @property
    def quadratic(self) -> Quadratic:
        return self.smooth.whole

    @property
    def soft(self) -> SoftRows:
        return self.smooth.soft or SoftRows(np.zeros((0, self.p)), np.zeros(0), np.zeros(0))

    @property
    def p(self) -> int:
        return self.smooth.data.matrix.shape[1]

    def with_penalty(self, penalty: Penalty) -> Posterior:
        return replace(self, penalty=penalty)

    def about(self, b: Array, newton: bool = False) -> Posterior:
        """The posterior with a quadratic that has the smooth term's gradient at b."""
        if self.smooth.rows is None:
            return self
        local = SmoothTerm(self.smooth.rows.about(b, newton), self.smooth.sigma, self.smooth.soft)
        return replace(self, smooth=local)

    def energy(self, b: Array) -> float:
        rows = self.smooth.rows
        squares = self.quadratic if rows is None else self.smooth.moving[1]
        total = 0.0 if squares is None else 0.5 * float(np.sum(squares.residual(b) ** 2))
        return total + (0.0 if rows is None else rows.value(b)) + self.penalty.value(b)

    def proximal(self) -> tuple[PenaltyArrays, Restriction | None]:
        """A fresh compiled view of the proximal map, for one thread."""
        return self.penalty_arrays(), self.subspace.restriction(self.penalty.separable)

    def penalty_arrays(self) -> PenaltyArrays:
        return self.subspace.limiting(self.penalty.arrays())

    @property
    def proximal_cost(self) -> float:
        """About the multiply-adds of one proximal map, which iterates under constraints."""
        calls = 1 if not self.subspace.rank else 10 if self.subspace.disjoint else 100
        python = 0 if self.penalty.transparent else 1.5e5
        return calls * (self.p * (20 + 2 * self.subspace.rank) + python)

    def tangent(self) -> Subspace:
        """The directions along which no constraint, hard or soft, changes."""
        return self.subspace.narrowed(self.soft.A)

    def steepest(self, within: Subspace) -> tuple[float, Array]:
        """The quadratic's largest curvature within a subspace, and its direction."""
        gram_times = self.quadratic.matrix.gram_times
        return top_eigenpair(lambda v: within.project(gram_times(within.project(v))), self.p)

    def lipschitz(self) -> float:
        """L_f, within the hard constraints."""
        if self.subspace.rank:
            return self.steepest(self.subspace)[0]
        return self.quadratic.matrix.curvature
