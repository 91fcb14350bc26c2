"""Measures of how well predictions rank a response."""

from typing import Any

import numpy as np

from .._common.types import Array

_MOST_PAIRS = 20_000_000  # Beyond these, only every so many events are compared.


def auc(score: Array, successes: Array, failures: Array) -> float:
    """The area under the ROC curve, from each row's weight of successes and of failures.

    It is the chance that a success has a higher score than a failure. A tie counts as a half.
    """
    _, place = np.unique(score, return_inverse=True)
    successes_at = np.bincount(place, successes)
    failures_at = np.bincount(place, failures)
    failures_below = np.cumsum(failures_at) - failures_at / 2
    return float(successes_at @ failures_below / (successes_at.sum() * failures_at.sum()))


def concordance(
    risk: Array, time: Array, event: Array, weights: Array, entry: Any = None, strata: Any = None
) -> float:
    """Harrell's C-index: the share of comparable pairs in which the higher risk ends sooner.

    A row's event is compared with each row of its stratum that was then at risk, and outlasted it.
    """
    failures = np.flatnonzero(event)
    failures = failures[:: -(-len(failures) * len(time) // _MOST_PAIRS)]
    own = time[failures, None]
    pairs = (own < time) | ((own == time) & (event == 0))
    if entry is not None:
        pairs &= entry < own
    if strata is not None:
        pairs &= strata[failures, None] == strata
    first, second = np.nonzero(pairs)
    shares = weights[failures[first]] * weights[second]
    return float(0.5 + 0.5 * shares @ np.sign(risk[failures[first]] - risk[second]) / shares.sum())
