"""Reading a column's cells as numbers, under the file's one convention for decimals."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.types import Array
from ..errors import InputError
from .dialect import Dialect, option

#: Missing in any column, in any letter case.
MISSING = frozenset({"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "-nan", "null", "\\n", "n.a."})

#: Missing only among numbers, since each could be a real category.
MISSING_NUMBER = frozenset(
    {
        ".",
        "..",
        "-",
        "--",
        "–",
        "—",
        "?",
        "none",
        "nil",
        "missing",
        "#null!",
        "#div/0!",
        "#value!",
        "#num!",
        "#ref!",
    }
)

_TRUTH = {"true": "1", "false": "0"}
_SPACES = " \u00a0\u202f\u2009'’"
_DRESSING = re.compile(r"([-+]?) ?[$€£¥]?\s?([-+]?[\d.,].*?)\s?[$€£¥]?")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    group = f"[{re.escape(thousands)}{_SPACES}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", "," + _SPACES),
    ",": str.maketrans(",", ".", "." + _SPACES),
}


def _undress(text: str) -> str:
    """Drop a currency sign, and spell the minus plainly."""
    text = _TRUTH.get(text, text).replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if len(text) > 1 and text.endswith("-"):
        text = "-" + text[:-1]
    dressed = _DRESSING.fullmatch(text)
    return dressed[1] + dressed[2] if dressed else text


def looks_numeric(cell: str, marks: str = ".,") -> bool:
    text = _undress(cell.strip().lower().removesuffix("%").strip())
    return any(_PATTERNS[mark].fullmatch(text) for mark in marks)


def place(label: Any) -> str:
    """Where a cell is. A transposed table's rows were the file's columns."""
    return f"the file's column {label!r}" if isinstance(label, str) else f"line {label}"


class Readings(NamedTuple):
    """A column's values under each decimal mark that fits all its cells."""

    values: dict[str, Array]
    percent: bool = False

    @property
    def ambiguous(self) -> bool:
        return len(self.values) == 2 and not np.array_equal(
            self.values["."], self.values[","], equal_nan=True
        )


def readings(cells: Array, missing: Collection[str]) -> Readings:
    """Read a column under each decimal mark that fits it.

    ``cells`` holds text, and any numbers and dates that were read already.
    """
    codes, distinct = pd.factorize(cells)
    texts = {i: cell.strip().lower() for i, cell in enumerate(distinct) if isinstance(cell, str)}
    known = np.full(len(distinct) + 1, np.nan)
    for i, cell in enumerate(distinct):
        if i not in texts:
            if not isinstance(cell, int | float | np.number | np.bool_):
                return Readings({})
            known[i] = cell
    texts = {i: text for i, text in texts.items() if text not in missing}
    percent = bool(texts) and all(text.endswith("%") for text in texts.values())
    plain = [text[:-1].strip() if percent else text for text in texts.values()]
    values = {}
    for mark, pattern in _PATTERNS.items():
        parsed: list[Any] = []
        for text in plain:
            if not pattern.fullmatch(text):
                text = _undress(text)
                if not pattern.fullmatch(text):
                    break
            parsed.append(float(text.translate(_PLAIN[mark])))
        else:
            known[list(texts)] = np.array(parsed) / (100 if percent else 1)
            values[mark] = known[codes]
    return Readings(values, percent)


def missing_marks(dialect: Dialect) -> tuple[frozenset[str], frozenset[str]]:
    """List, in lower case, the marks of missing in any column, and in a column of numbers."""
    extra, kept = ({text.lower() for text in given} for given in (dialect.na, dialect.not_na))
    return (MISSING | extra) - kept, (MISSING | MISSING_NUMBER | extra) - kept


def spellings(dialect: Dialect, dotted: bool) -> list[str]:
    """The marks of missing in any column, as they are usually written."""
    marks = missing_marks(dialect)[0] | ({"."} - set(dialect.not_na) if dotted else set())
    usual = {case(mark) for mark in marks for case in (str.lower, str.upper, str.title)}
    return sorted(
        m for m in usual | {"NaN", *dialect.na} if m.lower() in marks and not looks_numeric(m)
    )


def evident_mark(sample: pd.DataFrame) -> str | None:
    """The decimal mark, if some first cells can be read with one and not with the other."""
    cells = {cell.lower() for cell in sample.iloc[:30, :200].to_numpy().ravel()}
    votes = {
        mark
        for mark, other in (".,", ",.")
        if any(_PATTERNS[mark].fullmatch(c) and not _PATTERNS[other].fullmatch(c) for c in cells)
    }
    return votes.pop() if len(votes) == 1 else None


def wordy_columns(sample: pd.DataFrame, dialect: Dialect) -> Array:
    """Which columns hold something other than plain numbers, in their first cells."""
    cells = sample.to_numpy()[: max(3, 20_000 // max(1, sample.shape[1]))]
    plain = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?").fullmatch
    missing = missing_marks(dialect)[0] | {"."}
    odd = [not plain(cell) and cell.lower() not in missing for cell in cells.ravel()]
    return np.reshape(odd, cells.shape).sum(axis=0) > 0


def in_doubt(frame: pd.DataFrame, mark: str | None, sep: str) -> bool:
    """Whether the whole file gives reason to doubt the mark that its numbers were read with."""
    kinds = np.array([dtype.kind for dtype in frame.dtypes])
    if mark is None:
        floats = (frame.iloc[:, j] for j in np.flatnonzero(kinds == "f"))
        return any(sep != "," and (column % 1 > 0).any() for column in floats)
    other = "," if mark == "." else "."
    for j in np.flatnonzero(kinds == "O"):
        cells = pd.unique(frame.iloc[:, j].to_numpy(object))
        suspect = any(isinstance(cell, str) and other in cell for cell in cells)
        if suspect and set(readings(cells, MISSING | MISSING_NUMBER).values) == {other}:
            return True
    return False


def decimal_mark(
    columns: dict[str, Readings], known: str | None, sep: str | None, cells: pd.DataFrame
) -> str:
    """The mark that the unambiguous columns use. With no such evidence, 1,234 is not guessed at."""
    votes = {next(iter(reading.values)) for reading in columns.values() if len(reading.values) == 1}
    if known:
        votes.add(known)
    doubtful = [name for name, reading in columns.items() if reading.ambiguous]
    if len(votes) == 1 or not doubtful:
        return votes.pop() if len(votes) == 1 else "."
    for name in doubtful:
        differs = columns[name].values["."] != columns[name].values[","]
        row = int(np.argmax(differs & ~np.isnan(columns[name].values["."])))
        cell = str(cells[name].iloc[row])
        if sep != "," or "," in cell or votes:  # In a comma-separated file, 1.234 is plain enough.
            raise InputError(
                f"Column {name!r} is ambiguous: {cell!r} on {place(cells.index[row])} could hold a "
                "decimal mark or a thousands separator. Say which mark is the decimal one, with "
                + option("decimal", ".")
                + " or "
                + option("decimal", ",")
            )
    return "."
