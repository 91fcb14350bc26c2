"""The distribution of each column that has gaps, given the other predictors of its unit.

A unit is a row; or a cluster, for a column that is the same in all the rows of each.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from .._common.types import Array
from .codings import Coding
from .neighbours import neighbours_of
from .proposals import Levels, Numbers, Offer
from .regressions import Equation, Regressions

_SETTLING = 6  # Updates that bring the groupings' effects and the levels' odds from zero.


def features_of(table: Array, codings: Sequence[Coding]) -> Array:
    """Code the columns along a table's last axis, after a first feature that is constant."""
    coded = [coding(table[..., j]) for j, coding in enumerate(codings)]
    return np.concatenate([np.ones((*table.shape[:-1], 1)), *coded], axis=-1)


def _spans(codings: Sequence[Coding]) -> list[slice]:
    ends = np.cumsum([1, *(coding.width for coding in codings)]).tolist()
    return list(map(slice, ends, ends[1:]))


class Conditionals:
    """It holds each chain's features, as (chain, unit, feature), for only the columns it uses."""

    def __init__(
        self,
        table: Array,
        features: Array,
        codings: Sequence[Coding],
        seen: Mapping[int, Array],
        weights: Array,
        groupings: Sequence[Array] = (),
        chains: int = 1,
        rng: np.random.Generator | None = None,
    ):
        """Learn from one completed ``table`` of the units, and its ``features``.

        ``seen`` marks the units that have a value, for each column that is to be predicted. With no
        generator, the regressions are estimated and not drawn.
        """
        spans = _spans(codings)
        predictors = {j: np.append(0, neighbours_of(features[seen[j]], spans[j])) for j in seen}
        self.proposals: dict[int, Numbers | Levels] = {}
        for j in seen:
            if codings[j].support is None:
                self.proposals[j] = Numbers(codings[j], table[:, j], features[:, predictors[j]])
            else:
                self.proposals[j] = Levels(codings[j], chains)

        owner = np.repeat(np.arange(len(codings)), [coding.width for coding in codings])
        wanted = np.concatenate([chosen[1:] for chosen in predictors.values()])
        #: The columns of the table that it reads or predicts.
        self.columns = np.union1d(owner[wanted - 1], list(seen)).tolist()
        self.codings = {j: codings[j] for j in self.columns}
        self.spans = dict(zip(self.columns, _spans(list(self.codings.values())), strict=True))
        kept = np.append(0, 1 + np.flatnonzero(np.isin(owner, self.columns)))
        self.features = np.repeat(features[None, :, kept], chains, axis=0)
        equations = [
            Equation(self.spans[j].start + proposal.targets, np.searchsorted(kept, predictors[j]))
            for j, proposal in self.proposals.items()
        ]
        self.equation_of = {j: number for number, j in enumerate(self.proposals)}
        self.regressions = Regressions(equations, self.features.shape, weights, groupings, rng)
        for _ in range(_SETTLING):
            self.update(np.broadcast_to(table, (chains, *table.shape)), slice(None))

    def update(self, tables: Array, rows: Array | slice) -> None:
        """Draw every parameter, given the features. Each unit has one of the tables' ``rows``."""
        regressions = self.regressions
        regressions.update(self.features)
        for j, proposal in self.proposals.items():
            if isinstance(proposal, Levels):
                expected = regressions.expected(self.equation_of[j], self.features, slice(None))
                proposal.update(tables[:, rows, j], expected, regressions.weights, regressions.rng)

    def _sd(self, j: int) -> Array:
        return self.regressions.sd[:, self.regressions.parts[self.equation_of[j]]]

    def _expected(self, j: int, units: Array) -> Array:
        features = self.features.take(units, axis=1)
        return self.regressions.expected(self.equation_of[j], features, units)

    def offer(
        self, j: int, units: Array, present: Array, turn: int, rng: np.random.Generator
    ) -> Offer:
        """Offer values for column j in some units. A round may have several turns."""
        return self.proposals[j].offer(present, self._expected(j, units), self._sd(j), turn, rng)

    def draw(self, j: int, units: Array, rng: np.random.Generator) -> Array:
        uniforms = rng.random((len(self.features), len(units)))
        return self.proposals[j].quantiles(self._expected(j, units), self._sd(j), uniforms)

    def take(self, j: int, units: Array, values: Array) -> None:
        """Give column j new values in some units."""
        self.features[:, units, self.spans[j]] = self.codings[j](values)

    def quantiles(self, j: int, features: Array, uniforms: Array) -> Array:
        """Turn uniform numbers into values of column j, in new units that have these features."""
        expected = self.regressions.expected(self.equation_of[j], features, None)
        return self.proposals[j].quantiles(expected, self._sd(j), uniforms)
