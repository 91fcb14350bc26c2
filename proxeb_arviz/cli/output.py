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

from .._common.words import number
from ..errors import listing
from ..reporting.answer import ALWAYS_KEPT, MEANINGS, Answer
from .wording import for_the_command, printable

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


def say(text: str, indent: str = "") -> None:
    hanging = " " * len(indent)
    print(textwrap.fill(printable(text), WIDTH, initial_indent=indent, subsequent_indent=hanging))


def print_answer(answer: Answer) -> None:
    say(answer.headline + (f" {answer.scale.sentence}" if len(answer.estimates) else ""))
    rows = answer.estimates[:_MOST_LISTED]
    names = [shortened(name, 50) for name in rows.index]
    for name, (_, mean, lower, upper) in zip(names, rows.itertuples(), strict=True):
        left = max(map(len, names))
        right = rows["mean"].str.len().max()
        print(f"  {name:{left}}  {mean:>{right}}   95% interval {lower} to {upper}")
    if len(answer.estimates) > _MOST_LISTED:
        print(f"  and {len(answer.estimates) - _MOST_LISTED:,} more, which are in the table")
    for sentence in filter(None, (*answer.remarks, answer.rule_words)):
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
    table = shown = answer.table
    if len(table) > LONG:
        shown = table.iloc[sorted(answer.order[: max(20, table["selected"].sum())])]
    text = shown.drop(columns=["r_hat", "selected"]).map(number)
    text["r_hat"] = shown["r_hat"].map("{:.3f}".format).replace("nan", "-")
    print_table(text.assign(selected=answer.verdicts), "table")
    if len(shown) < len(table):
        print(f"The {len(shown)} most active of {len(table)} are shown; --format csv gives all.")
    explained = [
        name for name in MEANINGS if name in table and name not in ("mean", "sd", "lower", "upper")
    ]
    meanings = "; ".join(f"{name} is {MEANINGS[name]}" for name in explained)
    say(f"Here lower to upper is the 95% interval; {meanings}. {answer.on_logs}")
