"""The quick fits on which a likelihood may base its scale, and a prior its weights."""

from typing import NamedTuple, Protocol

from .._types import Array


class Noise(NamedTuple):
    sigma: float
    method: str
    dof: float  # Infinite when sigma was given.


class Pilot(Protocol):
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
