"""Filling the gaps of rows that have no response, by regressions among the fitted predictors."""

from collections.abc import Iterable

import numpy as np

from .._common.types import Array
from ..data.encoding.encoding import Encoding
from .codings import Coding
from .conditionals import Conditionals, features_of
from .sample import factors_among

_SWEEPS = 5  # Over the gaps of a row that has several.


class NewRows:
    def __init__(
        self, encoding: Encoding, fitted: Array, incomplete: Array, counts: Array, columns: Array
    ):
        """Learn to fill some ``columns`` from the fitted table, as completed and as it came."""
        seen = ~np.isnan(incomplete)
        codings = list(map(Coding.of, fitted.T, seen.T, factors_among(encoding, incomplete)))
        features = features_of(fitted, codings)
        wanted = {j: seen[:, j] for j in columns.tolist()}
        self.conditionals = Conditionals(fitted, features, codings, wanted, counts)
        self.lowest = fitted.min(axis=0)
        self.highest = fitted.max(axis=0)

    def completions(self, table: Array, count: int, rngs: Iterable[np.random.Generator]) -> Array:
        """Fill some rows ``count`` times, as (completion, row, column). Each has a generator.

        No value is beyond those that were fitted, so any formula can take it.
        """
        filled = np.repeat(table[None], count, axis=0)
        if not len(table):
            return filled
        conditionals = self.conditionals
        absent = np.isnan(table)
        uniforms = _uniforms(absent.sum(axis=1), count, rngs)
        number = np.cumsum(absent).reshape(absent.shape) - 1  # Of each gap, in the rows' order.
        start = features_of(table[:, conditionals.columns], list(conditionals.codings.values()))
        features = np.repeat(np.nan_to_num(start)[None], count, axis=0)
        has_several = absent.sum(axis=1) > 1
        for sweep in range(_SWEEPS):
            is_due = has_several | (sweep == _SWEEPS - 1)
            for j in conditionals.proposals:
                rows = np.flatnonzero(absent[:, j] & is_due)
                of_rows = uniforms[number[rows, j], sweep].T
                values = conditionals.quantiles(j, features[:, rows], of_rows)
                values = values.clip(self.lowest[j], self.highest[j])
                filled[:, rows, j] = values
                features[:, rows, conditionals.spans[j]] = conditionals.codings[j](values)
        return filled


def _uniforms(gaps: Array, count: int, rngs: Iterable[np.random.Generator]) -> Array:
    """Draw uniform numbers as (gap, sweep, completion), given how many gaps each row has.

    The last sweep has one in each of ``count`` equal parts, which steadies the completions' mean.
    """
    shapes = ((size, _SWEEPS + 1, count) for size in gaps)
    drawn = np.concatenate([rng.random(shape) for rng, shape in zip(rngs, shapes, strict=True)])
    uniforms, parts = drawn[:, :-1], drawn[:, -1].argsort(axis=-1)
    uniforms[:, -1] = (parts + uniforms[:, -1]) / count
    return uniforms
