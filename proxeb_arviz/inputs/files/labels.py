"""Finding the columns of a file that only number or name its rows."""

import re

import pandas as pd

from ..interpretation import is_date
from ..suspects import is_identifier_name

_UNNAMED = re.compile(r"(|Unnamed: [\d.]+|\.\.\.\d+)")
_COUNTERS = {"x", "index", "id", "row", "rowid", "rownames", "obs", "no", "no.", "nr", "#"}


def is_unnamed(name: str) -> bool:
    return _UNNAMED.fullmatch(name) is not None


def row_label_columns(frame: pd.DataFrame, needed: set[str]) -> list[str]:
    """The columns that label the rows, other than those needed. Each re-saving can add one."""
    found: list[str] = []
    for position, (name, column) in enumerate(frame.items()):
        if name not in needed and _is_label(name, column, leading=position == len(found)):
            found.append(name)
    return found


def _is_label(name: str, column: pd.Series, leading: bool) -> bool:
    # R calls a saved index X, but a lower-case x is far more often a predictor.
    counter = name.lower() in _COUNTERS and name != "x"
    if not (leading or counter or is_unnamed(name)):
        return False
    numbers = pd.to_numeric(column.astype(str), errors="coerce")
    if is_unnamed(name):
        return bool((numbers.dropna() % 1 == 0).all() and (leading or column.is_unique))
    if counter and numbers.iloc[0] in (0, 1) and (numbers.diff().iloc[1:] == 1).all():
        return True
    if not (leading and column.is_unique):
        return False
    named = is_identifier_name(name) and numbers.isna().any()
    return bool(named or all(map(is_date, column)))
