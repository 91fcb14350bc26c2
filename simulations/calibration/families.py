"""The families, random effects, and tall data.

Calibration needs a proper prior that is fixed beforehand. So there is no intercept, theta and the
share included are given, and the scales of the priors on sigma and on each sd are held at 1.
"""

import json
import warnings
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special

import proxeb_arviz as pe
from proxeb_arviz.families import FAMILIES
from proxeb_arviz.families.negative_binomial import LEAST_SPREAD
from proxeb_arviz.inference.pilot_fits import PilotFits
from proxeb_arviz.model.random.random_effects import BACKGROUND_SHAPE
from simulations.calibration.ranks import RANKS, rank_of_first, uniformity

P, THETA, SHARE, TRIALS = 10, 1.5, 0.3, 6
TALL = 1500  # Rows at which most fits sample the likelihood's expansion.
SIDES = {"binomial": lambda n: {"trials": TRIALS}, "cox": lambda n: {"event": np.ones(n)}}
PRIORS = {
    "Laplace": pe.Laplace(),
    "spike and slab": pe.SpikeSlab(SHARE),
    "background": pe.SpikeSlab(SHARE, background=True),
}


def sources(prior, related, X):
    """The arguments of fit, and for each source a root of its covariance and its prior's shape."""
    rows, given, roots = np.arange(len(X)), {}, []
    if "clusters" in related:
        given["clusters"] = rows // (12 if "slopes" in related else 4)
        roots.append((np.eye(len(X))[given["clusters"]], 1))
    if "strata" in related:
        given["strata"] = rows % 3
    if "kinship" in related:
        given["kinship"] = 0.6 ** np.abs(rows - rows[:, None])
        roots.append((np.linalg.cholesky(given["kinship"]), 1))
    if prior == "background":
        roots.append((X / np.sqrt(np.mean(X**2) * P), BACKGROUND_SHAPE))
    return given, roots


def slope_columns(n):
    """Clusters of six rows, and two columns in odd units. A row of ones leads their z scores."""
    raw = np.column_stack([np.arange(n) % 6, np.cos(np.arange(n))])
    standardised = (raw - raw.mean(axis=0)) / raw.std(axis=0)
    table = {"id": np.arange(n) // 6, "t": 7 + 3 * raw[:, 0], "u": raw[:, 1] / 5}
    return pd.DataFrame(table), np.column_stack([np.ones(n), standardised])


def draw_slopes(n, rng):
    """The sds and correlations of (1 + t + u | id) under their prior, and what it adds to a row."""
    table, Z = slope_columns(n)
    while True:
        correlation = np.eye(3)
        correlation[np.tril_indices(3, -1)] = rng.uniform(-1, 1, 3)
        if np.linalg.eigvalsh(correlation, "L")[0] > 0:
            break
    root = np.abs(rng.normal(size=(3, 1))) * np.linalg.cholesky(correlation)
    effects = rng.normal(size=(n // 6, 3)) @ root.T
    in_units = np.linalg.lstsq(table.assign(id=1.0), Z @ root)[0]
    sd = np.linalg.norm(in_units, axis=1)
    correlations = (in_units @ in_units.T / sd / sd[:, None])[np.triu_indices(3, 1)]
    return sd, correlations, np.sum(Z * effects[table["id"]], axis=1)


def draw_from_prior(family, prior, X, roots, rng, slopes=False):
    """The true values and a response. Bayes's rule holds given that it can be fitted."""
    while True:
        share = 1 if prior == "Laplace" else SHARE
        truth = {"beta": (rng.random(P) < share) * rng.laplace(scale=1 / THETA, size=P)}
        truth["random_sd"] = np.array([np.sqrt(2 * rng.gamma(shape / 2)) for _, shape in roots])
        linear = X @ truth["beta"]
        for sd, (root, _) in zip(truth["random_sd"], roots, strict=True):
            linear = linear + sd * root @ rng.normal(size=root.shape[1])
        if slopes:
            sd, correlations, shift = draw_slopes(len(X), rng)
            truth["random_sd"] = np.append(truth["random_sd"], sd)
            linear = linear + shift
        truth["mu"] = FAMILIES[family].link.inverse(linear)
        for k, correlation in enumerate(correlations if slopes else ()):
            truth[f"correlation {k}"] = correlation
        if family == "gaussian":
            truth["sigma"] = np.sqrt(rng.exponential())
            return truth, linear + truth["sigma"] * rng.normal(size=len(X))
        if family == "ordinal":  # Data with every level cannot tell this prior from a flat one.
            cutpoints = np.sort(rng.uniform(-20, 20, 2))
            levels = np.sum((linear + rng.logistic(size=len(X)))[:, None] > cutpoints, axis=1)
            if len(np.unique(levels)) == 3:
                lowest = special.expit(cutpoints[0] - linear)
                return truth | {"mu": lowest, "last cutpoint": cutpoints[1]}, levels
            continue
        if family == "cox":  # Without censoring, the partial likelihood is that of the ranks.
            return truth | {"mu": np.exp(linear - linear.mean())}, rng.exponential(1 / truth["mu"])
        if family in ("bernoulli", "binomial"):
            if np.ptp(y := rng.binomial(1 if family == "bernoulli" else TRIALS, truth["mu"])):
                return truth, y
        elif family in ("poisson", "negative_binomial"):
            mean = truth["mu"]
            if family == "negative_binomial":
                truth["alpha"] = (LEAST_SPREAD + rng.exponential()) ** -2
                mean = rng.gamma(truth["alpha"], mean / truth["alpha"])
            if 0 < (y := rng.poisson(mean.clip(max=1e13))).max() < 1e12:
                return truth, y
        elif (nu := rng.gamma(2, 10)) >= 1:
            truth |= {"sigma": np.sqrt(rng.exponential()), "nu": nu}
            return truth, linear + truth["sigma"] * rng.standard_t(nu, len(X))


def with_slopes(X, y):
    columns = pd.DataFrame(X).add_prefix("x")
    formula = f"y ~ 0 + {' + '.join(columns)} + (1 + t + u | id)"
    return formula, columns.join(slope_columns(len(X))[0]).assign(y=y)


def smallest_pvalue(family, prior, n, replicates, seed=0, related=(), plans=None):
    """If ``plans`` is a list, each fit adds its sampler's plan to it."""
    rng, ranks = np.random.default_rng(seed), []
    X = (rng.normal(size=(n, P)) + rng.normal(size=(n, 1))) / np.sqrt(2)
    if n >= TALL:  # So that the prior's effects do not all but separate the rows.
        X /= 4
    settings, roots = sources(prior, related, X)
    settings |= {"family": family, "prior": PRIORS[prior], "theta": THETA, "intercept": False}
    settings |= {"chains": 1, "draws": RANKS - 1, "thin": 20, "standardize": False}
    settings["accept"] = ["missing_code", "leverage"]  # So that no data set is left out.
    settings |= {"sigma": "sample"} if FAMILIES[family].additive_noise else {}
    settings |= SIDES[family](n) if family in SIDES else {}
    with (
        mock.patch.object(PilotFits, "spread", 1.0),
        mock.patch.object(type(FAMILIES[family]), "effect_unit", return_value=0.5),
        warnings.catch_warnings(action="ignore", category=pe.ProxEBWarning),
    ):
        for _ in range(replicates):
            truth, y = draw_from_prior(family, prior, X, roots, rng, "slopes" in related)
            data = with_slopes(X, y) if "slopes" in related else (X, y)
            idata = pe.fit(*data, random_seed=rng, progressbar=False, **settings)
            if plans is not None:
                plans.append(json.loads(idata.attrs["sampler_plan"]))
            drawn = {"random_sd": np.zeros((1, RANKS - 1, 0)), "mu": pe.predict(idata)["mu"]}
            if family == "cox":
                drawn["mu"] /= np.exp(np.log(drawn["mu"]).mean("obs"))
            if family == "ordinal":
                drawn["mu"] = drawn["mu"][..., 0]
                drawn["last cutpoint"] = idata.posterior["cutpoints"][..., 1]
            drawn |= idata.posterior.data_vars
            for k in range(3 * ("slopes" in related)):
                drawn[f"correlation {k}"] = drawn["random_correlation"][..., k]
            b, sds, mu, *scales = (np.concatenate([[truth[v]], drawn[v][0]]) for v in truth)
            sums = (np.sum(x, axis=1) for x in (b != 0, np.abs(b), np.abs(y - mu)))
            quantities = (b[:, 0], b[:, -1], mu[:, 0], *sums, *sds.T, *scales)
            ranks.append([rank_of_first(q, rng) for q in quantities])
    return uniformity(ranks)


MIXED = [
    ("gaussian", "Laplace", 24, ("clusters",)),
    ("gaussian", "spike and slab", 24, ("kinship",)),
    ("gaussian", "background", 8, ()),
    ("gaussian", "background", 24, ("clusters",)),
    ("bernoulli", "spike and slab", 24, ("clusters", "kinship")),
    ("student_t", "background", 24, ("clusters",)),
]
COUNTED = [
    (family, *case)
    for family in ("poisson", "negative_binomial", "binomial", "cox")
    for case in [
        ("Laplace", 8, ()),
        ("spike and slab", 30, ()),
        ("spike and slab", 24, ("clusters",)),
    ]
]
ORDERED = [
    ("cox", "Laplace", 24, ("strata",)),
    ("cox", "spike and slab", 24, ("strata", "clusters")),
    ("ordinal", "Laplace", 24, ()),
    ("ordinal", "spike and slab", 24, ("clusters",)),
]
SLOPES = [
    ("gaussian", "spike and slab", 36, ("slopes",)),
    ("gaussian", "Laplace", 36, ("clusters", "slopes")),
    ("bernoulli", "spike and slab", 36, ("slopes",)),
    ("student_t", "Laplace", 24, ("slopes",)),
    ("poisson", "spike and slab", 24, ("slopes",)),
    ("negative_binomial", "Laplace", 24, ("slopes",)),
    ("binomial", "Laplace", 24, ("slopes",)),
    ("cox", "spike and slab", 36, ("slopes",)),
]

LATENT = list(product(("bernoulli", "student_t"), ("Laplace", "spike and slab"), (30, 8), [()]))
EXPANDED = [
    (family, prior, TALL, ())
    for family in FAMILIES
    if family != "gaussian"
    for prior in ("Laplace", "spike and slab")
]
