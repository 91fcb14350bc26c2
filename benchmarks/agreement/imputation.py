"""A Cox model with missing predictors, beside mice."""

import tempfile
from pathlib import Path

import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import run, show
from benchmarks.peers.r import run_r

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
    run(__doc__, [pbc])
