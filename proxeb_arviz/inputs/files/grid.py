"""Finding the table in a grid of cells: its header and its rows."""

import re
from collections import Counter
from typing import Any

import pandas as pd

from ...errors import InputError
from ..tables import default_names
from .dialect import Dialect, Picker
from .numbers import MISSING, MISSING_NUMBER, looks_numeric
from .summaries import refuse_labelled_summaries
from .text import Row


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
        unnamed = cells[0] == "" != following[0] or 1 < _extent(cells) == _extent(following) - 1
        filled = _filled(cells) + unnamed  # Row labels have no name.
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


def _extent(cells: list[Any]) -> int:
    """How many cells there are up to the last one that is filled."""
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j] != ""), 0)


def to_frame(rows: list[Row], dialect: Dialect, needed: Picker, report: list[str]) -> pd.DataFrame:
    """Cells by column name, indexed by line number. Names may still repeat."""
    rows = [(line, [c.strip() if isinstance(c, str) else c for c in cells]) for line, cells in rows]
    rows = [row for row in rows if _filled(row[1]) and row[0] > (dialect.skip_rows or 0)]
    rows = [row for row in rows if not str(row[1][0]).startswith("#q2:")]  # QIIME's directives.
    rows = rows[: max(0, len(rows) - dialect.skip_footer)]
    if len(rows) < 2 - dialect.no_header:
        raise InputError("The file has no rows of data.")
    widths = Counter(len(cells) for _, cells in rows[len(rows) // 2 :])
    width = max(widths, key=lambda size: (widths[size], size))
    if dialect.no_header:
        header, body = list(default_names(width)), rows
    else:
        used = min(width, max(_extent(cells) for _, cells in rows))
        position = 0 if dialect.skip_rows is not None else _header_position(rows, used)
        (line, cells), body = rows[position], rows[position + 1 :]
        header = _names(cells, width, line, needed)
        if _lacks_row_names(header, body, width, line):
            header = ["", *header]
        if position:
            report.append(f"header on line {line} (see --skip-rows)")
    body = _without_footer(
        [row for row in body if list(map(str, row[1])) != header], len(header), report
    )
    while len(body) > 1 and (aside := _aside(body[0][1], body[-1][1])):
        report.append(f"line {body.pop(0)[0]} taken as {aside} and left out")
    for line, cells in body:
        if _filled(cells[len(header) :]) or len(cells) < min(width, len(header)):
            raise InputError(
                f"Line {line} has {len(cells)} cells, but the header has {len(header)}. Correct "
                "it, or check --sep and --skip-rows."
            )
    padded = [(cells + [""] * len(header))[: len(header)] for _, cells in body]
    frame = pd.DataFrame(padded, [line for line, _ in body], dtype=object)
    kept = [j for j, name in enumerate(header) if name or (frame[j] != "").any()]
    names = [header[j] or f"Unnamed: {j}" + ".0" * (f"Unnamed: {j}" in header) for j in kept]
    return frame[kept].set_axis(names, axis=1)


def _names(cells: list[Any], width: int, line: int, needed: Picker) -> list[str]:
    names = [
        " ".join(str(int(c) if isinstance(c, float) and c.is_integer() else c).split())
        for c in cells
    ]
    given = [name for name in names if name]
    if all(map(looks_numeric, given)):
        distinct = len(set(given)) == len(given)
        if not (distinct and (all(map(str.isdigit, given)) or list(needed(given)))):
            raise InputError(
                f"Line {line} holds numbers, not column names. Add a header, or use --no-header."
            )
    if names[0] == "#" and len(names) == width + 1:  # As numpy.savetxt writes it.
        return names[1:]
    return [names[0].removeprefix("# "), *names[1:]]


def _lacks_row_names(header: list[str], body: list[Row], width: int, line: int) -> bool:
    """Whether the header leaves out a column of row names, as R's does.

    A separator at the end of each row also makes it one cell longer, but leaves that cell empty.
    """
    rows = [cells for _, cells in body if len(cells) == width]
    used = max(map(_extent, rows), default=0)
    if used != _extent(header) + 1 or len(header) not in (width - 1, used - 1):
        return False
    labels = [str(cells[0]) for cells in rows]
    measured = all(map(looks_numeric, labels)) and not all(map(str.isdigit, labels))
    if measured or len(set(labels)) < len(labels):
        raise InputError(
            f"The header on line {line} has {_extent(header)} names, but the rows have {used} "
            "cells, and their first cells are not row names. Give each column a name."
        )
    return True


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
    refuse_labelled_summaries(body[:end], len(body) - end)
    return body[:end]


def _aside(cells: list[Any], typical: list[Any]) -> str | None:
    """What a row under the header is, if it has no number where the typical row has some."""
    above_numbers = [
        str(cell) for cell, below in zip(cells, typical, strict=False) if _is_number(below)
    ]
    if any(map(_is_number, cells)) or not any(map(_is_number, typical)):
        return None
    if any(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in above_numbers):
        return "units"
    comment = _is_comment(cells) and not str(typical[0]).startswith("#")
    return (
        "a comment" if comment and str(cells[0]).lower() not in MISSING | MISSING_NUMBER else None
    )


def _is_note(cells: list[Any]) -> bool:
    """A line of prose alone. A lone word or number could be a row that was cut short."""
    return _filled(cells) == 1 and " " in str(cells[0]) and not _is_number(cells[0])
