"""Columns that stand beside the predictors, with a value for each row."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from ..._common.adaptation import Adaptation
from ..._common.doubt import Doubt


class RowColumn(NamedTuple):
    """The declaration of one, which intake, ``predict`` and the command all read."""

    #: The argument of ``fit`` that takes it.
    name: str
    #: Numbers become an array of floats, and the others a ``pandas.Categorical``. An indicator has
    #: two labels, of which the later marks an event. Ordered labels must come with their order.
    #: While the family is still open, a response "either" holds numbers or is plainly labels.
    holds: Literal["numbers", "indicator", "labels", "ordered", "either"] = "numbers"
    #: Whether a fit of a family that declares it must be given it.
    required: bool = False
    #: Whether ``predict`` takes it too. One number may then stand for every row's.
    for_new_rows: bool = False
    #: Given the values as they were read, it raises an ``InputError`` if they are unusable.
    check: Callable[[Any], None] | None = None
    #: What a report calls it, if its name will not do.
    words: str = ""


class Column(NamedTuple):
    """The values of one, and what the user called it."""

    title: str
    values: Any
    doubts: tuple[Doubt, ...] = ()  # About how it was read. The fit warns of each.
    #: If it was taken from the user's table, its "column" there. For a status, also the labels that
    #: marked "events", and the "others".
    origin: dict[str, Any] | None = None
    adaptations: tuple[Adaptation, ...] = ()  # What was chosen in reading it.

    def at(self, rows: Any) -> "Column":
        """A copy that has only these rows."""
        return self._replace(values=self.values[rows].copy())
