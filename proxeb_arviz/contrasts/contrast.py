"""``contrast``: adjusted means, with their differences and ratios."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from .._common import checks
from .._common.doubt import announce
from .._common.refusal import accepted_codes, refuse_grave
from .._common.types import Array, Column, Columns, Container, Table
from ..errors import InputError
from ..model.family.survival import Survival
from ..prediction.fitted_table import fitted_table, seen_values
from ..results.container import read_fit
from ..results.draws import SAMPLE_DIMS
from ..results.fit import Fit
from .averages import Averager
from .outcomes import MeanResponse, TimeToEvent, chosen_time
from .population import Population
from .settings import Setting, named_column

#: A subgroup's dimension has its column's name, unless that is one of these.
_TAKEN = {*SAMPLE_DIMS, "value", "comparison", "category", "mean", "difference", "ratio"}


def contrast(
    idata: Container,
    column: str,
    X_new: Table | None = None,
    *,
    values: Sequence[Any] | None = None,
    by: Column | None = None,
    time: float | None = None,
    shrunk: bool = False,
    offset: Column | float | None = None,
    trials: Column | int | None = None,
    strata: Column | float | None = None,
    weights: Column | float | None = None,
    clusters: Column | Columns | Table | None = None,
    accept: str | Iterable[str] = (),
) -> xr.Dataset:
    """Set a column to each of some values in every row, predict, and average.

    The rest of each row stays as it is: its other predictors, its offset, its random effects and
    its propensity score. So the result is an average effect, on the scale of the response.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit``, ``load`` or ``align`` returns it.
    column : str
        A column of the table that was fitted, and not a term of its formula.
    X_new : table, optional
        The rows to average over, as ``predict`` takes them. By default they are the fitted ones.
    values : sequence, optional
        By default, every level of a factor or of a number with two values. For any other number,
        its lower and its upper quartile.
    by : one column or its name, optional
        Average within each of its levels. A number with over twelve values is cut into thirds.
    time : float, optional
        Under ``"cox"``, the time by which the risk is wanted. By default it is the median time.
    shrunk : bool
        Use the posterior's own draws. Otherwise a Laplace prior's pull on the terms of ``column``
        and ``by`` is taken out, as in ``effects``.
    offset, trials, strata, clusters : optional
        As for ``predict``.
    weights : one column or its name, optional
        How much each row counts. The fitted rows count by their sampling weights, and by any
        weights that are frequencies. A binomial's rows count by their trials too.
    accept : str or several, optional
        As for ``predict``.

    Returns
    -------
    xarray.Dataset
        Draws, which ``az.summary`` reads. ``mean`` runs along ``value``. ``difference`` and
        ``ratio`` set each later value against the first, along ``comparison``. ``by`` adds a
        dimension of its own name, and the levels of an ordinal response add ``category``.

        For a yes-or-no response the mean is the risk. Under ``"cox"`` it is the risk by
        ``attrs["time"]``, and ``restricted_mean`` is the mean time until then without an event.
        That has a ``restricted_mean_difference`` and a ``restricted_mean_ratio`` too.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes(scaled=False)
    >>> idata = pe.fit(X, y > 140, random_seed=1)
    >>> risks = pe.contrast(idata, "bmi", values=[22, 32])
    >>> risks["mean"].mean(("chain", "draw")).values.round(1).tolist()
    [0.4, 0.7]
    """
    beside = {"offset": offset, "trials": trials, "strata": strata, "clusters": clusters}
    beside["weights"] = weights
    question = Question.of(read_fit(idata), column, X_new, values, by, beside, accept)
    found = question.averages(time, checks.flag("shrunk", shrunk))
    for name in list(found):
        first = found[name].isel(value=0, drop=True)
        later = found[name].isel(value=slice(1, None)).rename(value="comparison")
        start = "" if name == "mean" else f"{name}_"
        if later.size:
            found[f"{start}difference"] = later - first
            found[f"{start}ratio"] = later / first
    return found


@dataclass(frozen=True)
class Question:
    """What is to be set, in which rows, and within which of their subgroups."""

    fit: Fit
    population: Population
    setting: Setting
    seen: Array  # The column's values in the fitted rows.
    by: str | None  # The name of the subgroups.
    subgroups: dict[Any, Array]

    @classmethod
    def of(
        cls,
        fit: Fit,
        column: Any,
        X_new: Any = None,
        values: Any = None,
        by: Any = None,
        beside: Mapping[str, Any] | None = None,
        accept: Any = (),
    ) -> Self:
        encoding = fit.problem.encoding
        if fit.problem.summaries is not None:
            raise InputError("Summary statistics have no rows to predict. Use pe.effects.")
        name = named_column(encoding, column)
        place = encoding.columns.index(name)
        if X_new is None:
            population = Population.fitted(fit, beside or {})
            seen = seen_values(fit, population.table, place)
        else:
            population, seen = _new_population(fit, X_new, name, beside or {})
        setting = Setting.of(encoding, name, seen, values)
        if encoding.recipe is not None:
            setting.check(encoding, population.table[0])
        doubts = [*population.rows.doubts, *setting.doubts(seen)]
        refuse_grave(doubts, accepted_codes(accept))
        announce(doubts)
        subgroups = population.subgroups(fit, by)
        if by is not None and not isinstance(by, str):
            by = str(getattr(by, "name", None) or "by")
        return cls(fit, population, setting, seen, by, subgroups)

    def at(self, values: Array) -> Self:
        """Ask about other values of a number."""
        setting = Setting.of(self.fit.problem.encoding, self.setting.column, self.seen, values)
        return replace(self, setting=setting)

    def within(self, by: str) -> Self:
        """Ask about the subgroups of one column."""
        return replace(self, by=by, subgroups=self.population.subgroups(self.fit, by))

    def _averager(self, shrunk: bool, conditional: bool = False) -> Averager:
        freed = set() if shrunk else {self.setting.column, self.by or self.setting.column}
        return Averager.of(self.fit, self.population, self.setting, freed, conditional)

    def linear_averages(self) -> Array:
        """The average linear predictor, as (chain, draw, value, subgroup)."""
        averager = self._averager(shrunk=False, conditional=True)
        return np.stack([averager.linear(rows) for rows in self.subgroups.values()], axis=-1)

    def averages(
        self, time: Any, shrunk: bool = False, with_area: bool = True, step: int = 1
    ) -> xr.Dataset:
        """The averages on the response's scale, in every ``step``-th draw."""
        family = self.fit.model.likelihood
        averager = self._averager(shrunk).at_draws(slice(None, None, step))
        attrs: dict[str, Any] = {"column": self.setting.column}
        groups = self.subgroups.values()
        if isinstance(family, Survival):
            attrs["time"] = chosen_time(self.fit, time)
            of_time = TimeToEvent.of(averager.fit, self.population.rows, attrs["time"], with_area)
            values = np.stack([averager.outcome(of_time, rows) for rows in groups], axis=3)
            variables = {"mean": values[..., 0]}
            if with_area:
                variables["restricted_mean"] = values[..., 1]
        elif time is not None:
            raise InputError("time is for survival times, so leave it out.")
        elif family.link.is_identity:
            variables = {"mean": np.stack([averager.linear(rows) for rows in groups], axis=3)}
        else:
            mean = MeanResponse(family, averager.fit.scalars)
            values = np.stack([averager.outcome(mean, rows) for rows in groups], axis=3)
            variables = {"mean": values if family.categories else values[..., 0]}
        return self._labelled(variables, averager.fit).assign_attrs(attrs)

    @property
    def by_dim(self) -> str:
        return "by" if self.by is None or self.by in _TAKEN else self.by

    def _labelled(self, variables: dict[str, Array], fit: Fit) -> xr.Dataset:
        coords = {dim: fit.beta[dim].values for dim in SAMPLE_DIMS}
        coords |= {
            "value": pd.Index(self.setting.labels),
            self.by_dim: pd.Index(list(self.subgroups)),
        }
        if fit.model.likelihood.categories:
            coords["category"] = np.array(fit.model.likelihood.categories, object)
        found = xr.Dataset(
            {name: (list(coords), draws) for name, draws in variables.items()}, coords
        )
        return found.isel({self.by_dim: 0}, drop=True) if self.by is None else found


def _new_population(
    fit: Fit, X_new: Any, column: str, beside: Mapping[str, Any]
) -> tuple[Population, Array]:
    """Read new rows, which need not have the column. Give its fitted values too, or else theirs."""
    encoding = fit.problem.encoding
    place = encoding.columns.index(column)
    has_rows = fit.model.design.X is not None
    seen = seen_values(fit, fitted_table(fit, "A contrast"), place) if has_rows else None
    if isinstance(X_new, pd.DataFrame) and column not in X_new and seen is not None:
        X_new = X_new.assign(**{column: Setting.of(encoding, column, seen).labels[0]})
    population = Population.new(fit, X_new, beside)
    return population, population.values(place) if seen is None else seen
