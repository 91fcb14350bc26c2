"""The optional part of a family whose response is the time to an event."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..._common.types import Array
from ..design import Design
from .columns import Column


class Curves(Protocol):
    """What turns the linear predictor of some rows into their survival curves."""

    @property
    def event_times(self) -> Array:
        """The distinct times at which a curve can fall, in order."""

    @property
    def follow_up(self) -> Array:
        """The latest time at which each row's curve is known."""

    @property
    def strata(self) -> pd.Categorical | None:
        """Each row's stratum, if curves differ by more than the linear predictor."""

    def draw_shared(self, fitted: Array, times: Array, rng: np.random.Generator) -> Array:
        """Draw what the curves share at these times, as (draw, item, time).

        ``fitted`` holds draws of the fitted rows' linear predictor, as (draw, row).
        """

    def cumulative_hazards(self, linear: Array, shared: Array, rows: Any) -> Iterator[Array]:
        """Give some of the rows' cumulative hazard at each time in turn, as (chain, draw, row).

        Both ``linear`` and ``shared`` start with the axes (chain, draw).
        """


class Survival(ABC):
    """Its ``columns`` arguments hold the family's columns for the rows to be predicted."""

    @abstractmethod
    def curves(self, design: Design, columns: Mapping[str, Column], n: int) -> Curves:
        """The curves of n rows, after a fit to this design."""

    def competing_family(self) -> Any:
        """The family whose event is the one that competes with this one's, if any row had that."""
        return None

    def has_curves(self, columns: Mapping[str, Column]) -> bool:
        """Whether the fit says enough to give each of these rows a curve."""
        return True

    @abstractmethod
    def horizon(self, design: Design) -> float | None:
        """The time at which to judge predictions of the rows that it holds, if any will do."""
