"""Survival curves."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._common import checks
from .._common.doubt import announce
from .._common.types import Column, Container, Table
from ..errors import InputError
from ..prediction.linear_predictor import mean_prediction
from ..prediction.new_rows import new_rows
from ..prediction.survival import curves_of, event_times, survival_curves, survival_part
from ..results.container import read_fit
from . import canvas

_TYPICAL = {"low risk (10%)": 0.1, "median risk": 0.5, "high risk (90%)": 0.9}
_MOST_TIMES = 150


def plot_survival(
    idata: Container,
    X_new: Table | None = None,
    *,
    offset: Column | float | None = None,
    strata: Column | float | None = None,
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The chance of having had no event yet, over time, for a few rows of a Cox model.

    With a competing event, it draws the risk of the event itself.

    Parameters
    ----------
    idata : Container
        A fit with ``family="cox"``.
    X_new : table, optional
        Up to seven rows, as ``predict`` takes them. By default, the fitted rows at the 10th, 50th
        and 90th percentiles of the hazard; or with strata, the median row of each of the largest.
    offset : one column or a number, optional
        As for ``predict``.
    strata : one column, optional
        As for ``predict``.
    ci_prob : float
        The probability of the band around each curve, at each time.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, proxeb_arviz as pe
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 5))
    >>> time = rng.exponential(np.exp(X[:, 0]))
    >>> idata = pe.fit(X, time.clip(max=2), family="cox", event=time < 2, random_seed=1)
    >>> ax = pe.plot_survival(idata, X[:2])
    """
    fit = read_fit(idata)
    tail = (1 - checks.fraction("ci_prob", ci_prob)) / 2
    survival_part(fit)
    rows = new_rows(fit, X_new, {"offset": offset, "strata": strata}, fit.seed)
    announce(rows.doubts)
    names = [f"row {label}" for label in rows.labels]
    if X_new is None:
        typical = _typical(mean_prediction(fit, rows), curves_of(fit, rows).strata)
        names = list(typical)
        rows = rows.at(np.array(list(typical.values())))
    curves = curves_of(fit, rows)
    events = event_times(fit, rows)
    if len(names) > len(canvas.PALETTE):
        raise InputError(
            f"At most {len(canvas.PALETTE)} curves can be drawn; got {len(names)} rows."
        )
    steps = events[np.linspace(0, len(events) - 1, min(len(events), _MOST_TIMES)).astype(int)]
    ends = curves.follow_up
    times = np.unique([0, *steps[steps < ends.max()], *ends])
    shown = "survival" if fit.competing is None else "risk"
    survival = survival_curves(fit, rows, times, draws=True)[shown].values
    ax = canvas.axes(ax)
    lines = []
    for whole, end, colour in zip(np.moveaxis(survival, 2, 0), ends, cycle(canvas.PALETTE)):
        known = times[times <= end]
        curve = whole[..., : len(known)]
        low, high = np.quantile(curve, [tail, 1 - tail], axis=(0, 1))
        ax.fill_between(known, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
        lines += ax.step(known, curve.mean(axis=(0, 1)), where="post", color=colour)
    ax.set(xlabel="Time", ylabel="Chance of no event yet", xlim=(0, times[-1]), ylim=(0, 1.02))
    if fit.competing is not None:
        ax.set(ylabel="Risk of the event, allowing for the competing one")
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
    canvas.legend(ax, lines, names)
    return ax


def _typical(risks: np.ndarray, strata: pd.Categorical | None) -> dict[str, int]:
    """Choose a few of the fitted rows, each with the name of its curve."""
    order = np.argsort(risks)
    if strata is None:
        return {name: order[int(share * len(order))] for name, share in _TYPICAL.items()}
    largest = np.argsort(-np.bincount(strata.codes), kind="stable")[: len(canvas.PALETTE)]
    members = {strata.categories[k]: order[strata.codes[order] == k] for k in np.sort(largest)}
    return {f"stratum {name}": rows[len(rows) // 2] for name, rows in members.items()}
