"""Messages whose remedies are data, so that Python and the command each spell them their way."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

_PRIORS = {
    "laplace": "pe.Laplace()",
    "adaptive": "pe.AdaptiveLaplace()",
    "spike-slab": "pe.SpikeSlab()",
}

#: What the command does with a flag, and a user of Python does to the table.
_EDITS = {
    "drop": "X.drop(columns={!r})",
    "row_labels": "X.set_index({!r})",
    "categorical": "X.astype({{{!r}: 'category'}})",
    "na": "X.replace({!r}, np.nan)",
}


class Remedy(NamedTuple):
    """Some arguments to pass: to a function of the package, or with no function, to ``fit``."""

    function: str
    arguments: dict[str, Any]


def _literal(label: str) -> str:
    """Spell a column's label as the Python value that it stands for."""
    return label if re.fullmatch(r"-?\d+(\.\d+)?|True|False|VALUE", label) else repr(label)


def _comparison(column: str | None, labels: list[str], otherwise: str) -> str:
    """Spell the test of whether a column has one of some labels. It may lie outside the table."""
    values = otherwise if column is None else f"X[{column!r}]"
    if len(labels) == 1:
        return f"{values} == {_literal(labels[0])}"
    return f"{values}.isin([{', '.join(map(_literal, labels))}])"


def status_of(value: Any) -> tuple[str | None, list[str]]:
    """Split the argument of a remedy that names an event into its column and its labels."""
    return (None, [value]) if isinstance(value, str) else (value[0], list(value[1:]))


def in_python(remedy: Remedy) -> str:
    def spelled(name: str, value: Any) -> str:
        if value is None:
            return f"{name}="
        if name == "background":
            return f"prior=pe.SpikeSlab(background={value})"
        if name == "status":
            return f"event=({_comparison(*status_of(value), 'status')})"
        if name == "competing":
            return f"competing=({_comparison(*status_of(value), 'status')})"
        if name == "levels":
            column, labels = status_of(value)
            target = "y" if column is None else f"X[{column!r}]"
            return f"{target} = pd.Categorical({target}, {labels!r}, ordered=True)"
        if name == "outcome":
            column, labels = status_of(value)
            target = "y" if column is None else f"X[{column!r}]"
            return f"{target} = ({_comparison(column, labels, 'y')})"
        if name in _EDITS and remedy.function != "read_table":
            return _EDITS[name].format(value)
        return f"{name}={_PRIORS[value] if name == 'prior' else repr(value)}"

    arguments = [spelled(name, value) for name, value in remedy.arguments.items()]
    if remedy.function not in ("", "read_table"):
        return f"pe.{remedy.function}({', '.join(['idata', *arguments])})"
    return ", ".join(arguments)


class Message(str):
    """Text that reads as Python advice and remembers its remedies. Build one with ``+``."""

    parts: tuple[str | Remedy, ...]

    def __new__(cls, *pieces: str | Remedy) -> Message:
        parts = tuple(part for piece in pieces for part in getattr(piece, "parts", (piece,)))
        message = super().__new__(cls, _joined(parts, in_python))
        message.parts = parts
        return message

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    @property
    def arguments(self) -> dict[str, Any]:
        """What its remedies would pass to ``fit``."""
        remedies = [part for part in self.parts if isinstance(part, Remedy) and not part.function]
        return {name: value for remedy in remedies for name, value in remedy.arguments.items()}

    def spelled(self, spell: Callable[[Remedy], str]) -> str:
        return _joined(self.parts, spell)

    @classmethod
    def from_json(cls, parts: Iterable[Any]) -> Message:
        """The message whose ``parts`` went through JSON."""
        return cls(*(part if isinstance(part, str) else Remedy(*part) for part in parts))


def _joined(parts: Iterable[str | Remedy], spell: Callable[[Remedy], str]) -> str:
    return "".join(part if isinstance(part, str) else spell(part) for part in parts)


def use(function: str = "", /, **arguments: Any) -> Message:
    """A remedy to add to a message, as in ``"Drop them with " + use(missing="drop")``.

    A value of ``...`` is left for the user to choose.
    """
    return Message(Remedy(function, {n: None if v is ... else v for n, v in arguments.items()}))
