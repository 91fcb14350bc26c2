"""Other values in X, which a running chain takes up between two of its steps."""

from dataclasses import dataclass, replace
from functools import cached_property

from .._common.types import Array
from .._runtime.structs import aligned_copy
from ..model.linalg.matrix import DenseMatrix
from ..model.model import Model
from ..model.posterior import Posterior


@dataclass(frozen=True)
class Shift:
    """What is added to the X of the model for which a kernel was built.

    The prior, the columns' scales and centres, and the sampler's plan all stay as they were.
    """

    model: Model
    added: Array  # For each row and column, in the user's units.

    @cached_property
    def working(self) -> Array:
        """What is added to the sampled columns, on the working scale."""
        live, unit, _ = self.model.design.placement
        return self.added[:, live] * unit

    @cached_property
    def normal_posterior(self) -> Posterior:
        """The posterior given the new values, if its likelihood is a quadratic."""
        design, posterior = self.model.design, self.model.posterior
        rows = design.derived("row by row", (), lambda: design.row_by_row(design.rows("A shift")))
        change = self.working
        if design.intercept:
            change = change - design.row_weights @ change / design.total_weight
        if design.weights is not None:
            change = change * design.weights[:, None] ** 0.5
        data = replace(rows, matrix=DenseMatrix(rows.matrix.dense + change))
        return replace(posterior, smooth=replace(posterior.smooth, data=data))


def with_added(columns: Array, change: Array) -> Array:
    """Copy a layout's columns, and add a (row, column) matrix to their first rows."""
    changed = aligned_copy(columns)
    changed[: change.shape[1], : len(change)] += change.T
    return changed
