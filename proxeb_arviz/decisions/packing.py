"""Choosing disjoint sets for the most power at an error rate (Spector and Janson 2025)."""

import heapq

import numpy as np
from scipy import optimize, sparse

from .._common.types import Array
from .rates import LARGEST_RATE

_MOST_PROGRAMS = 100  # A limit on these, unlike one on time, gives the same answer on any machine.
_GAP = 1e-3  # The share of the power that is not worth a search.


def most_powerful(candidates: dict[tuple[int, ...], float], fdr: float) -> list[list[int]]:
    """Choose which of these sets to report, given each one's probability, smallest first.

    A true set of m columns counts as 1 / m of an effect. A linear program takes nearly every set
    wholly or not at all, and a short search by branch and bound settles the others. SciPy's own
    ``milp`` would do that too, but it sometimes prints to standard output.
    """
    sets = [members for members in candidates if 1 - candidates[members] < LARGEST_RATE]
    if not sets:
        return []
    sets.sort(key=lambda members: (len(members), -candidates[members], members))
    chance = np.array([candidates[m] for m in sets])
    size = np.array([len(m) for m in sets])
    power = chance / size
    excess = 1 - chance - fdr
    columns = np.unique_inverse(np.concatenate(sets))[1]
    holds = sparse.csc_array((np.ones(len(columns)), columns, np.append(0, size.cumsum())))
    rows = sparse.vstack([holds, excess[None]])
    limits = np.append(np.ones(holds.shape[0]), 0.0)

    best = np.zeros(len(sets), bool)
    waiting = [(-np.inf, 0, np.tile([0.0, 1.0], (len(sets), 1)))]
    for count in range(1, _MOST_PROGRAMS):
        if not waiting or -waiting[0][0] <= (1 + _GAP) * power @ best:
            break
        bounds = heapq.heappop(waiting)[2]
        found = optimize.linprog(-power, rows, limits, bounds=bounds)
        if not found.success:
            continue
        best = max(best, _within_rate(found.x > 0.51, excess), key=power.__matmul__)
        doubt = np.minimum(found.x, 1 - found.x)
        for taken in (0, 1) if doubt.max() > 1e-6 else ():
            branch = bounds.copy()
            branch[doubt.argmax()] = taken
            heapq.heappush(waiting, (found.fun, 2 * count + taken, branch))
    return [list(sets[i]) for i in np.flatnonzero(best)]


def _within_rate(chosen: Array, excess: Array) -> Array:
    """Drop the most doubtful sets until the rest keep the rate."""
    while excess @ chosen > 1e-12:
        chosen[np.where(chosen, excess, -np.inf).argmax()] = False
    return chosen
