"""Each family's time over the normal one's, and the slowest fits beside the median.

Each time is that of `fit` on one core, with its checks, and of `select`. A fit is counted as
"mixed" if it brings no warning about its chains.
"""

import time
import warnings
from functools import partial

import numpy as np

import proxeb_arviz as pe
from benchmarks.common import run, show
from simulations.designs import lettered, ten_effects
from simulations.loci import PEOPLE, locus
from simulations.real import meatspec, riboflavin

SPIKE = {"prior": pe.SpikeSlab()}
BACKGROUND = {"prior": pe.SpikeSlab(background=True)}
FAMILIES = ("gaussian", "bernoulli", "negative_binomial", "cox", "binomial", "poisson")


def seconds(*data, **settings):
    """The CPU time, and whether the chains mixed."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        start = time.process_time()
        pe.select(pe.fit(*data, **{"random_seed": 1} | settings, cores=1, progressbar=False))
        spent = time.process_time() - start
    return spent, not any(warning.category is pe.ConvergenceWarning for warning in caught)


def timings(make, seeds):
    """A row for each seed, with its time and whether it mixed. The first fit only compiles."""
    data, settings = make(seeds[0])
    seconds(*data, **settings, draws=10)
    return np.array([seconds(*data, **settings) for data, settings in map(make, seeds)])


def beside(times, base):
    ratios = times[:, 0] / base
    return {
        "median seconds": np.median(times[:, 0]),
        "median ratio": np.median(ratios),
        "largest ratio": ratios.max(),
        "mixed": times[:, 1].mean(),
    }


def with_ten_effects(family, seed):
    X, y, _, told = ten_effects(family, 500, 1000, seed)
    return (X, y), dict(told) | SPIKE


def families(args):
    times = {name: timings(partial(with_ten_effects, name), args.seeds) for name in FAMILIES}
    show({name: beside(own, times["gaussian"][:, 0]) for name, own in times.items()})


def from_a_locus(panel, folder, seed):
    z, ld, _ = locus(seed, folder, panel)
    return (pe.SummaryStatistics(z, ld, PEOPLE, panel),), SPIKE


def from_design(letter, seed, **settings):
    return lettered(letter, seed)[:2], settings


def spread(args):
    """Each fit over the median of its kind."""
    kinds = {
        "loci": partial(from_a_locus, None, args.data),
        "loci with a panel": partial(from_a_locus, 400, args.data),
        "genotypes": partial(from_design, "E", **SPIKE),
        "genotypes with a background": partial(from_design, "E", **BACKGROUND),
    }
    times = {name: timings(kinds[name], args.seeds) for name in args.chosen(kinds)}
    show({name: beside(own, np.median(own[:, 0])) for name, own in times.items()})


def collinear(args):
    """The spike and slab over the Laplace prior, on real data. Only the seed varies."""
    data = {"meatspec": meatspec(), "riboflavin": riboflavin(args.data)}
    for name in args.chosen(data):
        spike, laplace = (
            timings(lambda seed, n=name, p=prior: (data[n], _seeded(p, seed)), args.seeds[:5])
            for prior in (pe.SpikeSlab(), pe.Laplace())
        )
        show({name: beside(spike, laplace[:, 0])})


def _seeded(prior, seed):
    return {"prior": prior, "random_seed": seed, "accept": "leverage"}


if __name__ == "__main__":
    run(__doc__, [families, spread, collinear])
