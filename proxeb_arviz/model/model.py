"""A model is a design, a likelihood, a prior, a support, and any random effects."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

from .._common.types import Array
from ..errors import InputError
from .design import Design
from .family.estimation import Pilot
from .feasible_set import FeasibleSet
from .likelihood import Likelihood
from .mixed import MixedTerm
from .penalty import Penalty
from .placement import roles_of
from .posterior import Posterior
from .random_effects import RandomEffects
from .sources import MixedRows, mixed_rows
from .support import Support


@dataclass(frozen=True)
class Model:
    design: Design
    likelihood: Likelihood
    prior: Penalty
    support: Support
    random: RandomEffects = field(default_factory=RandomEffects)

    @cached_property
    def roles(self) -> Array:
        design, support = self.design, self.support
        penalized = design.placement.spread(self.prior.penalized, True)
        return roles_of(penalized, design.fixed, support.lower, support.upper)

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

    def as_sampled(self) -> "Model":
        """Leave in the columns only what the likelihood can see, which changes no posterior."""
        X = self.design.X
        seen = X if X is None else self.likelihood.for_sampling(X)
        if seen is X:
            return self
        return replace(
            self, design=self.design.with_columns(seen), random=replace(self.random, cache={})
        )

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

    @property
    def mixed_rows(self) -> MixedRows:
        cache = self.random.cache
        if "rows" not in cache:
            compress = self.likelihood.is_quadratic
            cache["rows"] = mixed_rows(self.design, self.random, compress, self._as_background)
        return cache["rows"]

    def _as_background(self, b: Array) -> Array:
        """Turn independent normals into a background's effects.

        They are on the penalised columns alone, and leave every hard constraint's total unchanged.
        """
        b = self.prior.whiten(b)
        if not self.feasible.rank:
            return b
        return FeasibleSet.of(self.feasible.rows * self.prior.penalized).project(b)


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

    def groups(self, given: Any) -> dict[str, Array]:
        """The coordinates of each group, by name."""

    @property
    def factors(self) -> dict[str, Array]:
        """The coordinates of each categorical column, and of each formula term with several."""


class Prior(ABC):
    words: ClassVar[str] = "a prior of the user's own"  # For a methods paragraph.
    rule: ClassVar[str] = "gates"  # The name of the rule that decides on its fits.
    background = False  # Whether every column also has a small normal effect.

    @classmethod
    def named(cls, name: str) -> type["Prior"]:
        """The kind of prior that a fit's settings name, or this one if it is not known here."""
        return next((kind for kind in cls.__subclasses__() if kind.__name__ == name), cls)

    @classmethod
    def recovered(cls, model: Model, names: Array, given: "Prior | None") -> "Prior":
        """The prior that gave a model its penalty, less whatever that learned from the data.

        ``names`` are those of the columns. A file holds no code, so a prior that is the user's own
        must be ``given`` again.
        """
        if not isinstance(given, Prior):
            raise InputError(
                "This fit's prior is code, which is not stored. Pass it again as prior=."
            )
        return given

    @property
    def takes_a_toll(self) -> bool:
        """Whether its penalty has ``with_toll``, and so can ask more evidence of each effect."""
        return False

    @abstractmethod
    def penalty(self, columns: Columns) -> Penalty:
        """The prior as arrays, at theta = 1."""

    def adapt(self, model: Model, pilot: Pilot) -> Model:
        """The model as the data revise it, before theta is calibrated."""
        return model
