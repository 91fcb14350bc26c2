"""What every algorithm consumes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from .matrix import top_eigenpair
from .penalty import Penalty
from .proximal import PenaltyArrays, Restriction
from .quadratic import Quadratic, SoftRows
from .subspace import Subspace


@dataclass(frozen=True)
class Posterior:
    """The density exp(-quadratic - penalty) on a subspace.

    The soft constraints are already in the quadratic. They are repeated here because
    samplers shape their moves around them.
    """

    quadratic: Quadratic
    penalty: Penalty
    subspace: Subspace
    soft: SoftRows

    @classmethod
    def of(cls, quadratic: Quadratic, penalty: Penalty, subspace: Subspace) -> Posterior:
        none = SoftRows(np.zeros((0, len(penalty.weight))), np.zeros(0), np.zeros(0))
        return cls(quadratic, penalty, subspace, none)

    @property
    def p(self) -> int:
        return self.quadratic.matrix.shape[1]

    def with_penalty(self, penalty: Penalty) -> Posterior:
        return replace(self, penalty=penalty)

    def energy(self, b: Array) -> float:
        return 0.5 * float(np.sum(self.quadratic.residual(b) ** 2)) + self.penalty.value(b)

    def proximal(self) -> tuple[PenaltyArrays, Restriction | None]:
        """A fresh compiled view of the proximal map, for one thread."""
        return self.penalty.terms(), self.subspace.restriction(self.penalty.separable)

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
