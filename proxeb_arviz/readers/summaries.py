"""Rows that sum up the others, which must not be fitted as observations."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._common.types import Array
from ..errors import InputError
from .dialect import option

_PLAIN = re.compile(
    r"(?i)((grand|column|overall) )?(totals?|sums?|summe|gesamt|means?|averages?|avg|mittelwert|"
    r"median|variance|std|st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)\.?|stdev)[.:]?"
)
#: These also name states, people and the like, so they count only beside one of the above.
_DOUBTFUL = re.compile(r"(?i)(sd|s\.d\.|sem?|var|cv|n|count|min(imum)?|max(imum)?|range|\d\d%):?")
_DEPTH = 12  # Rows from the end that may be summaries.


def refuse_labelled_summaries(body: list[tuple[int, list[Any]]], notes: int) -> None:
    """Look for a run of labels such as "mean" and "sd" at the end, above ``notes`` more rows."""
    for j in range(2):
        labels = [str(cells[j]) if j < len(cells) else "" for _, cells in body]
        run = []
        for label in reversed(labels[-_DEPTH:]):
            if labels.count(label) > 1 or not (
                _PLAIN.fullmatch(label) or _DOUBTFUL.fullmatch(label)
            ):
                break
            run.append(label)
        if any(map(_PLAIN.fullmatch, run)):
            raise InputError(
                f"Line {body[-len(run)][0]} is labelled {run[-1]!r}, so it is not an observation. "
                "Leave the summary out with " + option("skip_footer", notes + len(run)) + "."
            )


def refuse_computed_summaries(frame: pd.DataFrame) -> None:
    """Look for a row that is the total, mean or sd of others, whatever its label.

    The frame is indexed by line number.
    """
    values = (
        frame.iloc[:, :40]
        .select_dtypes("number")
        .iloc[:, : 20 if len(frame) < 5000 else 4]
        .to_numpy(float)
    )
    values = values[:, np.isfinite(values).all(axis=0)]
    n = len(values)
    for row in [0, *range(max(5, n - _DEPTH), n)] if n > 5 and values.shape[1] > 1 else []:
        what = _statistic(values[row], values[:row] if row else values[1:])
        if what is not None:
            fix = (
                "Leave it out with " + option("skip_footer", n - row) + "." if row else "Remove it."
            )
            raise InputError(
                f"Line {frame.index[row]} holds the {what} of each column, so it is not an "
                "observation. " + fix
            )


def _statistic(row: Array, others: Array) -> str | None:
    """Which statistic of the others this row is, to its own digits and beyond chance."""
    digits = np.array([len(np.format_float_positional(x).partition(".")[2]) for x in row])
    spread = others.std(axis=0, ddof=1)
    slack = np.maximum(0.51 * 10.0**-digits, 1e-9 * np.abs(row))
    statistics = {"total": others.sum(axis=0), "mean": others.mean(axis=0), "sd": spread}
    for what, value in statistics.items():
        # How often an observation would match: it seldom lies as far out as a total does.
        reach = np.maximum(spread, (value - statistics["mean"]) ** 2 / np.where(spread, spread, 1))
        chance = np.prod(2 * slack / np.maximum(reach, 2 * slack))
        if chance < 1e-5 and (np.abs(row - value) <= slack).all():
            return what
    return None
