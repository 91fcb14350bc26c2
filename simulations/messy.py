"""Designs whose noise or effects the plain call has to notice for itself."""

import numpy as np
from scipy import signal

from simulations.designs import Data, autoregressive, planted, sizes, with_background


def _with_noise(data, noise):
    return data._replace(y=data.X @ data.beta + noise)


def _smooth(rng, shape, correlation):
    """Stationary series of variance 1, along the first axis."""
    shocks = rng.normal(size=shape)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks, axis=0)


def ordinary(rng):
    return planted(rng, rng.normal(size=(600, 60)), sizes(rng, 5, 0.2, 0.5))


def noisy_large_rows(rng):
    """Some rows are larger than others in every column, and in their noise."""
    size = rng.lognormal(0, 0.7, (400, 1))
    data = planted(rng, size * rng.normal(size=(400, 40)), sizes(rng, 5, 0.4, 0.8))
    return _with_noise(data, size[:, 0] / np.sqrt(np.mean(size**2)) * rng.normal(size=400))


def noisy_groups(rng):
    """Half of the columns mark groups of twelve rows. Four groups have four times the noise."""
    group = rng.permutation(400) // 12
    data = planted(rng, rng.normal(size=(400, 20)), sizes(rng, 5, 0.3, 0.6))
    data = _with_noise(data, np.where(group < 4, 4, 1) * rng.normal(size=400))
    return Data(np.c_[data.X, group[:, None] == np.arange(20)], data.y, np.pad(data.beta, (0, 20)))


def fanning(rng):
    data = planted(rng, rng.normal(size=(400, 40)), sizes(rng, 5, 0.3, 0.6))
    return _with_noise(data, np.exp(0.7 * data.X[:, 0]) * rng.normal(size=400))


def gross_errors(rng):
    data = planted(rng, rng.normal(size=(300, 60)), sizes(rng, 5, 0.3, 0.6))
    return _with_noise(data, np.where(rng.permutation(300) < 6, 25, 1) * rng.normal(size=300))


def heavy_tails(rng):
    data = planted(rng, rng.normal(size=(300, 60)), sizes(rng, 5, 0.4, 0.8))
    return _with_noise(data, rng.standard_t(2, 300))


def skewed(rng):
    data = planted(rng, rng.normal(size=(300, 30)), sizes(rng, 5, 0.5, 1.0))
    return _with_noise(data, rng.lognormal(size=300) - np.exp(0.5))


def series(rng):
    data = planted(rng, _smooth(rng, (300, 30), 0.8), sizes(rng, 5, 0.3, 0.6))
    return _with_noise(data, _smooth(rng, 300, 0.8))


def one_huge_effect(rng):
    return planted(rng, autoregressive(rng, 200, 100), [25, *sizes(rng, 8, 0.27, 0.27)])


def small_effects_everywhere(rng):
    return with_background(
        rng, planted(rng, rng.normal(size=(400, 500)), sizes(rng, 5, 0.5, 0.9)), 0.06
    )


#: Designs for which no noise is named. The first needs no choice.
NOISY = (
    ordinary,
    noisy_large_rows,
    noisy_groups,
    fanning,
    gross_errors,
    heavy_tails,
    skewed,
    series,
)
MESSY = (*NOISY, one_huge_effect, small_effects_everywhere)
