"""The plot of a fit with a point mass."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._defaults import COVERAGE, FDR, SET_CORRELATION
from .._types import Array, Container
from ..decisions.gates import one_setting
from ..decisions.rule import select
from ..decisions.sets import credible_sets
from . import canvas

_NAMED_AXIS = 40  # Columns up to which each has its name on the axis.


def plot_inclusion(
    idata: Container,
    fdr: float = FDR,
    *,
    coverage: float = COVERAGE,
    min_correlation: float = SET_CORRELATION,
    max_coefs: int = 12,
    var_name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each column's probability of inclusion, with the credible sets in colour.

    The members of a set of several share a colour, and a selected column has a ring.

    Parameters
    ----------
    idata : Container
        A ``SpikeSlab`` fit, or another library's draws that hold exact zeros.
    fdr : float
        The false discovery rate of the selection.
    coverage, min_correlation : float
        As for ``credible_sets``.
    max_coefs : int
        How many points to name at most, when the columns are too many to name on the axis.
    var_name : str, optional
        The coefficient vector of another library's posterior.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), prior=pe.SpikeSlab(), random_seed=1)
    >>> ax = pe.plot_inclusion(idata)
    """
    decision = one_setting(select(idata, fdr=fdr, var_name=var_name), "plot_inclusion")
    sets, ax = credible_sets(idata, coverage, min_correlation, var_name=var_name), canvas.axes(ax)
    names, height = decision["coef"].values, decision["inclusion"].values
    label, p = sets["membership"].sel(coef=names).values, len(names)
    entries: dict[str, Any] = {}

    def points(mask: Array, colour: str, area: float, **style: Any) -> Any:
        if p <= _NAMED_AXIS or colour != canvas.DROPPED:
            ax.vlines(np.flatnonzero(mask), 0, height[mask], color=colour, linewidth=0.8, alpha=0.4)
        return ax.scatter(np.flatnonzero(mask), height[mask], area, colour, linewidths=0, **style)

    several = sets.isel(set=sets["size"].values > 1)
    alone = (label >= 0) & ~np.isin(label, several["set"])
    rest = points(label < 0, canvas.DROPPED, 36 if p <= _NAMED_AXIS else 8, rasterized=p > 2000)
    if alone.any():
        entries["a set by itself"] = points(alone, canvas.SELECTED, 36, zorder=3)
    colours, markers = cycle(canvas.PALETTE[1:6]), cycle("ooooosssss^^^^^")
    for number, (one, colour, marker) in enumerate(
        zip(several["set"].values, colours, markers, strict=False)
    ):
        handle = points(label == one, colour, 36, marker=marker, zorder=3)
        if number < 6:
            lead, size = (sets[name].sel(set=one).item() for name in ("lead", "size"))
            entries[f"one of {size}: {lead}"] = handle
    if (label < 0).any():
        entries["in no set"] = rest
    if len(chosen := np.flatnonzero(decision["selected"].values)):
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "zorder": 4}
        entries[f"selected at FDR {fdr:g}"] = ax.scatter(chosen, height[chosen], 110, **ring)
    ax.set(ylim=(-0.03, 1.16), yticks=np.linspace(0, 1, 6), ylabel="probability of inclusion")
    ax.set_xlim(-0.5 - 0.02 * p, 1.02 * p - 0.5)
    if p <= _NAMED_AXIS:
        turned: dict[str, Any] = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(p), [canvas.short(name) for name in names], **turned, **canvas.LITERAL)
    else:
        ax.set_xlabel("column, counting from 0")
        notable = np.union1d(chosen, np.flatnonzero(np.isin(names, sets["lead"].values)))
        notable = notable[canvas.foremost(height[notable], max_coefs)]
        canvas.name_points(
            ax, notable, height[notable], names[notable], offsets=(0.06, -0.065, 0.115)
        )
    canvas.legend(ax, list(entries.values()), entries)
    return ax
