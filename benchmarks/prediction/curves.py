"""Curves on real data, beside mgcv."""

import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import run, show
from benchmarks.peers.r import run_r

ON_ONE_CORE = {"progressbar": False, "cores": 1}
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
                idata = pe.fit(table[~held], response, random_seed=1, **given, **ON_ONE_CORE)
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
    run(__doc__, [mgcv])
