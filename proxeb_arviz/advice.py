"""Messages whose remedies are data, so that Python and the command each spell them their way."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

_PRIORS = {"adaptive": "pe.AdaptiveLaplace()", "spike-slab": "pe.SpikeSlab()"}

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


def in_python(remedy: Remedy) -> str:
    def spelled(name: str, value: Any) -> str:
        if value is None:
            return f"{name}="
        if name == "background":
            return "prior=pe.SpikeSlab(background=True)"
        if name == "status":
            return f"event=(status == {value if value.isdigit() else repr(value)})"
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
