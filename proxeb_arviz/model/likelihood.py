"""What a likelihood is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from .._common.types import Array
from ..errors import InputError
from . import algebra
from .design import Design
from .parts import Part
from .posterior import SmoothTerm, SoftRows
from .support import Support

#: The median absolute value of a standard normal variable.
NORMAL_MAD = 0.6744897501960817


class Noise(NamedTuple):
    sigma: float
    method: str
    dof: float  # Infinite when sigma was given.


class Pilot(Protocol):
    @property
    def design(self) -> Design: ...

    def on(self, design: Design) -> "Pilot":
        """The same fits, of the same columns with other weights or another response."""

    def sound_fit(self) -> tuple[Array, Any]:
        """The columns of a least-squares fit whose residuals show the noise, and that fit."""

    def residuals(self) -> tuple[Array, Array, int]:
        """That fit's residual and leverage in each row, and its degrees of freedom."""

    @property
    def column_norms(self) -> Array: ...

    @property
    def spread(self) -> float:
        """The noise scale if no penalised column mattered."""

    @property
    def sparse_fit(self) -> tuple[Array, Any]:
        """The columns that a lasso keeps, and least squares on them."""

    def lasso(self, levels: Array) -> Array:
        """argmin |y - X b|^2 / 2 + sum_j levels_j |b_j|, under the hard constraints."""

    def noise(self, method: str) -> Noise: ...

    def refit_noise(self, support: Array) -> Noise | None:
        """From least squares on these columns, unless they are too many for that."""


#: A fit's scalar parameters by name, each with the shape (chain, draw).
Scalars = Mapping[str, Array]


class Observed(NamedTuple):
    """The response that an exported model is conditioned on."""

    y: Array
    weights: Array
    compressed: bool  # Sufficient statistics, which have no pointwise density.
    dof: int  # How many rows they then stand for.

    def repeated(self, pm: Any, distribution: Any, **parameters: Any) -> int:
        """Add whole numbers to a PyMC model, each row as often as its weight says."""

        def log_density(y: Any, weights: Any, *values: Any) -> Any:
            own = distribution.dist(**dict(zip(parameters, values, strict=True)))
            return weights * pm.logp(own, y)

        seen = {"observed": self.y.astype(np.int64), "dims": "obs"}
        if (self.weights == 1).all():
            distribution("y", **parameters, **seen)
        else:
            given = self.weights, *parameters.values()
            pm.CustomDist("y", *given, logp=log_density, dtype="int64", **seen)
        return 1

    def repeated_in_stan(
        self, density: str, declare: Callable[[str, str, Any], None]
    ) -> "StanText":
        """The same in Stan. ``density`` has places for a row's index."""
        declare("array[N] int", "y", self.y.astype(np.int64))
        model, pointwise = f"target += {density.format('')};", density.format("[i]")
        if (self.weights != 1).any():
            declare("vector[N]", "weight", self.weights)
            pointwise = "weight[i] * " + pointwise
            model = f"for (i in 1:N) target += {pointwise};"
        return StanText([], [model], "1", pointwise)


class StanText(NamedTuple):
    parameters: list[str]
    model: list[str]
    widening: str  # How much wider than ``intercept_sd`` the response's level is.
    pointwise: str | None = None  # Row i's log density.
    derived: Sequence[str] = ()  # Transformed parameters.


@dataclass(frozen=True)
class Likelihood(Part, ABC):
    """In its methods, ``linear`` is the whole linear predictor, of shape (chain, draw, row)."""

    role, home = "likelihood", "calibration"

    words: ClassVar[str]  # What the model is called in a methods paragraph.
    is_quadratic: ClassVar[bool] = False  # Whether sufficient statistics can stand for the rows.
    additive_noise: ClassVar[bool] = False  # Whether residuals should be independent and alike.
    heavy_tails: ClassVar[bool] = False  # Whether some of them may be far out.
    no_density: ClassVar[str | None] = None  # The reason that there is none, if so.
    no_predictions: ClassVar[str | None] = None  # The same for predictions.
    ratio: ClassVar[str | None] = None  # What the exponential of an effect is called, if anything.
    two_classes: ClassVar[bool] = False  # Whether the response is one of two labels.
    weights_are_frequencies: ClassVar[bool] = False  # Whether a weight is how often its row counts.
    needs_metropolis: ClassVar[bool] = False  # Whether its moves need a Metropolis test.
    absorbs_intercept: ClassVar[bool] = False  # Whether only differences between rows matter.
    side: ClassVar[str | None] = None  # The argument of ``fit`` that completes its response.

    #: What a column can separate, and what it then finds beyond some value.
    separated: ClassVar[tuple[str, str]] = "two classes", "every row has the same class"

    #: The prior's mean effect of one sd of a column is at most this. It matters where the data set
    #: no limit of their own.
    largest_effect: ClassVar[float] = math.inf

    @property
    def noise(self) -> Noise:
        return Noise(1.0, "none", math.inf)

    @property
    def tempering(self) -> float:
        """How many of its rows are worth one."""
        return 1.0

    @property
    def remark(self) -> str:
        """A choice that was made for the user, and that they should see."""
        return ""

    @property
    def coding_warning(self) -> str:
        """One that would spoil the whole fit if it were wrong, and so is a warning."""
        return ""

    def outcome(self, response: str) -> str:
        """What its ``ratio`` multiplies."""
        return response

    def require_density(self, purpose: str) -> None:
        if self.no_density:
            raise InputError(f"{purpose} needs a likelihood, and {self.no_density}")

    def estimated(self, pilot: Pilot) -> Self:
        """The likelihood with its scale estimated, if it has one."""
        return self

    def check_beside_random_effects(self) -> None:
        """Refuse a way of finding its scale that would take them for noise."""

    def with_noise_from(self, pilot: Pilot) -> Self:
        """The same, with its scale estimated again from rows that allow for random effects."""
        return self

    @abstractmethod
    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        """In an average row, on the scale of the linear predictor."""

    def with_classes(self, classes: Sequence[str]) -> Self:
        """The likelihood of a response whose 0 and 1 stand for these labels."""
        return self

    def with_side(self, values: Any) -> Self:
        """The likelihood of rows that have these values of its ``side``."""
        return self

    def separation_directions(self, design: Design) -> tuple[Array, Array] | None:
        """The way in which each row's predictor may run off for ever, or 0; and what that gains."""
        return None

    def separation_constraints(self, design: Design, columns: Array) -> Array | None:
        """G, if the likelihood never falls along a combination d of the columns with G d >= 0."""
        if (sides := self.separation_directions(design)) is None:
            return None
        held = columns[sides[0] == 0]
        held = algebra.triangle(held) if len(held) > held.shape[1] else held
        return np.vstack([sides[0][:, None] * columns, held, -held])

    def with_sigma(self, requested: str | float) -> "Likelihood":
        """The likelihood with its scale given, or found another way."""
        if requested != "auto":
            raise InputError("This family has no noise scale, so leave sigma out.")
        return self

    def with_fixed_scale(self) -> "Likelihood":
        """The likelihood with its scale given at its present value."""
        return self

    def at_estimate(self) -> Self:
        """The likelihood that holds a sampled scale at its first estimate."""
        return self

    def working_design(self, design: Design) -> Design:
        """Weighted rows on which least squares, with this ``noise``, approximates it."""
        return design

    def winsorized(self, design: Design) -> Design | None:
        """Rows in which to test for any signal, if the stand-in's weights have seen the fit."""
        return None

    def effect_unit(self, design: Design, spread: float, norms: Array) -> float:
        """The size of one effect that would explain the response, from the stand-in's columns."""
        spread = max(spread, 0 if self.is_sampled else self.noise.sigma)
        return spread * math.sqrt(design.size / np.mean(norms**2))

    def intercept(self, design: Design, beta: Array) -> float:
        """The best one for these coefficients."""
        return design.mean_intercept(beta)

    def mean(self, linear: Array) -> Array:
        return linear

    def robustness_weights(self, design: Design, beta: Array, intercept: float) -> tuple[Any, Any]:
        """Each row's weight beside one that fits exactly, and whether it is all but ignored."""
        return None, None

    def with_sampled_scale(self) -> Self:
        """The likelihood that samples its scale, unless the user said how to find it."""
        return self

    @property
    def is_sampled(self) -> bool:
        return False

    def at_posterior_median(self, scalars: Scalars) -> Self:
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

    def add_to_pymc(self, pm: Any, linear: Any, observed: Observed) -> Any:
        """Add the response. Return how much wider than ``intercept_sd`` its level then is."""
        raise self._no_export()

    def _no_export(self) -> InputError:
        return InputError(f"A {self.words} cannot be exported. To keep the fit, use pe.save.")

    def stan_text(
        self, linear: str, observed: Observed, declare: Callable[[str, str, Any], None]
    ) -> StanText:
        """Its part of a Stan program.

        ``linear`` has a place for a row's index, and ``declare`` adds data by type and name.
        """
        raise self._no_export()
