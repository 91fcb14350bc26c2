"""A model is a design, a likelihood, a prior and a support."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

from .._common.types import Array
from .design import Design
from .feasible_set import FeasibleSet
from .likelihood import Likelihood, Pilot
from .penalty import Penalty
from .placement import roles_of
from .posterior import Posterior
from .support import Support


@dataclass(frozen=True)
class Model:
    design: Design
    likelihood: Likelihood
    prior: Penalty
    support: Support

    @cached_property
    def roles(self) -> Array:
        design, support = self.design, self.support
        penalized = design.placement.spread(self.prior.penalized, True)
        return roles_of(penalized, design.fixed, support.lower, support.upper)

    @cached_property
    def feasible(self) -> FeasibleSet:
        return self.support.feasible(self.design.placement)

    @cached_property
    def posterior(self) -> Posterior:
        soft = self.support.soft_rows(self.design.placement)
        return Posterior(self.likelihood.smooth_term(self.design, soft), self.prior, self.feasible)


class Columns(Protocol):
    """Turns whatever names columns into arrays over the coordinates that are sampled."""

    @property
    def penalized(self) -> Array:
        """False where the user asked for a flat prior."""

    @property
    def complete(self) -> bool:
        """Whether every column is sampled, none being fixed at zero."""

    def values(self, given: Any, default: float, what: str) -> Array:
        """A number for each coordinate, given by name or by position."""

    def partition(self, groups: Any) -> Array:
        """A group number for each coordinate."""


class Prior(ABC):
    words: ClassVar[str] = "a prior of the user's own"  # For a methods paragraph.
    rule: ClassVar[str] = "gates"  # The name of the rule that decides on its fits.

    @classmethod
    def named(cls, name: str) -> type["Prior"]:
        """The kind of prior that a fit's settings name, or this one if it is not known here."""
        return next((kind for kind in cls.__subclasses__() if kind.__name__ == name), cls)

    @abstractmethod
    def penalty(self, columns: Columns) -> Penalty:
        """The prior as arrays, at theta = 1."""

    def adapt(self, model: Model, pilot: Pilot) -> Model:
        """The model as the data revise it, before theta is calibrated."""
        return model
