"""Kinds of sound data, and kinds with one planted fault, on which to try the checks."""

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from simulations.designs import ten_effects


def three_effects(rng, X, noise=None, size=1.0):
    """Three effects, of about this many noise sds for each sd of their column."""
    Z = (X[:, :3] - X[:, :3].mean(axis=0)) / np.maximum(X[:, :3].std(axis=0), 1e-9)
    noise = rng.normal(size=len(X)) if noise is None else noise
    return X, Z @ (size * np.array([1.0, -0.8, 0.6])[: Z.shape[1]]) + noise


def normal(rng, n=200, p=10, **options):
    return three_effects(rng, rng.normal(size=(n, p)), **options)


def study1(n, p, **settings):
    return lambda rng: (*pe.datasets.simulate_study1(n, p, random_seed=rng)[:2], settings)


def survey(rng):
    columns = [
        rng.integers(1, 6, (300, 6)),
        rng.integers(18, 80, (300, 1)),
        rng.random((300, 5)) < 0.2,
    ]
    X, y = three_effects(rng, np.hstack(columns).astype(float))
    return X, np.round(50 + 10 * y)


def in_order(rng):
    X, y = normal(rng, size=0.5)
    return X[np.argsort(y)], np.sort(y)


def weighted(rng):
    weights = np.exp(rng.normal(size=200))
    return *normal(rng, noise=rng.normal(size=200) / np.sqrt(weights)), {"weights": weights}


def sited(sd):
    """Forty sites of six rows, in no order."""

    def make(rng):
        site = rng.permutation(240) % 40
        X, y = normal(rng, 240, noise=sd * rng.normal(size=40)[site] + rng.normal(size=240))
        return pd.DataFrame(X).assign(site=[f"site {k}" for k in site]), y

    return make


def surveyed(family, draw=lambda rng: rng.lognormal(size=300)):
    def make(rng):
        X, y = normal(rng, 300, noise=rng.logistic(size=300))
        return X, y > 0 if family == "bernoulli" else y, {"family": family, "weights": draw(rng)}

    return make


def dense(rng):
    X = rng.normal(size=(500, 200))
    return *three_effects(rng, X, X @ rng.normal(0, 0.06, 200) + rng.normal(size=500)), SPIKE


def tallied(family, shape=np.inf, zeros=0.0, power=1.0):
    """Counts with gamma noise of this shape, or times whose spread follows the first column."""

    def make(rng):
        X, y, _, told = ten_effects(family, 300, 30, rng.integers(2**32), np.log(3))
        if shape < np.inf:
            y = rng.poisson(np.exp(1 + 0.4 * X[:, 0]) * rng.gamma(shape, 1 / shape, 300))
        y = y ** np.where(X[:, 0] > 0, power, 1) * (rng.random(300) >= zeros)
        return X, y, dict(told)

    return make


def exposed(transform):
    """Counts over half a year to five years, with this function of the years as their offset."""

    def make(rng):
        X, mean = normal(rng, 300, noise=0.0, size=0.4)
        years = rng.uniform(0.5, 5, 300)
        counts = rng.poisson(years * np.exp(mean) * rng.gamma(3, 1 / 3, 300))
        return X, counts, {"family": "negative_binomial", "offset": transform(years)}

    return make


def stratified(nested):
    """Fifteen strata of two units, whose effects are each unit's own, or else add up."""

    def make(rng):
        stratum, unit = np.divmod(np.arange(300) % 30, 2)
        own = rng.normal(size=(15, 2)) if nested else rng.normal(size=(15, 1)) + rng.normal(size=2)
        X, y = normal(rng, 300, noise=own[stratum, unit] + rng.normal(size=300))
        return X, y, {"clusters": {"stratum": stratum, "unit": unit}}

    return make


def crossed(first_year, **settings):
    def make(rng):
        X, y = normal(rng, p=4)
        frame = pd.DataFrame(X, columns=[*"abcd"])
        frame = frame.assign(y=y, year=first_year + rng.integers(0, 11, 200))
        return "y ~ a * year + b + c + d", frame, settings

    return make


SPIKE = {"prior": pe.SpikeSlab()}
SOUND = {
    "15 x 3": lambda rng: normal(rng, 15, 3),
    "30 x 5": lambda rng: normal(rng, 30, 5),
    "60 x 40": lambda rng: normal(rng, 60, 40),
    "200 x 10": normal,
    "50,000 x 20": lambda rng: normal(rng, 50_000, 20),
    "Study 1, 500 x 200": study1(500, 200),
    "Study 1, 200 x 500, adaptive": study1(200, 500, prior=pe.AdaptiveLaplace()),
    "Study 1, 200 x 500": study1(200, 500, prior=pe.Laplace()),
    "noise, 100 x 1,000": lambda rng: normal(rng, 100, 1000, size=0),
    "lognormal columns": lambda rng: three_effects(rng, rng.lognormal(size=(200, 10))),
    "t(5) columns": lambda rng: three_effects(rng, rng.standard_t(5, size=(200, 10))),
    "genotypes": lambda rng: three_effects(
        rng, rng.binomial(2, np.linspace(0.4, 0.01, 50), (300, 50))
    ),
    "sparse counts": lambda rng: three_effects(rng, rng.negative_binomial(0.2, 0.1, (200, 50))),
    "survey answers": survey,
    "sorted by response": in_order,
    "known weights": weighted,
    "counts of yes-or-no rows": surveyed("bernoulli", lambda rng: 1 + rng.poisson(0.1, 300)),
    **{
        f"family {name}": tallied(name)
        for name in ("poisson", "negative_binomial", "binomial", "cox")
    },
    "sites with no effect": sited(0),
    "the log of an exposure": exposed(np.log),
    "crossed clusters": stratified(False),
    "a centred interaction": crossed(-5),
    "an interaction with the year": crossed(2000, **SPIKE),
    "Study 1, 200 x 500, spike and slab": study1(200, 500, **SPIKE),
}


def look_alikes(rng):
    X = rng.normal(size=(200, 10))
    X[:, 9] = 0.999 * X[:, 8] + 0.045 * X[:, 9]
    return X, 100 * X[:, 0] + rng.normal(size=200)


def precise_among_vague(rng):
    common = rng.normal(size=(300, 1))
    X = np.hstack([rng.normal(size=(300, 2)), common + 0.05 * rng.normal(size=(300, 6))])
    return X, 0.4 * X[:, 0] + 20 * common[:, 0] + 0.3 * rng.normal(size=300)


def with_cell(value, rows=1):
    def make(rng):
        X, y = normal(rng)
        X[:rows, 1] = value
        return X, y

    return make


def numbered(rng):
    X, y = normal(rng)
    return pd.DataFrame(X).assign(patient_id=1000 + rng.permutation(200)), y


def serial(rng):
    noise = rng.normal(size=200)
    for i in range(1, 200):
        noise[i] += 0.5 * noise[i - 1]
    return normal(rng, noise=noise)


def walks(rng):
    return rng.normal(size=(200, 20)).cumsum(axis=0), rng.normal(size=200).cumsum()


def shifted(by, every):
    return lambda rng: normal(rng, noise=rng.normal(size=200) + by * (np.arange(200) % every == 5))


def fanning(rng):
    X = rng.normal(size=(200, 10))
    return three_effects(rng, X, np.exp(0.6 * X[:, 0]) * rng.normal(size=200))


def linked(link):
    def make(rng):
        X, mean = normal(rng, noise=0.0)
        return X, link(rng, mean).astype(float)

    return make


def rare(rng):
    X = (rng.random((300, 100)) < 0.015).astype(float)
    return X, rng.lognormal(size=300), {"family": "gaussian"}


FAULTY = {
    "ten effects, 200 x 4,000": ("wide", study1(200, 4000, prior=pe.Laplace())),
    "a null look-alike is selected": ("threshold", look_alikes),
    "a precise effect is dropped": ("threshold", precise_among_vague),
    "one response off by 8 sds": ("outlier", shifted(8, 200)),
    "a tenth off by 25 sds": ("outlier", shifted(25, 10)),
    "one cell 30 sds out": ("leverage", with_cell(30)),
    "three cells of -99": ("missing_code", with_cell(-99, 3)),
    "a patient number": ("identifier", numbered),
    "AR(1) noise at 0.5": ("autocorrelation", serial),
    "random walks": ("autocorrelation", walks),
    "noise sd exp(0.6 x)": ("uneven_spread", fanning),
    "a 0/1 response": ("family", linked(lambda r, mean: r.logistic(mean) > 0)),
    "Poisson counts": ("count_response", linked(lambda r, mean: r.poisson(np.exp(1 + 0.7 * mean)))),
    "rare columns, lognormal noise": ("rare_columns", rare),
    "family poisson, twice the variance": ("overdispersion", tallied("poisson", shape=3)),
    "family poisson, a fifth made zero": ("zeros", tallied("poisson", zeros=0.2)),
    "family cox, crossing hazards": ("proportional_hazards", tallied("cox", power=2)),
    "sites, as a column": ("clusters", sited(0.8)),
    "units numbered in each stratum": ("nested_clusters", stratified(True)),
    "an exposure that is not logged": ("offset", exposed(np.asarray)),
    "a small effect on every column": ("background", dense),
    "survey weights": ("sampling_weights", surveyed("gaussian")),
    "survey weights, yes or no": ("sampling_weights", surveyed("bernoulli")),
}  # fmt: skip
