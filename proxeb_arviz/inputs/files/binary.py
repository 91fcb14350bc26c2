"""Other programs' files, read by their own libraries."""

import importlib.util
import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ... import _checks
from ...errors import DataWarning, InputError, listing
from ..tables import column_names
from .dialect import Dialect, option
from .grid import Row
from .labels import find_column
from .sources import Source


def read_workbook(source: Source, dialect: Dialect, report: list[str]) -> list[Row]:
    has_openpyxl = importlib.util.find_spec("openpyxl") is not None
    calamine = importlib.util.find_spec("python_calamine") is not None or not has_openpyxl
    if calamine:
        _checks.optional_import("python_calamine", "files")
    data, engine = _content(source), "calamine" if calamine else "openpyxl"
    try:
        sheets = pd.read_excel(
            data, None, header=None, dtype=object, na_filter=False, engine=engine
        )
    except Exception as error:  # Each engine has exceptions of its own.
        raise InputError(f"The file is not a workbook that can be read: {error}") from error
    name = max(sheets, key=lambda sheet: min(sheets[sheet].shape) > 1)  # The first with a table.
    if dialect.sheet is not None:
        name = find_column(dialect.sheet, sheets)
        if name is None:
            raise InputError(f"There is no sheet {dialect.sheet!r}; there are {listing(sheets)}.")
    others = f" of {len(sheets)} (see " + option("sheet") + ")"
    report.append(f"sheet {name!r}" + (others if len(sheets) > 1 else ""))
    return list(enumerate(sheets[name].fillna("").to_numpy().tolist(), start=1))


def read_typed(source: Source, kind: str) -> pd.DataFrame:
    """A file that knows its columns' types and missing values."""
    if kind != "Stata":
        _checks.optional_import(
            "pyarrow" if kind in ("Parquet", "Feather") else "pyreadstat", "files"
        )
    data, labels = _content(source), dict[str, dict[Any, Any]]()
    try:
        if kind in ("Parquet", "Feather"):
            frame = pd.read_parquet(data) if kind == "Parquet" else pd.read_feather(data)
        else:
            frame, labels = _stata(data) if kind == "Stata" else _spss_or_sas(source, data, kind)
    except Exception as error:  # Each library has exceptions of its own.
        raise InputError(f"The {kind} file is damaged: {error}") from error
    if frame.empty:
        raise InputError("The file has no rows of data.")
    for name, words in labels.items():
        frame[name] = _labelled(name, frame[name], words)
    return frame.set_axis(column_names(frame.columns), axis=1)


def _content(source: Source) -> io.BytesIO:
    with source.opened() as stream:
        return io.BytesIO(stream.read())


def _stata(data: io.BytesIO) -> tuple[pd.DataFrame, dict[str, dict[Any, Any]]]:
    """Pandas does not say which labels belong to a column, so it is read with and without them."""
    with warnings.catch_warnings(action="ignore"):
        codes, words = (
            pd.read_stata(io.BytesIO(data.getvalue()), convert_categoricals=labelled)
            for labelled in (False, True)
        )
    pairs = {n: zip(codes[n], words[n], strict=True) for n in words.select_dtypes("category")}
    return codes, {n: {c: w for c, w in pairs[n] if isinstance(w, str) and c == c} for n in pairs}


def _spss_or_sas(
    source: Source, data: io.BytesIO, kind: str
) -> tuple[pd.DataFrame, dict[str, dict[Any, Any]]]:
    """SAS keeps its labels in a catalogue, which is used if it lies beside the data."""
    library = importlib.import_module("pyreadstat")
    read = {"SPSS": library.read_sav, "SAS": library.read_sas7bdat}.get(kind, library.read_xport)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data").write_bytes(data.getbuffer())
        frame, about = read(str(Path(folder, "data")))
    sets, file = about.value_labels, Path(source.path)
    for catalogue in (file.parent / "formats.sas7bcat", file.with_suffix(".sas7bcat")):
        if kind != "SPSS" and catalogue.is_file():
            sets = sets | library.read_sas7bcat(str(catalogue))[1].value_labels
    return frame, {n: sets[key] for n, key in about.variable_to_label.items() if key in sets}


def _labelled(name: str, column: pd.Series, words: dict[Any, Any]) -> pd.Series:
    """Levels in the order of their codes, if every value has a label. Otherwise the values."""
    present = sorted(column.dropna().unique())
    named = [code for code in present if code in words]
    if len(named) == len(present):
        levels = list(dict.fromkeys(words[code] for code in present))
        return column.map(words).astype(pd.CategoricalDtype(levels))
    if named:
        shown = listing(f"{code} = {words[code]}" for code in named)
        message = (
            f"Column {name!r} has labels for only some of its values, {shown}, so it is read as "
            "numbers. If one of them means missing, say so with " + option("na") + "."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return column
