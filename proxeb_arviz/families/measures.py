"""Measures of how well predictions rank a response."""

import numpy as np

from .._common.types import Array

_MOST_RANKED = 3000  # Rows whose pairs are compared.


def auc(score: Array, successes: Array, failures: Array) -> float:
    """The area under the ROC curve, from each row's weight of successes and of failures.

    It is the chance that a success has a higher score than a failure. A tie counts as a half.
    """
    _, place = np.unique(score, return_inverse=True)
    successes_at = np.bincount(place, successes)
    failures_at = np.bincount(place, failures)
    failures_below = np.cumsum(failures_at) - failures_at / 2
    return float(successes_at @ failures_below / (successes_at.sum() * failures_at.sum()))


def concordance(risk: Array, time: Array, event: Array, weights: Array) -> float:
    """Harrell's C-index: the share of comparable pairs in which the higher risk ends sooner."""
    few = slice(None, None, -(-len(time) // _MOST_RANKED))
    risk = risk[few]
    time = time[few]
    pairs = (time[:, None] < time) * (event * weights)[few, None] * weights[few]
    return float(0.5 + 0.5 * np.sum(pairs * np.sign(risk[:, None] - risk)) / pairs.sum())
