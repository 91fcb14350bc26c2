"""How a formula's columns are made from a table, at fit time and again for new rows."""

import math
import re
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._common.types import Array
from ..._runtime.resources import require_memory
from ...errors import InputError, listing
from ..columns.interpretation import level_name
from .expressions import Evaluation, Expression, from_json, known_functions, to_json

Scopes = Mapping[str, Mapping[str, Any]]  # For each expression, the caller's names in it.

#: For each formula fitted here that has code of the user's own: that code, and its memory.
_CODE: dict[str, tuple[Scopes, dict[str, Any]]] = {}
_MOST_TRIED = 2000  # Rows on which an expression is tried at once.


@contextmanager
def explained(text: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # Formulaic's own, and whatever a transform raises.
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        cause = " ".join(cause.replace("⧛", " >>").replace("⧚", "<< ").split())
        hint = " Put arithmetic and comparisons inside I(...)." if ">>" in cause else ""
        message = f"The formula {text!r} cannot be worked out: {cause}{hint}"
        raise InputError(message) from (None if hint else error)


@dataclass(frozen=True)
class Recipe:
    """A formula's terms and all that they learned from the fitted rows, as plain data.

    A term is a list of factors, each as formulaic's kind and its text.
    """

    text: str
    terms: list[list[list[str]]]
    columns: list[str]  # Those of the table that it reads.
    levels: dict[str, list[str]]  # Of those that hold text.
    #: The categories of those that were declared so, and whether they are ordered.
    declared: dict[str, tuple[list[Any], bool]] = field(default_factory=dict)
    states: dict[str, Any] = field(default_factory=dict)  # What each expression remembers.
    names: list[str] = field(default_factory=list)  # Of the coefficients.
    categories: dict[str, list[Any]] = field(default_factory=dict)  # Of each categorical factor.
    groups: dict[str, list[str]] = field(default_factory=dict)  # Each term's coefficients.
    code: list[str] = field(default_factory=list)  # The expressions that need the caller's names.
    entangled: list[str] = field(default_factory=list)  # Those that are not row by row.
    handle: str | None = None  # Finds the user's code, in the process that fitted it.

    def record(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "handle"}

    @property
    def expressions(self) -> dict[str, Expression]:
        factors = (factor for term in self.terms for factor in term)
        with explained(self.text):
            return {t: Expression.of(t) for kind, t in factors if kind not in ("lookup", "literal")}

    @property
    def unknown(self) -> list[str]:
        """The expressions that a file cannot hold."""
        return [
            text
            for text, expression in self.expressions.items()
            if text in self.code
            or not expression.is_known(self.columns, from_json(self.states.get(text, [])))
        ]

    @property
    def self_filled(self) -> list[str]:
        """The columns whose gaps every term that reads them deals with."""
        alone = {text for term in self.terms for kind, text in term if kind == "lookup"}
        verdicts: dict[str, bool] = {}
        for expression in self.expressions.values():
            for name in expression.columns(self.columns):
                verdicts[name] = verdicts.get(name, True) and expression.deals_with_gaps(name)
        return [name for name in verdicts if verdicts[name] and name not in alone]

    def columns_in(self, term: list[list[str]]) -> list[str]:
        """List the columns of the table that one term reads."""
        found = [text for kind, text in term if kind == "lookup"]
        for expression in replace(self, terms=[term]).expressions.values():
            found += expression.columns(self.columns)
        return found

    @property
    def level_counts(self) -> dict[str, int]:
        """Count the levels of each column that an expression turns into a factor."""
        factors = {
            text: expression
            for text, expression in self.expressions.items()
            if text in self.categories
        }
        read = {text: expression.columns(self.columns) for text, expression in factors.items()}
        return {
            names[0]: len(self.categories[text]) for text, names in read.items() if len(names) == 1
        }

    def takes_any_number(self, column: str) -> bool:
        """Whether a value beyond those that were fitted is sure to raise no error."""
        fussy = {*self.categories, *self.unknown}
        return not any(
            column in expression.columns(self.columns) and (text in fussy or "extrapol" in text)
            for text, expression in self.expressions.items()
        )

    def reading(self, column: str) -> Self:
        """The recipe of the terms that read a column, and of those that bear on their coding.

        Whether a factor has a baseline depends on the other terms that have the same numbers.
        """

        def numbers(term: list[list[str]]) -> set[str]:
            return {text for kind, text in term if kind != "literal"} - self.categories.keys()

        reading = [term for term in self.terms if column in self.columns_in(term)]
        coded = [
            numbers(term) for term in reading if any(text in self.categories for _, text in term)
        ]
        terms = [term for term in self.terms if term in reading or numbers(term) in coded]
        read = {name for term in terms for name in self.columns_in(term)}
        titles = (":".join(text for _, text in term) for term in terms)
        return replace(
            self,
            terms=terms,
            columns=[name for name in self.columns if name in read],
            levels={name: levels for name, levels in self.levels.items() if name in read},
            names=[name for t in titles if t != "1" for name in self.groups.get(t, [t])],
        )

    def learned(self, frame: pd.DataFrame, scopes: Scopes) -> tuple[Self, pd.DataFrame]:
        """The recipe with all that it takes from these rows, and their matrix."""
        values, states, code_memories, entangled = {}, {}, {}, []
        with explained(self.text):
            for text, expression in self.expressions.items():
                rows = self._rows_for(expression, frame)
                scope = scopes.get(text, {})
                for remembering in (True, False):  # To remember len(x) can spoil what was sound.
                    evaluation = Evaluation(expression, rows, {}, scope, remembering)
                    values[text] = evaluation.result()
                    memory = evaluation.memory
                    known = expression.is_known(self.columns, memory)
                    evaluation.remembering = False
                    if (known and not scope) or _is_row_by_row(evaluation, values[text]):
                        break
                else:
                    entangled.append(text)
                if known and not scope.keys() & (known_functions().keys() & expression.names(True)):
                    states[text] = to_json(memory)
                else:
                    code_memories[text] = memory
        matrix, spec = self._materialised(frame, values)
        names = list(spec.column_names)
        groups = {str(term): [names[j] for j in index] for term, index in spec.term_indices.items()}
        found = {text: state.get("categories") for text, (_, state) in spec.encoder_state.items()}
        handle = uuid.uuid4().hex if code_memories else None
        if handle:
            _CODE[handle] = scopes, code_memories
        return replace(
            self,
            states=states,
            names=list(matrix),
            categories={text: to_json(list(v)) for text, v in found.items() if v is not None},
            groups={t: members for t, members in groups.items() if t != "1" and members != [t]},
            code=list(code_memories),
            entangled=entangled,
            handle=handle,
        ), matrix

    def _rows_for(self, expression: Expression, frame: pd.DataFrame) -> pd.DataFrame:
        """Select an expression's columns, with their categories as they were declared.

        Categories that the expression quotes by name stay as text.
        """
        rows = frame[expression.columns(frame.columns)].copy()
        for name in self.declared.keys() & set(rows):
            values, ordered = self.declared[name]
            names = list(map(level_name, values))
            column = rows[name].cat.set_categories(names, ordered=ordered)
            quoted = expression.texts & set(names)
            rows[name] = column if quoted else column.cat.rename_categories(values)
        return rows

    def matrix(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Build the coefficients' columns for new rows, whose levels are the fitted ones."""
        if self.entangled:
            raise _entangled(self.entangled)
        unknown = self.unknown
        if unknown and self.handle not in _CODE:
            raise InputError(
                f"The formula's {listing(unknown)} is code, which a file does not hold and which "
                "is never run from one. Give new rows with a column for each coefficient, or fit "
                "again."
            )
        scopes, code_memories = _CODE.get(self.handle or "", ({}, {}))

        values = {}
        with explained(self.text):
            for text, expression in self.expressions.items():
                rows = self._rows_for(expression, frame)
                if text in unknown:
                    evaluation = Evaluation(
                        expression, rows, code_memories[text], scopes.get(text, {})
                    )
                else:
                    evaluation = Evaluation(expression, rows, from_json(self.states[text]), {})
                values[text] = evaluation.result()
                if text in unknown and not _is_row_by_row(evaluation, values[text]):
                    raise _entangled([text])
        return self._materialised(frame, values)[0]

    def _materialised(
        self, frame: pd.DataFrame, values: dict[str, Any]
    ) -> tuple[pd.DataFrame, Any]:
        """Build the matrix with formulaic, which looks the expressions up and runs none."""
        from formulaic import ModelSpec
        from formulaic.formula import SimpleFormula
        from formulaic.parser.types import Factor, Term

        def factor(kind: str, text: str) -> Any:
            return Factor(text, eval_method="literal" if kind == "literal" else "lookup")

        with explained(self.text), warnings.catch_warnings():
            warnings.filterwarnings("error", module="formulaic", message=".*outside of the nom")
            for text, value in values.items():
                if not (np.ndim(value) or isinstance(value, dict)):
                    raise InputError(f"The formula's {text!r} is one value, not one for each row.")
                categorical = hasattr(value, "cat") or text.startswith("C(")
                absent = pd.isna(_array(value)).sum() if categorical else 0
                if absent:
                    raise InputError(f"The formula's {text!r} gives {absent} of the rows no level.")
                if text in self.categories:
                    refuse_unseen(text, _array(value).ravel().tolist(), self.categories[text])
            self._require_room(frame, values)
            terms = [Term([factor(*pair) for pair in term]) for term in self.terms]
            kind = Factor.Kind.CATEGORICAL
            spec = ModelSpec(
                SimpleFormula(terms, _ordering="none"),
                na_action="ignore",
                encoder_state={t: (kind, {"categories": v}) for t, v in self.categories.items()},
            )
            built = spec.get_model_matrix(frame, context=values)
            matrix = pd.DataFrame(np.asarray(built, float), columns=list(built.columns))
        constant = any(term == [["literal", "1"]] for term in self.terms)
        return matrix.iloc[:, 1:] if constant else matrix, built.model_spec

    def _require_room(self, frame: pd.DataFrame, values: dict[str, Any]) -> None:
        """Refuse terms that would have too many columns for the memory."""

        def width(text: str) -> int:
            if text in self.categories:
                return len(self.categories[text])
            value = values[text] if text in values else frame.get(text)
            if hasattr(value, "cat") or text.startswith("C("):
                return len(pd.unique(_array(value).ravel()))
            return math.prod(_array(value).shape[1:])

        widths = {
            ":".join(text for _, text in term): math.prod(width(text) for _, text in term)
            for term in self.terms
        }
        widest = max(widths, key=widths.__getitem__)
        n = len(frame)
        p = sum(widths.values())
        require_memory(
            5 * n * p + 3 * max(map(width, values), default=0) ** 2,
            f"{n:,} rows of {p:,} columns",
            f"The term {widest} has {widths[widest]:,} of them. Merge its rare levels, or if "
            "it marks groups of rows, make it a random intercept, as (1 | site) is.",
        )


def _array(value: Any) -> Array:
    value = getattr(value, "__wrapped__", value)
    return np.column_stack(list(value.values())) if isinstance(value, dict) else np.asarray(value)


def _is_row_by_row(evaluation: Evaluation, result: Any) -> bool:
    """Whether rows keep their values when shuffled, among the high or the low alone, and singly."""
    rows = evaluation.rows
    whole = _array(result)
    if whole.shape[:1] != (len(rows),):
        return True  # It is refused later, for that.
    shuffled = np.random.default_rng(0).permutation(len(rows))
    half = -(-len(rows) // 2)
    parts = [shuffled, shuffled[:half], shuffled[::-1]]
    for name in rows:
        order = rows[name].argsort(kind="stable").to_numpy()
        parts += [order[:half], order[::-1][:half], *order[[0, half - 1, -1], None]]
    for part in (part[:_MOST_TRIED] for part in parts):
        try:
            alone = replace(evaluation, rows=rows.iloc[part].reset_index(drop=True)).result()
        except Exception:
            if len(part) > 1:
                return False
            continue  # Code that cannot take one row gives no wrong answer for one.
        if not _same(_array(alone), whole[part]):
            return False
    return True


def _same(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind not in "biuf" or second.dtype.kind not in "biuf":
        return bool((first.astype(str) == second.astype(str)).all())
    size = np.abs(second[np.isfinite(second)].astype(float)).max(initial=0)
    rounding = 1e-5 if first.dtype == np.float32 else 1e-10
    return bool(np.allclose(first, second, 0, rounding * size, equal_nan=True))


def _entangled(texts: list[str]) -> InputError:
    return InputError(
        f"The formula's {listing(texts)} gives a row a value that depends on the other rows, so it "
        "cannot be applied to new ones. Make it a column of the table before fitting, or give new "
        "rows with a column for each coefficient."
    )


def refuse_unseen(name: str, values: Any, levels: list[Any]) -> None:
    unseen = set(values) - set(levels)
    if unseen:
        raise InputError(
            f"Column {name!r} has the level {listing(sorted(map(str, unseen)))}, which the fit "
            f"never saw. Its levels were {listing(levels)}."
        )
