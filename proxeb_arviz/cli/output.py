"""Printing tables: for reading, for spreadsheets and for programs."""

import csv
import json
import re
import sys
import textwrap
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common.words import in_words, printable
from ..decisions.effect_table import ALWAYS_KEPT, ESTIMATES, SELECTED, TREATMENT, estimate_words
from ..decisions.scale import Scale
from ..errors import listing
from ..reporting.answer import Answer
from ..reporting.meaning import validation_scores
from ..validation.scores import held_out_words
from .wording import for_the_command

WIDTH = 100  # Of what is printed for reading.
LONG = 60  # Rows beyond which a summary for reading shows only the foremost.


def _inert(cell: Any) -> Any:
    """Make text safe for a spreadsheet, and for the terminal that CSV is often printed to.

    An apostrophe goes before a cell that would otherwise be run as a formula.
    """
    if not isinstance(cell, str):
        return cell
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", cell)
    return "'" + text if re.match(r"\s*[=+\-@]|\t", text) else text


def _as_csv(table: pd.DataFrame) -> str:
    """Write CSV. Text is quoted if some of it holds what other dialects take for a separator."""
    texts = [*table.columns, *table.select_dtypes(exclude=["number", "bool"]).to_numpy().ravel()]
    could_split = any(re.search(r"[;\t]|\s[=+@]", str(text)) for text in texts)
    return (
        table.map(_inert)
        .rename(columns=_inert)
        .to_csv(
            index=False,
            lineterminator="\n",
            quoting=csv.QUOTE_NONNUMERIC if could_split else csv.QUOTE_MINIMAL,
        )
    )


def _readable(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def shortened(name: Any, width: int) -> str:
    text = printable(name)
    return text if len(text) <= width else f"{text[: width - 9]}...{text[-6:]}"


def print_table(table: pd.DataFrame, style: str) -> None:
    flat = table.reset_index()
    if style == "csv":
        sys.stdout.write(_as_csv(flat))
    elif style == "json":  # JSON has no infinity or NaN.
        finite = flat.replace([np.inf, -np.inf], np.nan)
        records = finite.astype(object).where(finite.notna(), None).to_dict("records")
        print(json.dumps(records, indent=1, default=str))
    else:
        print(_for_reading(table))


def _for_reading(table: pd.DataFrame) -> str:
    """Lay a table out as text, with its names shortened to the room that its numbers leave."""
    table = table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    options: Any = {"float_format": _readable, "index_names": table.index.nlevels > 1}
    used = 0
    if len(table):
        without_names = table.set_axis([""] * len(table))
        used = without_names.to_string(**options).index("\n")
    room = max(16, WIDTH - used)
    short = table.rename(index=lambda n: shortened(n, room) if isinstance(n, str) else n)
    return short.to_string(line_width=WIDTH, **options)


def print_summary(table: pd.DataFrame, style: str, kept: Collection[str]) -> None:
    """Print a decision. For reading, it marks the ``kept`` names, and a long one is cut short."""
    if style != "table":
        return print_table(table, style)
    shown = table
    if len(table) > LONG:
        chance = table["activation" if "activation" in table else "inclusion"]
        order = np.argsort(-(table["selected"] + chance).to_numpy(), kind="stable")
        shown = table.iloc[np.sort(order[: max(20, table["selected"].sum())])]
    verdicts = shown["selected"].astype(object).mask(shown.index.isin(kept), ALWAYS_KEPT)
    print_table(shown.assign(selected=verdicts), style)
    if len(shown) < len(table):
        print(f"The {len(shown)} most active of {len(table)} are shown; --format csv gives all.")


def print_sets(sets: xr.Dataset, style: str) -> None:
    table = sets.drop_dims("coef").drop_vars("expected_fdr", errors="ignore").to_dataframe()
    names = sets["coef"].values
    members = [names[sets["membership"].values == label] for label in table.index]
    table["members"] = [
        listing(m, 6).replace("'", "") if style == "table" else "|".join(m) for m in members
    ]
    if style == "table":
        promise = (
            f"of which at most {100 * sets.attrs['fdr']:g}% are expected to hold no real effect"
            if "fdr" in sets.attrs
            else f"each with a real effect at probability {sets.attrs['coverage']:g} or more"
        )
        print(f"Credible sets, {promise}:" + (" none" if table.empty else ""))
    if style != "table" or len(table):
        print_table(table, style)


def print_grid(decision: xr.Dataset, kept: Collection[str]) -> None:
    """Print what each setting selects, apart from the names that are always ``kept``."""
    selected = decision["selected"]
    selected = selected & ~selected[selected.dims[-1]].isin(list(kept))
    if "fdr" in selected.dims:
        print("  fdr  selected")
        for level, chosen in zip(selected["fdr"].values, selected.values, strict=True):
            _print_names(f"{level:5g}  ", selected[selected.dims[-1]].values[chosen])
        return
    for dim in ("pi_star", "k"):
        selected = selected if dim in selected.dims else selected.expand_dims(dim)
    selected = selected.transpose("k", "pi_star", ...)
    names = selected[selected.dims[-1]].values
    print("    k  pi_star  selected")
    for k, row in zip(selected["k"].values, selected.values, strict=True):
        for level, chosen in zip(selected["pi_star"].values, row, strict=True):
            _print_names(f"{k:5g}  {level:7.3g}  ", names[chosen])


def _print_names(start: str, names: Any) -> None:
    text = ", ".join(shortened(name, 60) for name in names) or "(none)"
    print(textwrap.fill(text, WIDTH, initial_indent=start, subsequent_indent=" " * len(start)))


_MOST_LISTED, _MOST_DOUBTS = 20, 4
_SHORTER = {"sign_probability": "sign", "credible_set": "set"}


def say(text: str, indent: str = "") -> None:
    hanging = " " * len(indent)
    print(textwrap.fill(printable(text), WIDTH, initial_indent=indent, subsequent_indent=hanging))


def print_answer(answer: Answer) -> None:
    rows = answer.estimates[:_MOST_LISTED]
    opening = answer.headline, answer.counted, answer.scale.sentence if len(rows) else ""
    say(" ".join(filter(None, opening)))
    names = [shortened(name, 40) for name in rows.index]
    for name, (row, estimate, lower, upper, role) in zip(names, rows.itertuples(), strict=True):
        pair = answer.curves[row].comparison if row in answer.curves else ""
        left = max(map(len, names))
        right = rows["estimate"].str.len().max()
        aside = "" if role == SELECTED else f" ({role})"
        aside += f", for {pair}" if pair else ""
        print(f"  {name:{left}}  {estimate:>{right}}   95% interval {lower} to {upper}{aside}")
    if len(answer.estimates) > _MOST_LISTED:
        print(f"  and {len(answer.estimates) - _MOST_LISTED:,} more, which are in the table")
    for sentence in filter(None, (*answer.remarks, answer.rule_words, answer.of_the_unselected)):
        say(sentence)
    if not answer.findings:
        return say("Nothing in the data or the computation looks doubtful.")
    say("Read these before you rely on it. On a saved fit, 'proxeb diagnose' gives the remedies.")
    for finding in answer.findings[:_MOST_DOUBTS]:
        say(re.split(r"(?<=[a-z0-9')]\.) (?=[A-Z])", for_the_command(finding.problem))[0], "  - ")
    if len(answer.findings) > _MOST_DOUBTS:
        print(f"  - and {len(answer.findings) - _MOST_DOUBTS} more")


def print_details(answer: Answer) -> None:
    """A long table keeps its most prominent rows."""
    table = shown = answer.details
    if len(table) > LONG:
        shown = table.iloc[sorted(answer.shown_order[: max(20, answer.shown["selected"].sum())])]
    print_table(shown, "table")
    if len(shown) < len(table):
        print(f"The {len(shown)} most active of {len(table)} are shown; --format csv gives all.")
    say(answer.details_note)


def print_effects(table: pd.DataFrame, scale: Scale, prob: float) -> None:
    """Print the table of ``effects`` for reading. A long one keeps the rows that matter."""
    shown = table
    if len(table) > LONG:
        in_a_set = table["credible_set"].notna() if "credible_set" in table else False
        shown = table[table["role"].isin((TREATMENT, ALWAYS_KEPT, SELECTED)) | in_a_set]
    text = scale.as_text(shown[ESTIMATES])
    text = text.join(shown[shown.columns.intersection(["quartiles", "role"])])
    evidence = shown.columns[shown.columns.get_loc("sign_probability") :]
    for name in evidence:
        style = "{:.0f}" if name == "credible_set" else "{:.3f}"
        heading = _SHORTER.get(name, name)
        text[heading] = shown[name].astype(float).map(style.format).replace("nan", "-")
    if len(shown):
        print_table(text, "table")
    if len(shown) < len(table):
        print(f"The other {len(table) - len(shown):,} are not selected; --format csv gives all.")
    say(
        f"{scale.sentence} {estimate_words(table, prob)} Here sign is the posterior probability "
        "of the likelier direction"
        + (", and set is the number of a credible set." if "credible_set" in table else ".")
    )
    levels = shown["baseline"][shown["baseline"] != ""]
    compared = dict.fromkeys(
        f"{level!r} for {name.partition('[')[0]}" for name, level in levels.items()
    )
    if compared:
        say(f"The baseline is {in_words(compared)}.")


def print_validation(validation: xr.Dataset, kept: Collection[str]) -> None:
    """Print the scores, and how often the folds select each predictor that is not ``kept``."""
    interval = f"{100 * validation.attrs['prob']:g}% intervals"
    say(f"Validated {held_out_words(validation)}. The scores have {interval}.")
    print(validation_scores(validation).to_string(index_names=False))
    if "selection_frequency" not in validation:
        return
    shares = validation["selection_frequency"].to_series().drop(list(kept))
    folds = validation.attrs["folds"]
    counts = (shares[shares > 0] * folds).round().astype(int)
    if len(counts):
        print("\nfolds  selected in that many")
    elif len(shares):
        print("\nNo fold selects any predictor.")
    for count in sorted(set(counts), reverse=True):
        _print_names(f"{count:5}  ", counts.index[counts == count])
