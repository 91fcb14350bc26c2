"""The CPU time of each family beside the normal one's, and of the slowest fit beside the median.

python benchmarks/ratios.py [families] [spread] [background] [tiny] [first] [--release FOLDER]

Each time is that of `fit` on one core, with its checks, and of `select`. A fit is counted as
"mixed" if it brings no warning about its chains. For `first`, FOLDER holds an earlier release.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import parser, show
from designs import autoregressive, simulate
from scipy import special
from summary_statistics import PEOPLE, locus

import proxeb_arviz as pe

SPIKE = {"prior": pe.SpikeSlab()}
BACKGROUND = {"prior": pe.SpikeSlab(background=True)}
FAMILIES = ("gaussian", "bernoulli", "negative_binomial", "cox", "binomial", "poisson")
_FIRST_FIT = """
import time, proxeb_arviz as pe
fit, data = pe.fit, pe.datasets.load_diabetes()
start = time.process_time()
fit(*data, random_seed=1, progressbar=False)
print(time.process_time() - start)
"""


def seconds(*data, **settings):
    """The CPU time, and whether the chains mixed."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        start = time.process_time()
        pe.select(pe.fit(*data, **settings, cores=1, random_seed=1, progressbar=False))
        spent = time.process_time() - start
    return spent, not any(warning.category is pe.ConvergenceWarning for warning in caught)


def response(family, linear, rng):
    """The response and the other arguments that a family takes."""
    n = len(linear)
    if family == "cox":
        times, ends = rng.exponential(np.exp(-linear)), rng.exponential(3, n)
        return np.minimum(times, ends), {"event": times < ends}
    if family == "binomial":
        return rng.binomial(5, special.expit(linear)), {"trials": 5}
    if family == "bernoulli":
        return linear + rng.logistic(size=n) > 0, {}
    if family == "gaussian":
        return linear + rng.normal(size=n), {}
    spread = rng.gamma(2, 1 / 2, n) if family == "negative_binomial" else 1
    return rng.poisson(3 * np.exp(linear) * spread), {}


def ten_effects(family, seed):
    """Five hundred rows of a thousand columns, which are the same for every family."""
    rng = np.random.default_rng([seed, 500])
    X = autoregressive(rng, 500, 1000)
    beta = np.zeros(1000)
    beta[rng.choice(1000, 10, replace=False)] = np.linspace(0.6, 1.4, 10) * rng.choice([-1, 1], 10)
    y, own = response(family, X @ beta * (0.7 if family == "bernoulli" else 0.35), rng)
    return (X, y), {"family": family, **own, **SPIKE}


def pure_noise(seed):
    rng = np.random.default_rng([seed, 200])
    return (rng.normal(size=(200, 200)), rng.integers(0, 2, 200)), {"family": "bernoulli", **SPIKE}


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


def families(args):
    seeds = args.seeds[: args.sets or 10]
    times = {name: timings(lambda s, f=name: ten_effects(f, s), seeds) for name in args.families}
    times["logistic, pure noise"] = timings(pure_noise, seeds)
    show({name: beside(own, times["gaussian"][:, 0]) for name, own in times.items()})


def with_panel(seed):
    z, ld, _ = locus(seed, None, 400)
    return (pe.SummaryStatistics(z, ld, PEOPLE, 400),), SPIKE


def design(letter, **settings):
    return lambda seed: (simulate(letter, seed, None)[:2], settings)


KINDS = {
    "loci with a panel": with_panel,
    "genotypes with a background": design("E", **BACKGROUND),
    "200 x 500, scales sampled": design("A", sigma="sample", theta="sample"),
}


def spread(args):
    times = {name: timings(make, args.seeds[: args.sets or 30]) for name, make in KINDS.items()}
    show({name: beside(own, np.median(own[:, 0])) for name, own in times.items()})


def background(args):
    seeds = args.seeds[: args.sets or 10]
    plain = timings(design("E", **SPIKE), seeds)
    polygenic = timings(design("M", **BACKGROUND), seeds)
    show({"a polygenic trait, over a plain fit": beside(polygenic, plain[:, 0])})


def tiny_poisson(seed):
    rng = np.random.default_rng([seed, 17])
    X, factors = rng.normal(size=(17, 3)), rng.normal(size=(17, 20))
    y = rng.poisson(np.exp(1 + X[:, 0] + factors.mean(axis=1)))
    return (X, y), {"family": "poisson", "kinship": factors @ factors.T / 20, **SPIKE}


def tiny_cox(seed):
    rng = np.random.default_rng([seed, 6])
    settings = {"event": np.arange(6) > 0, "clusters": [np.arange(6) % 2, np.arange(6) % 3]}
    return (rng.normal(size=(6, 6)), rng.random(6)), {"family": "cox", **settings, **SPIKE}


def tiny(args):
    kinds = {"Poisson, 17 x 3, a kinship": tiny_poisson, "Cox, 6 x 6, two factors": tiny_cox}
    times = {name: timings(make, args.seeds[: args.sets or 10]) for name, make in kinds.items()}
    show({name: beside(own, np.median(own[:, 0])) for name, own in times.items()})


def first_fit(folder):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty, "PYTHONPATH": str(folder)}
        command = [sys.executable, "-P", "-c", _FIRST_FIT]
        return float(subprocess.check_output(command, env=environment))


def first(args):
    ours = Path(pe.__file__).parents[1]
    pairs = np.array([(first_fit(ours), first_fit(args.release)) for _ in range(args.sets or 3)])
    ratios = pairs[:, 0] / pairs[:, 1]
    row = {"seconds": np.median(pairs[:, 0]), "median ratio": np.median(ratios)}
    show({"the first fit, over the release's": row | {"largest ratio": ratios.max()}})


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=["families", "spread", "background", "tiny"])
    options.add_argument("--families", nargs="+", default=FAMILIES)
    options.add_argument("--sets", type=int)
    options.add_argument("--first-seed", type=int, default=2000, help="tuning used those below 100")
    options.add_argument("--release", type=Path)
    arguments = options.parse_args()
    arguments.seeds = range(arguments.first_seed, arguments.first_seed + 1000)
    for part in arguments.parts:
        globals()[part](arguments)
