"""The Cox model with strata, entries and ties, and the ordinal family.

python benchmarks/survival_and_ordinal.py [agreement] [rates] [speed] [--sets 30]

The first part needs R, with Debian's r-cran-survival and r-cran-mass.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import QUIET, parser, show, timed
from designs import autoregressive, sizes
from susie import run_r

import proxeb_arviz as pe

#: For each data set: its rows in R, R's fit, and our response and other arguments.
REAL = {
    "heart": (
        "transform(heart, transplant = 1 * (transplant == 1))",
        "coxph(Surv(start, stop, event) ~ age + year + surgery + transplant, rows)",
        {"y": "stop", "family": "cox", "event": "event", "entry": "start"},
    ),
    "colon": (
        "transform(subset(colon, etype == 2), rx = 1 * (rx == 'Lev+5FU'), years = time %/% 365)",
        "coxph(Surv(years, status) ~ rx + age + sex + node4 + strata(extent), rows)",
        {"y": "years", "family": "cox", "event": "status", "strata": "extent"},
    ),
    "infert": (
        "transform(infert, one = 1)",
        "clogit(case ~ spontaneous + induced + strata(stratum), rows)",
        {"y": "one", "family": "cox", "event": "case", "strata": "stratum"},
    ),
    "housing": (
        "with(MASS::housing, "
        "data.frame(model.matrix(~ Infl + Type + Cont), Sat = as.integer(Sat), Freq))",
        "MASS::polr(factor(Sat) ~ . - Freq - X.Intercept., rows, Freq, Hess = TRUE)",
        {"y": "Sat", "family": "ordinal", "weights": "Freq"},
    ),
}
_FIT = """
library(survival)
rows <- {}
fit <- {}
write.csv(rows, "rows.csv", row.names = FALSE)
writeLines(names(coef(fit)), "names")
writeBin(unname(c(coef(fit), fit$zeta, sqrt(diag(vcov(fit))))), "out")
"""


def agreement(args):
    """Every column is unpenalised. The gaps and our sds are over R's standard errors."""
    rows = {}
    for name, (data, model, given) in REAL.items():
        with tempfile.TemporaryDirectory() as scratch:
            estimate, error = run_r(_FIT.format(data, model), scratch).reshape(2, -1)
            frame = pd.read_csv(Path(scratch, "rows.csv"))
            columns = Path(scratch, "names").read_text().split()
        used = [*columns, *(value for key, value in given.items() if key != "family")]
        idata = pe.fit(frame[used], unpenalized=columns, random_seed=1, **given, **QUIET)
        drawn = [idata.posterior[v] for v in ("beta", "cutpoints") if v in idata.posterior]
        draws = np.concatenate(drawn, axis=-1)
        gaps = (idata.point_estimate["beta_map"] - estimate[: len(columns)]) / error[: len(columns)]
        rows[name] = {
            "largest gap of the MAP": float(np.abs(gaps).max()),
            "of the mean": np.max(np.abs(draws.mean(axis=(0, 1)) - estimate) / error),
            "least sd": np.min(draws.std(axis=(0, 1)) / error),
            "largest sd": np.max(draws.std(axis=(0, 1)) / error),
        }
    show(rows)


def simulate(kind, n, p, seed, strata=10):
    """Ten effects among correlated columns. Return X, y, the other arguments, and the effects."""
    rng = np.random.default_rng(seed)
    X, beta = autoregressive(rng, n, p), np.zeros(p)
    beta[rng.choice(p, 10, replace=False)] = sizes(rng, 10, 0.4, 0.9)
    linear = X @ beta
    if kind == "cox":
        stratum, entry = np.arange(n) % strata, rng.uniform(0, 1, n) * (rng.random(n) < 0.3)
        wait = rng.exponential(np.exp(rng.normal(size=strata)[stratum] - linear))
        end = rng.exponential(5, n)
        stop = np.ceil(20 * (entry + np.minimum(wait, end))) / 20
        given = {"family": "cox", "event": wait < end, "strata": stratum, "entry": entry}
        return X, stop, given, beta
    latent = linear + rng.logistic(size=n)
    if kind == "ordinal":
        return X, np.digitize(latent, [-2.5, -0.8, 0.8, 2.5]), {"family": "ordinal"}, beta
    return X, latent > 0, {"family": "bernoulli"}, beta


def trial(kind, n, p, seed):
    X, y, given, beta = simulate(kind, n, p, seed)
    with warnings.catch_warnings(record=True, action="always") as heard:
        idata = pe.fit(X, y, prior=pe.SpikeSlab(), random_seed=seed, progressbar=False, **given)
    selected = pe.select(idata)["selected"].values
    return {
        "power": selected[beta != 0].mean(),
        "FDR": selected[beta == 0].sum() / max(1, selected.sum()),
        "not proportional": any("not proportional" in str(own.message) for own in heard),
        "any warning": bool(heard),
    }


def rates(args):
    for kind in ("cox", "ordinal"):
        for n, p in ((400, 300), (200, 1000)):
            found = pd.DataFrame([trial(kind, n, p, 1000 + k) for k in range(args.sets)])
            show({f"{kind}, {n} x {p}": found.mean(), "standard error": found.sem()})


def seconds(kind, n, p, seed, prior, strata=10):
    X, y, given, _ = simulate(kind, n, p, seed, strata)
    settings = given | QUIET | {"prior": prior, "random_seed": seed, "cores": 1}
    return timed(lambda: pe.fit(X, y, **settings), time.process_time)[0]


def speed(args):
    rows = {}
    for prior in (pe.Laplace(), pe.SpikeSlab()):
        for kind in ("ordinal", "bernoulli", "cox"):
            seconds(kind, 200, 40, 0, prior)  # It compiles.
        for n, p in ((400, 20), (400, 300)):
            ratios = [
                seconds("ordinal", n, p, seed, prior) / seconds("bernoulli", n, p, seed, prior)
                for seed in range(5)
            ]
            name = f"ordinal over logistic, {type(prior).__name__}, {n} x {p}"
            rows[name] = {"median": np.median(ratios), "largest": max(ratios)}
    show(rows)
    show(
        {
            f"Cox, {size} rows to a stratum": {
                n: seconds("cox", n, 20, 0, pe.SpikeSlab(), max(1, n // size))
                for n in (1000, 10_000)
            }
            for size in (10_000, 4)
        }
    )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=["agreement", "rates", "speed"])
    options.add_argument("--sets", type=int, default=30)
    arguments = options.parse_args()
    for part in arguments.parts:
        globals()[part](arguments)
