"""One self-contained page to send to a colleague, in which all text is escaped."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from .._common.anonymous import anonymous
from .._common.defaults import FDR, PI_STAR, K
from .._common.types import Container, FilePath, Fits
from .._common.words import in_words
from ..decisions.compare import compare_fits, compare_table
from ..errors import InputError
from ..results.container import own_groups, read_fit
from ..results.disk import check_writable, replacing
from ..validation.scores import checked_validation, held_out_words, is_validation_of
from .answer import Answer
from .markup import Markup, sortable, table, tag
from .meaning import validation_scores
from .methods import facts, paragraph
from .pictures import Picture, comparison_picture, pictures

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
    validation: xr.Dataset | Sequence[xr.Dataset] | None = None,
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
    validation : xarray.Dataset, or a list of them, optional
        What ``validate`` returned, to be shown in place of the in-sample figures. Of several
        fits, each shows the one that was made from it.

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
    validations = _validations(fits, validation)
    answers = {
        name: Answer(fit, k, pi_star, fdr, validations.get(name)) for name, fit in fits.items()
    }
    if len(fits) == 1:
        body = list(_sections(answers[next(iter(fits))], "h2", _TABLE_BYTES))
    else:  # Each fit takes the settings of its own rule.
        given: dict[str, Any] = {"k": k, "pi_star": pi_star, "fdr": fdr}
        answers = {
            name: Answer(
                answer.idata,
                validation=answer.validation,
                **{n: given[n] for n in answer.effects.rule.settings},
            )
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


def _validations(fits: dict[str, Container], given: Any) -> dict[str, xr.Dataset]:
    """Give each validation to the fit that it was made from."""
    if given is None:
        return {}
    read = {name: read_fit(fit) for name, fit in fits.items()}
    found = dict[str, xr.Dataset]()
    for validation in given if isinstance(given, list | tuple) else [given]:
        owners = [name for name in read if is_validation_of(read[name], validation)]
        checked_validation(read[(owners or list(read))[0]], validation)
        if found.keys() & owners:
            raise InputError("A report shows one validation of each fit, but one fit has two.")
        found.update((name, validation) for name in owners)
    return found


def _asset(name: str) -> Markup:
    return Markup(files(__package__).joinpath(name).read_text("utf-8"))


def _sections(answer: Answer, heading: str, budget: int) -> Iterator[Markup]:
    yield tag("p", answer.headline, class_="headline")
    if answer.in_doubt:
        warning = "This answer may not hold. Read the doubts below before you rely on it."
        yield tag("div", tag("p", warning), class_="finding")
    if answer.counted:
        yield tag("p", answer.counted)
    chosen = answer.estimates
    if len(chosen):
        heads = "predictor", answer.scale.heading, "95% from", "to", "role"
        pairs = {name: f"{name}, {row.comparison}" for name, row in answer.curves.items()}
        yield table(heads, chosen[:_MOST_LISTED].rename(index=pairs).itertuples())
        note = f"{answer.scale.sentence} {answer.estimate_words}"
        if len(chosen) > _MOST_LISTED:
            note += f" The other {len(chosen) - _MOST_LISTED:,} are in the table below."
        yield tag("p", note, class_="note")
    sentences = (*answer.remarks, answer.rule_words, answer.of_the_unselected, _NO_CAUSE)
    yield from (tag("p", sentence) for sentence in sentences if sentence)

    yield tag(heading, "Is anything doubtful?")
    if not answer.findings:
        yield tag("p", "The checks of the data, the prior and the computation found no problem.")
    for finding in map(anonymous, answer.findings):
        remedy = tag("p", finding.remedy, class_="note")
        yield tag("div", tag("p", finding.problem), remedy, class_="finding")

    if answer.validation is not None:
        yield tag(heading, "How well does it predict?")
        yield from _scores(answer.validation)

    yield tag(heading, "Plots")
    yield from map(_figure, pictures(answer))

    yield tag(heading, "Every predictor")
    yield sortable(answer.details.iloc[answer.shown_order], max(budget, 20_000))
    yield tag("p", f"Click a heading to sort. {answer.details_note}", class_="note")

    if answer.fit is not None:
        yield tag(heading, "The model")
        entries = ((tag("dt", name), tag("dd", text)) for name, text in facts(answer.fit).items())
        yield tag("dl", *chain.from_iterable(entries))
        yield tag(heading, "A methods paragraph")
        yield tag("blockquote", paragraph(answer, answer.fit))


def _scores(validation: xr.Dataset) -> Iterator[Markup]:
    heads = "measure", "score", f"{100 * validation.attrs['prob']:g}% from", "to"
    yield table(heads, validation_scores(validation).itertuples())
    note = (
        f"These were measured {held_out_words(validation)}, so no row helped to predict itself. A "
        "calibration slope of 1 is ideal, and a smaller one means that the predictions are too "
        "extreme."
    )
    yield tag("p", note, class_="note")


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


def _figure(picture: Picture) -> Markup:
    image = tag("img", src=picture.source, alt=picture.caption)
    return tag("figure", image, tag("figcaption", picture.caption))
