"""Treatments with confounders, and a trial of the two ways to fit one.

"plain" leaves the treatment unpenalised, and "told" gives it as `treatment`.
"""

import warnings

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from simulations.designs import autoregressive
from simulations.findings import would_be_refused
from simulations.responses import respond

EFFECT = 0.5
PRIORS = {"laplace": pe.Laplace(), "spike-slab": pe.SpikeSlab()}
#: Rows, columns, confounders, the effect of each on the treatment and on the response, the kind of
#: treatment, and the family.
DESIGNS = {
    "dose": (200, 200, 6, 0.6, 0.15, "dose", "gaussian"),
    "binary": (400, 50, 8, 0.6, 0.1, "binary", "gaussian"),
    "survival": (500, 60, 8, 0.6, 0.1, "binary", "cox"),
    "weak": (400, 100, 40, 0.2, 0.07, "dose", "gaussian"),
    "logistic": (600, 60, 8, 0.6, 0.2, "binary", "bernoulli"),
    "randomised": (200, 200, 6, 0.0, 0.15, "binary", "gaussian"),
    "correlated": (300, 100, 0, 0.0, 0.0, "column", "gaussian"),
}


def confounded(design, seed):
    """A table with the treatment as "t", a response, and the other arguments of fit."""
    n, p, count, on_treatment, on_response, kind, family = DESIGNS[design]
    rng = np.random.default_rng(seed)
    X = autoregressive(rng, n, p) if kind == "column" else rng.normal(size=(n, p))
    common = X[:, :count].sum(axis=1)
    if kind == "column":  # A covariate, which is correlated with columns that have no effect.
        t, X = X[:, p // 2], np.delete(X, p // 2, axis=1)
    elif kind == "dose":
        t = on_treatment * common + rng.normal(size=n)
    else:
        t = 1.0 * (on_treatment * common + rng.logistic(size=n) > 0)
    linear = EFFECT * t + on_response * common + 0.8 * X[:, -1] - 0.5 * X[:, -2]
    table = pd.DataFrame(X).add_prefix("x").assign(t=t)
    y, own = respond(family, linear, rng)
    return table, y, own


def trial(design, prior, seed):
    table, y, settings = confounded(design, seed)
    found = {}
    for name, argument in {"plain": "unpenalized", "told": "treatment"}.items():
        with warnings.catch_warnings(action="ignore"):
            given = settings | {argument: "t", "prior": PRIORS[prior], "draws": 500}
            idata = pe.fit(
                table,
                y,
                random_seed=seed,
                cores=1,
                accept="confounding",
                progressbar=False,
                **given,
            )
        draws = idata.posterior["beta"].sel(coef="t").values
        lower, upper = np.quantile(draws, [0.025, 0.975])
        found[f"{name} bias"] = draws.mean() - EFFECT
        found[f"{name} coverage"] = lower < EFFECT < upper
        found[f"{name} width"] = upper - lower
        if name == "plain":
            found["refused"] = would_be_refused(idata, "confounding")
    return found
