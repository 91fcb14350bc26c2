"""From a table of cells to columns of numbers and of levels."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ..preparation import numeric_codes
from . import numbers
from .dialect import Dialect

_STATA_MISSING = re.compile(r"\.[a-z_]")


def typed(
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
    sentinels = numeric_codes(code.replace(mark, ".") for code in extra)
    columns = {}
    for name in cells:
        values = found[name].values if name in found else {}
        if mark in values or (values and not dialect.decimal):
            column = pd.Series(values.get(mark, next(iter(values.values()))), cells.index)
            columns[name] = column.mask(column.isin(sentinels))
        else:
            if name in found:
                _refuse_stray_text(name, cells[name], also, mark)
            levels = _levels(cells[name], missing, sentinels, mark)
            columns[name] = levels if name in found else levels.astype("category")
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
    marks = len(stray) > 0 and all(map(_STATA_MISSING.fullmatch, stray))
    if marks and any(fits.values()):
        flags = " ".join(f"--na {cell}" for cell in sorted(stray.unique()))
        raise InputError(
            f"Column {name!r} has {stray.iloc[0]!r} on line {stray.index[0]}, which is how Stata "
            f"and SAS mark a missing number. Add {flags} to say so."
        )
    if len(stray) and len(stray) <= 0.2 * len(text) and any(fits.values()):
        raise InputError(
            f"Column {name!r} is nearly all numbers, but line {stray.index[0]} has "
            f"{stray.iloc[0]!r}. Correct it, declare it missing with --na, or use --decimal, "
            "--drop or --categorical."
        )


def _code(cell: Any, mark: str) -> Any:
    """A cell that is plainly a number as that number, so that 1 and 1.0 are one level.

    Leading zeros and very many digits mark a code that is text.
    """
    pattern = rf"[-+]?(0|[1-9]\d{{0,14}})({re.escape(mark)}\d+)?"
    if isinstance(cell, str) and re.fullmatch(pattern, cell):
        cell = float(cell.replace(",", "."))
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _levels(
    cells: pd.Series, missing: frozenset[str], sentinels: set[float], mark: str
) -> pd.Series:
    """Each cell's level, or NaN. Different numbers that only text tells apart stay text."""
    codes = {cell: _code(cell, mark) for cell in cells.unique()}
    decimals = [code for code in codes.values() if isinstance(code, float)]
    clash = len(set(decimals)) < len(decimals)  # As the sections 1.1 and 1.10 do.
    levels = {
        cell: np.nan
        if str(cell).lower() in missing or code in sentinels
        else cell
        if clash and isinstance(code, float)
        else code
        for cell, code in codes.items()
    }
    if any(isinstance(level, str) for level in levels.values()):
        levels = {cell: x if pd.isna(x) else str(x) for cell, x in levels.items()}
    return pd.Series([levels[cell] for cell in cells], cells.index, object)
