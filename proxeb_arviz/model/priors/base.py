"""What a prior is, and what it may ask of the layers around it."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from ..._types import Array
from ..model import Model
from ..penalty import Penalty
from ..pilot import Pilot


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
    @abstractmethod
    def penalty(self, columns: Columns) -> Penalty:
        """The prior as arrays, at theta = 1."""

    def adapt(self, model: Model, pilot: Pilot) -> Model:
        """The model as the data revise it, before theta is calibrated."""
        return model
