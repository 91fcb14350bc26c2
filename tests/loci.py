"""A small locus, for the tests of summary statistics."""

import numpy as np
import pandas as pd
from scipy import stats
from support import fit

import proxeb_arviz as pe

N, P = 3000, 40
NAMES = [f"rs{j}" for j in range(P)]
SPIKE = {"prior": pe.SpikeSlab()}


def genotypes(rng, n):
    """Four blocks of ten variants, some of them coded by the other allele."""
    latent = 0.95 * rng.normal(size=(2, n, P // 10)).repeat(10, axis=2)
    X = (latent + 0.31 * rng.normal(size=(2, n, P)) > 0.3).sum(axis=0) * (-1) ** (np.arange(P) // 3)
    return pd.DataFrame((X - X.mean(axis=0)) / X.std(axis=0), columns=NAMES)


def study(seed=0, size=0.2):
    rng = np.random.default_rng(seed)
    X = genotypes(rng, N)
    y = size * X["rs4"] - 0.12 * X["rs23"] + rng.normal(size=N)
    lines = {name: stats.linregress(X[name], y) for name in X}
    table = pd.DataFrame({name: (line.slope, line.stderr) for name, line in lines.items()}).T
    return X, (y - y.mean()) / y.std(ddof=0), table.set_axis(["beta", "se"], axis=1)


X, Y, TABLE = study()
Z, LD = TABLE["beta"] / TABLE["se"], X.corr()
PANEL = genotypes(np.random.default_rng(1), 300).corr()


def locus(z=Z, ld=LD, n=N, panel_size=None, **settings):
    return fit(pe.SummaryStatistics(z, ld, n, panel_size), None, **SPIKE | settings)
