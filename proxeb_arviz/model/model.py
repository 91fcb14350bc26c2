"""A model is a design, a likelihood, a prior and a support."""

from dataclasses import dataclass
from functools import cached_property

from .design import Design
from .likelihoods.base import Likelihood
from .penalty import Penalty
from .posterior import Posterior
from .subspace import Subspace
from .support import Support


@dataclass(frozen=True)
class Model:
    design: Design
    likelihood: Likelihood
    prior: Penalty
    support: Support

    @cached_property
    def subspace(self) -> Subspace:
        return self.support.subspace(self.design.placement)

    @cached_property
    def posterior(self) -> Posterior:
        soft = self.support.soft_rows(self.design.placement)
        return Posterior(self.likelihood.smooth_term(self.design, soft), self.prior, self.subspace)
