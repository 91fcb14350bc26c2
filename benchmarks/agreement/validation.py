"""What ``validate`` measures in a second cohort, beside R's survival."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import run, show
from benchmarks.peers.r import run_r

#: Node-positive patients' recurrence-free survival, as in Royston and Altman (2013).
_COHORTS = """
library(survival)
old <- subset(rotterdam, nodes > 0)
old <- transform(old, time = ifelse(recur == 1, rtime, dtime), status = pmax(recur, death))
new <- transform(gbsg, time = rfstime, size = cut(size, c(0, 20, 50, Inf), levels(old$size)))
tidy <- function(rows) with(rows, data.frame(
  time, status, age, meno, size, grade3 = 1 * (grade == 3), hormon,
  nodes = log(nodes), pgr = log1p(pgr), er = log1p(er)))
old <- tidy(old)
new <- tidy(new)
write.csv(old, "old.csv", row.names = FALSE)
write.csv(new, "new.csv", row.names = FALSE)
writeBin(unname(predict(coxph(Surv(time, status) ~ ., old), new)), "out")
"""
_SCORES = """
linear <- readBin("linear", "double", nrow(new))
C <- concordance(Surv(time, status) ~ linear, new, reverse = TRUE)
slope <- coxph(Surv(time, status) ~ linear, new)
ends <- C$concordance + c(0, -1.96, 1.96) * sqrt(C$var)
writeBin(unname(c(ends, coef(slope), confint(slope))), "out")
"""
_SHOWN = ["concordance", "calibration_slope"]
_HEADS = ["C-index", "from", "to", "slope", "from ", "to "]


def external(args):
    """Fit the Rotterdam cohort, and validate on the German one."""
    rows = {}
    with tempfile.TemporaryDirectory() as folder:

        def scored_by_r(linear):
            np.asarray(linear).tofile(Path(folder, "linear"))
            return dict(zip(_HEADS, run_r(_SCORES, folder), strict=True))

        rows["coxph, scored by R"] = scored_by_r(run_r(_COHORTS, folder))
        old, new = (pd.read_csv(Path(folder, f"{name}.csv")) for name in ("old", "new"))
        models = {
            "all kept": {"unpenalized": list(old)[2:]},
            "Laplace": {},
            "spike and slab": {"prior": pe.SpikeSlab()},
        }
        for name, settings in models.items():
            idata = pe.fit(old, "time", family="cox", event="status", random_seed=1, **settings)
            result = pe.validate(idata, new)
            scores = result[["score", "lower", "upper"]].sel(metric=_SHOWN).to_dataframe()
            rows[name] = dict(zip(_HEADS, scores.to_numpy().ravel(), strict=True))
            rows[f"{name}, scored by R"] = scored_by_r(np.log(result["mu_mean"]))
    show(rows, digits=4)


if __name__ == "__main__":
    run(__doc__, [external])
