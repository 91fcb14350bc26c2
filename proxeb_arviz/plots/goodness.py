"""The response against what the fit expects of it."""

import numpy as np
from matplotlib.axes import Axes

from .._common.types import Container
from ..results.container import read_fit
from ..results.goodness import compared
from . import canvas

_MOST_POINTS, _GROUPS = 5000, 10


def plot_fit(idata: Container, *, ax: Axes | None = None) -> Axes:
    """Observed against predicted, for the rows that were fitted.

    A number gets a point for each row. Any other response gets one for each tenth of the rows, in
    the order of their predictions, so that the plot shows calibration.

    Parameters
    ----------
    idata : Container
        A fit that holds its rows.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> ax = pe.plot_fit(pe.fit(*pe.datasets.load_diabetes(), random_seed=1))
    """
    fit = read_fit(idata)
    rows, ratio, ax = compared(fit), fit.model.likelihood.ratio, canvas.axes(ax)
    what = canvas.short(fit.problem.encoding.titles.get("y", "response"))
    if ratio is None:
        few = slice(None, None, -(-len(rows.linear) // _MOST_POINTS))
        x, y, style = rows.expected[few], rows.observed[few], {"markersize": 3, "alpha": 0.5}
    else:
        groups = np.array_split(np.argsort(rows.linear), min(_GROUPS, len(rows.linear)))
        totals = np.array([rows.expected, rows.observed, rows.size]) * rows.weights
        x, y, size = np.array([totals[:, group].sum(axis=1) for group in groups]).T
        x, y, style = x / np.maximum(size, 1e-300), y / np.maximum(size, 1e-300), {}
        what = f"mean {what}" if ratio == "rate ratio" else "share of events"
    ax.plot(x, y, "o", color=canvas.SELECTED, markeredgewidth=0, **style)  # type: ignore[arg-type]
    ax.axline((x[0], x[0]), slope=1, color="black", linewidth=0.7)
    ax.set_xlabel(f"Predicted {what}", **canvas.LITERAL)
    ax.set_ylabel(f"Observed {what}", **canvas.LITERAL)
    return ax
