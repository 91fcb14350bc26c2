"""What predictions and LOO need of a family.

Here ``linear`` is the whole linear predictor, with the shape (chain, draw, row).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from ..._common.types import Array
from ...errors import InputError
from ..design import Design
from .estimation import Scalars
from .links import IDENTITY, Link


class Prediction(ABC):
    link: ClassVar[Link] = IDENTITY
    #: Why a row has no density of its own, if it has none. It ends a sentence.
    why_no_density: ClassVar[str | None] = None

    def require_density(self, purpose: str) -> None:
        if self.why_no_density:
            raise InputError(f"{purpose} needs a likelihood, and {self.why_no_density}")

    @property
    def categories(self) -> Sequence[str]:
        """The levels of the response, if its mean is a probability for each of them."""
        return ()

    def mean(self, linear: Array, scalars: Scalars) -> Array:
        """The mean response. Any ``categories`` run along one more axis.

        With no ``scalars``, the family's own parameters are at their estimates.
        """
        return self.link.inverse(linear)

    @abstractmethod
    def log_density(
        self, y: Array, linear: Array, weights: Array | None, scalars: Scalars
    ) -> Array:
        """The log density of each row in each draw. It may overwrite ``linear``."""

    def as_separate_rows(
        self, design: Design, linear: Array, rng: np.random.Generator
    ) -> tuple["Prediction", Array, Any]:
        """Give a family, a response and an offset under which each fitted row has its own density.

        It may first draw whatever the rows share. Here ``linear`` has the shape (chain, row).
        """
        return self, design.y, 0.0

    @abstractmethod
    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        """Draws of the mean ``mu`` and of the response ``y``, with a generator for each row."""
