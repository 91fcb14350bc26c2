"""Counts and survival times: the error rate, predictions beside glmnet's, and speed beside NUTS.

python benchmarks/counts.py [rates] [held_out] [real] [speed] [--data FOLDER] [--sets N]

glmnet is Debian's r-cran-glmnet. It is tuned by ten-fold cross-validation, and of its lasso, its
elastic net and its ridge, the one with the least cross-validated deviance is scored.
"""

import itertools
import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import QUIET, parser, show, show_means
from designs import autoregressive
from scipy import special, stats
from susie import run_r
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe

FAMILIES = ("poisson", "negative_binomial", "binomial", "cox")
SHAPES = ((400, 300), (200, 1000))
PRIORS = {"Laplace": pe.Laplace(), "spike and slab": pe.SpikeSlab()}
SIZES = {"poisson": 0.25, "negative_binomial": 0.35, "binomial": 0.35, "cox": 0.45}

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


def simulate(family, n, p, seed):
    """Ten effects among correlated columns. The dictionary holds the family's other argument."""
    rng = np.random.default_rng([seed, n, p])
    X, beta = autoregressive(rng, n, p), np.zeros(p)
    sizes = SIZES[family] * np.linspace(0.6, 1.4, 10) * rng.choice([-1, 1], 10)
    beta[rng.choice(p, 10, replace=False)] = sizes
    linear = X @ beta
    if family == "cox":  # About a third are censored.
        time, end = rng.exponential(np.exp(-linear)), rng.exponential(3, n)
        return X, np.minimum(time, end), beta, {"event": 1 * (time < end)}
    if family == "binomial":
        trials = rng.integers(1, 12, n)
        return X, rng.binomial(trials, special.expit(linear - 0.5)), beta, {"trials": trials}
    spread = rng.gamma(2, 1 / 2, n) if family == "negative_binomial" else 1
    return X, rng.poisson(3 * np.exp(linear) * spread), beta, {}


def fit(X, y, family, prior, **settings):
    return pe.fit(X, y, family=family, prior=prior, cores=1, random_seed=1, **settings, **QUIET)


def rates(args):
    for family, (n, p) in itertools.product(args.families, SHAPES):
        rows = []
        for seed in range(1000, 1000 + args.sets):
            X, y, beta, side = simulate(family, n, p, seed)
            idata = fit(X, y, family, pe.SpikeSlab(), draws=250, tune=50, **side)
            chosen, real = pe.select(idata)["selected"].values, beta != 0
            scores = {
                "power": chosen[real].mean(),
                "FDR": chosen[~real].sum() / max(1, chosen.sum()),
            }
            rows.append({"case": f"{family}, {n} x {p}", **scores})
        show_means(rows)


def glmnet(X, y, other, n, family):
    """The linear predictor of the rows from n on."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "shape").write_text(f"{len(X)} {X.shape[1]} {n}")
        X.T.astype(float).tofile(Path(scratch, "X"))
        np.concatenate([y[:n], other[:n]]).astype(float).tofile(Path(scratch, "Y"))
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


def held_out(args):
    for family, (n, p) in itertools.product(args.families, SHAPES):
        sets = (simulate(family, n + 2000, p, seed) for seed in range(1000, 1000 + args.sets))
        case = {"case": f"{family}, {n} x {p}"}
        show_means([case | losses(family, X, y, side, n, PRIORS) for X, y, _, side in sets])


def real(args):
    visits, tumours = (pd.read_csv(args.data / f"{name}.csv.gz") for name in ("nmes1988", "nki70"))
    outcomes = ["visits", "nvisits", "ovisits", "novisits", "emergency", "hospital"]
    people = visits.drop(columns=outcomes), visits["visits"], {}
    patients = tumours.drop(columns=["time", "event"]), tumours["time"], {"event": tumours["event"]}
    cases = {"poisson": people, "negative_binomial": people, "cox": patients}
    priors = PRIORS | {"background": pe.SpikeSlab(background=True)}
    for family in cases.keys() & args.families:
        (table, y, side), rows = cases[family], []
        X = pd.get_dummies(table, drop_first=True).to_numpy(float)
        for seed, fold in itertools.product(range(3 if family == "cox" else 1), range(5)):
            order = np.roll(np.random.default_rng(seed).permutation(len(y)), fold * (len(y) // 5))
            shuffled = X[order], y.to_numpy()[order], {k: side[k].to_numpy()[order] for k in side}
            own = priors if family == "cox" else PRIORS
            rows.append({"case": family} | losses(family, *shuffled, len(y) - len(y) // 5, own))
        show_means(rows)


def speed(args):
    import pymc as pm
    from versus_nuts import against_nutpie

    for family, (n, p) in itertools.product(args.families, SHAPES[:1]):
        X, y, _, side = simulate(family, n, p, 0)
        order = np.argsort(-y)
        X, y = ((X - X.mean(axis=0)) / X.std(axis=0))[order], y[order]
        side = {name: values[order] for name, values in side.items()}
        first = fit(X, y, family, pe.Laplace(), draws=10, **side)
        theta = float(first.calibration["theta"])
        if family == "cox":  # The rows are in order, and no times are tied.
            with pm.Model() as model:
                linear = X @ pm.Laplace("beta", 0, 1 / theta, shape=p)
                risks = pm.math.log(pm.math.cumsum(pm.math.exp(linear)))
                pm.Potential("y", side["event"] @ (linear - risks))
        else:
            model = pe.to_pymc(first)
        show({family: against_nutpie(X, y, {"family": family, "theta": theta, **side}, model)})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rates, held_out, real, speed)}
    options = parser(__doc__, data=True)
    options.add_argument("parts", nargs="*", default=list(parts))
    options.add_argument("--families", nargs="+", default=FAMILIES)
    options.add_argument("--sets", type=int, default=50)
    args = options.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    with threadpool_limits(1):
        for part in args.parts:
            parts[part](args)
