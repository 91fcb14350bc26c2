"""Finding the table in a grid of cells: its header and its rows."""

import re
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from ...errors import InputError
from ..tables import default_names
from .dialect import Dialect, Picker, option
from .numbers import MISSING, MISSING_NUMBER, looks_numeric
from .summaries import refuse_labelled_summaries

Row = tuple[int, list[Any]]  # A line number, and its cells.

TAIL = 20  # Rows at the end that may be notes or summaries.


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


class Header(NamedTuple):
    names: list[str]
    cells: list[Any]  # As they were written, to know them if they come again.
    first_line: int  # Of the data.
    width: int  # Of most rows, which may end in empty cells.


def stripped(cells: list[Any]) -> list[Any]:
    return [cell.strip() if isinstance(cell, str) else cell for cell in cells]


def find_header(
    rows: list[Row], whole: bool, dialect: Dialect, needed: Picker, report: list[str]
) -> Header:
    """From the first rows that are not blank, which may be the ``whole`` file."""
    rows = rows[: max(0, len(rows) - dialect.skip_footer * whole)]
    if len(rows) < 2 - dialect.no_header:
        raise InputError("The file has no rows of data.")
    widths = Counter(len(cells) for _, cells in rows[len(rows) // 2 :])
    width = max(widths, key=lambda size: (widths[size], size))
    if dialect.no_header:
        names, cells, body = default_names(width), list[Any](), rows
    else:
        used = min(width, max(_extent(cells) for _, cells in rows))
        given = dialect.header or dialect.skip_rows is not None
        position = 0 if given else _header_position(rows, used)
        (line, cells), body = rows[position], rows[position + 1 :]
        names = _names(cells, width, line, list if dialect.header or dialect.transpose else needed)
        if _lacks_row_names(names, body, width, line):
            names = ["", *names]
        if position:
            report.append(f"header on line {line} (see " + option("skip_rows") + ")")
    typical = next((c for _, c in reversed(body) if c != cells and not _is_note(c)), [])
    while len(body) > 1 and (aside := _aside(body[0][1], typical)):
        report.append(f"line {body[0][0]} taken as {aside} and left out")
        body = body[1:]
    return Header(names, cells, body[0][0], width)


def fitted(row: Row, header: Header) -> list[Any]:
    """The row's cells, as many as most rows have."""
    (line, cells), width = row, min(header.width, len(header.names))
    if _filled(cells[width:]) or len(cells) < width:
        raise _wrong_length(line, len(cells), header)
    return (cells + [""] * header.width)[: header.width]


def _wrong_length(line: int, count: int, header: Header) -> InputError:
    return InputError(
        f"Line {line} has {count} cells, but the header has {len(header.names)}. Correct it, or "
        "check " + option("sep") + " and " + option("skip_rows") + "."
    )


def named(frame: pd.DataFrame, header: Header) -> pd.DataFrame:
    """The cells under their names, which may still repeat. Empty, nameless columns are dropped."""
    given = header.names + [""] * (header.width - len(header.names))
    if any(given[header.width :]):
        frame = frame.reindex(columns=range(len(given)), fill_value="")
    names, empty = given[: frame.shape[1]], []
    for j in (j for j, name in enumerate(names) if not name):
        filled = frame[j].notna() & (frame[j].astype(str).str.strip() != "")
        if filled.any() and j >= len(header.names):
            raise _wrong_length(filled.idxmax(), j + 1, header)  # type: ignore[arg-type]
        names[j] = f"Unnamed: {j}" + ".0" * (f"Unnamed: {j}" in given)
        empty += [] if filled.any() else [names[j]]
    frame.columns = pd.Index(names, dtype=object)
    return frame.drop(columns=empty) if empty else frame


def to_frame(rows: list[Row], dialect: Dialect, needed: Picker, report: list[str]) -> pd.DataFrame:
    """The table in a spreadsheet's rows, indexed by line number."""
    rows = [(line, stripped(cells)) for line, cells in rows if line > (dialect.skip_rows or 0)]
    rows = [row for row in rows if _filled(row[1]) and not str(row[1][0]).startswith("#q2:")]
    header = find_header(rows, True, dialect, needed, report)
    body = [row for row in rows if row[0] >= header.first_line and row[1] != header.cells]
    body = without_footer(body, header, dialect, report)
    cells = [fitted(row, header) for row in body]
    return named(pd.DataFrame(cells, [line for line, _ in body], dtype=object), header)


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
                f"Line {line} holds numbers, not column names. Use "
                + option("header", False)
                + ", or if they are names, "
                + option("header", True)
                + "."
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


def without_footer(
    body: list[Row], header: Header, dialect: Dialect, report: list[str]
) -> list[Row]:
    """The rows, less those at the end that are notes or that the user said to skip."""
    body = body[: max(0, len(body) - dialect.skip_footer)]
    end, width = len(body), len(header.names)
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
    refuse_labelled_summaries(body[:end], len(body) - end + dialect.skip_footer)
    return body[:end]


def _aside(cells: list[Any], typical: list[Any]) -> str | None:
    """What a row under the header is, if it has no number where the typical row has some."""
    above_numbers = [
        str(cell) for cell, below in zip(cells, typical, strict=False) if _is_number(below)
    ]
    if any(map(_is_number, cells)) or not any(map(_is_number, typical)):
        return None
    dashes = len(cells) > 2 and all(re.fullmatch(r"[-–—]+", str(cell)) for cell in cells)
    if dashes or any(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in above_numbers):
        return "units"
    comment = _is_comment(cells) and not str(typical[0]).startswith("#")
    return (
        "a comment" if comment and str(cells[0]).lower() not in MISSING | MISSING_NUMBER else None
    )


def _is_note(cells: list[Any]) -> bool:
    """A line of prose alone. A lone word or number could be a row that was cut short."""
    return _filled(cells) == 1 and " " in str(cells[0]) and not _is_number(cells[0])
