"""Reading a data file into a DataFrame, and saying how it was read."""

import gzip
import importlib.util
import io
import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ... import _checks
from ...errors import InputError, listing
from ..tables import column_names, normal_text
from .cells import typed
from .dialect import Dialect, Picker
from .grid import to_frame
from .labels import is_unnamed, row_label_columns
from .summaries import refuse_computed_summaries
from .text import Row, read_text


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """The column of this name, or else the only one that differs just in letter case."""
    columns = list(dict.fromkeys(columns))
    if name in columns:
        return name
    key = normal_text(name).casefold()
    alike = [column for column in columns if normal_text(column).casefold() == key]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be any of the columns {listing(alike)}.")
    return alike[0] if alike else None


def _none(names: list[str]) -> list[str]:
    return []


def read_table(
    path: str,
    dialect: Dialect,
    ignored: Picker = _none,
    categorical: Picker = _none,
    needed: Picker = _none,
) -> tuple[pd.DataFrame, str]:
    """The table without its ``ignored`` columns, and a line on how it was read. "-" is stdin.

    A ``needed`` column is never guessed to be row labels, nor its name to be data.
    """
    data, report = _bytes(path), list[str]()
    parquet, sep = data.startswith(b"PAR1"), None
    if parquet:
        frame = _read_parquet(data, report)
    else:
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            rows = _read_workbook(data, dialect, report)
        else:
            rows, sep = read_text(data, dialect, report)
        frame = to_frame(rows, dialect, needed, report)

    dropped = set(ignored(list(frame)))
    frame = frame.loc[:, ~(frame.columns.duplicated() & frame.columns.isin(dropped))]
    labels = _label_columns(frame, dialect, set(needed(column_names(frame))))
    index = frame.index if parquet else pd.RangeIndex(len(frame))
    if labels:
        index = pd.Index(frame[labels[0]].astype(str))
        report.append(f"{listing(labels)} taken as row labels (see --row-labels)")
    frame = frame[[name for name in frame if name not in dropped and name not in labels]]
    if unnamed := [name for name in frame if is_unnamed(name)]:
        report.append(f"{listing(unnamed)} kept, though the header gives no name (see --drop)")
    factors = set(categorical(list(frame)))
    if parquet:
        frame = frame.astype(dict.fromkeys(factors, "category"))
    else:
        frame = typed(frame, factors, sep, dialect, report)
        refuse_computed_summaries(frame)
    frame = frame.set_axis(index)
    return frame, f"Read {path}: {len(frame)} rows, {frame.shape[1]} columns; {'; '.join(report)}."


def _label_columns(frame: pd.DataFrame, dialect: Dialect, needed: set[str]) -> list[str]:
    if dialect.row_labels is None:
        return row_label_columns(frame, needed)
    if dialect.row_labels == "none":
        return []
    label = find_column(dialect.row_labels, frame)
    if label is None:
        raise InputError(f"--row-labels names {dialect.row_labels!r}, which is not a column.")
    return [label]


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
