"""Designs with known effects. Unless one says otherwise, its columns are standardised."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from simulations.real import eye_probes, genotypes
from simulations.responses import respond

#: What each design is, and how many effects susieR is given room for.
DESIGNS = {
    "A": ("Study 1, 200 x 500", 20),
    "B": ("Study 1, 200 x 4,000", 20),
    "C": ("400 x 800, forty effects", 60),
    "D": ("the eye data's design, four effects", 10),
    "E": ("genotypes, three effects", 10),
    "F": ("200 x 100, fifty small effects", 60),
    "G": ("pure noise, 200 x 500", 10),
    # These three are meant to be hard for the spike and slab.
    "H": ("100 x 300, every effect small and none zero", 60),
    "I": ("200 x 100, one effect of 20 and ten of 0.25", 20),
    "J": ("300 x 40, all correlated at 0.7, four effects", 10),
    # These break its assumptions, unless the fit is told how.
    "K": ("forty clusters of six rows; 200 columns that differ mostly by cluster", 10),
    "L": ("fifty families of eight, with unseen inherited effects and a known kinship", 10),
    "M": ("design E, and a small effect on every column", 10),
    "N": ("1,000 x 300, five large effects and 295 small ones", 10),
    "O": ("survey weights, and a yes-or-no response", 10),
    "P": ("survey weights, and normal noise", 10),
}


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    beta: np.ndarray  # The effects that count as true.
    told: tuple = ()  # Arguments of fit that describe the rows, as pairs.


def autoregressive(rng, n, p):
    return pe.datasets.simulate_study1(n, p, random_seed=rng).X


def correlated(rng, n, p, correlation):
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return rng.normal(size=(n, p)) @ np.linalg.cholesky(correlation**lags).T


def sizes(rng, count, low, high):
    return rng.uniform(low, high, count) * rng.choice([-1, 1], count)


def planted(rng, X, effects):
    X, beta = (X - X.mean(axis=0)) / X.std(axis=0), np.zeros(X.shape[1])
    beta[rng.choice(len(beta), len(effects), replace=False)] = effects
    return Data(X, X @ beta + rng.normal(size=len(X)), beta)


def clustered(rng):
    cluster = np.arange(240) // 6
    X = 0.9 * rng.normal(size=(40, 200))[cluster] + 0.44 * rng.normal(size=(240, 200))
    X, y, beta, _ = planted(rng, X, sizes(rng, 5, 0.55, 0.85))
    return Data(X, y + 1.5 * rng.normal(size=40)[cluster], beta, (("clusters", cluster),))


def related(rng):
    """Siblings. Each has one of either parent's two alleles, at 300 seen and 1,000 unseen loci."""
    family, frequency = np.arange(400) // 8, rng.uniform(0.1, 0.5, 1300)
    parents = (rng.random((2, 2, 50, 1300)) < frequency)[:, :, family]
    alleles = np.where(rng.random((2, 400, 1300)) < 0.5, *parents).sum(axis=0)
    unseen = (alleles[:, 300:] - 2 * frequency[300:]) @ rng.normal(size=1000)
    X, y, beta, _ = planted(rng, alleles[:, :300], sizes(rng, 5, 0.6, 1.0))
    kinship = 0.5 * (np.eye(400) + (family[:, None] == family))
    return Data(X, y + 2.5 * unseen / unseen.std(), beta, (("kinship", kinship),))


def with_background(rng, data, sd):
    """Only the effects that stand out count as real, each at its whole size."""
    small = rng.normal(0, sd, len(data.beta))
    return data._replace(y=data.y + data.X @ small, beta=data.beta + small * (data.beta != 0))


def surveyed(rng, family):
    n, size = (2000, 0.6) if family == "bernoulli" else (600, 0.3)
    X, y, beta, _ = planted(rng, rng.normal(size=(n, 60)), sizes(rng, 3, size, 2 * size))
    y = 1.0 * (X @ beta + rng.logistic(size=n) > 0) if family == "bernoulli" else y
    weights = rng.lognormal(0, 1.2, n)
    return Data(X, y, beta, (("family", family), ("sampling_weights", weights / weights.mean())))


def lettered(design, seed, folder=None):
    """One of ``DESIGNS``. Design D needs the folder of real data."""
    rng = np.random.default_rng([seed, ord(design)])
    if design in "AB":
        p = 500 if design == "A" else 4000
        return Data(*pe.datasets.simulate_study1(200, p, random_seed=rng))
    if design == "C":
        return planted(rng, autoregressive(rng, 400, 800), sizes(rng, 40, 0.2, 0.6))
    if design == "D":
        return planted(rng, eye_probes(folder), sizes(rng, 4, 0.5, 1.2))
    if design == "E":
        return planted(rng, genotypes(), sizes(rng, 3, 0.15, 0.4))
    if design == "F":
        return planted(rng, autoregressive(rng, 200, 100), rng.normal(0, 0.15, 50))
    if design == "H":
        return planted(rng, autoregressive(rng, 100, 300), rng.normal(0, 0.1, 300))
    if design == "I":
        return planted(rng, autoregressive(rng, 200, 100), [20, *sizes(rng, 10, 0.25, 0.25)])
    if design == "J":
        X = np.sqrt(0.3) * rng.normal(size=(300, 40)) + np.sqrt(0.7) * rng.normal(size=(300, 1))
        return planted(rng, X, sizes(rng, 4, 0.2, 0.6))
    if design in "KL":
        return clustered(rng) if design == "K" else related(rng)
    if design == "M":
        return with_background(rng, planted(rng, genotypes(), sizes(rng, 3, 0.4, 0.8)), 0.02)
    if design == "N":
        X = autoregressive(rng, 1000, 300)
        return with_background(rng, planted(rng, X, sizes(rng, 5, 0.3, 0.6)), 0.06)
    if design in "OP":
        return surveyed(rng, "bernoulli" if design == "O" else "gaussian")
    return planted(rng, autoregressive(rng, 200, 500), [])


#: The size of a typical effect, at which each family's data show about as much.
_EFFECT_SIZES = {"poisson": 0.35, "binomial": 0.35, "bernoulli": 0.7, "ordinal": 0.65}


def ten_effects(family, n, p, seed, level=0.0):
    """Ten effects among correlated columns, which a seed makes the same for every family."""
    rng = np.random.default_rng([seed, n, p])
    size = _EFFECT_SIZES.get(family, 0.45)
    X, _, beta, _ = planted(rng, autoregressive(rng, n, p), sizes(rng, 10, 0.6 * size, 1.4 * size))
    y, own = respond(family, level + X @ beta, rng)
    return Data(X, y, beta, (("family", family), *own.items()))


def tall(family, n, seed, p=50, level=0.0):
    """Eight effects, from plain ones to those that only very many rows can show."""
    rng = np.random.default_rng([seed, n, p])
    X = rng.standard_normal((n, p))
    for j in range(1, p):  # In place, and so with no second matrix.
        X[:, j] = 0.3 * X[:, j - 1] + np.sqrt(1 - 0.3**2) * X[:, j]
    beta = np.pad([0.5, -0.4, 0.3, 0.2, -0.1, 0.05, 0.03, -0.02], (0, p - 8))
    y, own = respond(family, level + X @ beta, rng)
    return Data(X, y, beta, (("family", family), *own.items()))


def varying_slopes(seed, slope_sd):
    """Twenty clusters of 30 rows. Of 20 columns the first 3 matter, and the next 8 vary about 0."""
    rng = np.random.default_rng(seed)
    cluster, X = rng.permutation(np.arange(600) // 30), rng.normal(size=(600, 20))
    own = rng.normal(size=20)[cluster] + np.sum(
        X[:, 3:11] * rng.normal(0, slope_sd, (20, 8))[cluster], axis=1
    )
    y = 0.4 * X[:, :3].sum(axis=1) + own + rng.normal(size=600)
    return pd.DataFrame(X).add_prefix("x").assign(id=cluster, y=y)
