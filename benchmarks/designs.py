"""Designs with known effects. The noise has sd 1, and the columns are standardised."""

from functools import cache

import numpy as np
import pandas as pd
from susie import genotypes

import proxeb_arviz as pe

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
}


@cache
def _eye(folder):
    return pd.read_csv(folder / "eyedata.csv").drop(columns="y").to_numpy()


def autoregressive(rng, n, p):
    return pe.datasets.simulate_study1(n, p, random_seed=rng).X


def sizes(rng, count, low, high):
    return rng.uniform(low, high, count) * rng.choice([-1, 1], count)


def planted(rng, X, effects):
    X, beta = (X - X.mean(axis=0)) / X.std(axis=0), np.zeros(X.shape[1])
    beta[rng.choice(len(beta), len(effects), replace=False)] = effects
    return X, X @ beta + rng.normal(size=len(X)), beta


def simulate(design, seed, folder):
    """X, y and the true coefficients."""
    rng = np.random.default_rng([seed, ord(design)])
    if design in "AB":
        return pe.datasets.simulate_study1(200, 500 if design == "A" else 4000, random_seed=rng)
    if design == "C":
        return planted(rng, autoregressive(rng, 400, 800), sizes(rng, 40, 0.2, 0.6))
    if design == "D":
        return planted(rng, _eye(folder), sizes(rng, 4, 0.5, 1.2))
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
    return planted(rng, autoregressive(rng, 200, 500), [])
