"""The truth's rank among some draws, and a test that many such ranks are uniform."""

import numpy as np
from scipy import stats

RANKS = 20


def rank_of_first(values, rng):
    """Ties fall at random."""
    return np.sum(values < values[0]) + rng.integers(np.sum(values == values[0]))


def uniformity(ranks):
    """The smallest p-value of chi-squared tests of each quantity's ranks, Bonferroni-adjusted."""
    counts = np.array([np.bincount(r // 2, minlength=RANKS // 2) for r in np.transpose(ranks)])
    return min(1.0, len(counts) * stats.chisquare(counts, axis=1).pvalue.min())
