"""The rows that a contrast averages over, and their subgroups."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.doubt import Doubt
from .._common.types import Array
from .._common.words import number
from ..data.columns.interpretation import as_levels, interpret
from ..data.columns.row_columns import Given, located
from ..data.encoding.gaps import encoded
from ..data.grouping.slope_columns import new_slopes
from ..data.observations import row_labels
from ..data.tables.excerpt import column
from ..data.tables.named_table import NamedTable, as_table
from ..errors import InputError, listing
from ..model.family.columns import RowColumn
from ..prediction.completions import COMPLETIONS, completed_tables
from ..prediction.extrapolation import extrapolation_doubts
from ..prediction.fitted_table import fitted_table
from ..prediction.membership import Membership
from ..prediction.new_columns import new_columns
from ..prediction.new_rows import takes_gaps
from ..prediction.new_tables import coded_rows, new_table, refuse_gaps
from ..prediction.rows import PredictionRows
from ..results.fit import Fit
from .settings import Setting, label_of

FEW_VALUES = 12  # A number with more is cut into thirds, to make subgroups.
_MOST_SUBGROUPS = 100
_ENOUGH_COMPLETED = 2000  # Rows, each completion of which counts as one.
_MOST_CHECKED = 5000  # New rows that are checked for values far outside the fitted ones.


class Population(NamedTuple):
    table: Any  # The predictors, coded as floats. It has no gap, and may be sparse.
    rows: PredictionRows  # All else about each row. Its X has no columns.
    weights: Array  # How much each row counts in an average.
    #: The table as it was given, and each row's place in it.
    given: NamedTable
    places: Array

    @classmethod
    def fitted(cls, fit: Fit, columns: Mapping[str, Any]) -> "Population":
        if columns.get("clusters") is not None:
            raise InputError("clusters are those of new rows, so give X_new too.")
        table = fitted_table(fit, "An average over the fitted rows")
        labels, design = fit.problem.labels, fit.model.design
        given = NamedTable(np.empty((len(labels), 0)), [], True, pd.Index(labels))
        beside = new_columns(fit, given, columns, are_new=False, scored=False)
        rows = PredictionRows(given.values, labels, beside, Membership.fitted(fit.model), fit.seed)
        are_frequencies = fit.model.likelihood.weights_are_frequencies
        weights = design.row_weights if are_frequencies else design.row_counts
        if columns.get("weights") is not None:
            weights = rows.values("weights")
        return cls(table, rows, _by_trials(weights, rows), given, np.arange(len(labels)))

    @classmethod
    def new(cls, fit: Fit, X_new: Any, columns: Mapping[str, Any]) -> "Population":
        encoding = fit.problem.encoding
        given = new_table(X_new, encoding)
        membership = Membership.new(fit.model, given, columns.get("clusters"))
        table = coded_rows(given, encoding)
        n = len(table)
        if not n:
            raise InputError("X_new has no rows to average over.")
        given = encoding.preparation.of_missing_codes().of_table(given)
        beside = new_columns(fit, given, columns, are_new=True, scored=False)
        labels = row_labels(given.rows, n)
        rows = PredictionRows(np.empty((n, 0)), labels, beside, membership, fit.seed)
        places = np.arange(n)
        if not takes_gaps(fit):
            refuse_gaps(dict(zip(encoding.columns, table.T, strict=True)), n)
        elif np.isnan(table).any():
            count = int(np.clip(_ENOUGH_COMPLETED // n, 1, COMPLETIONS))
            blocks = completed_tables(fit, table, labels, fit.seed, count)
            table = np.concatenate([np.concatenate(block.swapaxes(0, 1)) for block in blocks])
            places = places.repeat(count)
        rows = rows.at(places)._replace(doubts=[*membership.doubts, *_far_values(fit, table)])
        weights = rows.values("weights") if "weights" in beside else np.ones(len(places))
        return cls(table, rows, _by_trials(weights, rows), given, places)

    def values(self, j: int) -> Array:
        return column(self.table, j)

    def under(self, fit: Fit, index: Array, setting: Setting, value: float) -> PredictionRows:
        """Some of the rows, with one column set to a value. No value changes their random draws."""
        table = self.table[index]
        table = table.toarray() if sparse.issparse(table) else np.asarray(table, float)
        table[:, setting.place] = value
        rows = self.rows.at(index)
        membership = rows.membership
        factors = fit.model.random.factors
        on_it = [k for k, factor in enumerate(factors) if factor.get("slope") == setting.column]
        if on_it and membership.slopes is not None:
            label = label_of(fit.problem.encoding, setting.column, value)
            slopes = membership.slopes.copy()
            one_row = as_table(pd.DataFrame({setting.column: [label]}))
            slopes[:, on_it] = new_slopes([factors[k] for k in on_it], one_row)
            membership = membership.with_slopes(slopes)
        X = encoded(table, fit.problem.encoding)
        return rows._replace(X=X, membership=membership, keyed_by_label=True)

    def subgroups(self, fit: Fit, by: Any) -> dict[Any, Array]:
        """The rows of each subgroup, by its label. With no ``by`` there is one, labelled None."""
        if by is None:
            return {None: np.arange(len(self.weights))}
        values = self._column(fit, by)
        if not isinstance(values, pd.Categorical):
            values = _as_subgroups(values)
        values = values.remove_unused_categories()
        if pd.isna(values).any():
            raise InputError(
                f"by is missing in {pd.isna(values).sum():,} rows. Give those a label."
            )
        if len(values.categories) > _MOST_SUBGROUPS:
            count = len(values.categories)
            raise InputError(f"by makes {count:,} subgroups, and the most is {_MOST_SUBGROUPS}.")
        found = {label: np.flatnonzero(values == label) for label in values.categories}
        return {label: rows for label, rows in found.items() if self.weights[rows].any()}

    def _column(self, fit: Fit, by: Any) -> Any:
        """Find a column by its name, or read the values that were given for each row."""
        encoding = fit.problem.encoding
        if isinstance(by, str) and by in encoding.columns:
            values = self.values(encoding.columns.index(by))
            if by not in encoding.levels:
                return values
            return pd.Categorical.from_codes(values.astype(int), pd.Index(encoding.levels[by]))
        if isinstance(by, str) and by not in self.given.names:
            others = {} if self.given.names else self._fitted_labels(fit)
            if by not in others:
                raise InputError(
                    f"by names {by!r}, which is none of the columns "
                    f"{listing([*encoding.columns, *others])}. Give its value in each row instead."
                )
            return others[by]
        raw, _ = located(self.given, Given(RowColumn("by", "labels"), by))
        return (interpret("by", raw) if raw.dtype.kind in "iuf" else as_levels(raw))[self.places]

    def _fitted_labels(self, fit: Fit) -> dict[str, Any]:
        """The fitted rows' clusters and strata, by the names of their columns."""
        random, titles = fit.model.random, fit.problem.encoding.titles
        found = {}
        for k, factor in enumerate(random.factors):
            labels = pd.Categorical.from_codes(random.codes[:, k], pd.Index(factor["levels"]))
            found[":".join(factor["columns"])] = labels
        if "strata" in self.rows.columns:
            found[titles.get("strata", "strata")] = self.rows.values("strata")
        return found


def _by_trials(weights: Array, rows: PredictionRows) -> Array:
    """A row of a binomial stands for as many individuals as it has trials."""
    if (weights < 0).any() or not weights.any():
        raise InputError("The weights must not be negative, nor all zero.")
    trials = rows.values("trials")
    return weights if trials is None else weights * trials


def _as_subgroups(numbers: Array) -> pd.Categorical:
    """Take each value as a subgroup if they are few. Otherwise cut them into thirds."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if len(distinct) <= FEW_VALUES:
        as_written = distinct if (distinct % 1).any() else distinct.astype(int)
        return pd.Categorical(numbers, distinct).rename_categories(as_written)
    thirds = pd.qcut(numbers, 3, labels=False, duplicates="drop")
    if np.nanmax(thirds) == 0:  # Most rows have the same value.
        thirds = np.where(np.isnan(numbers), np.nan, numbers != np.nanmedian(numbers))
    ends = pd.Series(numbers).groupby(thirds).agg(["min", "max"])
    labels = [" to ".join(dict.fromkeys(map(number, pair))) for pair in ends.to_numpy()]
    if len(set(labels)) < len(labels):
        labels = [f"{low:.12g} to {high:.12g}" for low, high in ends.to_numpy()]
    return pd.Categorical(thirds, ends.index).rename_categories(labels)


def _far_values(fit: Fit, table: Array) -> list[Doubt]:
    some = table[:: 1 + len(table) // _MOST_CHECKED]
    encoding = fit.problem.encoding
    return list(
        extrapolation_doubts(fit.model.design, encoding.names, encoded(some, encoding), None)
    )
