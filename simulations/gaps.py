"""Predictors with gaps, and a trial of imputation beside the whole data.

A quarter of each of some columns is missing, more often where the response is high.
"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import proxeb_arviz as pe
from simulations.designs import correlated
from simulations.findings import would_be_refused
from simulations.responses import respond

#: Rows, columns, and how many columns have gaps.
DESIGNS = {
    "trial": (300, 20, 8),
    "wide": (200, 500, 50),
    "clustered": (400, 20, 8),
    "survival": (500, 20, 8),
    "logistic": (800, 20, 8),
    "factors": (400, 20, 8),
}
_FAMILIES = {"survival": "cox", "logistic": "bernoulli"}
SIZES = np.array([0.6, -0.6, 0.5, -0.5, 0.4])


def with_gaps(design, seed):
    """The whole table, that with gaps, the response, the true effects, and other arguments."""
    n, p, incomplete = DESIGNS[design]
    rng = np.random.default_rng(seed)
    X = correlated(rng, n, p, 0.7)
    beta = np.zeros(p)
    real = rng.choice(p, 5, replace=False)
    beta[real] = SIZES
    others = rng.permutation(np.setdiff1d(np.arange(p), real[:2]))
    gappy = [*real[:2], *others[: incomplete - 2]]
    settings, shared = {}, 0.0
    if design == "clustered":  # Every fourth column is the same in all the rows of a cluster.
        site = np.arange(n) // 8
        of_sites = correlated(rng, n // 8, p, 0.7)[site]
        X = np.where(np.arange(p) % 4, (X + of_sites) / np.sqrt(2), of_sites)
        settings, shared = {"clusters": site}, 0.7 * rng.normal(size=n // 8)[site]
    if design == "factors":
        X[:, gappy[::2]] = X[:, gappy[::2]] > 0
        beta[gappy[::2]] *= 2
    linear = X @ beta + shared
    y, _ = respond("gaussian", linear, rng)
    if design in _FAMILIES:
        y, own = respond(_FAMILIES[design], linear, rng)
        settings = {"family": _FAMILIES[design], **own}
    chance = special.expit(-1.3 + stats.zscore(stats.rankdata(y)))
    whole = pd.DataFrame(X).add_prefix("x")
    if design == "factors":
        whole = whole.astype({f"x{j}": "category" for j in gappy[::2]})
    absent = np.zeros((n, p), bool)
    absent[:, gappy] = rng.random((n, len(gappy))) < chance[:, None]
    return whole, whole.mask(absent), y, beta, settings


def trial(design, seed, draws=None):
    whole, gappy, y, beta, settings = with_gaps(design, seed)
    found = {}
    for name, (table, missing) in {"whole": (whole, "raise"), "imputed": (gappy, "impute")}.items():
        start = time.process_time()
        with warnings.catch_warnings(record=True, action="always") as heard:
            given = settings | {"prior": pe.SpikeSlab(), "missing": missing, "progressbar": False}
            given["accept"] = "random_slopes"  # So that no data set is left out.
            idata = pe.fit(table, y, random_seed=seed, cores=1, draws=draws, **given)
        seconds = time.process_time() - start
        selected = pe.select(idata)["selected"].values
        lower, upper = np.quantile(idata.posterior["beta"], [0.025, 0.975], axis=(0, 1))
        found[name] = {
            "power": selected[beta != 0].mean(),
            "FDR": selected[beta == 0].sum() / max(1, selected.sum()),
            "coverage": np.mean(((lower < beta) & (beta < upper))[beta != 0]),
            "mixing": any("not mixed" in str(warning.message) for warning in heard),
            "any warning": bool(heard),
            "refused": would_be_refused(idata, "random_slopes"),
            "seconds": seconds,
        }
    return found
