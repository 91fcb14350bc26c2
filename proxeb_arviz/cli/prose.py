"""The answer as a person reads it in a terminal: first in words, and then as a table."""

import re
import textwrap

from ..reporting.answer import MEANINGS, Answer, number
from .flags import for_the_command
from .output import LONG, WIDTH, print_table, printable, shortened

_MOST_LISTED, _MOST_DOUBTS = 20, 4


def say(text: str, indent: str = "") -> None:
    hanging = " " * len(indent)
    print(textwrap.fill(printable(text), WIDTH, initial_indent=indent, subsequent_indent=hanging))


def print_answer(answer: Answer) -> None:
    say(answer.headline + f" {answer.units}" * bool(len(answer.selected)))
    rows = answer.selected[["mean", "lower", "upper"]][:_MOST_LISTED].map(number)
    names = [shortened(name, 50) for name in rows.index]
    for name, (_, mean, lower, upper) in zip(names, rows.itertuples(), strict=True):
        left, right = max(map(len, names)), rows["mean"].str.len().max()
        print(f"  {name:{left}}  {mean:>{right}}   95% interval {lower} to {upper}")
    if len(answer.selected) > _MOST_LISTED:
        print(f"  and {len(answer.selected) - _MOST_LISTED:,} more, which are in the table")
    for sentence in (*answer.remarks, answer.rule):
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
    print_table(text.assign(selected=shown["selected"].map({True: "yes", False: "no"})), "table")
    if len(shown) < len(table):
        print(f"The {len(shown)} most active of {len(table)} are shown; --format csv gives all.")
    explained = [
        name for name in MEANINGS if name in table and name not in ("mean", "sd", "lower", "upper")
    ]
    meanings = "; ".join(f"{name} is {MEANINGS[name]}" for name in explained)
    say(f"Here lower to upper is the 95% interval; {meanings}.")
