"""Power, false discoveries, coverage and cost with missing predictors; and pbc, beside mice.

python benchmarks/missing.py [rates] [growth] [pbc] [--designs ...] [--sets 100]

A quarter of each of some columns is missing, more often where the linear predictor and the noise
are high. pbc needs R, with Debian's r-cran-mice and r-cran-survival.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, show, would_be_refused
from scipy import special, stats
from susie import run_r

import proxeb_arviz as pe

#: Rows, columns, and how many columns have gaps.
DESIGNS = {
    "trial": (300, 20, 8),
    "wide": (200, 500, 50),
    "clustered": (400, 20, 8),
    "survival": (500, 20, 8),
    "logistic": (800, 20, 8),
    "factors": (400, 20, 8),
}
SIZES = np.array([0.6, -0.6, 0.5, -0.5, 0.4])


def simulate(design, seed):
    """The whole table, that with gaps, the response, the true effects, and other arguments."""
    n, p, incomplete = DESIGNS[design]
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p))))
    X = rng.normal(size=(n, p)) @ root.T
    beta = np.zeros(p)
    real = rng.choice(p, 5, replace=False)
    beta[real] = SIZES
    others = rng.permutation(np.setdiff1d(np.arange(p), real[:2]))
    gappy = [*real[:2], *others[: incomplete - 2]]
    settings, shared = {}, 0.0
    if design == "clustered":  # Every fourth column is the same in all the rows of a cluster.
        site = np.arange(n) // 8
        of_sites = (rng.normal(size=(n // 8, p)) @ root.T)[site]
        X = np.where(np.arange(p) % 4, (X + of_sites) / np.sqrt(2), of_sites)
        settings, shared = {"clusters": site}, 0.7 * rng.normal(size=n // 8)[site]
    if design == "factors":
        X[:, gappy[::2]] = X[:, gappy[::2]] > 0
        beta[gappy[::2]] *= 2
    linear = X @ beta + shared
    y = drives = linear + rng.normal(size=n)
    if design == "survival":
        event_time, end = rng.exponential(np.exp(-linear)), rng.exponential(3, n)
        y = drives = np.minimum(event_time, end)
        settings = {"family": "cox", "event": event_time < end}
    if design == "logistic":
        y = drives = 1.0 * (linear + rng.logistic(size=n) > 0)
        settings = {"family": "bernoulli"}
    chance = special.expit(-1.3 + stats.zscore(stats.rankdata(drives)))
    whole = pd.DataFrame(X).add_prefix("x")
    if design == "factors":
        whole = whole.astype({f"x{j}": "category" for j in gappy[::2]})
    absent = np.zeros((n, p), bool)
    absent[:, gappy] = rng.random((n, len(gappy))) < chance[:, None]
    return whole, whole.mask(absent), y, beta, settings


def trial(design, seed, draws=None):
    whole, gappy, y, beta, settings = simulate(design, seed)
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


def rates(args):
    for design in args.designs:
        trial(design, 0, draws=10)  # It compiles.
        trials = [trial(design, args.first_seed + k) for k in range(args.sets)]
        tables = {name: pd.DataFrame([own[name] for own in trials]) for name in trials[0]}
        ratios = tables["imputed"]["seconds"] / tables["whole"]["seconds"]
        rows = {(design, name): table.mean().to_dict() for name, table in tables.items()}
        rows[design, "imputed"] |= {"median ratio": ratios.median(), "largest": ratios.max()}
        show(rows)


def growth(args):
    """The plain call's time, as the rows and the incomplete columns grow. Each lacks a tenth."""
    rows = {}
    shapes = [(1000, 2)] * 2  # The first one compiles.
    for n, incomplete in (*shapes, (1000, 8), (4000, 8), (16_000, 8)):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(n, 20))
        y = X[:, :5] @ SIZES + rng.normal(size=n)
        gappy = np.where((rng.random(X.shape) < 0.1) & (np.arange(20) < incomplete), np.nan, X)
        seconds = {}
        for name, table in {"whole": X, "imputed": gappy}.items():
            start = time.process_time()
            pe.fit(table, y, missing="impute", random_seed=1, cores=1, progressbar=False)
            seconds[name] = time.process_time() - start
        rows[n, incomplete] = seconds | {"ratio": seconds["imputed"] / seconds["whole"]}
    show(rows)


_MICE = """
library(survival)
rows <- transform(pbc, died = 1 * (status == 2), female = 1 * (sex == "f"))
rows <- rows[setdiff(names(rows), c("id", "status", "sex", "trt"))]
for (name in c("bili", "copper", "protime", "ast", "chol", "trig", "alk.phos"))
  rows[[name]] <- log(rows[[name]])
write.csv(rows, "pbc.csv", row.names = FALSE)
columns <- setdiff(names(rows), c("time", "died"))
rows$hazard <- mice::nelsonaalen(rows, time, died)
uses <- mice::make.predictorMatrix(rows)
uses[, "time"] <- 0
imputed <- mice::mice(rows, 50, predictorMatrix = uses, maxit = 10, seed = 1, printFlag = FALSE)
model <- reformulate(columns, "Surv(time, died)")
fits <- lapply(1:50, function(m) coxph(model, mice::complete(imputed, m)))
pooled <- summary(mice::pool(fits))
writeBin(c(pooled$estimate, pooled$std.error), "out")
"""


def pbc(args):
    """Every column is unpenalised, so that the model is that of coxph. Then we select."""
    with tempfile.TemporaryDirectory() as scratch:
        estimate, error = run_r(_MICE, scratch).reshape(2, -1)
        frame = pd.read_csv(Path(scratch, "pbc.csv"))
    columns = list(frame.columns.drop(["time", "died"]))
    given = {"family": "cox", "event": "died", "random_seed": 1, "progressbar": False}
    flat = pe.summary(pe.fit(frame, "time", missing="impute", unpenalized=columns, **given))
    table = flat[["mean", "sd"]].assign(mice=estimate, error=error)
    table["gap, in errors"] = (table["mean"] - estimate) / error
    table["ratio of errors"] = table["sd"] / error
    show(table.T.to_dict())
    for missing in ("drop", "impute"):
        idata = pe.fit(frame, "time", missing=missing, prior=pe.SpikeSlab(), **given)
        print(missing, pe.summary(idata).query("selected").index.tolist())


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=["rates", "growth", "pbc"])
    options.add_argument("--designs", nargs="+", default=list(DESIGNS))
    options.add_argument("--sets", type=int, default=100)
    options.add_argument("--first-seed", type=int, default=1000)
    arguments = options.parse_args()
    for part in arguments.parts:
        globals()[part](arguments)
