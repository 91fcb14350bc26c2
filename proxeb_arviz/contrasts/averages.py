"""Each draw's average prediction over some rows, a block of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._common.types import Array
from ..decisions.unshrunk import unshrunk_draws
from ..model.family.columns import Column
from ..prediction.linear_predictor import linear_draws
from ..prediction.membership import Membership
from ..prediction.rows import PredictionRows
from ..results.fit import Fit
from .outcomes import Outcome
from .population import Population
from .settings import Setting

_BLOCK = 2**21  # Values that are held at once.
_BUDGET = 1e8  # Values that are worked out for one subgroup, over all the draws and settings,
_FEWEST_ROWS = 1000  # unless that would take fewer rows than these.
_ANCHOR_DRAWS = 2  # Of each chain, in which every row is predicted.


def _freed(fit: Fit, freed: set[str], conditional: bool) -> tuple[Fit, Array]:
    """Give the fit with the prior's pull out of some columns' terms, and its ``recentring``."""
    sources = fit.problem.encoding.sources
    columns = np.flatnonzero([not freed.isdisjoint(sources[name]) for name in fit.names])
    beta = fit.beta.values.copy()
    change = unshrunk_draws(fit, columns, conditional) - beta[..., columns]
    beta[..., columns] += change
    posterior = fit.groups["posterior"].assign(beta=fit.beta.copy(data=beta))
    recentring = -change @ fit.model.design.centres[columns]
    if fit.model.likelihood.absorbs_intercept:
        recentring = np.zeros(recentring.shape)
    return replace(fit, groups=fit.groups | {"posterior": posterior}), recentring


@dataclass(frozen=True)
class Averager:
    fit: Fit
    population: Population
    setting: Setting
    #: What each draw adds to the linear predictor, so that new coefficients keep its centre.
    recentring: Array

    @classmethod
    def of(
        cls,
        fit: Fit,
        population: Population,
        setting: Setting,
        freed: set[str],
        conditional: bool = False,
    ) -> "Averager":
        """Take the prior's pull out of the coefficients made from the ``freed`` columns."""
        freed_fit, recentring = _freed(fit, freed, conditional)
        if fit.competing is not None:
            freed_fit = replace(freed_fit, competing=_freed(fit.competing, freed, conditional)[0])
        return cls(freed_fit, population, setting, recentring)

    def at_draws(self, draws: slice) -> "Averager":
        return replace(self, fit=self.fit.at_draws(draws), recentring=self.recentring[:, draws])

    @cached_property
    def _widest(self) -> int:
        return max(len(self.fit.names), self.population.table.shape[1])

    def _blocks(self, rows: Array, value: float) -> Iterator[tuple[slice, PredictionRows]]:
        size = max(1, _BLOCK // self._widest)
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            yield part, self.population.under(self.fit, rows[part], self.setting, value)

    def _shares(self, rows: Array) -> Array:
        weights = self.population.weights[rows]
        return weights / weights.sum()

    def linear(self, rows: Array) -> Array:
        """The average linear predictor, as (chain, draw, value). It is that of the average row."""
        shares = self._shares(rows)
        X = np.zeros((len(self.setting.values), len(self.fit.names)))
        offsets = np.zeros(len(X))
        marks: dict[str, Any] = {}
        for k, value in enumerate(self.setting.values):
            for part, block in self._blocks(rows, value):
                X[k] += shares[part] @ block.X
                offsets[k] += np.sum(shares[part] * block.offsets())
                for name, known in block.membership.known.items():
                    marks.setdefault(name, np.zeros((len(X), known.shape[1])))
                    marks[name][k] += shares[part] @ known
        membership = Membership({name: sparse.csr_array(rows) for name, rows in marks.items()}, {})
        columns = {"offset": Column("offset", offsets)}
        average = PredictionRows(X, np.arange(len(X)), columns, membership)
        return linear_draws(self.fit, average) + self.recentring[..., None]

    def outcome(self, outcome: Outcome, rows: Array) -> Array:
        """The average of an outcome, as (chain, draw, value, item).

        Of very many rows, an even sample shows how that varies between draws. All of them are
        predicted in a few draws, which gives the factor by which the sample is off.
        """
        each = self.recentring.size * len(self.setting.values) * outcome.cost
        most = max(int(_BUDGET / each), _FEWEST_ROWS)
        shares = self._shares(rows)
        if len(rows) <= 2 * most or self.fit.model.random.joins_rows:
            return self._exactly(outcome, rows, shares)
        places = np.searchsorted(shares.cumsum(), (np.arange(most) + 0.5) / most)
        sampled = self._exactly(outcome, rows[places], np.full(most, 1 / most))
        few = slice(None, None, max(1, self.recentring.shape[1] // _ANCHOR_DRAWS))
        whole = self.at_draws(few)._exactly(outcome.at_draws(few), rows, shares).mean(axis=(0, 1))
        rough = sampled[:, few].mean(axis=(0, 1))
        return sampled * np.divide(whole, rough, out=np.ones(rough.shape), where=rough > 0)

    def _exactly(self, outcome: Outcome, rows: Array, shares: Array) -> Array:
        size = max(1, _BLOCK // (self.recentring.size * outcome.cost))
        totals = []
        for value in self.setting.values:
            total: Any = 0.0
            for part, block in self._blocks(rows, value):
                for start in range(0, len(block.labels), size):
                    some = slice(start, start + size)
                    few = block.at(some)
                    linear = linear_draws(self.fit, few) + self.recentring[..., None]
                    total = total + shares[part][some] @ outcome(linear, few, rows[part][some])
            totals.append(total)
        return np.stack(totals, axis=2)
