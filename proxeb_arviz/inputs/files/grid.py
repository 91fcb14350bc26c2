"""Finding the table in a grid of cells: its header, its rows and its row labels."""

import re
from collections import Counter
from typing import Any

import pandas as pd

from ...errors import InputError
from ..tables import column_names, default_names
from .dialect import Dialect
from .numbers import looks_numeric
from .text import Row

_UNNAMED = re.compile(r"(|Unnamed: [\d.]+|\.\.\.\d+)")
_COUNTERS = {"x", "index", "id", "row", "rowid", "rownames", "obs", "no", "no.", "nr", "#"}
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average|gesamt):?")


def _filled(cells: list[Any]) -> int:
    return sum(cell != "" for cell in cells)


def _is_number(cell: Any) -> bool:
    return looks_numeric(cell) if isinstance(cell, str) else isinstance(cell, int | float)


def _is_comment(cells: list[Any]) -> bool:
    return str(cells[0]).startswith("#") and not any(map(_is_number, cells[1:]))


def _header_position(rows: list[Row], width: int) -> int:
    """The first row that is about as full as the table. Titles and notes are sparser."""
    typical = sorted(_filled(cells) for _, cells in rows)[len(rows) // 2]
    for position, (_, cells) in enumerate(rows[:-1]):
        following = rows[position + 1][1]
        filled = _filled(cells) + (cells[0] == "" != following[0])  # Row labels have no name.
        if len(cells) < width - 1 or filled < max(0.7 * typical, min(2, width)):
            continue
        # A full row above a row of names is a comment or a title, not the header.
        above_names = (
            not any(map(_is_number, following)) and _filled(following) >= _filled(cells) - 1
        )
        aside = _is_comment(cells) or len(cells) != len(following)
        if not (aside and above_names and any(map(_is_number, rows[-1][1]))):
            return position
    return 0


def to_frame(rows: list[Row], dialect: Dialect, report: list[str]) -> pd.DataFrame:
    """Cells by column name, indexed by line number."""
    rows = [(line, [c.strip() if isinstance(c, str) else c for c in cells]) for line, cells in rows]
    rows = [row for row in rows if _filled(row[1]) and row[0] > (dialect.skip_rows or 0)]
    rows = rows[: len(rows) - dialect.skip_footer]
    if len(rows) < 2 - dialect.no_header:
        raise InputError("The file has no rows of data.")
    widths = Counter(len(cells) for _, cells in rows[len(rows) // 2 :])
    width = max(widths, key=lambda size: (widths[size], size))
    if dialect.no_header:
        header, body = list(default_names(width)), rows
    else:
        position = 0 if dialect.skip_rows is not None else _header_position(rows, width)
        (line, cells), body = rows[position], rows[position + 1 :]
        header = _names(cells, width, line)
        if position:
            report.append(f"header on line {line} (see --skip-rows)")
    body = _without_footer(
        [row for row in body if list(map(str, row[1])) != header], len(header), report
    )
    if len(body) > 1 and _is_units(body[0][1], body[1][1]):
        report.append(f"line {body.pop(0)[0]} taken as units and left out")
    for line, cells in body:
        if _filled(cells[len(header) :]) or len(cells) < min(width, len(header)):
            raise InputError(
                f"Line {line} has {len(cells)} cells, but the header has {len(header)}. Correct "
                "it, or check --sep and --skip-rows."
            )
    padded = [(cells + [""] * len(header))[: len(header)] for _, cells in body]
    frame = pd.DataFrame(padded, [line for line, _ in body], dtype=object)
    used = [j for j, name in enumerate(header) if name or (frame[j] != "").any()]
    names = [header[j] or f"Unnamed: {j}" + ".0" * (f"Unnamed: {j}" in header) for j in used]
    return frame[used].set_axis(column_names(names), axis=1)


def _names(cells: list[Any], width: int, line: int) -> list[str]:
    names = [
        " ".join(str(int(c) if isinstance(c, float) and c.is_integer() else c).split())
        for c in cells
    ]
    if all(looks_numeric(name) for name in names if name) and not all(
        name.isdigit() for name in names if name
    ):
        raise InputError(
            f"Line {line} holds numbers, not column names. Add a header, or use --no-header."
        )
    if names[0] == "#" and len(names) == width + 1:  # As numpy.savetxt writes it.
        return names[1:]
    names[0] = names[0].removeprefix("# ")
    return [""] * (len(names) == width - 1) + names  # R leaves the row names' column out.


def _without_footer(body: list[Row], width: int, report: list[str]) -> list[Row]:
    end = len(body)
    while (
        end
        and width > 2
        and (
            _is_note(body[end - 1][1])
            or (_is_comment(body[end - 1][1]) and len(body[end - 1][1]) != width)
        )
    ):
        end -= 1
    if end < len(body):
        report.append(f"notes from line {body[end][0]} on left out")
    if not end:
        raise InputError("The file has no rows of data.")
    line, cells = body[end - 1]
    for j, cell in enumerate(cells[:2]):
        if _SUMMARY.fullmatch(str(cell)) and sum(row[j : j + 1] == [cell] for _, row in body) == 1:
            raise InputError(
                f"Line {line} is labelled {cell!r}, so it is not an observation. Leave it out with "
                f"--skip-footer {len(body) - end + 1}."
            )
    return body[:end]


def _is_units(cells: list[Any], following: list[Any]) -> bool:
    """Whether a row has no number, but bracketed text such as [cm] where numbers belong."""
    above_numbers = [
        str(cell) for cell, below in zip(cells, following, strict=False) if _is_number(below)
    ]
    bracketed = [cell for cell in above_numbers if re.fullmatch(r"[(\[].*[)\]]", cell)]
    return bool(bracketed) and not any(map(_is_number, cells))


def _is_note(cells: list[Any]) -> bool:
    """A line of prose alone. A lone word or number could be a row that was cut short."""
    return _filled(cells) == 1 and " " in str(cells[0]) and not _is_number(cells[0])


def is_unnamed(name: str) -> bool:
    return _UNNAMED.fullmatch(name) is not None


def row_label_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that only number or name the rows. Each re-saving can add one."""
    found = []
    for position, name in enumerate(frame):
        # R calls a saved index X, but a lower-case x is far more often a predictor.
        if not is_unnamed(name) and (name.lower() not in _COUNTERS or name == "x"):
            continue
        numbers = pd.to_numeric(frame[name].astype(str), errors="coerce")
        if is_unnamed(name):
            whole = (numbers.dropna() % 1 == 0).all()
            labels = whole and (position == 0 or frame[name].is_unique)
        else:
            labels = numbers.iloc[0] in (0, 1) and (numbers.diff().iloc[1:] == 1).all()
        found += [name] * bool(labels)
    return found
