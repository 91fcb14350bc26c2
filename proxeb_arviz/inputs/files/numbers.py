"""Reading a column's cells as numbers, under the file's one convention for decimals."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import InputError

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
    mark, group = re.escape(decimal), f"[{re.escape(thousands)}{_SPACES}]"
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


def looks_numeric(cell: str) -> bool:
    text = _undress(cell.strip().lower().removesuffix("%").strip())
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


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
    """``cells`` holds stripped text, and the numbers and dates of a spreadsheet."""
    codes, distinct = pd.factorize(cells)
    texts = {i: cell.lower() for i, cell in enumerate(distinct) if isinstance(cell, str)}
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
            if not (pattern.fullmatch(text) or pattern.fullmatch(text := _undress(text))):
                break
            parsed.append(float(text.translate(_PLAIN[mark])))
        else:
            known[list(texts)] = np.array(parsed) / (100 if percent else 1)
            values[mark] = known[codes]
    return Readings(values, percent)


def decimal_mark(columns: dict[str, Readings], sep: str | None, cells: pd.DataFrame) -> str:
    """The mark that the unambiguous columns use. With no such evidence, 1,234 is not guessed at."""
    votes = {next(iter(reading.values)) for reading in columns.values() if len(reading.values) == 1}
    doubtful = [name for name, reading in columns.items() if reading.ambiguous]
    if len(votes) == 1 or not doubtful:
        return votes.pop() if len(votes) == 1 else "."
    for name in doubtful:
        differs = columns[name].values["."] != columns[name].values[","]
        row = int(np.argmax(differs & ~np.isnan(columns[name].values["."])))
        cell = str(cells[name].iloc[row])
        if sep != "," or "," in cell or votes:  # In a comma-separated file, 1.234 is plain enough.
            raise InputError(
                f"Column {name!r} is ambiguous: {cell!r} on line {cells.index[row]} could hold a "
                "decimal mark or a thousands separator. Say which mark is the decimal one, with "
                "--decimal . or --decimal ,"
            )
    return "."
