"""A column that is missing for a whole level of another, as a question that some were not asked."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..._common.doubt import Doubt
from ..._common.refusal import grave_doubt
from ..._common.types import Array
from ...advice import use
from ..encoding.encoding import Encoding

_MOST_LEVELS = 12  # Of a column of numbers that may say who was asked.
_WHOLE = 0.97  # The share of a level that is missing. A few answer what they were not asked.
_BY_CHANCE = 1e-3  # For all the pairs of a column and a level together.


def skipped_questions(table: Array, encoding: Encoding) -> Iterator[Doubt]:
    """Doubt each column of a coded table that no row of some level shows the values of."""
    absent = np.isnan(table)
    incomplete = np.flatnonzero(absent.any(axis=0))
    absent = absent[:, incomplete]
    totals = absent.sum(axis=0)
    levels = list(_levels(table, encoding))
    found: dict[int, tuple[int, str, int, int]] = {}
    for k, level, rows in levels:
        size = len(rows)
        missing = absent[rows].sum(axis=0)
        elsewhere = (totals - missing + 0.5) / (len(table) - size + 1)
        chance = special.bdtrc(missing - 1, size, elsewhere) * len(levels) * len(incomplete)
        for place in np.flatnonzero((missing >= _WHOLE * size) & (chance < _BY_CHANCE)).tolist():
            found.setdefault(place, (k, level, size, missing[place]))
    for place, (k, level, size, missing) in found.items():
        name, other = encoding.columns[incomplete[place]], encoding.columns[k]
        share = "all" if missing == size else f"{missing:,} of"
        yield grave_doubt(
            "skipped",
            f"Column {name!r} is missing in {share} the {size:,} rows in which {other!r} is "
            f"{level!r}. So nothing shows what it would be there, and imputing it would invent an "
            f"effect of {other!r}.",
            "If it did not apply to those rows, fill in the value that stands for that, such as 0 "
            "or a level of its own. Otherwise leave it out, with " + use(drop=name) + ".",
        )


def _levels(table: Array, encoding: Encoding) -> Iterator[tuple[int, str, Array]]:
    """Give each level of each factor, or number with few values: its column, name and rows."""
    for k, (name, column) in enumerate(zip(encoding.columns, table.T, strict=True)):
        codes, values = pd.factorize(column, sort=True)
        if name not in encoding.levels and len(values) > _MOST_LEVELS:
            continue
        order = np.argsort(codes, kind="stable")
        _, *by_level = np.split(order, np.searchsorted(codes[order], np.arange(len(values))))
        for value, rows in zip(values, by_level, strict=True):
            is_text = name in encoding.levels
            yield k, encoding.levels[name][int(value)] if is_text else f"{value:g}", rows
