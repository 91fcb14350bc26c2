"""The user's overrides of each guess about a file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ...advice import Message, use

#: Given a file's column names, some of them.
Picker = Callable[[list[str]], Iterable[str]]


@dataclass(frozen=True)
class Dialect:
    """None means guess. The names are those of the command's flags."""

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    skip_footer: int = 0
    no_header: bool = False
    row_labels: str | None = None  # A column's name, or "none".
    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    sheet: str | None = None
    header: bool = False
    transpose: bool = False


def option(name: str, value: Any = ...) -> Message:
    """One of the reader's options as a remedy, with or without a value."""
    return use("read_table", **{name: value})
