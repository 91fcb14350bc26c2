"""HTML elements and tables, in which all text is escaped."""

import html
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common.words import number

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
