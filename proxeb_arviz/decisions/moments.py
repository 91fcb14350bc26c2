"""The means and spreads that set the gates' threshold, from one pass over the draws."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..results.draws import blocks
from .effects import Effects

_BATCHES = 24


class Moments(NamedTuple):
    """Of each coefficient, on the gates' scale."""

    mean: Array
    sd: Array  # About the bound, if its estimate rests on one: that has cut away half of its draws.
    first: Array  # Of each batch of draws, so that ``second - first**2`` is its variance.
    second: Array


def moments_of(effects: Effects) -> Moments:
    draws = effects.draws if effects.deviations is None else effects.deviations
    chains, length, p = draws.shape
    count = min(-(-_BATCHES // chains), length // 2)
    size, total = length // count, chains * length
    resting = np.full(p, np.nan) if effects.resting is None else effects.resting
    free, origin = np.isnan(resting), np.empty(p)
    sums, squares = np.empty((2, chains, count + 1, p))  # The last batch holds what is left over.
    for part, values in blocks(draws):
        origin[part] = np.where(free[part], values[0, -1], resting[part])  # Near enough the mean.
        for chain in range(chains):
            centred = values[chain] - origin[part]
            centred *= effects.scale[part]
            whole, rest = centred[: count * size].reshape(count, size, -1), centred[count * size :]
            for rows, batches in ((slice(count), whole), (slice(count, None), rest[None])):
                sums[chain, rows, part] = np.ones(batches.shape[1]) @ batches
                squares[chain, rows, part] = np.einsum("bdj,bdj->bj", batches, batches)
    offset = sums.sum(axis=(0, 1)) / total
    variance = (squares.sum(axis=(0, 1)) - total * free * offset**2) / (total - 1)
    first, second = (x[:, :count].reshape(-1, p) / size for x in (sums * free, squares))
    return Moments(origin * effects.scale + offset, np.sqrt(variance.clip(0)), first, second)
