"""The features that the regressions among predictors see, and the values that a gap may take."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common.types import Array

MOST_LEVELS = 32  # Of a factor that have an indicator, and of a number's values that are listed.
_FEW_VALUES = 12  # A number with no more than these takes only the values that were seen.
_HEAPED = 0.2  # So does one that has the same value in this share of its rows.
_NOT_NORMAL = 9.0  # Jarque and Bera's statistic, which a normal column passes once in a hundred.
_KNOTS = 9
_TAIL_ROWS = 3  # Beyond the outermost knot,
_FARTHEST_KNOT = 2.5  # whose normal score is at most this.
_FAR = 1e3  # In normal scores. The outer pieces go on this far.


class NormalScores(NamedTuple):
    """A rising broken line that gives a column a nearly normal distribution."""

    values: Array  # At its knots.
    scores: Array

    @classmethod
    def of(cls, column: Array) -> "NormalScores":
        reach = np.clip(-special.ndtri(min(_TAIL_ROWS / len(column), 0.5)), 1, _FARTHEST_KNOT)
        scores = np.linspace(-reach, reach, _KNOTS)
        values, distinct = np.unique(np.quantile(column, special.ndtr(scores)), return_index=True)
        scores = scores[distinct]
        slopes = np.diff(values) / np.diff(scores)
        return cls(
            np.r_[values[0] - _FAR * slopes[0], values, values[-1] + _FAR * slopes[-1]],
            np.r_[scores[0] - _FAR, scores, scores[-1] + _FAR],
        )

    def __call__(self, values: Array) -> Array:
        return np.interp(values, self.values, self.scores)

    def inverse(self, scores: Array) -> Array:
        return np.interp(scores, self.scores, self.values)

    def log_slope(self, values: Array) -> Array:
        slopes = np.diff(self.scores) / np.diff(self.values)
        return np.log(slopes[np.searchsorted(self.values[1:-1], values)])


class Coding(NamedTuple):
    """How one column becomes features, each with a mean near 0 and an sd near 1.

    A factor has indicators. A number has itself, and then its normal scores if those differ.
    """

    mean: Array
    sd: Array
    support: Array | None = None  # The only values that a gap may take, in order.
    indicated: Array | None = None  # A factor's levels that have an indicator.
    scores: NormalScores | None = None

    @classmethod
    def of(cls, column: Array, seen: Array, is_factor: bool) -> "Coding":
        """Learn it from a completed column. Its support is that of the ``seen`` rows."""
        values, counts = np.unique(column[seen], return_counts=True)
        if is_factor:
            commonest_first = values[np.argsort(-counts, kind="stable")]
            indicated = commonest_first[: np.clip(len(values) - 1, 1, MOST_LEVELS - 1)]
            indicators = column[:, None] == indicated
            return cls(indicators.mean(axis=0), _spread(indicators), values, indicated)
        support = _support(column[seen], values, counts)
        coding = cls(column.mean(keepdims=True), _spread(column[:, None]), support)
        if support is None and _jarque_bera(coding(column)[:, 0]) > _NOT_NORMAL:
            return coding._replace(scores=NormalScores.of(column))
        return coding

    @property
    def width(self) -> int:
        return len(self.mean) + (self.scores is not None)

    def __call__(self, values: Array) -> Array:
        """Give the features of some values, along a new last axis."""
        values = values[..., None]
        raw = values if self.indicated is None else values == self.indicated
        features = (raw - self.mean) / self.sd
        if self.scores is None:
            return features
        return np.concatenate([features, self.scores(values)], axis=-1)

    def places(self, values: Array) -> Array:
        """Find the nearest member of the support for each value."""
        assert self.support is not None
        return np.searchsorted((self.support[1:] + self.support[:-1]) / 2, values)


def _support(column: Array, values: Array, counts: Array) -> Array | None:
    """List a number's values if it has few or is heaped on one, as at zero. Else give None."""
    recurs = 2 * len(values) <= len(column)
    is_heaped = counts.max() >= max(_HEAPED * len(column), 3)
    if not (is_heaped or (recurs and len(values) <= _FEW_VALUES)):
        return None
    if len(values) <= MOST_LEVELS:
        return values
    heap = values[counts.argmax()]
    shares = np.linspace(0, 1, MOST_LEVELS - 1)
    return np.union1d(heap, np.quantile(column[column != heap], shares, method="nearest"))


def _jarque_bera(standardised: Array) -> float:
    squares = standardised**2
    skewness = np.mean(squares * standardised)
    excess_kurtosis = np.mean(squares**2) - 3
    return float(len(standardised) * (skewness**2 / 6 + excess_kurtosis**2 / 24))


def _spread(columns: Array) -> Array:
    """Each column's sd, or infinity if it is constant, so that its feature is zero."""
    return np.where(np.ptp(1.0 * columns, axis=0) > 0, columns.std(axis=0), np.inf)
