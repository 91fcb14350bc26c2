"""Rows that stay where Dask has them, and are read again for each sum that a fit needs."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from ..._common.types import Array
from ...model.family.columns import Column
from ...model.model import Model
from ...model.tall.row_sums import Block
from .partitions import Reading, read_partition, reduced


@dataclass(frozen=True)
class LazyRows:
    partitions: list[Any]
    reading: Reading
    kept: Array  # Of the columns that a partition is read as, those that the design has.
    labels: Column | None  # Values of the response that show all its labels, if it has any.
    excerpt_X: Array
    excerpt_columns: dict[str, Array]  # "y", and the others beside X.

    def total(self, function: Callable[[Block], Any], whole: Block) -> Any:
        """Add up a function of each block of rows, in one pass."""
        light = replace(whole.design, lazy_rows=None, reduced=None, sufficient_X=None)
        shared = self.reading, self.kept, function, whole._replace(design=light)
        return reduced(_of_partition, shared, self.partitions, _sum)

    def excerpt_of(self, model: Model) -> Model:
        """Restrict a model to the rows that are in memory."""
        whole: Any = model.likelihood, model.design
        family, design = _filled(Block(*whole), self.excerpt_X, self.excerpt_columns)
        summed = design.reweighted(design.row_weights, design.net)
        design = replace(summed, y=design.y, offset=design.offset, weights=design.weights)
        return replace(model, likelihood=family, design=design)


def _filled(whole: Block, X: Array, columns: dict[str, Array]) -> Block:
    """Put some rows in a family and a design that have none."""
    family, design = whole
    for name, *_ in family.columns:
        family = family.with_column(name, Column(name, columns[name]))
    held: dict[str, Any] = {name: columns.get(name) for name in ("y", "offset", "weights")}
    sums: dict[str, Any] = dict.fromkeys(("sufficient_X", "sufficient_y", "reduced", "lazy_rows"))
    return Block(family, replace(design, X=X, n=len(X), **held, **sums))


def _of_partition(shared: tuple[Any, ...], *pieces: Any) -> Any:
    reading, kept, function, whole = shared
    X, Y, columns, *_ = read_partition(reading, *pieces)
    if not len(X):
        return None
    if len(kept) < X.shape[1]:
        X = X[:, kept]
    block = _filled(whole, X, columns | {"y": Y[:, 0]})
    block.family.check_new_response(block.design)  # Only an excerpt has been checked so far.
    return block.total(function)


def _sum(parts: list[Any]) -> Any:
    filled = [part for part in parts if part is not None]
    return reduce(operator.add, filled) if filled else None
