"""The plots that suit a fit, as images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from .._types import Container
from ..plots.decisions import plot_decision_grid
from ..plots.inclusion import plot_inclusion
from ..plots.intervals import plot_comparison, plot_intervals
from .answer import Answer

_ROWS = 20


class Picture(NamedTuple):
    source: str
    caption: str


def _drawn(plot: Callable[..., Any], rows: float, caption: str) -> Picture:
    """Narrow, so that it stays legible on a phone. Pyplot never sees it, so no window opens."""
    figure, image = Figure((6.2, 1.8 + 0.25 * rows), layout="constrained"), io.BytesIO()
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    plot(ax=ax)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The table has every name in full.
        figure.savefig(image, format="png", dpi=160, facecolor="white")
    return Picture("data:image/png;base64," + base64.b64encode(image.getvalue()).decode(), caption)


def pictures(answer: Answer) -> Iterator[Picture]:
    idata, rows = answer.idata, min(_ROWS, len(answer.table))
    intervals = partial(plot_intervals, idata, answer.k, answer.pi_star, fdr=answer.fdr)
    caption = "Each bar is the 95% interval of an effect. "
    if answer.by_error_rate:
        yield _drawn(
            partial(plot_inclusion, idata, float(answer.decision["fdr"])),
            9,
            "The probability that each predictor has an effect. Points of one colour are "
            "look-alikes that share an effect.",
        )
        caption += "One that reaches zero may be no effect at all."
    else:
        caption += "To be selected, its dot and most of its bar must lie outside the grey band."
    yield _drawn(partial(intervals, max_coefs=_ROWS), rows, caption)
    if not answer.by_error_rate:
        yield _drawn(
            partial(plot_decision_grid, idata, max_coefs=_ROWS),
            rows,
            "What other settings of the rule would select. A larger k raises the threshold, and a "
            "larger pi_star asks for more certainty.",
        )


def comparison_picture(fits: Mapping[str, Container], coefficients: int) -> Picture:
    rows = min(12, coefficients) * max(1, 0.5 * len(fits))
    caption = "The largest effects under each fit, as medians with 95% intervals."
    return _drawn(partial(plot_comparison, fits, max_coefs=12), rows, caption)
