"""Strata, entries, ties, competing events and ordered levels, beside R's survival and MASS."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import QUIET, run, show
from benchmarks.peers.r import run_r
from simulations.events import coarse, fit_competing, fit_tied, matched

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

YEARS = [5, 10, 20, 30]
_MGUS = """
library(survival)
rows <- transform(mgus2, time = ifelse(pstat == 1, ptime, futime) / 12)
rows$status <- ifelse(rows$pstat == 1, 1, 2 * rows$death)
rows <- na.omit(rows[c("time", "status", "age", "sex", "hgb", "creat", "mspike")])
write.csv(rows, "rows.csv", row.names = FALSE)
plain <- summary(survfit(Surv(time, factor(status)) ~ 1, rows), times = c(5, 10, 20, 30))
hazard <- function(cause) {
  model <- coxph(Surv(time, status == cause) ~ age + sex + hgb + creat + mspike, rows)
  survfit(model, rows, se.fit = FALSE)$cumhaz
}
steps <- diff(rbind(0, hazard(1)))
totals <- steps + diff(rbind(0, hazard(2)))
alive <- exp(-apply(totals, 2, cumsum))
risks <- cumsum(rowMeans(-diff(rbind(1, alive)) * steps / pmax(totals, 1e-300)))
adjusted <- risks[findInterval(c(5, 10, 20, 30), sort(unique(rows$time)))]
writeBin(unname(c(plain$pstate[, 2], plain$std.err[, 2], adjusted)), "out")
"""
_TIED = """
library(survival)
rows <- read.csv("rows.csv")
fit <- {}
writeBin(unname(c(tail(coef(fit), 2), tail(sqrt(diag(vcov(fit))), 2))), "out")
"""
_CLOGIT = "clogit(event ~ a + b + strata(set), rows)"
_CLOGLOG = (
    "glm(event ~ factor(k) + a + b, binomial('cloglog'), "
    "survSplit(Surv(time, event) ~ ., rows, cut = 1:2, episode = 'k'))"
)


def estimates(args):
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


def kinds_of_event(args):
    with tempfile.TemporaryDirectory() as scratch:
        plain, error, adjusted = run_r(_MGUS, scratch).reshape(3, -1)
        frame = pd.read_csv(Path(scratch, "rows.csv"))
    risks = pe.predict(fit_competing(frame), times=YEARS, draws=False)["risk_mean"].mean("obs")
    rows = {"ours": risks.values, "survfit": plain, "its error": error, "of coxph": adjusted}
    show({name: dict(zip(YEARS, row, strict=True)) for name, row in rows.items()})

    rng, rows = np.random.default_rng(0), {}
    for name, frame, model in (("clogit", matched(rng), _CLOGIT), ("glm", coarse(rng), _CLOGLOG)):
        with tempfile.TemporaryDirectory() as scratch:
            frame.to_csv(Path(scratch, "rows.csv"), index=False)
            estimate, error = run_r(_TIED.format(model), scratch).reshape(2, -1)
        idata = fit_tied(frame, unpenalized=["a", "b"])
        draws, best = idata.posterior["beta"].values, idata.point_estimate["beta_map"].values
        rows[name] = {
            "its ratio": np.exp(estimate[0]),
            "ours": np.exp(best[0]),
            "gap of the mean, in errors": np.abs((draws.mean((0, 1)) - estimate) / error).max(),
            "sd over error": np.mean(draws.std((0, 1)) / error),
        }
    show(rows)


if __name__ == "__main__":
    run(__doc__, [estimates, kinds_of_event])
