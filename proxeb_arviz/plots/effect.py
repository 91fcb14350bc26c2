"""The response against one predictor, with the others as they are."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._common import checks
from .._common.types import Array, Column, Container, Table
from ..contrasts.contrast import Question
from ..decisions.scale import mean_words
from ..errors import InputError
from ..results.container import read_fit
from ..results.draws import SAMPLE_DIMS
from . import canvas

_POINTS = 40
_DRAWS = 1000  # In all, which are enough for a band.
_OUTERMOST = 0.005  # The share of the values at each end that a curve does not reach.
_DASHES = ("solid", "dashed", "dotted", "dashdot")
_MOST_TICKS = 1000  # In the rug.


def plot_effect(
    idata: Container,
    column: str,
    X_new: Table | None = None,
    *,
    by: Column | None = None,
    time: float | None = None,
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The mean response against one predictor, as ``contrast`` gives it, with a band.

    Ticks along the axis show where the data are. A factor's levels are points with bars.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit``, ``load`` or ``align`` returns it.
    column : str
        A column of the table that was fitted.
    X_new : table, optional
        The rows to average over. By default they are the fitted ones.
    by : one column or its name, optional
        Draw a curve for each of its subgroups, of which there may be seven.
    time : float, optional
        Under ``"cox"``, the time by which the risk is drawn.
    ci_prob : float
        The probability of the band, at each value.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(scaled=False), curves=True, random_seed=1)
    >>> ax = pe.plot_effect(idata, "bmi", by="sex")
    """
    tail = (1 - checks.fraction("ci_prob", ci_prob)) / 2
    fit = read_fit(idata)
    question = Question.of(fit, column, X_new, by=by)
    if len(question.subgroups) > len(canvas.PALETTE):
        count = len(question.subgroups)
        raise InputError(f"At most {len(canvas.PALETTE)} subgroups can be drawn; got {count}.")
    is_factor = question.setting.is_factor
    if not is_factor:
        question = question.at(_grid(question.seen))
    found = question.averages(time, with_area=False, step=max(1, fit.beta[..., 0].size // _DRAWS))
    series = _series(found["mean"], question)

    ax = canvas.axes(ax)
    setting = question.setting
    handles: list[Any] = []
    for k, (draws, style) in enumerate(series.values()):
        low, middle, high = np.quantile(draws, [tail, 0.5, 1 - tail], axis=(0, 1))
        if is_factor:
            places = np.arange(len(middle)) + (k - (len(series) - 1) / 2) * min(
                0.12, 0.6 / len(series)
            )
            ax.vlines(places, low, high, linewidth=1.8, **style)
            handles.append(ax.scatter(places, middle, s=30, color=style["color"], zorder=3))
        else:
            ax.fill_between(
                setting.values, low, high, color=style["color"], alpha=0.16, linewidth=0
            )
            handles += ax.plot(setting.values, middle, **style)
    if is_factor:
        ax.set_xticks(
            range(len(setting.labels)), map(canvas.short, setting.labels), **canvas.LITERAL
        )
        ax.set_xlim(-0.5, len(setting.labels) - 0.5)
    else:
        _draw_rug(ax, question.seen, setting.values)
    ax.set_xlabel(canvas.short(setting.column), **canvas.LITERAL)
    ax.set_ylabel(mean_words(fit, found.attrs.get("time"), canvas.short), **canvas.LITERAL)
    if len(series) > 1:
        canvas.legend(ax, handles, series)
    return ax


def _grid(seen: Array) -> Array:
    """Values that are evenly spaced, and more of them where the data are dense."""
    shares = np.linspace(_OUTERMOST, 1 - _OUTERMOST, _POINTS // 2)
    quantiles = np.quantile(seen, shares, method="nearest")
    if not np.ptp(quantiles):
        quantiles = np.array([seen.min(), seen.max()])
    return np.union1d(quantiles, np.linspace(quantiles[0], quantiles[-1], _POINTS // 2))


def _series(mean: xr.DataArray, question: Question) -> dict[str, tuple[Array, dict[str, Any]]]:
    """The draws and the style of each line, by its name.

    Subgroups differ in colour; or in their dashes, if the levels of the response have the colours.
    """
    mean = mean.expand_dims([dim for dim in ("category", question.by_dim) if dim not in mean.dims])
    levels = mean["category"].values if "category" in mean.coords else [""]
    series = {}
    for (k, level), (g, label) in product(enumerate(levels), enumerate(question.subgroups)):
        subgroup = "" if label is None else f"{canvas.short(question.by)} {label}"
        colour, dashes = (k, g) if len(levels) > 1 else (g, 0)
        style = {
            "color": canvas.PALETTE[colour % len(canvas.PALETTE)],
            "linestyle": _DASHES[dashes % len(_DASHES)],
        }
        draws = mean.isel({"category": k, question.by_dim: g}).transpose(*SAMPLE_DIMS, "value")
        series[", ".join(filter(None, (level, subgroup)))] = draws.values, style
    return series


def _draw_rug(ax: Axes, seen: Array, grid: Array) -> None:
    ticks = np.sort(seen[(grid[0] <= seen) & (seen <= grid[-1])])
    ticks = ticks[:: 1 + len(ticks) // _MOST_TICKS]
    place = ax.get_xaxis_transform()
    ax.vlines(ticks, 0, 0.025, transform=place, color="0.3", linewidth=0.5, alpha=0.5)
