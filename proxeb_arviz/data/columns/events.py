"""Which label of a column marks the event. Its words may tell, and otherwise we do not guess."""

import re
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common.adaptation import Adaptation
from ..._common.doubt import Doubt
from ..._common.refusal import grave_doubt
from ...advice import use
from ...errors import InputError, listing
from .interpretation import as_classes, is_missing_mark, level_name, places_among

_DEATH = {"dead", "death", "died", "deceased", "expired"}
_YES = {"yes", "y", "true", "1"}
_NO = {"no", "n", "false", "0"}
_EVENT = _DEATH | {
    "affected", "case", "churned", "default", "disease", "event", "fail", "failed", "failure",
    "malignant", "positive", "present", "progressed", "progression", "recurred", "recurrence",
    "relapse", "relapsed", "true", "y", "yes",
}  # fmt: skip
_NO_EVENT = {
    "absent", "active", "alive", "benign", "censor", "censored", "control", "false", "free",
    "healthy", "live", "lived", "living", "lost", "n", "negative", "never", "no", "non", "none",
    "normal", "not", "ongoing", "remission", "stable", "survived", "survivor", "unaffected",
    "without",
}  # fmt: skip
#: Names of columns in which "yes" means that there was no event.
_SAYS_NO_EVENT = {"alive", "censored", "living", "survived"}
#: Names that mean that in some data sets, and the opposite in others.
_MAY_SAY_NO_EVENT = {"cens", "censor", "censoring", "censorship", "cnsr", "csr"}
#: A column with more values is no status.
MOST_STATUSES = 12


@dataclass(frozen=True)
class Equals:
    """An event, given as the labels that a column of the table has when it happens."""

    column: str
    labels: tuple[str, ...]


def _words(text: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return set(re.findall(r"[a-z]+", spaced.casefold()))


def _sense(label: str) -> int:
    """Give 1 if a label reads as an event, -1 if it reads as the lack of one, and otherwise 0."""
    words = _words(label)
    if words & _NO_EVENT:
        return -1
    return 1 if words & _EVENT else 0


def _is_yes_or_no(labels: list[str]) -> bool:
    return {label.casefold() for label in labels} <= _YES | _NO


def _suggests_censoring(title: str) -> bool:
    has_word = bool(_words(title) & (_SAYS_NO_EVENT | _MAY_SAY_NO_EVENT))
    return has_word or title.casefold().endswith("cnsr")


def _require_labels(classes: pd.Categorical, labels: tuple[str, ...]) -> None:
    for label in labels:
        if label not in classes.categories:
            raise InputError(f"The event {label!r} is not one of {listing(classes.categories)}.")


def with_event_last(column: pd.Series, event: str) -> pd.Categorical:
    """Order a yes-or-no response so that this label is its event."""
    classes = as_classes(column)
    _require_labels(classes, (event,))
    return classes.reorder_categories([*classes.categories.drop(event), event], ordered=True)


def _is_respelling(other: str, label: str) -> bool:
    """Whether another label seems to mean what this one does."""
    first = other.casefold()
    second = label.casefold()
    if first == second or {first, second} <= _DEATH or {first, second} <= _YES:
        return True
    if _sense(other) == -1 or re.findall(r"\d+", first) != re.findall(r"\d+", second):
        return False
    if first.endswith(second):  # A prefix often negates, as in "unresolved".
        return False
    return SequenceMatcher(None, first, second).ratio() >= 0.75


def marked(status: pd.Series, event: Equals) -> tuple[pd.Series, list[Doubt]]:
    """Say in each row whether the status is the event, and doubt the labels passed over."""
    classes = as_classes(status).remove_unused_categories()
    labels = event.labels
    if len(labels) == 1 and _fitted_label(classes, labels[0]) not in classes.categories:
        labels = tuple(level_name(part) or "" for part in labels[0].split(","))
    labels = tuple(_fitted_label(classes, label) for label in labels)
    _require_labels(classes, labels)
    others = [label for label in classes.categories if label not in labels]
    happened = np.where(classes.isna(), np.nan, classes.isin(labels))
    counts = classes.value_counts()[others]
    doubts = [_third_status(event.column, labels, counts)] if len(others) > 1 else []
    return pd.Series(happened, name=event.column), doubts


def _fitted_label(classes: pd.Categorical, label: str) -> str:
    """The column's own spelling of a label, if it has one."""
    (place,) = places_among([label], list(classes.categories))
    return label if place < 0 else classes.categories[place]


def _third_status(column: str, labels: tuple[str, ...], counts: pd.Series) -> Doubt:
    """Doubt that the labels with these counts all mean that there was no event."""
    others = list(counts.index)
    alike = [other for other in others if any(_is_respelling(other, label) for label in labels)]
    least_clear = max(
        others, key=lambda other: (is_missing_mark(other), _sense(other) == 0, -counts[other])
    )
    return grave_doubt(
        "status",
        f"The event is where {column!r} is {listing(labels)}, so {listing(others)} would all count "
        "as no event.",
        "If one is the event too, name it, as in "
        + use(status=[column, *labels, *(alike or [least_clear])])
        + ". If one is another event, which rules this one out, use "
        + use(competing=[column, least_clear])
        + ". If one means missing, mark it so, as with "
        + use(na=least_clear)
        + " and "
        + use(missing="drop")
        + ".",
    )


def several_censorings(column: str, of_the_rest: pd.Categorical) -> list[Doubt]:
    """Doubt that all the statuses of the rows with neither kind of event mean censoring."""
    labels = list(of_the_rest.remove_unused_categories().categories)
    problem = f"Where {column!r} is {listing(labels)}, a row would count as censored."
    remedy = "If one of those is an event, of either kind, name it among that kind's values."
    return [grave_doubt("status", problem, remedy)] if len(labels) > 1 else []


def traced(values: pd.Series, status: pd.Series) -> Equals | None:
    """Find the labels of a status from which these true or false values were made, if they were.

    That is how ``X["status"] == 2`` is known for what it is.
    """
    if status.nunique() > MOST_STATUSES:
        return None
    made = as_classes(values).remove_unused_categories()
    if list(made.categories) not in (["0", "1"], ["False", "True"]):
        return None
    classes = as_classes(status)
    known = ~classes.isna()
    happened = made.codes == 1
    labels = set(classes[known & happened])
    if made.isna()[known].any() or not labels or labels & set(classes[known & ~happened]):
        return None
    return Equals(str(status.name), tuple(sorted(labels)))


def is_comparison(values: pd.Series) -> bool:
    """Whether values from outside the table seem to be the user's own test of a status."""
    return values.dtype.kind == "b" and not _words(str(values.name)) & _SAYS_NO_EVENT


class EventReading(NamedTuple):
    classes: pd.Categorical  # The event's label is the last.
    doubts: tuple[Doubt, ...] = ()
    adaptations: tuple[Adaptation, ...] = ()


def _by_its_words(classes: pd.Categorical, argument: str) -> EventReading:
    other, event = classes.categories
    what = f"{event!r} as the event"
    why = f"its other label is {other!r}"
    return EventReading(classes, adaptations=(Adaptation("event", what, why, str(argument)),))


def as_status(raw: pd.Series, column: str | None) -> EventReading:
    """Read a column that says whether a time ended in the event.

    ``column`` is its name in the user's table, if it is in there.
    """
    classes = as_classes(raw).remove_unused_categories()
    labels = list(classes.categories)
    if len(labels) != 2:
        return EventReading(classes)
    censored, event = sorted(labels, key=_sense)
    classes = classes.reorder_categories([censored, event])

    def choose(label: str) -> str:
        return use(status=label if column is None else [column, label])

    if _is_yes_or_no(labels) and _suggests_censoring(str(raw.name)):
        problem = f"A column called {raw.name!r} often marks censoring, and not the event."
    elif labels in (["0", "1"], ["False", "True"]):
        return EventReading(classes)
    elif _sense(censored) != _sense(event):
        return _by_its_words(classes, choose(event))
    else:
        problem = f"Nothing says which of {listing(labels)} marks the event."
    doubt = grave_doubt(
        "event",
        f"{problem} The event would be taken to be {event!r}.",
        f"If it is {censored!r}, use " + choose(censored) + ".",
    )
    return EventReading(classes, doubts=(doubt,))


def as_outcome(raw: pd.Series, column: str | None) -> EventReading:
    """Read a yes-or-no response. Its event is the later label, unless that reads as no event."""
    classes = as_classes(raw)
    labels = list(classes.remove_unused_categories().categories)
    is_declared = getattr(raw.dtype, "ordered", False) or labels != sorted(labels, key=str.casefold)
    if len(labels) != 2 or is_declared or not _sense(labels[0]) > _sense(labels[1]) == -1:
        return EventReading(classes)
    return _by_its_words(classes.set_categories(labels[::-1]), use(outcome=[column, labels[0]]))
