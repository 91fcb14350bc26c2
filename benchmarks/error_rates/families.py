"""The spike and slab's error rates in each family, and Student's t under outliers."""

from itertools import product

import numpy as np

import proxeb_arviz as pe
from benchmarks.common import QUIET, rates_of, run, show_means
from simulations.designs import ten_effects

FAMILIES = ("bernoulli", "ordinal", "poisson", "negative_binomial", "binomial", "cox")
SETTINGS = {"cores": 1, "random_seed": 1, **QUIET}


def rates(args):
    for family, (n, p) in product(args.chosen(FAMILIES), [(400, 300), (200, 1000)]):
        rows = []
        for seed in args.seeds:
            X, y, beta, told = ten_effects(family, n, p, seed)
            idata = pe.fit(X, y, prior=pe.SpikeSlab(), draws=250, tune=50, **dict(told), **SETTINGS)
            selected = pe.select(idata)["selected"].values
            rows.append({"case": f"{family}, {n} x {p}", **rates_of(selected, beta != 0)})
        show_means(rows)


def outliers(args):
    """Study 1 at 500 x 200, with a share of the responses moved by 25 sds."""
    rows = []
    for seed, share in product(args.seeds, (0.05, 0)):
        rng = np.random.default_rng([seed, 25])
        X, y, beta = pe.datasets.simulate_study1(500, 200, random_seed=rng)
        moved = rng.permutation(500)[: int(500 * share)]
        y[moved] += 25 * rng.choice([-1, 1], len(moved))
        for family in ("student_t", "gaussian"):
            idata = pe.fit(X, y, family=family, draws=500, **SETTINGS)
            selected = pe.select(idata)["selected"].values
            rows.append({"case": f"{share:.0%}, {family}", **rates_of(selected, beta != 0)})
    show_means(rows)


if __name__ == "__main__":
    run(__doc__, [rates, outliers])
