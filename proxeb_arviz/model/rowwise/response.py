"""What a kernel asks of a response. Each family has a tuple, and a variant of each function.

A row's linear predictor is ``linear[i] + scalars.level``.
"""

from typing import Any

from numpy.random import Generator

from ..._common.types import Array, Record
from ..._runtime.compiling import routine
from .layout import Weighted


@routine
def row_energy(response: Any, linear: Array, scalars: Record) -> float:
    """Minus the log density of the response, and of any scale of its own that is sampled."""
    raise NotImplementedError


@routine
def row_slopes(response: Any, linear: Array, scalars: Record, out: Array) -> None:
    """The energy's derivative in each row's linear predictor."""
    raise NotImplementedError


@routine
def draw_latents(response: Any, layout: Weighted, scalars: Record, rng: Generator) -> None:
    """Draw any scales of its own, and then each row's weight and target, at unit sigma."""
    raise NotImplementedError
