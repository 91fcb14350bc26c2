"""Counts and survival times, beside glmnet.

glmnet is tuned by ten-fold cross-validation. Of its lasso, its elastic net and its ridge, the one
with the least cross-validated deviance is scored.
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import proxeb_arviz as pe
from benchmarks.common import PRIORS, QUIET, run, show_means
from benchmarks.peers.r import run_r, save_columns
from simulations.designs import ten_effects

FAMILIES = ("poisson", "negative_binomial", "binomial", "cox")
_GLMNET = """
shape <- scan("shape", quiet = TRUE)
X <- matrix(readBin("X", "double", shape[1] * shape[2]), shape[1])
Y <- matrix(readBin("Y", "double", 2 * shape[3]), shape[3])
old <- X[1:shape[3], ]
set.seed(1)
folds <- sample(rep_len(1:10, shape[3]))
name <- "{}"
y <- switch(name, cox = survival::Surv(Y[, 1], Y[, 2]), binomial = cbind(Y[, 2] - Y[, 1], Y[, 1]),
            Y[, 1])
family <- name
if (name == "negative_binomial") {{
  first <- glmnet::cv.glmnet(old, y, family = "poisson", foldid = folds, keep = TRUE)
  unseen <- exp(first$fit.preval[, which.min(first$cvm)])
  family <- MASS::negative.binomial(MASS::theta.ml(y, unseen, limit = 50))
}}
fits <- lapply(c(1, 0.5, 0), function(a) suppressWarnings(
  glmnet::cv.glmnet(old, y, family = family, alpha = a, foldid = folds, nlambda = 40,
                    lambda.min.ratio = if (a > 0 && ncol(X) > 200) 0.02 else 1e-4)))
best <- fits[[which.min(sapply(fits, function(fit) min(fit$cvm)))]]
writeBin(as.double(predict(best, X[-(1:shape[3]), ], s = "lambda.min")), "out")
"""


def fit(X, y, family, prior, **settings):
    return pe.fit(X, y, family=family, prior=prior, cores=1, random_seed=1, **settings, **QUIET)


def glmnet(X, y, other, n, family):
    """The linear predictor of the rows from n on."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "shape").write_text(f"{len(X)} {X.shape[1]} {n}")
        save_columns(scratch, X=X, Y=np.column_stack([y[:n], other[:n]]))
        return run_r(_GLMNET.format(family), scratch)


def loss(family, y, other, mean, alpha):
    """The mean deviance, or for survival times one less the concordance. Lower is better."""
    if family == "cox":
        pairs = (y[:, None] < y) & (other[:, None] == 1)
        return 0.5 - np.sign(mean[:, None] - mean)[pairs].mean() / 2
    density = {
        "poisson": lambda mean: stats.poisson.logpmf(y, mean),
        "negative_binomial": lambda mean: stats.nbinom.logpmf(y, alpha, alpha / (alpha + mean)),
        "binomial": lambda mean: stats.binom.logpmf(y, other, mean),
    }[family]
    return 2 * np.mean(density(y / other if family == "binomial" else y) - density(mean))


def losses(family, X, y, side, n, priors):
    """Of the rows from n on. Every negative binomial deviance has the default fit's alpha."""
    other, known = next(iter(side.values()), 0 * y), {name: side[name][:n] for name in side}
    fits = {k: fit(X[:n], y[:n], family, priors[k], draws=250, tune=50, **known) for k in priors}
    means = {k: pe.predict(fits[k], X[n:], draws=False)["mu_mean"].values for k in fits}
    linear = glmnet(X, y, other, n, family)
    means["glmnet"] = special.expit(linear) if family == "binomial" else np.exp(linear)
    alpha = float(fits["Laplace"].calibration.get("alpha", 0))
    found = {name: loss(family, y[n:], other[n:], means[name], alpha) for name in means}
    return {"glmnet": found["glmnet"]} | {f"{k} less": found[k] - found["glmnet"] for k in priors}


def simulated(args):
    for family, (n, p) in product(args.chosen(FAMILIES), [(400, 300), (200, 1000)]):
        rows = []
        for seed in args.seeds:
            X, y, _, (_, *side) = ten_effects(family, n + 2000, p, seed)
            found = losses(family, X, y, dict(side), n, PRIORS)
            rows.append({"case": f"{family}, {n} x {p}"} | found)
        show_means(rows)


def real(args):
    visits, tumours = (pd.read_csv(args.data / f"{name}.csv.gz") for name in ("nmes1988", "nki70"))
    outcomes = ["visits", "nvisits", "ovisits", "novisits", "emergency", "hospital"]
    people = visits.drop(columns=outcomes), visits["visits"], {}
    patients = tumours.drop(columns=["time", "event"]), tumours["time"], {"event": tumours["event"]}
    cases = {"poisson": people, "negative_binomial": people, "cox": patients}
    priors = PRIORS | {"background": pe.SpikeSlab(background=True)}
    for family in args.chosen(cases):
        (table, y, side), rows = cases[family], []
        X = pd.get_dummies(table, drop_first=True).to_numpy(float)
        for seed, fold in product(range(3 if family == "cox" else 1), range(5)):
            order = np.roll(np.random.default_rng(seed).permutation(len(y)), fold * (len(y) // 5))
            shuffled = X[order], y.to_numpy()[order], {k: side[k].to_numpy()[order] for k in side}
            own = priors if family == "cox" else PRIORS
            rows.append({"case": family} | losses(family, *shuffled, len(y) - len(y) // 5, own))
        show_means(rows)


if __name__ == "__main__":
    run(__doc__, [simulated, real], sets=10)
