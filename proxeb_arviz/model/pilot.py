"""The quick fits on which a likelihood may base its scale, and a prior its weights."""

from typing import Any, NamedTuple, Protocol

from .._types import Array
from .design import Design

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

    def lasso(self, levels: Array) -> Array:
        """argmin |y - X b|^2 / 2 + sum_j levels_j |b_j|, under the hard constraints."""

    def noise(self, method: str) -> Noise: ...

    def refit_noise(self, support: Array) -> Noise | None:
        """From least squares on these columns, unless they are too many for that."""
