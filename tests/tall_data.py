"""Data with enough rows that a fit samples the likelihood's quadratic expansion."""

import json

import numpy as np
from scipy import special

SUMS = ("bernoulli", "binomial", "poisson", "negative_binomial", "ordinal", "student_t")
FAMILIES = (*SUMS, "cox")
EFFECTS = np.array([0.6, -0.3, 0.06, 0.0])


def tall(family, n=1500, seed=0, level=0.0):
    """X in mixed units, a response, and the other arguments of ``fit``."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, 4)) + 0.5 * rng.normal(size=(n, 1))
    offset = rng.normal(0, 0.5, n)
    linear = level + Z @ EFFECTS + offset
    given = {"family": family, "offset": offset}
    if family == "bernoulli":
        y = 1.0 * (linear + rng.logistic(size=n) > 0)
    elif family == "binomial":
        given["trials"] = 1.0 + np.arange(n) % 4
        y = rng.binomial(1 + np.arange(n) % 4, special.expit(linear))
    elif family == "poisson":
        y = rng.poisson(np.exp(linear))
    elif family == "negative_binomial":
        y = rng.poisson(np.exp(linear) * rng.gamma(1.0, 1.0, n))
    elif family == "ordinal":
        y = np.digitize(linear + rng.logistic(size=n), [-1.5, 0.0, 0.4])
    elif family == "student_t":
        y = linear + 0.7 * rng.standard_t(3, n)
    else:
        time, censoring = rng.exponential(np.exp(-linear)), rng.exponential(2, n)
        y = np.ceil(300 * np.minimum(time, censoring))
        given |= {"event": time < censoring, "strata": np.arange(n) % 3}
        given["entry"] = np.floor(y * rng.random(n) * (rng.random(n) < 0.3))
    return Z * [1, 10, 0.1, 1] + [0, 500, 1, -2], y.astype(float), given


def efficiency(idata):
    """What a draw of the expansion was worth, or None if the fit sampled the rows."""
    return json.loads(idata.attrs["sampler_plan"]).get("expansion_efficiency")
