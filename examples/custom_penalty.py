"""A penalty of your own: one that makes negative coefficients four times as dear."""

import numpy as np

import proxeb_arviz as pe


def value(b):
    return np.sum(np.maximum(b, -4 * b))


def prox(v, t):
    return v - np.clip(v, -4 * t, t)


# value(c b) = c value(b) for c > 0, which is all that SAPG needs to calibrate theta.
prior = pe.CustomPrior(value, prox, degree=1)

rng = np.random.default_rng(0)
X = rng.normal(size=(100, 8))
y = X[:, 0] + 0.7 * X[:, 1] + rng.normal(size=100)
fit = pe.fit(X, y, prior=prior, sampler="mala", tune=500, draws=5000, random_seed=1)
print(pe.summary(fit, round_to=2)[["mean", "sd", "map", "activation", "selected"]])
