"""What a likelihood is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._types import Array
from ...errors import InputError
from ..design import Design
from ..parts import Part
from ..pilot import Noise, Pilot
from ..quadratic import SmoothTerm, SoftRows
from ..support import Support

#: A fit's scalar parameters by name, each with the shape (chain, draw).
Scalars = Mapping[str, Array]


class Observed(NamedTuple):
    """The response that an exported model is conditioned on."""

    y: Array
    weights: Array
    compressed: bool  # Sufficient statistics, which have no pointwise density.
    dof: int  # How many rows they then stand for.


class StanText(NamedTuple):
    parameters: list[str]
    model: list[str]
    widening: str  # How much wider than ``intercept_sd`` the response's level is.
    pointwise: str | None = None  # Row i's log density.


@dataclass(frozen=True)
class Likelihood(Part, ABC):
    """In its methods, ``linear`` is intercept + X beta, with the shape (chain, draw, row)."""

    role, home = "likelihood", "calibration"

    compressible: ClassVar[bool] = False  # Whether sufficient statistics can stand for the rows.
    additive_noise: ClassVar[bool] = False  # Whether residuals should be independent and alike.
    heavy_tails: ClassVar[bool] = False  # Whether some of them may be far out.
    no_density: ClassVar[str | None] = None  # The reason that there is none, if so.
    two_classes: ClassVar[bool] = False  # Whether the response is one of two labels.

    #: The prior's mean effect of one sd of a column is at most this. It matters where the data set
    #: no limit of their own.
    largest_effect: ClassVar[float] = math.inf

    @property
    def noise(self) -> Noise:
        return Noise(1.0, "none", math.inf)

    @property
    def remark(self) -> str:
        """A choice that was made for the user, and that they should see."""
        return ""

    @property
    def outcome(self) -> str:
        """What the linear predictor predicts."""
        return "the response"

    def require_density(self, purpose: str) -> None:
        if self.no_density:
            raise InputError(f"{purpose} needs a likelihood, and {self.no_density}")

    def estimated(self, pilot: Pilot) -> Self:
        """The likelihood with its scale estimated, if it has one."""
        return self

    def with_classes(self, classes: Sequence[str]) -> Self:
        """The likelihood of a response whose 0 and 1 stand for these labels."""
        return self

    def with_sigma(self, requested: str | float) -> "Likelihood":
        """The likelihood with its scale given, or found another way."""
        if requested != "auto":
            raise InputError("This family has no noise scale, so leave sigma out.")
        return self

    def held(self) -> "Likelihood":
        """The likelihood with its scale given at its present value."""
        return self

    def at_estimate(self) -> Self:
        """The likelihood that holds a sampled scale at its first estimate."""
        return self

    def stand_in(self, design: Design) -> Design:
        """Weighted rows on which least squares, with this ``noise``, approximates it."""
        return design

    def tamed(self, design: Design) -> Design | None:
        """Rows in which to test for any signal, if the stand-in's weights have seen the fit."""
        return None

    def effect_unit(self, design: Design, spread: float, norms: Array) -> float:
        """The size of one effect that would explain the response, from the stand-in's columns."""
        spread = max(spread, 0 if self.is_sampled else self.noise.sigma)
        return spread * math.sqrt(design.n / np.mean(norms**2))

    def intercept(self, design: Design, beta: Array) -> float:
        """The best one for these coefficients."""
        return design.mean_intercept(beta)

    def mean(self, linear: Array) -> Array:
        return linear

    def row_trust(self, design: Design, beta: Array, intercept: float) -> tuple[Any, Any]:
        """Each row's weight beside one that fits exactly, and whether it is all but ignored."""
        return None, None

    def sampling(self) -> Self:
        """The likelihood that samples its scale, unless the user said how to find it."""
        return self

    @property
    def is_sampled(self) -> bool:
        return False

    def summarised(self, scalars: Scalars) -> Self:
        """The likelihood at the posterior median of whatever was sampled."""
        return self

    def revised(self, pilot: Pilot, support: Array) -> Self:
        """The same again, now that these columns are known to matter."""
        return self

    @abstractmethod
    def describe(self) -> str:
        """A few words for the user."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The arguments of ``fit`` that asked for it."""

    @abstractmethod
    def check_response(self, design: Design, support: Support) -> None: ...

    @abstractmethod
    def smooth_term(self, design: Design, soft: SoftRows) -> SmoothTerm: ...

    @abstractmethod
    def intercept_sd(self, design: Design, scalars: Scalars) -> Any:
        """Of the mean response, given beta."""

    @abstractmethod
    def log_density(
        self, y: Array, linear: Array, weights: Array | None, scalars: Scalars
    ) -> Array:
        """Of each row in each draw. It may overwrite ``linear``."""

    @abstractmethod
    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        """Draws of the mean ``mu`` and of the response ``y``, with a generator for each row."""

    @abstractmethod
    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        """Add the response. Return how much wider than ``intercept_sd`` its level then is."""

    @abstractmethod
    def stan_text(
        self, linear: str, observed: Observed, declare: Callable[[str, str, Any], None]
    ) -> StanText:
        """Its part of a Stan program.

        ``linear`` has a place for a row's index, and ``declare`` adds data by type and name.
        """
