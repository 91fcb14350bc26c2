"""What a sampler's loop is asked to do, and how it stores a draw."""

from typing import NamedTuple

from ..._common.types import Array, Record
from ..._runtime.compiling import helper
from .tuning import Tuner


class Store(NamedTuple):
    """Where draws go, already in the user's columns and units. No rows means keep nothing."""

    draws: Array
    scalars: Array  # For each draw, a copy of the chain's named scalars.
    columns: Array
    unit: Array


class Task(NamedTuple):
    """Take ``draws * thin`` steps. With nothing to store, a sampler may tune itself."""

    draws: int
    thin: int
    store: Store
    tuner: Tuner


@helper
def store_draw(store: Store, row: int, b: Array, scalars: Record) -> None:
    for j in range(len(store.columns)):
        store.draws[row, store.columns[j]] = b[j] * store.unit[j]
    store.scalars[row] = scalars
