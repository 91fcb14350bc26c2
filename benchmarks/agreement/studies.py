"""Three real studies by the plain call, beside R's standard tool. Each also writes its report.

They need R with survival, MASS and lme4, whose data they are.
"""

import json
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import parser, run, show, timed
from benchmarks.peers.r import run_r

#: For each study: its rows in R, R's fit, and our response with what else the call must say.
STUDIES = {
    "nafld1": (
        "survival::nafld1[c('futime', 'status', 'age', 'male', 'bmi')]",
        "survival::coxph(survival::Surv(futime, status) ~ ., rows)",
        {"y": "futime", "event": "status", "missing": "drop"},
    ),
    "nwtco": (
        "with(survival::nwtco, data.frame(rel, age, histol = c('good', 'poor')[histol], "
        "stage = c('I', 'II', 'III', 'IV')[stage], study = paste('trial', study)))",
        "glm(rel ~ ., binomial, rows)",
        {"y": "rel"},
    ),
    "InstEval": (
        "with(lme4::InstEval, data.frame(y, service = 1 * (service == 1), "
        "studage = as.integer(studage), lectage = as.integer(lectage), "
        "dept = sprintf('d%02d', as.integer(dept))))",
        "MASS::polr(factor(y) ~ ., rows, Hess = TRUE)",
        {"y": "y", "family": "ordinal"},
    ),
}
_IN_R = """
rows <- {}
seconds <- system.time(fit <- {})
write.csv(rows, "rows.csv", row.names = FALSE)
named <- setdiff(names(coef(fit)), "(Intercept)")
estimates <- cbind(estimate = coef(fit)[named], error = sqrt(diag(vcov(fit)))[named])
write.csv(estimates, "estimates.csv")
writeBin(seconds[[1]] + seconds[[2]], "out")
"""


def study(name, reports):
    rows, model, given = STUDIES[name]
    with tempfile.TemporaryDirectory() as scratch:
        their_seconds = run_r(_IN_R.format(rows, model), scratch).item()
        frame = pe.read_table(Path(scratch, "rows.csv"))
        theirs = pd.read_csv(Path(scratch, "estimates.csv"), index_col=0)

    def plain_call():
        return pe.fit(frame, **given, random_seed=1, cores=1, progressbar=False)

    plain_call()  # It compiles.
    with warnings.catch_warnings(record=True, action="always") as heard:
        seconds, idata = timed(plain_call, time.process_time)
    print(name, *(f"  {warning.message}" for warning in heard), sep="\n")
    if reports:
        pe.report(idata, reports / f"{name}.html")

    table = pe.effects(idata)
    ours = np.log(table[["estimate", "lower", "upper"]])
    ours = ours.set_axis(ours.index.str.replace(r"[][]", "", regex=True)).loc[theirs.index]
    widths = (ours["upper"] - ours["lower"]) / (2 * 1.96 * theirs["error"])
    return {
        "rows": float(idata.constant_data["n_obs"]),
        "expanded": "expansion_efficiency" in json.loads(idata.attrs["sampler_plan"]),
        "largest gap": ((ours["estimate"] - theirs["estimate"]) / theirs["error"]).abs().max(),
        "least width": widths.min(),
        "largest width": widths.max(),
        "seconds": seconds,
        "R's": their_seconds,
    }


def studies(args):
    """Gaps are in R's standard errors, and widths are over those of its intervals."""
    show({name: study(name, args.reports) for name in args.chosen(STUDIES)})


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--reports", type=Path, help="a folder for the reports")
    run(__doc__, [studies], options=options)
