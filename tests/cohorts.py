"""A small table for each family, in which age and dose have effects, and one fit of it."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special
from support import fit

FAMILIES = [
    "gaussian", "student_t", "bernoulli", "poisson", "negative_binomial", "binomial", "cox",
    "ordinal",
]  # fmt: skip
SIDES = {name: {"family": name} for name in FAMILIES}
SIDES["binomial"]["trials"] = "tries"
SIDES["cox"]["event"] = "died"


def cohort(family, seed=0, n=160, effect=1.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=["age", "dose", "salt", "sleep"])
    linear = effect * (0.9 * frame["age"] - 0.6 * frame["dose"]).to_numpy()
    if family == "cox":
        time, end = rng.exponential(np.exp(-linear)), rng.exponential(3, n)
        return frame.assign(outcome=np.minimum(time, end), died=1 * (time < end))
    if family == "binomial":
        tries = 2 + np.arange(n) % 5
        return frame.assign(outcome=rng.binomial(tries, special.expit(linear)), tries=tries)
    latent = linear + rng.logistic(size=n)
    outcomes = {
        "gaussian": linear + rng.normal(size=n),
        "student_t": linear + rng.standard_t(4, n),
        "bernoulli": np.where(latent > 0.5, "yes", "no"),
        "poisson": rng.poisson(np.exp(linear)),
        "negative_binomial": rng.poisson(np.exp(linear + 1) * rng.gamma(2, 0.5, n)),
        "ordinal": pd.cut(latent, [-np.inf, -1, 1, np.inf], labels=["none", "mild", "bad"]),
    }
    return frame.assign(outcome=outcomes[family])


@cache
def fitted(family):
    """Tests share this fit, so they must not change it."""
    return fit(cohort(family), "outcome", theta=2.0, chains=2, **SIDES[family])


def scores(validation):
    return validation["score"].to_series()
