"""A model is a design, a likelihood, a prior, a support, and any random effects."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from .._common.types import Array
from .design import Design
from .family.estimation import Noise
from .family.likelihood import Likelihood
from .family.noise_scale import noise_of
from .placement import roles_of
from .posterior import Data, Posterior
from .prior.penalty import Penalty
from .random.mixed_rows import MixedRows, mixed_rows
from .random.mixed_term import MixedTerm
from .random.random_effects import RandomEffects
from .support.feasible_set import FeasibleSet
from .support.support import Support


@dataclass(frozen=True)
class Model:
    design: Design
    likelihood: Likelihood
    prior: Penalty
    support: Support
    random: RandomEffects = field(default_factory=RandomEffects)

    @property
    def noise(self) -> Noise:
        return noise_of(self.likelihood)

    @cached_property
    def roles(self) -> Array:
        design, support = self.design, self.support
        selectable = design.placement.spread(self.prior.selectable, True)
        return roles_of(selectable, design.fixed, support.lower, support.upper)

    @property
    def width(self) -> int:
        """The number of values that one draw takes while it is stored, roughly."""
        p = len(self.design.scale)
        width = p + len(self.random.clusters)
        if self.random.related:
            width += 2 * self.design.n
        if self.random.background:
            width += 2 * p
        return width

    @cached_property
    def feasible(self) -> FeasibleSet:
        return self.support.feasible(self.design.placement)

    @cached_property
    def posterior(self) -> Posterior:
        soft = self.support.soft_rows(self.design.placement)
        smooth = self.likelihood.smooth_term(self.design, soft)
        if self.random.names:
            term = MixedTerm(self.design, self.random, self.mixed_rows, smooth.sigma, smooth.rows)
            smooth = replace(smooth, rows=term)
        return Posterior(smooth, self.prior, self.feasible)

    def local_data(self, b: Array) -> Data:
        """Rows on which least squares, at this model's sigma, resembles its likelihood near b."""
        rows = self.posterior.smooth.rows
        return self.design.data if rows is None else rows.approximated_at(b)

    @property
    def mixed_rows(self) -> MixedRows:
        """The factorised rows of the random effects, which no sd changes."""
        random = self.random
        compress = self.likelihood.is_quadratic and not self.design.is_imputed
        sources = (random.codes, random.slopes, random.kinship, random.background, compress)
        work_out = partial(mixed_rows, self.design, random, compress, self._as_background)
        return self.design.derived("mixed rows", sources, work_out)

    def _as_background(self, b: Array) -> Array:
        """Turn independent normals into a background's effects.

        They are on the penalised columns alone, and leave every hard constraint's total unchanged.
        """
        b = self.prior.whiten(b)
        if not self.feasible.rank:
            return b
        return FeasibleSet.of(self.feasible.rows * self.prior.penalized).project(b)
