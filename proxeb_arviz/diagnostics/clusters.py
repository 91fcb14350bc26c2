"""Checks that the clusters which were given account for the rows that resemble each other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._common.types import Array
from ..results.fit import Fit
from .case import Review, quick_check
from .finding import Doubt
from .inspection import FALSE_ALARM

_MOST_FACTORS = 20
_MOST_COLUMNS = 60
_SWEEPS = 25  # Of taking out the means of two factors in turn.


class _Grouping(NamedTuple):
    name: str
    codes: Array

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    def crossed(self, other: "_Grouping") -> "_Grouping":
        pairs = self.codes.astype(np.int64) * other.size + other.codes
        return _Grouping(f"{other.name}:{self.name}", np.unique(pairs, return_inverse=True)[1])

    def centred(self, block: Array, weights: Array) -> Array:
        """Take each group's weighted mean from the columns of a block."""
        n = len(weights)
        members = sparse.csr_array((weights, (self.codes, np.arange(n))))
        means = members @ block / np.bincount(self.codes, weights)[:, None]
        return block - means[self.codes]


def _categorical_predictors(fit: Fit) -> Iterator[_Grouping]:
    encoding = fit.problem.encoding
    places = {name: j for j, name in enumerate(encoding.names)}
    for name, members in encoding.factors.items():
        if name in encoding.levels or (name in encoding.categorical and ":" not in name):
            indicators = fit.model.design.X[:, [places[member] for member in members]]
            keys = indicators @ np.sqrt(np.arange(2.0, len(members) + 2))
            yield _Grouping(name, np.unique(keys, return_inverse=True)[1])


def _residual_squares(block: Array, weights: Array) -> float:
    """The weighted sum of squares that is left of the last column, after regression on the rest."""
    rows = block * np.sqrt(weights)[:, None]
    slopes = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
    return float(np.sum((rows[:, -1] - rows[:, :-1] @ slopes) ** 2))


def _cells_matter(block: Array, weights: Array, pair: list[_Grouping], level: float) -> bool:
    """Make an F test of the cells of two factors, beside their own effects and the columns'."""
    first, second = pair
    cells = first.crossed(second)
    spent = cells.size - (first.size + second.size - 1)
    left = len(weights) - cells.size - block.shape[1]
    if spent < 3 or left < 10:
        return False
    additive = block
    for _ in range(_SWEEPS):
        additive = second.centred(first.centred(additive, weights), weights)
    within = _residual_squares(cells.centred(block, weights), weights)
    between = _residual_squares(additive, weights) - within
    ratio = between / spent / max(within / left, 1e-300)
    return bool(ratio > 1.5 and special.fdtrc(spent, left, ratio) < level)


@quick_check
def labels_that_recur(review: Review) -> Iterator[Doubt]:
    """Doubt a factor whose labels seem to mean other clusters at each level of another factor."""
    fit = review.fit
    random = fit.model.random
    if not random.factors or fit.foreign or not review.enough_draws:
        return
    names = [factor["name"] for factor in random.factors]
    factors = [_Grouping(name, codes) for name, codes in zip(names, random.codes.T, strict=True)]
    predictors = list(_categorical_predictors(fit))[:_MOST_FACTORS]
    pairs = [[own, other] for k, own in enumerate(factors) for other in factors[:k] + predictors]

    def is_fitted(cells: _Grouping) -> bool:
        return any(factor.crossed(cells).size == factor.size for factor in factors)

    pairs = [pair for pair in pairs if not is_fitted(pair[0].crossed(pair[1]))]
    if not pairs:
        return
    weights, residuals = review.working_residuals
    block = np.column_stack([review.foremost_columns(_MOST_COLUMNS), residuals])
    for pair in pairs:
        if _cells_matter(block, weights, pair, FALSE_ALARM / len(pairs)):
            own, other = (grouping.name for grouping in pair)
            yield Doubt(
                "nested_clusters",
                f"Rows that share both {other!r} and {own!r} resemble each other more than the two "
                "explain apart. That happens when labels start afresh at each level of the other "
                "factor. Other columns can be selected in place of those clusters.",
                f"Add (1 | {other}:{own}) to a formula, or give each cluster a label of its own.",
            )
