"""ArviZ's ESS, R-hat and Monte Carlo errors (Vehtari et al. 2021), for many items at once.

ArviZ works an item at a time, which for thousands of coefficients takes longer than the fit. Tests
hold these equal to its values. Arrays here have the shape (item, chain, draw).
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from .._types import Array

_DIRECT_LAGS = 24  # Up to which products are cheaper than a Fourier transform.


def _halves(x: Array) -> Array:
    """Each chain as two. The middle one of an odd number of draws is left out."""
    half = x.shape[2] // 2
    if x.shape[2] % 2:
        x = np.concatenate([x[..., :half], x[..., -half:]], axis=2)
    return x.reshape(len(x), -1, half)


def _ess(x: Array) -> Array:
    """Of chains that are split already, by Geyer's initial monotone sequence."""
    items, chains, n = x.shape
    means = x.mean(axis=2, keepdims=True)
    padded = np.zeros((items, chains, n + _DIRECT_LAGS))  # So that one product serves all chains.
    np.subtract(x, means, out=padded[..., :n])
    flat, size = padded.reshape(items, -1), chains * n
    variance = np.vecdot(flat, flat) / size
    within, total = variance * n / (n - 1), variance + means[..., 0].var(axis=1, ddof=1)
    time = np.where(total > 0, -1.0, 1.0)
    going, least, later = np.flatnonzero(total > 0), np.full(items, np.inf), np.zeros((0, 0))
    rows = np.arange(items)  # Those that ``flat``, or else ``later``, still has.

    def correlation(lag: int) -> Array:
        if lag == 0:
            return np.ones(len(going))
        products = later[:, lag] if later.size else np.vecdot(flat[:, :-lag], flat[:, lag:])
        return 1 - (within[going] - products[np.searchsorted(rows, going)] / size) / total[going]

    for lag in range(0, n, 2):
        if not len(going):
            break
        if lag == _DIRECT_LAGS:
            power = np.abs(fft.rfft(padded[going, :, :n], 2 * n)) ** 2
            rows, later = going, fft.irfft(power.sum(axis=1), 2 * n)
        elif lag < _DIRECT_LAGS and len(going) < len(rows) / 3:
            rows, flat = going, flat[np.searchsorted(rows, going)]
        even = correlation(lag)
        pair = even + correlation(lag + 1)
        ends = (pair <= 0) | (lag + 1 >= n - 3)
        least[going] = np.minimum(least[going], pair)
        time[going] += np.where(ends, even * ((even > 0) | (pair >= 0)), 2 * least[going])
        going = going[~ends]
    return np.where(np.isnan(total), np.nan, size / np.maximum(time, 1 / np.log10(size)))


@lru_cache(maxsize=4)
def _scores(size: int) -> Array:
    """The normal score of each rank from 1, in steps of a half."""
    return special.ndtri((1 + np.arange(2 * size - 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normalised(x: Array) -> tuple[Array, Array]:
    """The normal scores of each item's ranks, with ties sharing theirs; and its sorted values."""
    flat = x.reshape(len(x), -1)
    order, size = np.argsort(flat, axis=1), flat.shape[1]
    order += size * np.arange(len(x))[:, None]
    ordered, scores = flat.ravel()[order], np.tile(_scores(size)[::2], len(x))
    same = np.zeros(flat.shape, bool)
    np.equal(ordered[:, 1:], ordered[:, :-1], out=same[:, 1:])
    if same.any():
        tied = np.flatnonzero(same.ravel() | np.roll(same.ravel(), -1))
        starts = np.flatnonzero(~same.ravel()[tied])
        lengths = np.diff(starts, append=len(tied))
        scores[tied] = np.repeat(_scores(size)[2 * (tied[starts] % size) + lengths - 1], lengths)
    z = np.empty(flat.size)
    z[order.ravel()] = scores
    return z.reshape(x.shape), ordered


def _rhat(z: Array) -> Array:
    n, means = z.shape[2], z.mean(axis=2)
    within = (np.vecdot(z, z) - n * means**2).mean(axis=1) / (n - 1)
    return np.sqrt(
        (means.var(axis=1, ddof=1) / np.where(within > 1e-14, within, 0) * n + n - 1) / n
    )


def _larger_rhat(split: Array, z: Array, median: Array) -> Array:
    bulk, tail = _rhat(z), _rhat(_normalised(np.abs(split - median[:, None, None]))[0])
    return np.where(tail > bulk, tail, bulk)


def quantile(ordered: Array, share: float) -> Array:
    place = share * (ordered.shape[1] - 1)
    low, high = ordered[:, int(place)], ordered[:, min(int(place) + 1, ordered.shape[1] - 1)]
    return low + (high - low) * (place % 1)


def _median(ordered: Array) -> Array:
    return (ordered[:, (ordered.shape[1] - 1) // 2] + ordered[:, ordered.shape[1] // 2]) / 2


def _tail_ess(split: Array, ordered: Array) -> Array:
    cuts = (quantile(ordered, share)[:, None, None] for share in (0.05, 0.95))
    return np.minimum(*(_ess(1.0 * (split <= cut)) for cut in cuts))


def ess(x: Array, method: str) -> Array:
    """By the method "mean", "bulk" or "tail"."""
    if method == "tail":
        return _tail_ess(_halves(x), np.sort(x.reshape(len(x), -1)))
    return _ess(_halves(x) if method == "mean" else _normalised(_halves(x))[0])


def rhat(x: Array) -> Array:
    z, ordered = _normalised(split := _halves(x))
    return _larger_rhat(split, z, _median(ordered))


def shortest(ordered: Array, share: float) -> tuple[Array, Array]:
    span, rows = int(share * ordered.shape[1]), np.arange(len(ordered))
    start = np.argmin(ordered[:, span:] - ordered[:, : ordered.shape[1] - span], axis=1)
    return ordered[rows, start], ordered[rows, start + span]


def summary(x: Array) -> tuple[dict[str, Array], Array]:
    """The columns of ``az.summary`` but the interval, and the sorted draws. Chains are even."""
    split, size = _halves(x), x[0].size
    z, ordered = _normalised(split)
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
        "ess_bulk": _ess(z),
        "ess_tail": _tail_ess(split, ordered),
        "r_hat": _larger_rhat(split, z, _median(ordered)) if x.shape[1] > 1 else mean * np.nan,
    }, ordered
