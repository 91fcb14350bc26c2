"""How a formula's columns are made from a table, at fit time and again for new rows."""

import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ..interpretation import as_levels, as_numbers
from .expressions import Expression, from_json, to_json

#: For each formula fitted here that has code of the user's own: that code, and its state.
_CODE: dict[str, tuple[Mapping[str, Any], dict[str, Any]]] = {}


@contextmanager
def explained(text: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # Formulaic's own, and whatever a transform raises.
        raise InputError(f"The formula {text!r} cannot be worked out: {error}") from error


@dataclass(frozen=True)
class Recipe:
    """It is plain data. A term is a list of factors, each as formulaic's kind and its text."""

    text: str
    terms: list[list[list[str]]]
    columns: list[str]  # Those of the table that it reads.
    levels: dict[str, list[str]]  # Of those that hold text.
    states: dict[str, Any] = field(
        default_factory=dict
    )  # What each expression's transforms learned.
    categories: dict[str, list[Any]] = field(default_factory=dict)  # Of each categorical factor.
    groups: dict[str, list[str]] = field(default_factory=dict)  # Each term's coefficients.
    handle: str | None = None  # Finds the user's code, in the process that fitted it.

    def record(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "handle"}

    @property
    def _expressions(self) -> dict[str, Expression]:
        factors = (factor for term in self.terms for factor in term)
        with explained(self.text):
            return {t: Expression.of(t) for kind, t in factors if kind not in ("lookup", "literal")}

    @property
    def unknown(self) -> list[str]:
        """The expressions that a file cannot hold."""
        return [text for text, e in self._expressions.items() if not e.is_known(self.columns)]

    def learned(self, frame: pd.DataFrame, context: Mapping[str, Any]) -> tuple[Self, pd.DataFrame]:
        """The recipe with all that it takes from these rows, and their matrix."""
        states, own = dict[str, Any](), dict[str, Any]()
        matrix, spec = self._materialised(frame, states, context, own)
        names = list(spec.column_names)
        groups = {str(term): [names[j] for j in index] for term, index in spec.term_indices.items()}
        found = {text: state.get("categories") for text, (_, state) in spec.encoder_state.items()}
        handle = uuid.uuid4().hex if self.unknown else None
        if handle:
            _CODE[handle] = context, spec.transform_state
        return replace(
            self,
            states={text: to_json(state) for text, state in states.items()},
            categories={text: to_json(list(v)) for text, v in found.items() if v is not None},
            groups={t: members for t, members in groups.items() if t != "1" and members != [t]},
            handle=handle,
        ), matrix

    def read(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Interpret new rows as the fitted ones were. Dates are left to the user's own code."""
        return {
            name: as_levels(frame[name])
            if name in self.levels
            else frame[name]
            if frame[name].dtype.kind in "mM" and self.unknown
            else as_numbers(name, frame[name], "Column")
            for name in self.columns
        }

    def matrix(self, columns: dict[str, Any]) -> pd.DataFrame:
        if (unknown := self.unknown) and self.handle not in _CODE:
            raise InputError(
                f"The formula's {listing(unknown)} is code, which a file does not hold and which "
                "is never run from one. Give new rows with a column for each coefficient, or fit "
                "again."
            )
        context, own = _CODE.get(self.handle or "", ({}, {}))
        for name, levels in self.levels.items():
            if unseen := set(columns[name]) - set(levels):
                raise _unseen(name, unseen, levels)
        typed = {n: pd.Categorical(list(columns[n]), v) for n, v in self.levels.items()}
        frame = pd.DataFrame({n: typed.get(n, np.asarray(v)) for n, v in columns.items()})
        states = {text: from_json(state) for text, state in self.states.items()}
        return self._materialised(frame, states, context, own)[0]

    def _materialised(
        self, frame: pd.DataFrame, states: dict[str, Any], context: Mapping[str, Any], own: Any
    ) -> tuple[pd.DataFrame, Any]:
        """Formulaic only looks the known expressions up. It runs none but the user's own."""
        from formulaic import ModelSpec
        from formulaic.formula import SimpleFormula
        from formulaic.parser.types import Factor, Term

        unknown, values = self.unknown, dict[str, Any]()
        with explained(self.text), warnings.catch_warnings():
            warnings.filterwarnings("error", module="formulaic", message=".*outside of the nom")
            for text, expression in self._expressions.items():
                if text not in unknown:
                    values[text] = expression.value(frame, states.setdefault(text, {}))
            for text in self.categories.keys() & values.keys():
                if unseen := set(np.ravel(values[text]).tolist()) - set(self.categories[text]):
                    raise _unseen(text, unseen, self.categories[text])

            def factor(kind: str, text: str) -> Any:
                method = (
                    "python" if text in unknown else "literal" if kind == "literal" else "lookup"
                )
                return Factor(text, eval_method=method)

            terms = [Term([factor(*pair) for pair in term]) for term in self.terms]
            kind = Factor.Kind.CATEGORICAL
            spec = ModelSpec(
                SimpleFormula(terms, _ordering="none"),
                na_action="ignore",
                transform_state=own,
                encoder_state={t: (kind, {"categories": v}) for t, v in self.categories.items()},
            )
            built = spec.get_model_matrix(frame, context={**context, **values})
            matrix = pd.DataFrame(np.asarray(built, float), columns=list(built.columns))
        constant = any(term == [["literal", "1"]] for term in self.terms)
        return matrix.iloc[:, 1:] if constant else matrix, built.model_spec


def _unseen(name: str, unseen: set[Any], levels: list[Any]) -> InputError:
    return InputError(
        f"Column {name!r} has the level {listing(sorted(map(str, unseen)))}, which the fit never "
        f"saw. Its levels were {listing(levels)}."
    )
