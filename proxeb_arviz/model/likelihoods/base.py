"""What a likelihood is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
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
    normal_noise: ClassVar[bool] = False  # Whether residuals should look independent and normal.
    no_density: ClassVar[str | None] = None  # The reason that there is none, if so.

    @property
    def noise(self) -> Noise:
        return Noise(1.0, "none", math.inf)

    def require_density(self, purpose: str) -> None:
        if self.no_density:
            raise InputError(f"{purpose} needs a likelihood, and {self.no_density}")

    def estimated(self, pilot: Pilot) -> Self:
        """The likelihood with its scale estimated, if it has one."""
        return self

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
