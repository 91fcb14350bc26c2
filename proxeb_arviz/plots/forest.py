"""The table of effects as a forest plot."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from .._common.types import Array
from ..decisions.effect_table import ALWAYS_KEPT, ESTIMATES, SELECTED, TREATMENT
from ..decisions.scale import Scale
from . import canvas

_COLOURS = {TREATMENT: canvas.PALETTE[1], ALWAYS_KEPT: canvas.KEPT, SELECTED: canvas.SELECTED}
_WIDEST_RATIO = 1e6  # A bar that goes farther is cut off. Its numbers are still given.


def draw_forest(
    table: pd.DataFrame, prominence: Array, scale: Scale, prob: float, most: int, ax: Axes | None
) -> Axes:
    """Draw the ``most`` prominent rows of a table of effects, with any treatment at the top."""
    is_treatment = table["role"].to_numpy() == TREATMENT
    index = canvas.foremost(np.where(is_treatment, np.inf, prominence), most)
    shown = table.iloc[index[np.argsort(~is_treatment[index], kind="stable")]]
    numbers = shown[ESTIMATES]
    drawn = numbers if scale.base is None else numbers.clip(1 / _WIDEST_RATIO, _WIDEST_RATIO)
    estimate, lower, upper = drawn.to_numpy().T
    rows = np.arange(len(shown))

    ax = canvas.axes(ax, len(shown))
    bars = {}
    for role in shown["role"].unique():
        has_role = shown["role"].to_numpy() == role
        colour = _COLOURS.get(role, canvas.DROPPED)
        bars[role] = ax.hlines(
            rows[has_role], lower[has_role], upper[has_role], color=colour, linewidth=1.6
        )
        ax.scatter(estimate[has_role], rows[has_role], s=24, marker="s", color=colour, zorder=3)
    if scale.base is not None:
        ax.set_xscale("log")
    ax.axvline(scale.shown(np.zeros(1))[0], color="0.6", linewidth=0.8, zorder=1)
    if scale.base is not None:
        _mark_ratios(ax)
    ax.set_xlabel(f"{scale.heading}, with its {100 * prob:g}% interval{_shrinkage_note(shown)}")
    canvas.name_rows(ax, _row_labels(shown), len(table))
    texts = ["{} ({} to {})".format(*row) for row in scale.as_text(numbers).to_numpy()]
    beside = ax.secondary_yaxis("right")
    beside.set_ticks(rows, texts, fontsize="small")
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    canvas.legend(ax, list(bars.values()), bars, room=40)
    return ax


def _row_labels(shown: pd.DataFrame) -> list[str]:
    """A curve's row says which two values it compares."""
    quartiles = shown["quartiles"] if "quartiles" in shown else pd.Series("", shown.index)
    return [
        f"{name}: {pair.replace('against', 'vs')}" if pair else str(name)
        for name, pair in quartiles.items()
    ]


def _shrinkage_note(shown: pd.DataFrame) -> str:
    if not shown["shrunk"].any():
        return ""
    return " (shrunk)" if shown["shrunk"].all() else " (some are shrunk)"


def _mark_ratios(ax: Axes) -> None:
    """Label a log axis with plain numbers, such as 0.5, 1 and 2, however narrow it is."""
    left, right = ax.get_xlim()
    locator: ticker.Locator
    if right / left < 2.5:
        locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    elif right / left < 10:
        locator = ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    elif right / left < 200:
        locator = ticker.LogLocator(subs=(1, 2, 5))
    else:
        locator = ticker.LogLocator(numticks=5)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter("{x:.10g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
