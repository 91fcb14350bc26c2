"""Curves and contrasts: selection, the check for a missed curve, coverage, memory, and R's answers.

python benchmarks/effects.py [curves] [coverage] [many_rows] [peers] [mgcv] [--sets 30]

The last two need R, with Debian's r-cran-emmeans, r-cran-survival, r-cran-mass and r-cran-mgcv.
"""

import json
import tempfile
import time
import tracemalloc
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, show
from scipy import special, stats
from susie import run_r

import proxeb_arviz as pe

QUIET = {"progressbar": False, "cores": 1}
DRAWS = ("chain", "draw")
#: Rows, and the sd of each effect on the linear predictor.
DESIGNS = {"normal": (500, 0.4), "skewed": (500, 0.4), "logistic": (1000, 0.6), "cox": (600, 0.4)}
SHAPES = [np.square, lambda z: np.sin(2 * z), np.abs]


def correlated(rng, n, p, correlation):
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return rng.normal(size=(n, p)) @ np.linalg.cholesky(correlation**lags).T


def respond(design, linear, rng):
    """A response, and the arguments that go with it."""
    n = len(linear)
    if design == "logistic":
        return linear + rng.logistic(size=n) > 0, {}
    if design == "cox":
        event, end = rng.exponential(np.exp(-linear)), rng.exponential(3, n)
        return np.minimum(event, end), {"event": event < end}
    return linear + rng.normal(size=n), {}


def curves_trial(design, is_curved, seed):
    """Five of thirty columns have an effect, and three of those may be curves.

    The skewed design's columns are lognormal, and its curves are those of their logarithms.
    """
    rng = np.random.default_rng(seed)
    n, size = DESIGNS[design]
    Z = correlated(rng, n, 30, 0.7)
    X = pd.DataFrame(np.exp(0.6 * Z) if design == "skewed" else Z).add_prefix("x")
    real = rng.choice(30, 5, replace=False)
    parts = list(X.to_numpy()[:, real].T)
    if is_curved:
        parts[:3] = [shape(Z[:, j]) for shape, j in zip(SHAPES, real, strict=False)]
    linear = size * stats.zscore(np.array(parts), axis=1).T @ rng.choice([-1, 1], 5)
    y, settings = respond(design, linear, rng)
    is_real = np.isin(np.arange(30), real)
    found = {}
    for name, curves in (("lines", False), ("curves", True)):
        start = time.process_time()
        with warnings.catch_warnings(record=True, action="always") as heard:
            given = settings | QUIET | {"prior": pe.SpikeSlab(), "accept": "leverage"}
            idata = pe.fit(X, y, curves=curves, random_seed=seed, **given)
        seconds = time.process_time() - start
        selected = pe.select(idata)["selected"].values[:30]
        said = [str(warning.message) for warning in heard]
        told = next((words for words in said if "follows a curve" in words), "")
        found[name] = {
            "power": selected[is_real].mean(),
            "FDR": selected[~is_real].sum() / max(1, selected.sum()),
            "warns of a curve": bool(told),
            "names a true one": is_curved and any(f"'x{j}'" in told for j in real[:3]),
            "mixing": any("not mixed" in words for words in said),
            "leverage": any(finding["code"] == "leverage" for finding in _findings(idata)),
            "seconds": seconds,
        }
    return found


def _findings(idata):
    return json.loads(idata.attrs["data_findings"])


def curves(args):
    for design in args.designs:
        curves_trial(design, True, 0)  # It compiles.
        rows = {}
        for is_curved, truth in ((True, "curved"), (False, "straight")):
            seeds = range(args.first_seed, args.first_seed + args.sets)
            trials = [curves_trial(design, is_curved, seed) for seed in seeds]
            tables = {name: pd.DataFrame([own[name] for own in trials]) for name in trials[0]}
            ratios = tables["curves"]["seconds"] / tables["lines"]["seconds"]
            rows |= {
                (design, truth, name): table.mean().to_dict() for name, table in tables.items()
            }
            rows[design, truth, "curves"] |= {"ratio": ratios.median(), "largest": ratios.max()}
        show(rows)


def coverage_trial(design, seed):
    """Whether the plain call's intervals cover, among thirty columns of which three matter."""
    rng = np.random.default_rng(seed)
    n = 600
    table = pd.DataFrame(correlated(rng, n, 30, 0.5)).add_prefix("x")
    table["drug"], table["sex"] = rng.integers(0, 2, (2, n))

    def linear(rows):
        of_drug = rows["drug"] * (0.4 + 0.4 * rows["sex"])
        return (of_drug + 0.4 * (rows["x0"] - rows["x1"] + rows["x10"])).to_numpy()

    def mean(rows):
        by_design = {"logistic": special.expit, "cox": lambda z: -np.expm1(-0.5 * np.exp(z))}
        return by_design.get(design, np.asarray)(linear(rows)).mean()

    table["y"], settings = respond(design, linear(table), rng)
    with warnings.catch_warnings(action="ignore"):
        idata = pe.fit("y ~ . + drug:sex", table, draws=400, random_seed=seed, **settings, **QUIET)
    when = {"time": 0.5} if design == "cox" else {}
    questions = {
        "the drug": ("drug", [0, 1], None, table),
        "in a subgroup": ("drug", [0, 1], "sex", table[table["sex"] == 1]),
        "a number": ("x0", [-1, 1], None, table),
    }
    found = {}
    for name, (column, values, by, rows) in questions.items():
        before, after = (mean(rows.assign(**{column: value})) for value in values)
        for shrunk in (False, True):
            draws = pe.contrast(idata, column, values=values, by=by, shrunk=shrunk, **when)
            draws = draws if by is None else draws.sel(sex=1)
            lower, upper = draws["difference"].quantile([0.025, 0.975])
            found[f"{name}, shrunk" if shrunk else name] = bool(lower < after - before < upper)
    return found


def coverage(args):
    seeds = range(args.first_seed, args.first_seed + args.sets)
    designs = [design for design in args.designs if design != "skewed"]
    trials = {d: pd.DataFrame([coverage_trial(d, seed) for seed in seeds]) for d in designs}
    show({design: table.mean().to_dict() for design, table in trials.items()})


def many_rows(args):
    """Averages over a million new rows, and the prediction of rows that lack a whole column."""
    rng = np.random.default_rng(0)

    def measured(call, *data, **settings):
        tracemalloc.start()
        start = time.process_time()
        call(*data, **settings)
        seconds, (_, peak) = time.process_time() - start, tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return {"seconds": seconds, "MB": peak / 1e6, "table's MB": data[-1].size * 8 / 1e6}

    rows = {}
    X = pd.DataFrame(rng.normal(size=(1_000_000, 10))).add_prefix("x")
    for design in ("normal", "logistic", "cox"):
        y, settings = respond(design, X["x0"].to_numpy()[:1000], rng)
        idata = pe.fit(X[:1000], y, random_seed=1, **settings, **QUIET)
        rows[f"contrast, {design}"] = measured(pe.contrast, idata, "x0", X)
    X = pd.DataFrame(rng.normal(size=(100_000, 50))).add_prefix("x")
    idata = pe.fit(X[:1000], X["x0"][:1000] + rng.normal(size=1000), missing="impute", **QUIET)
    rows["predict, with gaps"] = measured(pe.predict, idata, X.assign(x0=np.nan), draws=False)
    show(rows)


_PEERS = """
library(survival); library(MASS)
for (name in c("anorexia", "birthwt", "veteran"))
  write.csv(get(name), paste0(name, ".csv"), row.names = FALSE)
means <- summary(emmeans::emmeans(lm(Postwt ~ Prewt * Treat, anorexia), "Treat"))
model <- glm(low ~ smoke * age + lwt, binomial, birthwt)
risk <- function(v) mean(predict(model, transform(birthwt, smoke = v), type = "response"))
risks <- sapply(0:1, risk)
model <- coxph(Surv(time, status) ~ trt + karno + age + strata(celltype), veteran)
curves <- lapply(1:2, function(v) survfit(model, transform(veteran, trt = v)))
deaths <- sapply(curves, function(own) 1 - mean(summary(own, times = 100, extend = TRUE)$surv))
days <- sapply(curves, function(own) mean(summary(own, rmean = 100)$table[, "rmean"]))
writeBin(c(means$emmean, risks, deaths, days, means$SE), "out")
"""


def peers(args):
    """With nothing penalised: emmeans on anorexia, and averaged predictions of glm and coxph."""
    with tempfile.TemporaryDirectory() as scratch:
        theirs = run_r(_PEERS, scratch)
        names = ("anorexia", "birthwt", "veteran")
        anorexia, birthwt, veteran = (pd.read_csv(Path(scratch, f"{name}.csv")) for name in names)

    def flat(formula, table, **settings):
        first = pe.fit(formula, table, draws=4, random_seed=1, **settings, **QUIET)
        return pe.refit(first, unpenalized=first.posterior["coef"].values, draws=2000)

    with warnings.catch_warnings(action="ignore"):
        weights = pe.contrast(flat("Postwt ~ Prewt * Treat", anorexia), "Treat")
        births = pe.contrast(flat("low ~ smoke * age + lwt", birthwt), "smoke")
        survival = flat("time ~ trt + karno + age", veteran, event="status", strata="celltype")
        deaths = pe.contrast(survival, "trt", time=100)
    ours = {"anorexia": weights["mean"], "birthwt": births["mean"], "veteran": deaths["mean"]}
    ours["veteran, days"] = deaths["restricted_mean"]
    tables = {
        name: pd.DataFrame({"ours": own.mean(DRAWS), "sd": own.std(DRAWS)}, own["value"].values)
        for name, own in ours.items()
    }
    table = pd.concat(tables).assign(R=theirs[:9], error=np.append(theirs[9:], [np.nan] * 6))
    show(table.assign(gap=(table["ours"] - table["R"]) / table["sd"]).T.to_dict(), 4)


_MGCV = """
library(survival)
boston <- MASS::Boston
set.seed(1)
boston <- boston[sample(nrow(boston)), ]
logged <- c("kappa", "lambda", "creatinine")
chains <- na.omit(flchain[flchain$futime > 0, c("futime", "death", "age", "sex", "mgus", logged)])
chains[logged] <- log(chains[logged])
write.csv(boston, "boston.csv", row.names = FALSE)
write.csv(chains, "chains.csv", row.names = FALSE)
held_out <- function(rows, response, lines, ...) {
  smooths <- setdiff(names(rows), c(response, lines, "death"))
  sizes <- sapply(smooths, function(name) min(10, length(unique(rows[[name]])) - 1))
  model <- reformulate(c(sprintf("s(%s, k = %d)", smooths, sizes), lines), response)
  out <- numeric(nrow(rows))
  for (fold in 0:(FOLDS - 1)) {
    held <- (seq_len(nrow(rows)) - 1) %% FOLDS == fold
    known <- rows[!held, ]
    known$w <- if (is.null(known$death)) 1 else known$death
    fitted <- mgcv::gam(model, data = known, weights = w, select = TRUE, method = "REML", ...)
    out[held] <- predict(fitted, rows[held, ])
  }
  out
}
of_chains <- held_out(chains, "futime", c("sex", "mgus"), family = mgcv::cox.ph())
writeBin(c(held_out(boston, "medv", "chas"), of_chains), "out")
"""
_FOLDS = 3


def _cox_deviance(rows, linear):
    """Minus twice the log partial likelihood, for each death."""
    order = np.argsort(-rows["futime"].to_numpy(), kind="stable")
    linear, died = linear[order], rows["death"].to_numpy()[order] == 1
    return 2 * np.mean((np.logaddexp.accumulate(linear) - linear)[died])


def mgcv(args):
    """Errors on held-out thirds: the RMSE on Boston, and the Cox deviance on flchain."""
    with tempfile.TemporaryDirectory() as scratch:
        theirs = run_r(_MGCV.replace("FOLDS", str(_FOLDS)), scratch)
        boston, chains = (
            pd.read_csv(Path(scratch, f"{name}.csv")) for name in ("boston", "chains")
        )
    studies = {
        "Boston": (boston, "medv", {}, theirs[: len(boston)]),
        "flchain": (chains, "futime", {"event": "death"}, theirs[len(boston) :]),
    }
    rows = {}
    for name, (table, response, settings, of_mgcv) in studies.items():
        folds = [np.arange(len(table)) % _FOLDS == fold for fold in range(_FOLDS)]
        predicted = {"mgcv": of_mgcv, "lines": 0 * of_mgcv, "curves": 0 * of_mgcv}
        for way, held in product(("lines", "curves"), folds):
            given = settings | {"curves": way == "curves", "accept": "leverage", "draws": 300}
            with warnings.catch_warnings(action="ignore"):
                idata = pe.fit(table[~held], response, random_seed=1, **given, **QUIET)
                mean = pe.predict(idata, table[held], draws=False)["mu_mean"].values
            predicted[way][held] = np.log(mean) if settings else mean
        if settings:
            rows[name] = {
                way: np.mean([_cox_deviance(table[held], own[held]) for held in folds])
                for way, own in predicted.items()
            }
        else:
            rows[name] = {
                way: np.sqrt(np.mean((table[response] - own) ** 2))
                for way, own in predicted.items()
            }
        rows[name]["correlation"] = np.corrcoef(predicted["curves"], of_mgcv)[0, 1]
    show(rows, 5)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument(
        "parts", nargs="*", default=["curves", "coverage", "many_rows", "peers", "mgcv"]
    )
    options.add_argument("--designs", nargs="+", default=list(DESIGNS))
    options.add_argument("--sets", type=int, default=30)
    options.add_argument("--first-seed", type=int, default=1000)
    arguments = options.parse_args()
    for part in arguments.parts:
        globals()[part](arguments)
