"""What a prior is, and what it may ask of the layers around it."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from ..._types import Array
from ..penalty import Penalty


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


class Pilot(Protocol):
    """Quick fits on which a prior may base its weights."""

    @property
    def sigma(self) -> float: ...

    @property
    def n(self) -> int: ...

    @property
    def column_norms(self) -> Array: ...

    def lasso(self, levels: Array) -> Array:
        """argmin |y - X b|^2 / 2 + sum_j levels_j |b_j|, under the hard constraints."""

    def revise_noise(self, support: Array) -> None:
        """Estimate sigma again from a refit on these columns, unless the user fixed it."""


class Prior(ABC):
    @abstractmethod
    def penalty(self, columns: Columns) -> Penalty:
        """The prior as arrays, at theta = 1."""

    def adapt(self, penalty: Penalty, pilot: Pilot) -> Penalty:
        """Revise the penalty in the light of the data, before theta is calibrated."""
        return penalty
