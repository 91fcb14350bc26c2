"""The response of each family, given its linear predictor."""

import numpy as np
from scipy import special


def respond(family, linear, rng, trials=5):
    """Draw a response. Also return the arguments of ``fit`` that complete it."""
    n = len(linear)
    if family == "cox":  # About a third are censored.
        time, end = rng.exponential(np.exp(-linear)), rng.exponential(3, n)
        return np.minimum(time, end), {"event": time < end}
    if family == "binomial":
        return rng.binomial(trials, special.expit(linear)), {"trials": np.full(n, trials)}
    draw = {
        "gaussian": lambda: linear + rng.normal(size=n),
        "student_t": lambda: linear + rng.standard_t(4, n),
        "bernoulli": lambda: 1.0 * (linear + rng.logistic(size=n) > 0),
        "poisson": lambda: rng.poisson(np.exp(linear)),
        "negative_binomial": lambda: rng.poisson(rng.gamma(3, 2 * np.exp(linear) / 3)),
        "ordinal": lambda: np.digitize(linear + rng.logistic(size=n), [-1, 0, 1]),
    }
    return draw[family](), {}
