"""Plots of credible intervals."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._common import checks
from .._common.defaults import PI_STAR, K
from .._common.types import Array, Container
from ..decisions.curve_rows import curve_rows, row_names
from ..decisions.effect_table import effect_table, with_curve_rows
from ..decisions.gates import one_setting
from ..decisions.scale import scale_of
from ..decisions.scaled_draws import Effects, effects_of
from ..decisions.select import chosen_rule
from ..errors import InputError, listing
from ..results.container import fit_if_ours
from . import canvas
from .forest import draw_forest


def _quantiles(effects: Effects, index: Array, ci_prob: float) -> Array:
    tail = (1 - checks.fraction("ci_prob", ci_prob)) / 2
    return np.quantile(
        effects.draws.variable[:, :, index].values, [tail, 0.5, 1 - tail], axis=(0, 1)
    )


def _scale_label(effects: Effects) -> str:
    return "coefficient" if (effects.scale == 1).all() else "coefficient × sd of its predictor"


def plot_intervals(
    idata: Container,
    k: float = K,
    pi_star: float = PI_STAR,
    *,
    fdr: float | None = None,
    ci_prob: float = 0.95,
    forest: bool = False,
    max_coefs: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """Equal-tailed intervals with the MAP, and the band that a coefficient must clear.

    They are on the gates' scale, ``beta * coef_scale``, so that one band serves all. Beyond
    ``max_coefs``, those nearest to selection are shown. A fit with a point mass has no band, and
    shows its medians.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    k : float
        The threshold, in median posterior sds.
    pi_star : float
        The probability of reaching the threshold that selection needs.
    fdr : float, optional
        The false discovery rate, in place of the gates. It needs draws with exact zeros, and
        for a ``SpikeSlab`` fit it is 0.05 by default.
    ci_prob : float
        The intervals' probability.
    forest : bool
        Draw the table of ``effects`` instead: each effect for one unit of its predictor, with its
        numbers beside it, and ratios on a log axis.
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
    >>> ax = pe.plot_intervals(idata, ci_prob=0.9)
    """
    effects = effects_of(idata)
    rule = chosen_rule(effects, k, pi_star, fdr=fdr)
    decision = one_setting(rule.decide(effects), "plot_intervals")
    if checks.flag("forest", forest):
        fit = fit_if_ours(idata)
        table = effect_table(fit, effects, rule, decision, checks.fraction("ci_prob", ci_prob))
        curves = curve_rows(fit)
        names = row_names(table.index, curves).to_numpy()
        prominence = pd.Series(canvas.prominence(decision)).groupby(names, sort=False).max()
        table = with_curve_rows(table, curves, fit, ci_prob)
        return draw_forest(table, prominence.to_numpy(), scale_of(fit), ci_prob, max_coefs, ax)
    index = canvas.foremost(canvas.prominence(decision), max_coefs)
    shown = decision.isel(coef=index)
    rows = np.arange(len(index))
    low, middle, high = _quantiles(effects, index, ci_prob) * effects.scale[index]
    ax = canvas.axes(ax, len(index))
    entries: dict[str, Any] = {}
    for label, colour, mask in canvas.verdicts(shown, effects.forced[index]):
        entries[label] = ax.hlines(rows[mask], low[mask], high[mask], color=colour, linewidth=3)
    name, point = ("MAP", shown["scaled_map"]) if "threshold" in decision else ("median", middle)
    entries[name] = ax.scatter(point, rows, s=22, color="white", edgecolor="black", zorder=3)
    if "threshold" in decision and effects.gated.any():
        threshold = float(decision["threshold"])
        entries["below threshold"] = ax.axvspan(-threshold, threshold, color="0.92", zorder=0)
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=1)
    ax.set_xlabel(f"{_scale_label(effects)}, with its {100 * ci_prob:g}% interval")
    canvas.name_rows(ax, shown["coef"].values, decision.sizes["coef"])
    canvas.legend(ax, list(entries.values()), entries)
    return ax


def plot_comparison(
    fits: Mapping[str, Container],
    *,
    ci_prob: float = 0.95,
    max_coefs: int = 15,
    ax: Axes | None = None,
) -> Axes:
    """The medians and intervals of several fits, on the first one's scale.

    Beyond ``max_coefs``, those with the largest MAP in any fit are shown.

    Parameters
    ----------
    fits : mapping
        Fits by name.
    ci_prob : float
        The intervals' probability.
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
    >>> X, y = pe.datasets.load_diabetes()
    >>> fits = {name: pe.fit(X, y, sampler=name, random_seed=1) for name in ("gibbs", "myula")}
    >>> ax = pe.plot_comparison(fits)
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("fits must be a mapping from names to fits, with at least one.")
    every = [effects_of(fit) for fit in fits.values()]
    for effects in every:
        effects.require_anchor()
    first, names = every[0], every[0].draws.indexes["coef"]
    orders = [effects.draws.indexes["coef"].get_indexer(names) for effects in every]
    for name, order in zip(fits, orders, strict=True):
        if (order < 0).any():
            raise InputError(f"Fit {name!r} lacks the coefficients {listing(names[order < 0])}.")
    sizes = [np.abs(e.anchor / e.scale)[order] for e, order in zip(every, orders, strict=True)]
    index = canvas.foremost(np.max(sizes, axis=0) * first.scale, max_coefs)
    ax = canvas.axes(ax, len(index) * max(1, 0.5 * len(fits)))
    handles = []
    offsets = (np.arange(len(fits)) - (len(fits) - 1) / 2) * min(0.25, 0.7 / len(fits))
    for effects, order, offset, colour in zip(every, orders, offsets, cycle(canvas.PALETTE)):
        low, middle, high = _quantiles(effects, order[index], ci_prob) * first.scale[index]
        rows = np.arange(len(index)) + offset
        handles.append(ax.hlines(rows, low, high, color=colour, linewidth=2))
        ax.scatter(middle, rows, s=16, color=colour, zorder=3)
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=1)
    ax.set_xlabel(f"{_scale_label(first)}: median and {100 * ci_prob:g}% interval")
    canvas.name_rows(ax, names[index], len(names))
    canvas.legend(ax, handles, fits)
    return ax
