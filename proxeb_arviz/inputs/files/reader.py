"""Reading a data file into a DataFrame, and saying how it was read."""

import gzip
import importlib.util
import io
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from ... import _checks
from ...errors import InputError, listing
from ..tables import column_names, normal_text
from . import numbers
from .dialect import Dialect
from .grid import is_unnamed, row_label_columns, to_frame
from .text import Row, read_text

#: Given a file's column names, some of them.
Picker = Callable[[list[str]], Iterable[str]]


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """The column of this name, or else the only one that differs just in letter case."""
    columns = list(columns)
    if name in columns:
        return name
    key = normal_text(name).casefold()
    alike = [column for column in columns if normal_text(column).casefold() == key]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be any of the columns {listing(alike)}.")
    return alike[0] if alike else None


def read_table(
    path: str, dialect: Dialect, ignored: Picker, categorical: Picker
) -> tuple[pd.DataFrame, str]:
    """The table without its ``ignored`` columns, and a line on how it was read. "-" is stdin."""
    data, report = _bytes(path), list[str]()
    parquet, sep = data.startswith(b"PAR1"), None
    if parquet:
        frame = _read_parquet(data, report)
    else:
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            rows = _read_workbook(data, dialect, report)
        else:
            rows, sep = read_text(data, dialect, report)
        frame = to_frame(rows, dialect, report)

    dropped = set(ignored(list(frame)))
    labels = row_label_columns(frame) if dialect.row_labels is None else []
    if dialect.row_labels is not None and dialect.row_labels != "none":
        label = find_column(dialect.row_labels, frame)
        if label is None:
            raise InputError(f"--row-labels names {dialect.row_labels!r}, which is not a column.")
        labels = [label]
    index = frame.index if parquet else pd.RangeIndex(len(frame))
    if labels:
        index = pd.Index(frame[labels[0]].astype(str))
        report.append(f"{listing(labels)} taken as row labels (see --row-labels)")
    frame = frame[[name for name in frame if name not in dropped and name not in labels]]
    if unnamed := [name for name in frame if is_unnamed(name)]:
        report.append(f"{listing(unnamed)} kept, though the header gives no name (see --drop)")
    factors = set(categorical(list(frame)))
    if not parquet:
        frame = _typed(frame, factors, sep, dialect, report)
    frame = frame.astype(dict.fromkeys(factors, "category")).set_axis(index)
    return frame, f"Read {path}: {len(frame)} rows, {frame.shape[1]} columns; {'; '.join(report)}."


def _bytes(path: str) -> bytes:
    try:
        data = sys.stdin.buffer.read() if path == "-" else Path(path).expanduser().read_bytes()
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from error


def _read_parquet(data: bytes, report: list[str]) -> pd.DataFrame:
    _checks.optional_import("pyarrow", "files")
    try:
        frame = pd.read_parquet(io.BytesIO(data))
    except (OSError, ValueError) as error:
        raise InputError(f"The Parquet file is damaged: {error}") from error
    if frame.empty:
        raise InputError("The file has no rows of data.")
    report.append("Parquet")
    return frame.set_axis(column_names(frame.columns), axis=1)


def _read_workbook(data: bytes, dialect: Dialect, report: list[str]) -> list[Row]:
    has_openpyxl = importlib.util.find_spec("openpyxl") is not None
    calamine = importlib.util.find_spec("python_calamine") is not None or not has_openpyxl
    if calamine:
        _checks.optional_import("python_calamine", "files")
    try:
        engine = "calamine" if calamine else "openpyxl"
        sheets = pd.read_excel(
            io.BytesIO(data), None, header=None, dtype=object, na_filter=False, engine=engine
        )
    except Exception as error:  # Each engine has exceptions of its own.
        raise InputError(f"The file is not a workbook that can be read: {error}") from error
    name = max(sheets, key=lambda sheet: min(sheets[sheet].shape) > 1)  # The first with a table.
    if dialect.sheet is not None:
        name = find_column(dialect.sheet, sheets)
        if name is None:
            raise InputError(f"There is no sheet {dialect.sheet!r}; there are {listing(sheets)}.")
    report.append(f"sheet {name!r}" + f" of {len(sheets)} (see --sheet)" * (len(sheets) > 1))
    return list(enumerate(sheets[name].fillna("").to_numpy().tolist(), start=1))


def _typed(
    cells: pd.DataFrame, factors: set[str], sep: str | None, dialect: Dialect, report: list[str]
) -> pd.DataFrame:
    extra, kept = ({text.lower() for text in given} for given in (dialect.na, dialect.not_na))
    missing = (numbers.MISSING | extra) - kept
    also = missing | (numbers.MISSING_NUMBER - kept)
    found = {
        name: numbers.readings(cells[name].to_numpy(), also)
        for name in cells
        if name not in factors
    }
    mark = dialect.decimal or numbers.decimal_mark(found, sep, cells)
    sentinels = pd.to_numeric(pd.Series(list(extra), dtype=object), errors="coerce").dropna()
    columns = {}
    for name in cells:
        values = found[name].values if name in found else {}
        if mark in values or (values and not dialect.decimal):
            column = pd.Series(values.get(mark, next(iter(values.values()))), cells.index)
            columns[name] = column.mask(column.isin(sentinels))
        else:
            columns[name] = cells[name].mask(cells[name].astype(str).str.lower().isin(missing))
            if name in found:
                _refuse_stray_text(name, cells[name], also, mark)
    frame = pd.DataFrame(columns, cells.index)
    notes = {
        "read as percentages, so divided by 100": [
            name for name, r in found.items() if r.percent and r.values
        ],
        "read as text": [
            name for name in frame if frame[name].dtype == object and name not in factors
        ],
    }
    report.append(f"decimal {'comma' if mark == ',' else 'point'}")
    report.extend(f"{listing(names, 4)} {what}" for what, names in notes.items() if names)
    return frame


def _refuse_stray_text(name: str, cells: pd.Series, missing: frozenset[str], mark: str) -> None:
    """Name the line, which the check of the finished table could not."""
    text = cells.astype(str)
    text = text[~text.str.lower().isin(missing)]
    fits = {
        cell: mark in numbers.readings(pd.Series([cell], dtype=object).to_numpy(), ()).values
        for cell in text.unique()[:2000]
    }
    stray = text[text.map(fits).eq(False)]
    if len(stray) and len(stray) <= 0.2 * len(text) and any(fits.values()):
        raise InputError(
            f"Column {name!r} is nearly all numbers, but line {stray.index[0]} has "
            f"{stray.iloc[0]!r}. Correct it, declare it missing with --na, or use --decimal, "
            "--drop or --categorical."
        )
