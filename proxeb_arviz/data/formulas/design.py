"""From a formula and a table to checked observations, doubting operators that mislead."""

import inspect
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataWarning, InputError, Notice, listing
from ..encoding import Encoding, refuse_identifier
from ..interpretation import as_levels, interpret
from ..observations import Faults, Observations, named_sides, observe, row_labels, titles_of
from ..sides import Side, Sides, as_offset, have_weight, read_sides
from ..tables import Table, as_column, as_table, not_among, paired
from .expressions import Expression, known_functions, to_json
from .recipe import Recipe, explained

Terms = list[list[list[str]]]  # A term is a list of factors, each as formulaic's kind and its text.


class Parsed(NamedTuple):
    response: Terms
    terms: Terms
    offsets: Terms


_NAME = r"`[^`]+`|[\w.]+"
#: A random intercept, as lme4 writes it, with the sign before it.
_RANDOM = re.compile(
    rf"([~+])\s*\(\s*1\s*\|\s*((?:(?:{_NAME})\s*[:/]\s*)*(?:{_NAME}))\s*\)(?=\s*(?:[-+]|$))"
)


def random_terms(text: str) -> list[list[str]]:
    """The columns of each. In (1 | a/b), b is nested in a, so its terms are a and a:b."""
    terms = []
    for _, factor in _RANDOM.findall(text):
        names = []
        for name, joint in re.findall(rf"({_NAME})\s*([:/]?)", factor):
            names.append(name.strip("`"))
            terms += [] if joint == ":" else [names.copy()]
    return terms


def _fixed_part(text: str) -> str:
    return _RANDOM.sub(lambda term: "~ 1" if term[1] == "~" else "", text)


def _tree(text: str) -> Any:
    from formulaic.parser import DefaultFormulaParser

    with explained(text):
        if any("|" in token.token for token in _operators(_fixed_part(text))):
            raise InputError(
                f"The formula {text!r} has a bar that is not a random intercept. Those are added "
                "as (1 | site), (1 | site:ward) or (1 | site/ward), and random slopes are not "
                "supported. For a logical or, write I((a > 0) | (b > 0))."
            )
        tree = DefaultFormulaParser().get_ast(_fixed_part(text))
    if _symbol(tree) != "~" or len(tree.args) != 2:
        raise InputError(f"A formula needs one response, then ~, then its terms; got {text!r}.")
    if {_symbol(node) for node in _nodes(tree.args[0])} - {":"}:
        response = text.partition("~")[0].strip().replace("^", "**")
        raise InputError(
            f"A formula needs one response, and before the ~ of {text!r} an operator is not "
            f"arithmetic. For that, write I({response}). For several responses, use pe.fit_many."
        )
    return tree


def _operators(text: str) -> Iterator[Any]:
    from formulaic.parser.algos.tokenize import tokenize

    return (token for token in tokenize(text) if token.kind == token.Kind.OPERATOR)


def _symbol(node: Any) -> str | None:
    return node.operator.symbol if hasattr(node, "operator") else None


def _nodes(tree: Any) -> Iterator[Any]:
    """Those that apply an operator. A long formula is too deep to recurse into."""
    waiting = [tree]
    while waiting:
        if _symbol(node := waiting.pop()):
            yield node
            waiting += node.args


def _context(columns: Collection[str]) -> dict[str, Any]:
    return {"__formulaic_variables_available__": columns, "__formulaic_variables_used_lhs__": []}


def _plain(terms: Any) -> Terms:
    return [[[f.eval_method.value, f.expr] for f in term.factors] for term in terms]


def parse(text: str, columns: Collection[str]) -> Parsed:
    """A dot stands for the ``columns`` that neither the response nor an offset uses."""
    from formulaic import Formula

    def sides(taken: list[str]) -> Parsed:
        free = [name for name in columns if name not in taken]
        formula: Any = Formula.from_spec(_fixed_part(text), context=_context(free))
        terms = _plain(formula.rhs)
        own = [t for t in terms if len(t) == 1 and re.fullmatch(r"offset\(.*\)", t[0][1], re.S)]
        own = [term for term in own if term[0][0] == "python"]
        offsets = [[["python", "I" + term[0][1].removeprefix("offset")]] for term in own]
        return Parsed(_plain(formula.lhs), [t for t in terms if t not in own], offsets)

    left = _tree(text).args[0]
    with explained(text):
        parsed = sides(outcome := columns_in(text, _plain(left.to_terms()), columns))
        if parsed.offsets:
            parsed = sides(outcome + columns_in(text, parsed.offsets, columns))
    return parsed


def columns_in(text: str, terms: Terms, among: Collection[str]) -> list[str]:
    found = []
    for kind, factor in (factor for term in terms for factor in term):
        with explained(text):
            found += Expression.of(factor).columns(among) if kind == "python" else []
        found += [factor] if kind == "lookup" else []
    return list(dict.fromkeys(found))


def doubtful_operators(
    text: str, columns: Collection[str], aside: Collection[Any], categorical: Collection[str]
) -> Iterator[str]:
    """A message for each. The columns set ``aside`` are no predictors, and may be removed."""

    def terms_of(node: Any) -> list[Any]:
        return list(node.to_terms(context=_context(columns)))

    for node in _nodes(_tree(text).args[1]):
        if (symbol := _symbol(node)) in ("+", "."):
            continue
        *first, last = map(terms_of, node.args)
        left = first[0] if first else []
        if symbol == "-":
            idle = [t for t in last if t not in left and _unquoted(t) not in ("1", *aside)]
            if idle:
                yield (
                    f"The formula removes {listing(idle)}, which is not among the terms before it, "
                    "so that has no effect. Check its spelling; to subtract, write I(a - b)."
                )
            continue
        written = f"{_side(left)} {symbol} {_side(last)}"
        arithmetic = written.replace("^", "**").replace(" : ", " * ")
        if set(terms_of(node)) <= {*left, *last}:
            yield (
                f"In the formula, {written} adds no term, because {symbol} forms interactions. For "
                f"arithmetic, write I({arithmetic})."
            )
        elif symbol == "/" and not any(f.expr in categorical for t in left for f in t.factors):
            yield (
                f"In the formula, {written} is not a ratio: it is fitted as "
                f"{' + '.join(map(str, terms_of(node)))}. For a ratio, write I({arithmetic})."
            )


def _unquoted(term: Any) -> str:
    return re.sub("^`|`$", "", str(term))


def _side(terms: list[Any]) -> str:
    text = " + ".join(map(str, terms[:4])) + (" + ..." if len(terms) > 4 else "")
    return f"({text})" if len(terms) > 1 else text


_ONE = [["literal", "1"]]
_ALIKE = ("builtins", "math", "numpy", "patsy")  # Their functions mean what ours of that name do.


def _callers_names() -> dict[str, Any]:
    """The variables and functions where ``fit`` was called."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("proxeb_arviz"):
        frame = frame.f_back
    return {} if frame is None else {**frame.f_globals, **frame.f_locals}


def _scope(
    expression: Expression, callers: dict[str, Any], columns: Collection[str]
) -> tuple[dict[str, Any], list[str]]:
    """The caller's names that an expression uses, and the functions of theirs that it passes over.

    A script may well have a ``log`` or a ``scale`` for another purpose. So those are taken to be
    meant only beside other code of the caller's.
    """

    def is_ours(name: str) -> bool:
        theirs, ours = callers[name], known_functions().get(name)
        library = str(getattr(theirs, "__module__", "")).partition(".")[0]
        alike = library in _ALIKE and getattr(theirs, "__name__", None) == name
        return ours is not None and (theirs is ours or alike)

    called = [n for n in expression.names(True) if callable(callers.get(n)) and not is_ours(n)]
    used = [n for n in expression.names(False) if n in callers and n not in columns]
    if expression.is_known(columns):
        return {name: callers[name] for name in used}, called
    return {name: callers[name] for name in (*used, *called)}, []


def _with_vectors(table: Table, scopes: Collection[dict[str, Any]]) -> pd.DataFrame:
    """The table, joined by any variable of the caller's that has a value for each row."""
    frame = table.values
    for name, value in (item for scope in scopes for item in scope.items()):
        if isinstance(value, pd.Series | np.ndarray) and value.shape == (len(frame),):
            column = paired(*as_column(value, name), table.rows, len(frame), name)
            frame = frame.assign(**{name: column.array})
    return frame


def _read(name: str, column: pd.Series, alone: bool) -> Any:
    """A column as numbers or levels. Inside an expression, any text or date may be of use."""
    if not alone and column.dtype.kind in "mM":
        return column.to_numpy()
    if not alone and column.dtype.kind == "O" and any(isinstance(v, str) for v in column):
        return as_levels(column)
    return interpret(name, column)


def _declared(column: pd.Series) -> tuple[list[Any], bool]:
    """A categorical column's own values, if they are numbers, and whether they are ordered."""
    values = to_json(list(column.cat.categories))
    if all(isinstance(value, Real) for value in values):
        values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
    else:
        values = list(as_levels(column).categories)
    return values, bool(column.cat.ordered)


def _absent_levels(recipe: Recipe) -> Iterator[str]:
    for text, expression in recipe.expressions.items():
        for name, level in expression.comparisons():
            levels = (
                recipe.declared[name][0] if name in recipe.declared else recipe.levels.get(name)
            )
            if name in recipe.columns and (
                isinstance(level, str)
                if levels is None
                else level not in {*levels, *map(str, levels)}
            ):
                has = "holds numbers" if levels is None else f"has the levels {listing(levels)}"
                yield f"In the formula's {text}, no row's {name!r} can equal {level!r}: it {has}."


def observe_formula(
    text: str,
    data: Any,
    sides: Sides,
    missing: str,
    intercept: bool,
    two_classes: bool,
    absorbs_intercept: bool,
) -> tuple[Observations, bool]:
    """The observations, and whether there is an intercept. Transforms learn from the rows kept.

    A ``absorbs_intercept`` likelihood has a baseline in its place, which no formula can remove.
    """
    table = as_table(data)
    if not (table.named and isinstance(table.values, pd.DataFrame)):
        raise InputError(
            "A formula needs a table with named columns, as in fit('y ~ a + b', frame)."
        )
    (others, rest), n = read_sides(table, sides), len(table.values)
    response, terms, offsets = parse(text, rest.names)
    if offsets and "offset" in sides:
        raise InputError(f"The formula {text!r} has an offset already, so leave out the other.")
    intercept, terms = (
        absorbs_intercept or (intercept and _ONE in terms),
        [t for t in terms if t != _ONE],
    )

    callers, scopes, doubts = _callers_names(), {}, []
    for code, expression in Recipe(text, response + terms + offsets, [], {}).expressions.items():
        scopes[code], passed_over = _scope(expression, callers, table.names)
        doubts += [
            f"In the formula, {name} is the built-in function, and not the {name} that your code "
            "defines. To use yours, give it another name."
            for name in passed_over
        ]
    frame = _with_vectors(table, scopes.values())
    outcome, used, known = (columns_in(text, s, frame.columns) for s in (response, terms, offsets))
    if absent := [name for name in (*outcome, *used, *known) if name not in frame]:
        raise InputError(f"The table has no {listing(absent)}. Its columns are {listing(frame)}.")
    if not used:
        raise InputError(
            f"The formula {text!r} uses no column of the table as a predictor. Its columns are "
            f"{listing(frame)}."
        )

    alone = {factor for term in terms for kind, factor in term if kind == "lookup"}
    columns = {
        name: _read(name, frame[name], name in alone)
        for name in dict.fromkeys(used + outcome + known)
    }
    faults = Faults()
    named = {key if name in columns else name: values for key, (name, values) in others.items()}
    keep = ~faults.scan(columns | named, n)
    notices = faults.verdict(missing)
    keep &= have_weight(others, n)
    if not keep.any():
        raise faults.emptied()

    kept, levels = pd.DataFrame({name: column[keep] for name, column in columns.items()}), {}
    for name in kept.select_dtypes("category"):
        kept[name] = kept[name].cat.remove_unused_categories()
        levels[name] = list(kept[name].cat.categories)
        if name in alone:
            refuse_identifier(name, len(levels[name]), len(kept))

    def learned(side: Any, names: list[str]) -> tuple[Recipe, pd.DataFrame]:
        own = {name: levels[name] for name in names if name in levels}
        declared = {name: _declared(frame[name]) for name in own if frame[name].dtype == "category"}
        recipe = Recipe(text, side, names, own, declared)
        doubts.extend(_absent_levels(recipe))
        return recipe.learned(kept[names], scopes)

    recipe, X = learned(([_ONE] if intercept else []) + terms, used)
    (kind, name), *more = response[0]
    if kind == "lookup" and not more:
        y = frame[name][keep].reset_index(drop=True)
    else:
        y = learned(response, outcome)[1]

    labels = pd.Index(row_labels(table.rows, n)[keep])
    carried = named_sides(table, sides)
    sides = {key: side._replace(given=others[key][1][keep]) for key, side in sides.items()}
    if offsets:
        own, values = learned(offsets, known)
        if own.categories or values.shape[1] > len(offsets):
            raise InputError(f"Each offset of {text!r} must be one column of numbers.")
        sides["offset"] = Side("offset", values.to_numpy().sum(axis=1), as_offset)
        carried |= {} if own.unknown or own.entangled else {"offset": Encoding.by_formula(own)}
    observed = observe(
        X.set_axis(labels), [y.set_axis(labels)], sides, missing, intercept, two_classes
    )
    aside = [*outcome, *not_among(known, used), *not_among(table.names, rest.names)]
    aside += getattr(table.rows, "names", ())
    free = [name for name in table.names if name not in aside]
    doubts += doubtful_operators(text, free, aside, recipe.categories)
    notices += [Notice(DataWarning, message) for message in dict.fromkeys(doubts)]
    undeclared = recipe.levels.keys() - recipe.declared.keys()
    encoding = replace(Encoding.by_formula(recipe), sides=carried, titles=titles_of(others))
    notices += encoding.notices(undeclared) + observed.notices
    responses = (text.partition("~")[0].strip(),)
    return replace(observed, encoding=encoding, notices=notices, responses=responses), intercept
