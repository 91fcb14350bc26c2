"""Average predictions, beside emmeans, glm and coxph."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import run, show
from benchmarks.peers.r import run_r

ON_ONE_CORE = {"progressbar": False, "cores": 1}
DRAWS = ("chain", "draw")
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


def averages(args):
    """With nothing penalised: emmeans on anorexia, and averaged predictions of glm and coxph."""
    with tempfile.TemporaryDirectory() as scratch:
        theirs = run_r(_PEERS, scratch)
        names = ("anorexia", "birthwt", "veteran")
        anorexia, birthwt, veteran = (pd.read_csv(Path(scratch, f"{name}.csv")) for name in names)

    def flat(formula, table, **settings):
        first = pe.fit(formula, table, draws=4, random_seed=1, **settings, **ON_ONE_CORE)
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


if __name__ == "__main__":
    run(__doc__, [averages])
