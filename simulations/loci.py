"""Loci of real genotypes, as z scores and correlations.

A locus is 400 neighbouring variants: of susieR's two sets of 574 people, of the mice in a folder of
real data, or of a file with a row for each person. Each person of a study or a panel joins two real
ones at a random point. The study has 20,000 people and three effects, whose z scores alone would be
from 5 to 30. A polygenic locus also has a small effect on every variant.
"""

import numpy as np
import pandas as pd

from simulations.real import genotypes

PEOPLE, VARIANTS = 20_000, 400


def people(rng, real, count):
    first, second = rng.integers(len(real), size=(2, count))
    cut = rng.integers(-real.shape[1], real.shape[1], (count, 1))  # Half are not crossed.
    X = np.where(np.arange(real.shape[1]) < cut, real[first], real[second])
    return X - X.mean(axis=0)


def locus(seed, folder, panel, polygenic=False, file=None):
    """The z scores, the correlations of the panel or else of the study, and the real effects."""
    rng = np.random.default_rng(seed)
    if file:
        real = np.load(file)
    elif folder and seed % 3 == 2:
        real = pd.read_csv(folder / "mice_chr1.csv.gz").select_dtypes("int").to_numpy()
        real = real[:, real.max(axis=0) <= 2]
    else:
        real = genotypes(("N3finemapping", "N2finemapping")[seed % 2])
    start = rng.integers(max(1, real.shape[1] - VARIANTS))
    real = real[:, start : start + VARIANTS].astype(np.float32)
    X = people(rng, real, PEOPLE).astype(float)
    X /= X.std(axis=0)
    beta = np.zeros(X.shape[1])
    sizes = np.exp(rng.uniform(np.log(5), np.log(30), 3)) * rng.choice([-1, 1], 3)
    beta[rng.choice(len(beta), 3, replace=False)] = sizes / np.sqrt(PEOPLE)
    y = X @ beta + rng.normal(size=PEOPLE)
    if polygenic:  # It doubles the variance of a typical z score that has no effect nearby.
        small = X @ rng.normal(size=len(beta))
        y += small / np.sqrt(np.mean((small @ X) ** 2) / PEOPLE)
    r = y @ X / PEOPLE / y.std()
    ld = np.corrcoef((X if panel is None else people(rng, real, panel)).T)
    return r * np.sqrt((PEOPLE - 2) / (1 - r**2)), ld, beta != 0
