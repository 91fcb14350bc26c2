"""The plots of the report, as images with their captions."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .._common.types import Container
from ..errors import InputError
from ..model.family.survival import Survival
from ..plots.decisions import plot_decision_grid, plot_inclusion
from ..plots.effect import plot_effect
from ..plots.goodness import plot_fit
from ..plots.intervals import plot_comparison, plot_intervals
from ..plots.ld_mismatch import plot_ld_mismatch
from ..plots.survival import plot_survival
from ..prediction.fitted_table import fitted_table
from ..prediction.goodness import fit_points
from ..results.fit import Fit
from ..validation.scores import held_out_words, validation_points
from .answer import Answer
from .meaning import is_a_curve, matters

_ROWS = 20
_MOST_EFFECTS = 8  # Plots of the response against a predictor.

_WIDTH, _MARGINS, _ROW_HEIGHT = 6.2, 1.8, 0.25  # In inches.


class Picture(NamedTuple):
    source: str
    caption: str


def _drawn(plot: Callable[..., Any], rows: float, caption: str) -> Picture:
    """Draw a plot as a PNG that is narrow enough for a phone, without opening a window."""
    figure = Figure((_WIDTH, _MARGINS + _ROW_HEIGHT * rows), layout="constrained")
    image = io.BytesIO()
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    plot(ax=ax)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The table has every name in full.
        figure.savefig(image, format="png", dpi=160, facecolor="white")
    return Picture("data:image/png;base64," + base64.b64encode(image.getvalue()).decode(), caption)


def pictures(answer: Answer) -> Iterator[Picture]:
    idata = answer.idata
    rows = min(_ROWS, len(answer.shown))
    intervals = partial(plot_intervals, idata, answer.k, answer.pi_star, fdr=answer.fdr)
    caption = "Each bar is the 95% posterior interval of an effect, as the prior shrinks it. "
    if answer.selects and answer.rule.exact_zeros:
        yield _drawn(
            partial(plot_inclusion, idata, float(answer.decision["fdr"])),
            9,
            "The probability that each predictor has an effect. Points of one colour are "
            "look-alikes that share an effect.",
        )
        caption += "One that reaches zero may be no effect at all."
    elif answer.selects:
        caption += "To be selected, its dot and most of its bar must lie outside the grey band."
    if answer.effects.forced.any():
        caption += " A predictor in black is always kept, whatever its effect."
    is_unshrunk = answer.selects and not answer.table["shrunk"].any()
    has_forest = answer.scale.base is not None or bool(answer.curves)
    if has_forest or is_unshrunk:
        words = f"Each {answer.scale.heading} with its 95% interval, for one unit of its predictor"
        words += ", or for the two quartiles beside its name." if answer.curves else "."
        yield _drawn(partial(intervals, forest=True, max_coefs=_ROWS), rows, words)
    if not has_forest or (answer.selects and not answer.rule.exact_zeros):
        yield _drawn(partial(intervals, max_coefs=_ROWS), rows, f"{caption} {answer.on_logs}")
    yield from _effects(answer)
    fit = answer.fit
    has_rows = fit is not None and fit.model.design.X is not None
    if fit and (answer.validation is not None or (has_rows and answer.goodness)):
        yield _calibration(answer, fit)
    if answer.selects and not answer.rule.exact_zeros:
        yield _drawn(
            partial(plot_decision_grid, idata, max_coefs=_ROWS),
            rows,
            "What other settings of the rule would select. A larger k raises the threshold, and a "
            "larger pi_star asks for more certainty.",
        )
    if fit and fit.problem.summaries is not None:
        caption = (
            "Each variant's z score against the one that the others lead us to expect. Sound ones "
            "lie near the solid line, and one with a flipped allele near the dotted line."
        )
        yield _drawn(partial(plot_ld_mismatch, idata), 9, caption)
    if fit and has_rows and not fit.foreign and isinstance(fit.model.likelihood, Survival):
        what = "survival" if fit.competing is None else "risk"
        caption = f"The {what} of typical rows, with 95% bands."
        with suppress(InputError):  # Matched sets have no curves.
            yield _drawn(partial(plot_survival, idata), 9, caption)


def _effects(answer: Answer) -> Iterator[Picture]:
    """Draw the response against each curve's column, and against each product's that matters."""
    table, fit = answer.shown, answer.fit
    if fit is None:
        return
    curves = table.index[matters(table) & is_a_curve(table)]
    wanted: list[tuple[str, str | None]] = [(answer.curves[name].column, None) for name in curves]
    wanted += _products(fit, answer.table.index[matters(answer.table)])
    for column, by in list(dict.fromkeys(wanted))[:_MOST_EFFECTS]:
        within = "" if by is None else f", within subgroups of {by},"
        caption = (
            f"What the model predicts on average{within} if {column} were the same in every row, "
            "with 95% intervals."
        )
        with suppress(InputError):  # The fit may not hold the rows, or its subgroups are too many.
            yield _drawn(partial(plot_effect, answer.idata, column, by=by), 9, caption)


def _products(fit: Fit, names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pair the columns of each product. The one with more values goes along the axis."""
    encoding = fit.problem.encoding
    for name in names:
        sources = sorted(encoding.sources[name])
        if len(sources) < 2:
            continue
        with suppress(InputError):
            table = fitted_table(fit, "A plot of a product")
            counts = {c: len(np.unique(table[:, encoding.columns.index(c)])) for c in sources}
            *_, by, column = sorted(sources, key=counts.__getitem__)
            yield column, by


def _calibration(answer: Answer, fit: Fit) -> Picture:
    validation = answer.validation
    if validation is None:
        points = fit_points(fit)
        source = "These rows were also fitted."
    else:
        points = validation_points(validation)
        source = f"The predictions were validated {held_out_words(validation)}."
    each = "a tenth of the rows, by their prediction" if points.grouped else "a row"
    caption = f"Each point is {each}. The line is a perfect fit. {source}"
    return _drawn(partial(plot_fit, answer.idata, validation=validation), 9, caption)


def comparison_picture(fits: Mapping[str, Container], coefficients: int) -> Picture:
    rows = min(12, coefficients) * max(1, 0.5 * len(fits))
    caption = "The largest effects under each fit, as medians with 95% intervals."
    return _drawn(partial(plot_comparison, fits, max_coefs=12), rows, caption)
