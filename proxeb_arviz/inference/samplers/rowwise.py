"""What the kernels of a likelihood with latent weights have in common."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import aligned_zeros, padded
from ...model.posterior import Posterior
from ...model.rowwise.term import RowTerm
from ..chains import Chain
from ..kernels.rowwise.hamiltonian import Metric
from ..kernels.rowwise.latents import Rows

_SMALL_GRAM = 1200


class Latents:
    """A posterior's rows, ready for a kernel that starts near ``anchor``."""

    def __init__(self, posterior: Posterior, term: RowTerm, anchor: Array):
        self.posterior, self.term, self.anchor = posterior, term, anchor
        self.rows = Rows(term.family.response(term.design), term.offset, term.origin)
        self.parameters = ("intercept",) * term.design.intercept + term.family.sampled()
        self.cache_size = padded(term.design.n) + 8
        self.cost = term.family.latent_cost(term.design) + term.pass_cost / 2

    @cached_property
    def scalars(self) -> dict[str, float]:
        """What a chain's state holds because of them."""
        level = self.term.predictor(self.anchor)[1]
        return {"level": level, "intercept": 0.0, **self.term.family.start()}

    def resumed(self, chain: Chain) -> Chain:
        """The chain, with the level that goes with its intercept."""
        scalars, b = chain.state.scalars, chain.state.position[: self.posterior.p]
        scalars.level = scalars.intercept - self.term.origin + self.term.offset @ b
        return chain

    @cached_property
    def _approximation(self) -> tuple[Any, Array, float]:
        term, anchor = self.term, self.anchor
        weights = term.working_rows(anchor)[0]
        layout = term.about(anchor).layout(anchor, True, self.posterior.p <= _SMALL_GRAM)
        return layout, term.means(weights), float(term.design.intercept * weights.sum() ** -0.5)

    @cached_property
    def _pressure(self) -> Array:
        """At a bound a coordinate is about exponential, and at most as wide as its range."""
        subspace, anchor = self.posterior.subspace, self.anchor
        if not subspace.bounded:
            return np.zeros(len(anchor))
        slope = subspace.project(self.posterior.about(anchor).quadratic.gradient(anchor))
        pushed = np.maximum(slope * subspace.sides(anchor), 0.0)
        return pushed**2 + 12 / (subspace.upper - subspace.lower) ** 2

    def metric(self, chosen: Array) -> Metric:
        """One chain's Hamiltonian move, for these coordinates or as many others."""
        size, basis = len(chosen), self.posterior.subspace.basis
        arrays = self.posterior.penalty_arrays()
        support = basis, arrays.lower, arrays.upper, self._pressure
        matrices = np.zeros((size, size)), np.zeros((len(basis), size))
        vectors = *np.zeros((4, size + 1)), *aligned_zeros(2, padded(self.term.design.n))
        return Metric(
            *self._approximation, *support, chosen.copy(), np.zeros(size), *matrices, *vectors
        )


def hamiltonian_cost(term: RowTerm, size: int) -> float:
    """In the multiply-adds of a sweep, for a typical five leapfrog steps."""
    share = size / len(term.offset)
    return size**3 / 3 + 5 * (share * term.pass_cost + 100 * term.design.n + 4 * size**2)


#: The state that the Hamiltonian move tunes during warm-up.
TUNING = {"step_size": 0.5, "tuned_steps": 0.0}
