"""Plots of a decision: by the two gates, or by an error rate."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from .._common.defaults import COVERAGE, FDR, GRID_K, GRID_PI_STAR, PI_STAR, SET_CORRELATION, K
from .._common.types import Array, Container, Numbers
from ..data.encoding.curves import curve_names
from ..decisions.gates import Gates, decision_grid, one_setting
from ..decisions.scaled_draws import effects_of
from ..decisions.select import select
from ..decisions.sets import credible_sets
from ..errors import InputError
from . import canvas

_MOST_CELLS = 2500


def _gates(idata: Container, k: Any, pi_star: Any) -> tuple[xr.Dataset, Array]:
    """The decision, and which coefficients are always kept."""
    effects = effects_of(idata)
    return Gates(k, pi_star).decide(effects), effects.forced


def plot_gates(
    idata: Container,
    k: float = K,
    pi_star: float = PI_STAR,
    *,
    max_coefs: int = 12,
    ax: Axes | None = None,
) -> Axes:
    """Every coefficient's MAP magnitude against its activation, with both gates.

    The upper right quadrant is selected. Up to ``max_coefs`` points are named, where there is room.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    k : float
        The threshold, in median posterior sds.
    pi_star : float
        The probability of reaching the threshold that selection needs.
    max_coefs : int
        How many points to name at most.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> ax = pe.plot_gates(idata, k=2)
    """
    decision, kept = _gates(idata, k, pi_star)
    one_setting(decision, "plot_gates")
    ax = canvas.axes(ax)
    size = np.abs(decision["scaled_map"].values)
    activation = decision["activation"].values
    threshold = float(decision["threshold"])
    least_activation = float(decision["pi_star"])
    entries: dict[str, Any] = {}
    for label, colour, mask in canvas.verdicts(decision, kept):
        area = 30 if mask.sum() < 100 else 8
        entries[label] = ax.scatter(size[mask], activation[mask], s=area, color=colour, zorder=3)
    entries["gates"] = ax.axvline(threshold, color="black", linestyle="--", linewidth=1)
    ax.axhline(least_activation, color="black", linestyle="--", linewidth=1)
    width = 1.15 * max(size.max(), threshold)
    ax.set(xlim=(-0.03 * width, width), ylim=(-0.04, 1.1))
    ax.set(xlabel="|MAP| on the gates' scale", ylabel="activation probability")
    chosen = canvas.foremost(canvas.prominence(decision), max_coefs)
    chosen = chosen[np.argsort(-size[chosen])]
    canvas.name_points(ax, size[chosen], activation[chosen], decision["coef"].values[chosen])
    canvas.legend(ax, list(entries.values()), entries)
    return ax


def plot_decision_grid(
    idata: Container,
    k: Numbers = GRID_K,
    pi_star: Numbers = GRID_PI_STAR,
    *,
    max_coefs: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """Which coefficients are selected at each setting. A full row does not depend on the choice.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    k : float or sequence
        The thresholds, in median posterior sds.
    pi_star : float or sequence
        The probabilities of reaching them.
    max_coefs : int
        How many coefficients to show at most.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> ax = pe.plot_decision_grid(idata, k=[1.5, 2, 2.5, 3])
    """
    ks, probabilities = decision_grid(k, pi_star)
    if ks.size * probabilities.size > _MOST_CELLS:
        raise InputError(f"A plot can show {_MOST_CELLS:,} settings at most. Use a coarser grid.")
    decision, kept = _gates(idata, np.atleast_1d(k), np.atleast_1d(pi_star))
    index = canvas.foremost(canvas.prominence(decision), max_coefs)
    shown = decision.isel(coef=index)
    state = shown["selected"].astype(int) + shown["eligible"] + xr.Variable("coef", kept[index])
    state = state.stack(cell=("k", "pi_star"))
    colours = {
        "not selected": "0.93",
        "passes the MAP gate only": canvas.ELIGIBLE,
        "selected": canvas.SELECTED,
    }
    if kept[index].any():
        colours["always kept"] = canvas.KEPT
    ax = canvas.axes(ax, shown.sizes["coef"])
    x, y = (np.arange(state.sizes[dim] + 1) - 0.5 for dim in ("cell", "coef"))
    palette = ListedColormap(list(colours.values()))
    ax.pcolormesh(
        x,
        y,
        state.transpose("coef", "cell"),
        cmap=palette,
        vmin=0,
        vmax=len(colours) - 1,
        edgecolor="white",
    )
    ax.set_xticks(x[1:] - 0.5, [f"{a:g}\n{b:g}" for a, b in state["cell"].values])
    ax.set_xlabel("k, above pi_star")
    canvas.name_rows(ax, shown["coef"].values, decision.sizes["coef"])
    canvas.legend(ax, [Patch(color=c) for c in colours.values()][::-1], list(colours)[::-1])
    return ax


def plot_decision_distance(
    idata: Container,
    k: float = K,
    pi_star: float = PI_STAR,
    *,
    max_coefs: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """D_j, each activation's distance from ``pi_star`` in Monte Carlo errors.

    Eligible coefficients, whose distance matters, come first. An arrowhead means infinite.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    k : float
        The threshold, in median posterior sds.
    pi_star : float
        The probability of reaching the threshold that selection needs.
    max_coefs : int
        How many coefficients to show at most.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> ax = pe.plot_decision_distance(idata)
    """
    decision, kept = _gates(idata, k, pi_star)
    one_setting(decision, "plot_decision_distance")
    priority = decision["eligible"].values + 1 / (2 + decision["decision_distance"].values)
    index = canvas.foremost(priority, max_coefs)
    index = index[np.argsort(-priority[index], kind="stable")]
    shown = decision.isel(coef=index)
    distance = shown["decision_distance"].values
    rows = np.arange(len(index))
    finite = np.isfinite(distance)
    edge = 3 * np.max(distance[finite], initial=5.0)
    ax = canvas.axes(ax, len(index))
    entries = dict[str, Any]()
    ax.hlines(rows, 0, np.minimum(distance, edge), color="0.85", linewidth=1, zorder=1)
    for label, colour, mask in canvas.verdicts(shown, kept[index]):
        entries[label] = ax.scatter(
            distance[mask & finite], rows[mask & finite], color=colour, zorder=3
        )
        ax.scatter(
            np.full(np.sum(mask & ~finite), edge), rows[mask & ~finite], marker=">", color=colour
        )
    entries["two errors"] = ax.axvline(2, color="black", linestyle="--", linewidth=1)
    ax.set_xscale("symlog", linthresh=1, linscale=0.5)
    ax.set(xlim=(0, 1.3 * edge), xlabel="distance from the activation gate, in Monte Carlo errors")
    canvas.name_rows(ax, shown["coef"].values, decision.sizes["coef"])
    canvas.legend(ax, list(entries.values()), entries)
    return ax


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

    The members of a set of several share a colour, and a selected column has a ring. One that is
    always kept is no discovery, and is drawn as a black diamond.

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
    sets = credible_sets(idata, coverage, min_correlation, var_name=var_name)
    ax = canvas.axes(ax)
    effects = effects_of(idata, var_name)
    of_curves = [name for column in effects.curved for name in curve_names(column)[1:]]
    kept_lines = decision["coef"].values[effects.forced]
    of_curves += [curve_names(column)[0] for column in effects.curved if column not in kept_lines]
    is_shown = ~decision.indexes["coef"].isin(of_curves)  # A line's point stands for its curve too.
    decision = decision.isel(coef=is_shown)
    names, height = decision["coef"].values, decision["inclusion"].values
    label = sets["membership"].sel(coef=names).values
    kept = effects.forced[is_shown]
    in_no_set = (label < 0) & ~kept
    p = len(names)
    entries: dict[str, Any] = {}

    def points(mask: Array, colour: str, area: float, **style: Any) -> Any:
        if p <= _NAMED_AXIS or colour != canvas.DROPPED:
            ax.vlines(np.flatnonzero(mask), 0, height[mask], color=colour, linewidth=0.8, alpha=0.4)
        return ax.scatter(np.flatnonzero(mask), height[mask], area, colour, linewidths=0, **style)

    several = sets.isel(set=sets["size"].values > 1)
    alone = (label >= 0) & ~np.isin(label, several["set"])
    rest = points(in_no_set, canvas.DROPPED, 36 if p <= _NAMED_AXIS else 8, rasterized=p > 2000)
    if alone.any():
        entries["a set by itself"] = points(alone, canvas.SELECTED, 36, zorder=3)
    colours = cycle(canvas.PALETTE[1:6])
    markers = cycle("ooooosssss^^^^^")
    for number, (one, colour, marker) in enumerate(
        zip(several["set"].values, colours, markers, strict=False)
    ):
        handle = points(label == one, colour, 36, marker=marker, zorder=3)
        if number < 6:
            lead, size = (sets[name].sel(set=one).item() for name in ("lead", "size"))
            entries[f"one of {size}: {lead}"] = handle
    if in_no_set.any():
        entries["in no set"] = rest
    if kept.any():
        entries["always kept"] = points(kept, canvas.KEPT, 30, marker="D", zorder=3)
    chosen = np.flatnonzero(decision["selected"].values & ~kept)
    if len(chosen):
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
