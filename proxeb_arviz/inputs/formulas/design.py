"""From a formula and a table to checked observations."""

import inspect
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ..encoding import Encoding, refuse_identifier
from ..interpretation import as_levels, interpret
from ..observations import Faults, Observations, observe, row_labels
from ..tables import as_column, as_label, as_table, paired
from .expressions import Expression
from .recipe import Recipe, explained

_ONE = [["literal", "1"]]


class Parsed(NamedTuple):
    response: list[list[list[str]]]
    terms: list[list[list[str]]]


def parse(text: str, columns: Collection[str]) -> Parsed:
    """A dot stands for the ``columns`` that the response does not use."""
    from formulaic import Formula

    with explained(text):
        formula = Formula.from_spec(
            text, context={"__formulaic_variables_available__": list(columns)}
        )
    sides: list[Any] = [getattr(formula, side, None) for side in ("lhs", "rhs")]
    if (
        not all(side is not None and hasattr(side, "ordering") for side in sides)
        or len(sides[0]) != 1
    ):
        raise InputError(f"A formula needs one response, then ~, then its terms; got {text!r}.")
    return Parsed(
        *(
            [[[f.eval_method.value, f.expr] for f in term.factors] for term in side]
            for side in sides
        )
    )


def columns_in(text: str, terms: list[list[list[str]]], among: Collection[str]) -> list[str]:
    found = []
    for kind, factor in (factor for term in terms for factor in term):
        with explained(text):
            found += Expression.of(factor).columns(among) if kind == "python" else []
        found += [factor] * (kind == "lookup")
    return list(dict.fromkeys(found))


def _callers_names(terms: list[list[list[str]]]) -> dict[str, Any]:
    """What the formula mentions of the variables and functions where ``fit`` was called."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("proxeb_arviz"):
        frame = frame.f_back
    scope = {} if frame is None else {**frame.f_globals, **frame.f_locals}
    texts = " ".join(text for term in terms for kind, text in term if kind == "python")
    return {name: value for name, value in scope.items() if name in texts}


def _read(name: str, column: pd.Series, alone: bool) -> Any:
    """A column as numbers or levels. Inside an expression, any text or date may be of use."""
    if not alone and column.dtype.kind in "mM":
        return column.to_numpy()
    if not alone and column.dtype.kind == "O" and any(isinstance(v, str) for v in column):
        return as_levels(column)
    return interpret(name, column)


def observe_formula(
    text: str, data: Any, weights: Any, missing: str, intercept: bool, two_classes: bool
) -> tuple[Observations, bool]:
    """The observations, and whether there is an intercept. Transforms learn from the rows kept."""
    table = as_table(data)
    if not (table.named and isinstance(table.values, pd.DataFrame)):
        raise InputError(
            "A formula needs a table with named columns, as in fit('y ~ a + b', frame)."
        )
    frame, label, n = table.values, as_label(weights, table.names), len(table.values)
    response, terms = parse(text, [name for name in table.names if name != label])
    intercept, terms = intercept and _ONE in terms, [term for term in terms if term != _ONE]
    outcome, used = (columns_in(text, side, table.names) for side in (response, terms))
    if absent := [name for name in (*outcome, *used, label) if name and name not in frame]:
        raise InputError(f"The table has no {listing(absent)}. Its columns are {listing(frame)}.")
    if not used:
        raise InputError(f"The formula {text!r} uses no column of the table as a predictor.")

    alone = {factor for term in terms for kind, factor in term if kind == "lookup"}
    columns = {
        name: _read(name, frame[name], name in alone) for name in dict.fromkeys(used + outcome)
    }
    side = {}
    if weights is not None:
        column, index = (frame[label], None) if label else as_column(weights, "weights")
        side["weights"] = interpret("weights", paired(column, index, table.rows, n, "weights"))
    faults = Faults()
    dated = {
        k: np.where(np.isnat(v), np.nan, 0.0) for k, v in columns.items() if v.dtype.kind in "mM"
    }
    keep = ~faults.scan(columns | dated | side, n)
    notices = faults.verdict(missing)
    keep &= np.asarray(side.get("weights", 1)) != 0
    if not keep.any():
        raise faults.emptied()

    kept, levels = pd.DataFrame({name: column[keep] for name, column in columns.items()}), {}
    for name in kept.select_dtypes("category"):
        kept[name] = kept[name].cat.remove_unused_categories()
        levels[name] = list(kept[name].cat.categories)
        if name in alone:
            refuse_identifier(name, len(levels[name]), len(kept))
    context, own = _callers_names(response + terms), {n: levels[n] for n in used if n in levels}
    recipe, X = Recipe(text, [_ONE] * intercept + terms, used, own).learned(kept[used], context)
    (kind, name), *others = response[0]
    if kind == "lookup" and not others:
        y = frame[name][keep].reset_index(drop=True)
    else:
        y = Recipe(text, response, outcome, {}).learned(kept, context)[1]
    labels = pd.Index(row_labels(table.rows, n)[keep])
    X, y, w = X.set_axis(labels), y.set_axis(labels), side["weights"][keep] if side else None
    observed = observe(X, [y], w, missing, intercept, two_classes)
    undeclared = [name for name in own if frame[name].dtype != "category"]
    notices += Encoding(used, True, own).notices(undeclared) + observed.notices
    return replace(
        observed, encoding=replace(observed.encoding, recipe=recipe), notices=notices
    ), intercept
