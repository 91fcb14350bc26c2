"""The check for matched sets of cases and controls that were given as clusters."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special, stats

from .._common.doubt import Doubt
from .._common.refusal import grave_doubt
from .._common.types import Array
from ..advice import use

_NEARLY_ALL = 0.95  # Of the sets with several rows. A few may have lost a row.
_BY_CHANCE = 1e-6


def matched_clusters(is_case: Array, clusterings: Mapping[str, Array]) -> Iterator[Doubt]:
    """Doubt clusters that nearly all have both outcomes, or the same number of cases.

    Even independent rows would not be so even, and those that share an intercept are less so.
    """
    share = is_case.mean()
    for name, codes in clusterings.items():
        sizes = np.bincount(codes)
        cases = np.bincount(codes, is_case).astype(int)
        sizes, cases = sizes[sizes > 1], cases[sizes > 1]
        if not len(sizes):
            continue
        is_mixed = (cases > 0) & (cases < sizes)
        usual = np.bincount(cases).argmax()
        all_mixed = _is_by_design(is_mixed, 1 - share**sizes - (1 - share) ** sizes)
        all_alike = _is_by_design(is_mixed & (cases == usual), stats.binom.pmf(usual, sizes, share))
        if all_mixed or all_alike:
            yield grave_doubt(
                "matched_sets",
                f"Nearly every cluster of {name!r} has its own cases and controls, as matched sets "
                "do. Random intercepts cannot allow for matching, and would give wrong ratios.",
                "Make them strata. Give every row the same time as its response, with "
                + use(family="cox")
                + ", "
                + use(event=...)
                + " for the cases, and "
                + use(strata=name)
                + " in place of the clusters.",
            )


def _is_by_design(holds: Array, chances: Array) -> bool:
    by_chance = special.bdtrc(holds.sum() - 1, len(holds), min(chances.mean(), 1.0))
    return bool(holds.mean() >= _NEARLY_ALL and by_chance < _BY_CHANCE)
