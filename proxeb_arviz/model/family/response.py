"""What intake needs of a family: the columns that make up its response, and how to check them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._common.adaptation import Adaptation
from ..._common.doubt import Doubt
from ..._common.types import Array
from ..design import Design
from ..linalg import algebra
from ..support.support import Support
from .columns import Column, RowColumn

_SMALL_GROUP = 20  # Rows. Fewer say too little of their own intercept.


class Response(ABC):
    #: How y itself is read. Labels reach ``Design.y`` as their positions, counting from 0.
    response: ClassVar[RowColumn] = RowColumn("y")
    #: The other columns that complete the response, such as a binomial's trials.
    columns: ClassVar[tuple[RowColumn, ...]] = ()
    #: Whether y holds whole numbers. ArviZ tells a discrete response by its integer type.
    is_discrete: ClassVar[bool] = False
    #: Whether a weight says how often its row counts. Otherwise it is the row's precision.
    weights_are_frequencies: ClassVar[bool] = False
    #: Whether only differences between rows matter, so that there is no intercept to estimate.
    absorbs_intercept: ClassVar[bool] = False
    #: Whether it has an intercept, or something in its place, whatever the user asks.
    needs_intercept: ClassVar[bool] = False
    #: Whether a random effect for each single row can be told from the family's own noise.
    identifies_row_effects: ClassVar[bool] = False

    def with_response(self, response: Column) -> Self:
        """The family, with whatever it must remember of y, such as its labels."""
        return self

    @property
    def response_labels(self) -> Sequence[str]:
        """The labels whose places ``Design.y`` holds, or none if it holds numbers."""
        return ()

    def fitted_column(self, name: str) -> Any:
        """The values of one of its ``columns`` as ``with_column`` took them, or None."""
        return getattr(self, name)

    def with_column(self, name: str, column: Column | None) -> Self:
        """The family, holding one of its ``columns`` for the rows to be fitted or predicted.

        By default the values go in the field of the same name. None means that it was not given.
        """
        family: Any = self
        return replace(family, **{name: None if column is None else column.values})

    @property
    def intercept_groups(self) -> Array | None:
        """Each row's group, from 0, if it absorbs an intercept for each of some groups."""
        return None

    def continues_last_row(self, design: Design) -> Array:
        """Mark each row that seems to go on with the person in the row before it."""
        return np.zeros(design.n, bool)

    def suited_to(self, design: Design) -> tuple[Any, tuple[Adaptation, ...]]:
        """The form of the family that this response needs, and the record of any such choice."""
        return self, ()

    def design_doubts(self, design: Design, clusterings: Mapping[str, Array]) -> Iterable[Doubt]:
        """Doubt, before any fitting, that the rows are related as the ``clusterings`` say."""
        return ()

    def why_no_imputation(self) -> str | None:
        """A sentence that says why its gaps cannot be imputed, if they cannot."""
        return None

    @abstractmethod
    def check_response(self, design: Design, support: Support) -> None:
        """Raise an ``InputError`` if this family cannot fit the response."""

    def check_new_response(self, design: Design) -> None:  # noqa: B027
        """Raise an ``InputError`` if this family cannot score these responses of new rows."""

    def known_beforehand(self) -> list[Array]:
        """Give its ``columns`` that are no outcome, as numbers. They help to impute a gap."""
        return []

    def separation_directions(self, design: Design) -> tuple[Array, Array] | None:
        """Give the way in which each row's predictor can run to infinity and fit better.

        Return that way as -1, 0 or 1, and the log likelihood that it gains over a fit with no
        effects; or None if the family has no such rows.
        """
        return None

    def separation_constraints(self, design: Design, columns: Array) -> Array | None:
        """A matrix G such that the likelihood never falls along ``columns @ d`` if G d >= 0.

        It is None if the likelihood falls in every direction.
        """
        directions = self.separation_directions(design)
        if directions is None:
            return None
        way = directions[0]
        held = columns[way == 0]
        if len(held) > held.shape[1]:
            held = algebra.triangle(held)
        return np.vstack([way[:, None] * columns, held, -held])


def matched_sets(family: Response) -> Array | None:
    """Each row's set, if rows say nothing except beside the few others of their set."""
    groups = family.intercept_groups
    if groups is None or np.median(np.bincount(groups)) >= _SMALL_GROUP:
        return None
    return groups


def whole_counts(family: Response, design: Design) -> Array | None:
    """How many identical observations each row stands for, if some stand for several."""
    weights = design.precision
    if not family.weights_are_frequencies or weights is None:
        return None
    counts = weights.round().astype(int)
    return counts if counts.max() > 1 and np.allclose(weights, counts) else None
