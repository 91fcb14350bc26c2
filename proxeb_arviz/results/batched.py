"""ArviZ's ESS, R-hat and Monte Carlo errors (Vehtari et al. 2021), for many items at once.

ArviZ works an item at a time, which for thousands of coefficients takes longer than the fit. Tests
hold these equal to its values. Arrays here have the shape (item, chain, draw).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from .._common.types import Array

_DIRECT_LAGS = 32  # Up to which products are cheaper than a Fourier transform.


def _halves(x: Array) -> Array:
    """Each chain as two. The middle one of an odd number of draws is left out."""
    half = x.shape[2] // 2
    if x.shape[2] % 2:
        x = np.concatenate([x[..., :half], x[..., -half:]], axis=2)
    return x.reshape(len(x), -1, half)


def _geyer(means: Array, n: int, products: Callable[[Array, Array], Array]) -> Array:
    """The ESS by Geyer's initial monotone sequence, from the means of chains of length n.

    ``products(lags, items)`` sums their centred products at those lags. Its items only get fewer.
    """
    size, going, lags = means.shape[1] * n, np.arange(len(means)), np.arange(min(4, n + n % 2))
    sums = products(lags, going) / size
    within, total = sums[:, :1] * n / (n - 1), sums[:, 0] + means.var(axis=1, ddof=1)
    time, least = np.full(len(means), -1.0), np.full((len(means), 1), np.inf)
    while True:
        rho = np.where(lags > 0, 1 - (within[going] - sums) / total[going, None], 1.0)
        even, pairs = rho[:, ::2], rho[:, ::2] + rho[:, 1::2]
        ends = ~(pairs > 0) | (lags[1::2] >= n - 3)
        ended, falling = (
            ends.cumsum(axis=1),
            np.minimum.accumulate(np.minimum(pairs, least), axis=1),
        )
        last = np.where(ends & (ended == 1) & ((even > 0) | (pairs >= 0)), even, 0.0)
        time[going] += np.where(ended == 0, 2 * falling, last).sum(axis=1)
        if not (still := ended[:, -1] == 0).any():
            break
        going, least, start = going[still], falling[still, -1:], lags[-1] + 1
        lags = np.arange(start, min(start + min(start, _DIRECT_LAGS), n + n % 2))
        sums = products(lags, going) / size
    return np.select(
        [total > 0, total == 0], [size / np.maximum(time, 1 / np.log10(size)), size], np.nan
    )


def _ess(x: Array) -> Array:
    """Of chains that are split already."""
    items, chains, n = x.shape
    means = x.mean(axis=2, keepdims=True)
    padded = np.empty((items, chains, n + _DIRECT_LAGS))  # So that one product serves all chains.
    np.subtract(x, means, out=padded[..., :n])
    padded[..., n:] = 0.0
    rows, held = np.arange(items), padded.reshape(items, -1)  # Or later on, all their products.

    def products(lags: Array, going: Array) -> Array:
        nonlocal rows, held
        if lags[0] == _DIRECT_LAGS:
            power = np.abs(fft.rfft(padded[going, :, :n], 2 * n)) ** 2
            rows, held = going, fft.irfft(power.sum(axis=1), 2 * n)
        if len(going) < len(rows):
            rows, held = going, held[rows.searchsorted(going)]
        if lags[0] >= _DIRECT_LAGS:
            return held[:, lags]
        later = sliding_window_view(held, held.shape[1] - _DIRECT_LAGS, axis=1)
        return np.vecdot(later[:, :1], later[:, lags[0] : lags[-1] + 1])

    return _geyer(means[..., 0], n, products)


def event_ess(events: Array) -> Array:
    """For the mean of a boolean (chain, draw, item) array, at a cost for each event."""
    n, items = events.shape[1] // 2, events.shape[2]
    split = np.concatenate([events[:, :n], events[:, -n:]]).ravel()
    place = np.flatnonzero(split)
    row, item = np.divmod(place, items)
    half, time = np.divmod(row, n)
    means = np.bincount(half * items + item, minlength=len(split) // n).reshape(-1, items) / n
    own, squares = means[half, item], np.sum(means**2, axis=0)

    def products(lags: Array, going: Array) -> Array:
        nonlocal place, item, time, own
        if len(going) < items:
            keep = np.flatnonzero(np.bincount(going, minlength=items)[item])
            place, item, time, own = (values[keep] for values in (place, item, time, own))
        lag = lags[:, None]
        later = split.take(place + lag * items, mode="clip")
        terms = (time < n - lag) * (later - own) - (time >= lag) * own
        sums = np.array([np.bincount(item, row, items) for row in terms]) + (n - lag) * squares
        return sums.T[going]

    return _geyer(means.T, n, products)


@lru_cache(maxsize=4)
def _scores(size: int) -> Array:
    """The normal score of each rank from 1, in steps of a half."""
    return special.ndtri((1 + np.arange(2 * size - 1) / 2 - 3 / 8) / (size + 1 / 4))


def _order(flat: Array) -> tuple[Array, Array]:
    """Each row's order, as places in the whole array; and the sorted values.

    Sorting is several times quicker than ordering, so each value carries its place in its last
    bits. Only values that are all but equal can then come out of order.
    """
    mask = (1 << (flat.shape[1] - 1).bit_length()) - 1
    keys = (flat.view(np.int64) & ~mask) | np.arange(flat.shape[1])
    keys.view(float).sort(axis=1)
    keys &= mask
    starts = flat.shape[1] * np.arange(len(flat))[:, None]
    order = np.add(keys, starts, out=keys)
    ordered = flat.take(order, mode="clip")
    if (wrong := ~(ordered[:, 1:] >= ordered[:, :-1]).all(axis=1)).any():
        order[wrong] = np.take_along_axis(
            order[wrong], np.argsort(ordered[wrong], kind="stable"), 1
        )
        ordered[wrong] = flat.take(order[wrong], mode="clip")
    return order, ordered


def _normalised(order: Array, ordered: Array) -> Array:
    """The normal scores of each item's ranks, in the draws' own order. Ties share theirs."""
    size, z = order.shape[1], np.empty(order.size)
    z[order] = _scores(size)[::2]
    same = np.zeros(order.size + 1, bool)  # Whether each equals the one before.
    np.equal(ordered[:, 1:], ordered[:, :-1], out=same[:-1].reshape(order.shape)[:, 1:])
    if len(tied := np.flatnonzero(same[:-1] | same[1:])):
        starts = np.flatnonzero(~same[tied])
        lengths = np.diff(starts, append=len(tied))
        shared = _scores(size)[2 * (tied[starts] % size) + lengths - 1]
        z[order.ravel()[tied]] = np.repeat(shared, lengths)
    return z


class _Ranked:
    """Split chains with their ranks, from which several statistics follow."""

    def __init__(self, x: Array):
        self.split = _halves(x)
        self.order, self.ordered = _order(self.split.reshape(len(x), -1))
        self.z = _normalised(self.order, self.ordered).reshape(self.split.shape)

    def rhat(self) -> Array:
        ordered, size = self.ordered, self.ordered.shape[1]
        median = (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
        distance = self.split.reshape(ordered.shape) - median[:, None]
        folded = _normalised(*_order(np.abs(distance, out=distance)))
        bulk, tail = _rhat(self.z), _rhat(folded.reshape(self.split.shape))
        return np.where(tail > bulk, tail, bulk)


def _rhat(z: Array) -> Array:
    n, means = z.shape[2], z.mean(axis=2)
    within = (np.vecdot(z, z) - n * means**2).mean(axis=1) / (n - 1)
    return np.sqrt(
        (means.var(axis=1, ddof=1) / np.where(within > 1e-14, within, 0) * n + n - 1) / n
    )


def quantile(ordered: Array, share: float) -> Array:
    place = share * (ordered.shape[1] - 1)
    low, high = ordered[:, int(place)], ordered[:, min(int(place) + 1, ordered.shape[1] - 1)]
    return low + (high - low) * (place % 1)


def _tail_ess(split: Array, ordered: Array, tail: float = 0.95) -> Array:
    cuts = (quantile(ordered, share)[:, None, None] for share in (round(1 - tail, 12), tail))
    return np.minimum(*(_ess(1.0 * (split <= cut)) for cut in cuts))


def ess(x: Array, method: str) -> Array:
    """By the method "mean", "bulk" or "tail"."""
    if method == "tail":
        return _tail_ess(_halves(x), np.sort(x.reshape(len(x), -1)))
    return _ess(_halves(x) if method == "mean" else _Ranked(x).z)


def mixing(x: Array) -> Array:
    """R-hat, and the smaller of the bulk and the tail ESS."""
    ranked = _Ranked(x)
    ordered = np.sort(x.reshape(len(x), -1)) if x.shape[2] % 2 else ranked.ordered
    return np.array([ranked.rhat(), np.fmin(_ess(ranked.z), _tail_ess(ranked.split, ordered))])


def shortest(ordered: Array, share: float) -> tuple[Array, Array]:
    span, rows = int(share * ordered.shape[1]), np.arange(len(ordered))
    start = np.argmin(ordered[:, span:] - ordered[:, : ordered.shape[1] - span], axis=1)
    return ordered[rows, start], ordered[rows, start + span]


def summary(x: Array, tail: float) -> tuple[dict[str, Array], Array]:
    """The columns of ``az.summary`` but the interval, and the sorted draws. Chains are even."""
    ranked, size = _Ranked(x), x[0].size
    split, ordered = ranked.split, ranked.ordered
    mean = ordered.mean(axis=1)
    squares = (split - mean[:, None, None]) ** 2
    flat = squares.reshape(len(x), -1)
    second, fourth = flat.mean(axis=1), np.vecdot(flat, flat) / size
    sd = np.sqrt(second * size / (size - 1))
    return {
        "mean": mean,
        "sd": sd,
        "mcse_mean": sd / np.sqrt(_ess(split)),
        "mcse_sd": np.sqrt((fourth - second**2) / _ess(squares) / second / 4),
        "ess_bulk": _ess(ranked.z),
        "ess_tail": _tail_ess(split, ordered, tail),
        "r_hat": ranked.rhat() if x.shape[1] > 1 else mean * np.nan,
    }, ordered
