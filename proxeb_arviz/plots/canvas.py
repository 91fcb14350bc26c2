"""What the plots share: colours, axes, and names that stay text."""

from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._common import checks
from .._common.types import Array

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
SELECTED, ELIGIBLE, DROPPED = "#0072B2", "#E69F00", "#8C8C8C"
KEPT = "#000000"  # For a column that no rule decides on.
PALETTE = (SELECTED, "#D55E00", "#009E73", "#CC79A7", ELIGIBLE, "#56B4E9", "#000000")

#: Matplotlib would read a name with two dollar signs as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Axes | None, rows: float | None = None) -> Axes:
    if ax is None:
        height = 4.4 if rows is None else 1.7 + 0.26 * rows
        ax = plt.figure(figsize=(7.2, height), layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(name: Any) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= 32 else f"{text[:19]}…{text[-12:]}"


def name_rows(ax: Axes, names: Iterable[Any], total: int) -> None:
    labels = [short(name) for name in names]
    ax.set_yticks(range(len(labels)), labels, **LITERAL)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    if len(labels) < total:
        ax.set_ylabel(f"{len(labels)} of {total:,} shown")


def legend(ax: Axes, handles: Sequence[Any], labels: Iterable[Any], room: int = 70) -> None:
    """A legend above the axes, where it covers no data. A line has ``room`` for so many letters."""
    names = [short(label) for label in labels]
    one_row = sum(len(name) + 7 for name in names) <= room
    columns = len(names) if one_row else max(1, (room * 9 // 7) // (6 + max(map(len, names))))
    box = ax.legend(
        handles,
        ["-"] * len(names),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
    for text, name in zip(box.get_texts(), names, strict=True):  # Also keeps a leading underscore.
        text.set(text=name, **LITERAL)


def name_points(
    ax: Axes, x: Array, y: Array, names: Array, offsets: Sequence[float] = (0.035, -0.045)
) -> None:
    """Name points whose heights are probabilities, in order, wherever there is still room."""
    left, right = ax.get_xlim()
    taken = list[tuple[float, float, float]]()
    for position, height, name in zip(x, y, map(short, names), strict=True):
        half = 0.009 * len(name) + 0.004
        middle = min(max((position - left) / (right - left), half), 1 - half)
        for level in (height + offset for offset in offsets):
            if level > -0.02 and all(
                abs(middle - u) > half + w or abs(level - v) > 0.05 for u, v, w in taken
            ):
                taken.append((middle, level, half))
                place: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small"}
                ax.text(left + middle * (right - left), level, name, **place, **LITERAL)
                break


def foremost(priority: Array, most: int) -> Array:
    """The positions of the highest priorities, in their original order."""
    return np.sort(np.argsort(-priority, kind="stable")[: checks.count("max_coefs", most)])


def prominence(decision: xr.Dataset) -> Array:
    """Selected coefficients first, then eligible ones, then by activation."""
    chance = decision["activation" if "activation" in decision else "inclusion"]
    score = 2.0 * decision["selected"] + decision.get("eligible", 0) + chance
    return score.mean([dim for dim in score.dims if dim != "coef"]).values


def verdicts(decision: xr.Dataset, kept: Array) -> list[tuple[str, str, Array]]:
    """The label, colour and mask of each outcome that occurs. The ``kept`` were not in question."""
    selected = decision["selected"].values
    eligible = decision.get("eligible", decision["selected"]).values
    kinds = [
        ("selected", SELECTED, selected & ~kept),
        ("passes the MAP gate only", ELIGIBLE, eligible & ~selected),
        ("not selected", DROPPED, ~eligible),
        ("always kept", KEPT, kept),
    ]
    return [kind for kind in kinds if kind[2].any()]
