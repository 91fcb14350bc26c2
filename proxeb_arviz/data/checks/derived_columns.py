"""Finding the predictor from which the response, or a column beside it, was made.

An event that is made from a status, or an offset from an exposure, leaves its source in X. The
source then explains the response in place of the real predictors.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._common.doubt import Doubt, data_doubt
from ..._common.refusal import grave_doubt
from ..._common.types import Array
from ...advice import use
from ...model.family.columns import Column
from ...model.family.likelihood import Likelihood
from ..columns.events import MOST_STATUSES
from ..encoding.encoding import Encoding
from ..formulas.syntax import columns_in, parse
from ..observations import Observations
from ..tables.excerpt import Excerpt, column as column_of

_SCREENED_ROWS = 24
_FEWEST_VALUES = 5  # Weights or trials with fewer may well follow a predictor by design.
_FEWEST_ROWS = 25  # Outside the commonest response. A strong effect may well separate fewer.
_CLEAR_GAP = 2.0  # Times the widest step between the values within a class.
_LOG_COINCIDENCE = np.log(1e-6)


class Suspects(NamedTuple):
    """The predictors that the user did not single out, as some rows show them."""

    X: Any
    numbers: dict[int, str]  # The names of the numeric ones, by their place in X.
    factors: dict[str, list[int]]  # The places of each factor's indicators.

    @classmethod
    def of(cls, X: Any, encoding: Encoding, penalized: Array) -> "Suspects":
        """A predictor that is unpenalised, or that a formula names, is there on purpose."""
        sources = set(encoding.columns)
        if encoding.recipe is not None:
            text = encoding.recipe.text
            sources -= set(columns_in(text, parse(text, []).terms, encoding.columns))
        places = {name: j for j, name in enumerate(encoding.names) if penalized[j]}
        numbers = {j: name for name, j in places.items() if name in sources}
        factors = {
            factor: [places[name] for name in members]
            for factor, members in encoding.factors.items()
            if factor in sources and all(name in places for name in members)
        }
        return cls(X, numbers, factors)

    def that_may_give(self, codes: Array) -> Iterator[tuple[str, Array]]:
        """Give the name and values of each that a few rows do not rule out as the codes' source."""
        rows = _spread_rows(codes)
        block = self.X[rows].toarray() if sparse.issparse(self.X) else self.X[rows]
        is_function, is_monotone, repeats = _relation(block, codes[rows])
        possible = is_function & (is_monotone | (repeats >= len(rows) - MOST_STATUSES))
        for j in np.flatnonzero(possible).tolist():
            if j in self.numbers:
                yield self.numbers[j], column_of(self.X, j)
        for factor, places in self.factors.items():
            yield factor, self.X[:, places] @ np.arange(1.0, len(places) + 1)


def _spread_rows(codes: Array) -> Array:
    """Pick a few rows from each of several codes, from the least to the most, and some others."""
    levels = np.unique(np.linspace(0, codes.max(), _SCREENED_ROWS // 2).round())
    each = _SCREENED_ROWS // len(levels)
    of_levels = np.concatenate([np.flatnonzero(codes == level)[:each] for level in levels])
    # If no code repeats, those are too few to show that a column has many values.
    others = np.linspace(0, len(codes) - 1, _SCREENED_ROWS).astype(int)
    return np.union1d(of_levels, others)


def _relation(block: Array, codes: Array) -> tuple[Any, Any, Any]:
    """Say if the codes are a function of each column, and a monotone one; and count its ties."""
    order = np.argsort(block, axis=0)
    in_order = np.take_along_axis(block, order, axis=0)
    tied = in_order[1:] == in_order[:-1]
    steps = np.diff(codes[order], axis=0)
    is_function = ~(tied & (steps != 0)).any(axis=0)
    is_monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    return is_function, is_monotone, tied.sum(axis=0)


def _are_two_kinds(predictor: Array, codes: Array) -> bool:
    """Say if the predictor parts two classes as a measurement may, such as petals two species.

    Each class then has a spread of its own, and there is a gap between them. A cut through a
    score leaves no gap, and a copy of the response leaves one that is wider than the classes.
    """
    if codes.max() != 1:
        return False
    low, high = sorted((np.unique(predictor[codes == code]) for code in (0, 1)), key=min)
    if min(len(low), len(high)) < _FEWEST_VALUES:
        return False
    steps = np.concatenate([np.diff(low), np.diff(high)])
    return bool(_CLEAR_GAP * steps.max() < high[0] - low[-1] < steps.sum())


def _source(suspects: Suspects, made: Column, is_indicator: bool) -> str | None:
    """Name a predictor of which the column is a function, if that cannot be a coincidence.

    The function must be monotone, unless the predictor has few values, and either shares the
    column's name or gives an indicator.
    """
    values = made.values.codes if isinstance(made.values, pd.Categorical) else made.values
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    log_arrangements = special.gammaln(len(codes) + 1) - special.gammaln(counts + 1).sum()
    log_allowed = _LOG_COINCIDENCE + log_arrangements - np.log(suspects.X.shape[1])
    if log_allowed < 0:
        return None
    for name, predictor in suspects.that_may_give(codes):
        is_function, is_monotone, repeats = _relation(predictor[:, None], codes)
        if not is_function or (is_monotone and _are_two_kinds(predictor, codes)):
            continue
        any_function = is_indicator or name == made.title
        if is_monotone and (any_function or len(counts) >= _FEWEST_VALUES):
            return name
        distinct = len(codes) - repeats
        log_functions = distinct * np.log(len(counts))
        if any_function and distinct <= MOST_STATUSES and log_functions < log_allowed:
            return name
    return None


class _Made(NamedTuple):
    """A column that may have been made from a predictor."""

    role: str
    column: Column  # Its values in the excerpt.
    is_indicator: bool = False
    is_outcome: bool = False  # Whether its source would give the response away.


def _columns_to_trace(
    family: Likelihood, observed: Observations | None, excerpt: Excerpt, k: int
) -> Iterator[_Made]:
    y = excerpt.Y[:, k]
    if len(y) - np.unique(y, return_counts=True)[1].max() >= _FEWEST_ROWS:
        yield _Made("the response", Column("", y), is_indicator=True, is_outcome=True)
    if observed is None:  # The rows came lazily, so the excerpt is all that is left of them.
        yield _Made("the weights", Column("weights", excerpt.weights))
        return
    holds = {declared.name: declared.holds for declared in family.columns}
    for key, whole in observed.columns.items():
        if key == "kinship" or key.startswith("slope "):  # Neither is made from a predictor.
            continue
        column = whole.at(excerpt.position)
        role = "the " + key.split()[0].replace("_", " ")
        is_status = holds.get(key) == "indicator"
        yield _Made(role, column, is_indicator=is_status, is_outcome=is_status)
        if holds.get(key) == "numbers" and np.ptp(column.values):  # Successes plus failures.
            yield _Made(f"{role} less the response", Column("", column.values - y), is_outcome=True)


def derived_doubts(
    suspects: Suspects, family: Likelihood, observed: Observations | None, excerpt: Excerpt, k: int
) -> Iterator[Doubt]:
    """Doubt each predictor that is the source of response k, or of a column beside it."""
    for role, column, is_indicator, is_outcome in _columns_to_trace(family, observed, excerpt, k):
        name = _source(suspects, column, is_indicator)
        if name is None:
            continue
        problem = f"Column {name!r} determines {role}, yet it is among the predictors."
        remedy = "If it is not meant as one, use " + use(drop=name) + "."
        if is_outcome:
            yield grave_doubt("derived_column", f"{problem} It would hide the real ones.", remedy)
        else:
            silence = " If it is, name it in a formula or in " + use(unpenalized=...) + "."
            yield data_doubt(f"{problem} " + remedy + silence)
