"""One self-contained page to send to a colleague, in which all text is escaped."""

import base64
import html
import io
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._common.defaults import FDR, PI_STAR, K
from .._common.types import Container, FilePath, Fits
from .._common.words import in_words, number
from ..decisions.compare import compare_fits, compare_table
from ..errors import InputError
from ..plots.decisions import plot_decision_grid, plot_inclusion
from ..plots.goodness import plot_fit
from ..plots.intervals import plot_comparison, plot_intervals
from ..plots.linkage import plot_ld_mismatch
from ..plots.survival import plot_survival
from ..results.container import own_groups
from ..results.disk import check_writable, replacing
from ..results.goodness import fit_points
from .answer import MEANINGS, Answer
from .methods import facts, paragraph

_FIRST_ROWS = 25  # Shown at first, and where scripts do not run.


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: Any, **attributes: Any) -> Markup:
    """An element. ``class_`` stands for ``class``, and ``aria_label`` for ``aria-label``."""
    pairs = ((key.rstrip("_").replace("_", "-"), value) for key, value in attributes.items())
    opening = name + "".join(f' {key}="{html.escape(str(value))}"' for key, value in pairs)
    if name in ("img", "input", "meta"):
        return Markup(f"<{opening}>")
    inside = "".join(c if isinstance(c, Markup) else html.escape(str(c)) for c in children)
    return Markup(f"<{opening}>{inside}</{name}>")


def cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value) if np.isfinite(value) else "-"
    return str(value)


def table(heads: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Markup:
    """Build a table, in a box that scrolls sideways on a screen too narrow for it."""
    head = tag("tr", *(tag("th", name, scope="col") for name in heads))
    body = (tag("tr", *(tag("td", cell_text(value)) for value in row)) for row in rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="scroll")


def sortable(frame: pd.DataFrame, budget: int) -> Markup:
    """A table that the page's script sorts and filters. Its data keep within ``budget`` bytes."""
    rows = [[str(name), *map(cell_text, row)] for name, *row in frame.itertuples()]
    # No "<" may reach a script element, even inside a string.
    texts = [json.dumps(row, separators=(",", ":")).replace("<", "\\u003c") for row in rows]
    count = int(np.searchsorted(np.cumsum([len(text) + 1 for text in texts]), budget))
    heads = [tag("button", name, type="button") for name in ("predictor", *frame.columns)]
    cut = f"To keep this page small, it holds only the first {count:,} of {len(rows):,} rows."
    return tag(
        "div",
        tag("input", type="search", placeholder="Filter by name", aria_label="Filter by name"),
        table(heads, rows[:_FIRST_ROWS]),
        tag(
            "p",
            tag("span", f"Showing {min(_FIRST_ROWS, count)} of {count:,}. ", role="status"),
            tag("button", "Show more", type="button", class_="more"),
            class_="note",
        ),
        tag("p", cut, class_="note") if count < len(rows) else "",
        tag("script", Markup(f"[{','.join(texts[:count])}]"), type="application/json"),
        class_="sortable",
    )


_TABLE_BYTES = 2_000_000  # Of all the tables' data.
_MOST_LISTED = 30
_NO_CAUSE = (
    "A selected predictor need not be a cause. It may stand for something that was not measured, "
    "or follow from the response."
)
_NO_NETWORK = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)


class Report(NamedTuple):
    html: str
    path: Path | None

    def __repr__(self) -> str:
        place = f" in {self.path}" if self.path else ""
        return f"<report of {len(self.html) // 1000:,} kB{place}>"

    def _repr_html_(self) -> str:
        """Show the page in a frame of its own, so that its styles leave the notebook alone."""
        style = "width: 100%; height: 44rem; border: 0; background: #fff"
        return tag("iframe", srcdoc=self.html, sandbox="allow-scripts", style=style, title="Report")


def report(
    idata: Container | Fits | Sequence[Container],
    path: FilePath | None = None,
    *,
    k: float = K,
    pi_star: float = PI_STAR,
    fdr: float | None = None,
    title: str = "Which predictors matter?",
) -> Report:
    """Write one HTML page with the answer in words, the doubts, plots, a table and the methods.

    The page needs no network and no other file. In a notebook, the result shows itself.

    Parameters
    ----------
    idata : Container, or several
        A fit. Given a list of fits, or a mapping from names to fits, the page compares them.
        Another library's fit must go through ``align`` first.
    path : str or path, optional
        The file to write.
    k : float
        The threshold, in median posterior sds.
    pi_star : float
        The probability of reaching the threshold that selection needs.
    fdr : float, optional
        The false discovery rate for a ``SpikeSlab`` fit, which is 0.05 by default.
    title : str
        The page's heading.

    Returns
    -------
    Report
        It has the page's ``html``, and its ``path``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> "3 of 10 predictors are selected." in pe.report(idata, "diabetes.html").html
    True
    """
    if path is not None:
        check_writable(path)
    fits = _named(idata)
    answers = {name: Answer(fit, k, pi_star, fdr) for name, fit in fits.items()}
    if len(fits) == 1:
        body = list(_sections(answers[next(iter(fits))], "h2", _TABLE_BYTES))
    else:  # Each fit takes the settings of its own rule.
        given: dict[str, Any] = {"k": k, "pi_star": pi_star, "fdr": fdr}
        answers = {
            name: Answer(answer.idata, **{n: given[n] for n in answer.effects.rule.settings})
            for name, answer in answers.items()
        }
        body = list(_comparison(answers, compare_fits(fits, k=k, pi_star=pi_star, fdr=fdr or FDR)))
        for name, answer in answers.items():
            body += [tag("h2", name), *_sections(answer, "h3", _TABLE_BYTES // len(fits) - 100_000)]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NO_NETWORK),
        tag("title", title),
        tag("style", _asset("page.css")),
    )
    body = [tag("main", tag("h1", title), *body), tag("script", _asset("page.js"))]
    page = "<!DOCTYPE html>\n" + tag("html", head, tag("body", *body), lang="en")
    if path is not None:
        with replacing(path) as scratch:
            Path(scratch).write_text(page, "utf-8", errors="backslashreplace")
    return Report(page, None if path is None else Path(path))


def _named(given: Any) -> dict[str, Container]:
    if isinstance(given, list | tuple):
        given = {f"Fit {number}": fit for number, fit in enumerate(given, 1)}
    several = isinstance(given, Mapping) and not hasattr(given, "attrs")
    fits = {str(name): fit for name, fit in given.items()} if several else {"": given}
    if not fits:
        raise InputError("A report needs at least one fit.")
    for fit in fits.values():
        own_groups(fit)
    return fits


def _asset(name: str) -> Markup:
    return Markup(files(__package__).joinpath(name).read_text("utf-8"))


def _sections(answer: Answer, heading: str, budget: int) -> Iterator[Markup]:
    yield tag("p", answer.headline, class_="headline")
    if answer.in_doubt:
        warning = "This answer may not hold. Read the doubts below before you rely on it."
        yield tag("div", tag("p", warning), class_="finding")
    chosen = answer.estimates
    if len(chosen):
        heads = "predictor", answer.scale.heading, "95% from", "to"
        yield table(heads, chosen[:_MOST_LISTED].itertuples())
        note = answer.scale.sentence
        if len(chosen) > _MOST_LISTED:
            note += f" The other {len(chosen) - _MOST_LISTED:,} are in the table below."
        yield tag("p", note, class_="note")
    sentences = (*answer.remarks, answer.rule_words, _NO_CAUSE)
    yield from (tag("p", sentence) for sentence in sentences if sentence)

    yield tag(heading, "Is anything doubtful?")
    if not answer.findings:
        yield tag("p", "The checks of the data, the prior and the computation found no problem.")
    for finding in answer.findings:
        remedy = tag("p", finding.remedy, class_="note")
        yield tag("div", tag("p", finding.problem), remedy, class_="finding")

    yield tag(heading, "Plots")
    yield from map(_figure, pictures(answer))

    yield tag(heading, "Every predictor")
    rows = answer.table.assign(selected=answer.verdicts).iloc[answer.order]
    yield sortable(
        rows.assign(r_hat=rows["r_hat"].map("{:.3f}".format).replace("nan", "-")),
        max(budget, 20_000),
    )
    meanings = (f"{name} is {MEANINGS[name]}" for name in rows if name in MEANINGS)
    note = f"Click a heading to sort. Here {'; '.join(meanings)}. {answer.on_logs}"
    yield tag("p", note, class_="note")

    if answer.fit is not None:
        yield tag(heading, "The model")
        pairs = ((tag("dt", name), tag("dd", text)) for name, text in facts(answer.fit).items())
        yield tag("dl", *chain.from_iterable(pairs))
        yield tag(heading, "A methods paragraph")
        yield tag("blockquote", paragraph(answer, answer.fit))


def _comparison(answers: dict[str, Answer], comparison: Any) -> Iterator[Markup]:
    first, *others = answers
    chosen = pd.DataFrame({name: answer.verdicts for name, answer in answers.items()})
    chosen = chosen.iloc[answers[first].order]
    every = (chosen == "yes").all(axis=1)
    agreed = in_words(chosen.index[every]) or "no predictor"
    yield tag("p", f"All {len(answers)} fits select {agreed}.", class_="headline")
    disputed = chosen.nunique(axis=1) > 1
    if disputed.any():
        yield tag("p", f"They differ on {in_words(chosen.index[disputed])}.")
        yield table(("selected", *answers), chosen[disputed][:_MOST_LISTED].itertuples())
    agrees = compare_table(comparison)["agrees"]
    for name in others:
        verdict = "agrees with" if agrees[name] else "differs from"
        chance = "within" if agrees[name] else "by more than"
        yield tag(
            "p",
            f"The posterior of {name} {verdict} that of {first}, {chance} the error of sampling.",
        )
    yield _figure(comparison_picture({n: a.idata for n, a in answers.items()}, len(chosen)))


_ROWS = 20


class Picture(NamedTuple):
    source: str
    caption: str


def _drawn(plot: Callable[..., Any], rows: float, caption: str) -> Picture:
    """Draw a plot as a PNG that is narrow enough for a phone, without opening a window."""
    figure = Figure((6.2, 1.8 + 0.25 * rows), layout="constrained")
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
    rows = min(_ROWS, len(answer.table))
    intervals = partial(plot_intervals, idata, answer.k, answer.pi_star, fdr=answer.fdr)
    caption = "Each bar is the 95% interval of an effect. "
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
    yield _drawn(partial(intervals, max_coefs=_ROWS), rows, f"{caption} {answer.on_logs}")
    fit = answer.fit
    has_rows = fit is not None and fit.model.design.X is not None
    if fit and has_rows and answer.goodness:
        each = "a tenth of the rows, by their prediction" if fit_points(fit).grouped else "a row"
        caption = f"Each point is {each}. The line is a perfect fit. These rows were also fitted."
        yield _drawn(partial(plot_fit, idata), 9, caption)
    if answer.selects and not answer.rule.exact_zeros:
        yield _drawn(
            partial(plot_decision_grid, idata, max_coefs=_ROWS),
            rows,
            "What other settings of the rule would select. A larger k raises the threshold, and a "
            "larger pi_star asks for more certainty.",
        )
    if fit and fit.problem.scores is not None:
        caption = (
            "Each variant's z score against the one that the others lead us to expect. Sound ones "
            "lie near the solid line, and one with a flipped allele near the dotted line."
        )
        yield _drawn(partial(plot_ld_mismatch, idata), 9, caption)
    if (
        fit
        and has_rows
        and not fit.foreign
        and fit.model.likelihood.baseline_hazard(fit.model.design)
    ):
        caption = "The survival of typical rows, with 95% bands. A stratum's is its median row."
        yield _drawn(partial(plot_survival, idata), 9, caption)


def comparison_picture(fits: Mapping[str, Container], coefficients: int) -> Picture:
    rows = min(12, coefficients) * max(1, 0.5 * len(fits))
    caption = "The largest effects under each fit, as medians with 95% intervals."
    return _drawn(partial(plot_comparison, fits, max_coefs=12), rows, caption)


def _figure(picture: Picture) -> Markup:
    image = tag("img", src=picture.source, alt=picture.caption)
    return tag("figure", image, tag("figcaption", picture.caption))
