"""Variance shares and random slopes, beside lme4."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import QUIET, run, show
from benchmarks.peers.r import run_r

_SHARES = """
rows <- read.csv("rows.csv")
fit <- if (all(rows$y %in% 0:1)) lme4::glmer({0}, rows, binomial) else lme4::lmer({0}, rows)
found <- as.data.frame(lme4::VarCorr(fit))
total <- sum(found$vcov) + if (lme4::isGLMM(fit)) pi^2 / 3 else 0
writeBin(found$vcov[match(c({1}), found$grp)] / total, "out")
"""

_DATA = {
    "sleepstudy": "lme4::sleepstudy",
    "pbcseq": "transform(survival::pbcseq, yr = day / 365.25, lb = log(bili), age = age / 10)",
}
_SLOPES = """
rows <- na.omit({data}[all.vars({formula})])
write.csv(rows, "rows.csv", row.names = FALSE)
control <- lme4::glmerControl("bobyqa")
model <- {formula}
fit <- if ({binary}) lme4::glmer(model, rows, binomial, control) else lme4::lmer(model, rows)
spreads <- as.data.frame(lme4::VarCorr(fit))$sdcor[1:3]
writeBin(c(coef(summary(fit))[-1, 1:2], spreads), "out")
"""


def shares(args):
    rng, n = np.random.default_rng(0), 3000
    room, rater, x = rng.integers(0, 200, n), rng.integers(0, 40, n), rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "room": room, "school": room // 5, "rater": rater})
    rooms = x + 0.7 * rng.normal(size=200)[room]
    noisy, other = rooms + rng.normal(size=n), rng.normal(size=40)
    cases = {
        "one factor": (frame.assign(y=noisy), ["room"]),
        "nested": (frame.assign(y=noisy + other[room // 5]), ["school", "room"]),
        "crossed": (frame.assign(y=noisy + other[rater]), ["rater", "room"]),
        "logistic": (frame.assign(y=1 * (rooms + rng.logistic(size=n) > 0)), ["room"]),
    }
    if args.data:
        mice = pd.read_csv(args.data / "mice_chr1.csv.gz")
        cases["mice"] = (
            mice[["cage"]].assign(y=mice["Obesity.BMI"], x=1 * (mice["GENDER"] == "M")),
            ["cage"],
        )
    rows = {}
    for case, (table, factors) in cases.items():
        formula = " + ".join(["y ~ x", *(f"(1 | {name})" for name in factors)])
        family = "bernoulli" if case == "logistic" else "gaussian"
        ours = pe.fit(formula, table, family=family, random_seed=1, **QUIET).posterior[
            "variance_share"
        ]
        with tempfile.TemporaryDirectory() as scratch:
            table.to_csv(Path(scratch, "rows.csv"), index=False)
            theirs = run_r(_SHARES.format(formula, repr(factors)[1:-1]), scratch)
        for name, share in zip(factors, theirs, strict=True):
            draws = ours.sel(source=name).values
            rows[case, name] = {"median": np.median(draws), "sd": draws.std(), "lme4": share}
    show(rows)


def by_lme4(data, formula, binary=False):
    script = _SLOPES.format(data=_DATA[data], formula=formula, binary=str(binary).upper())
    with tempfile.TemporaryDirectory() as scratch:
        found = run_r(script, scratch)
        return pd.read_csv(Path(scratch, "rows.csv")), found[:-3].reshape(2, -1), found[-3:]


def slopes(args):
    for data, formula, family in [
        ("sleepstudy", "Reaction ~ Days + (Days | Subject)", "gaussian"),
        ("pbcseq", "lb ~ yr + trt + age + (yr | id)", "gaussian"),
        ("pbcseq", "spiders ~ yr + trt + age + (yr | id)", "bernoulli"),
    ]:
        frame, (estimate, error), spreads = by_lme4(data, formula, family == "bernoulli")
        flat = list(frame)[1:-1]
        idata = pe.fit(formula, frame, family=family, unpenalized=flat, random_seed=1, **QUIET)
        drawn = idata.posterior
        ours = np.concatenate([drawn[v] for v in ("beta", "random_sd", "random_correlation")], -1)
        table = {
            "mean": ours.mean(axis=(0, 1)),
            "sd": ours.std(axis=(0, 1)),
            "lme4": [*estimate, *spreads],
            "its error": [*error, *[np.nan] * 3],
        }
        print(formula)
        show(pd.DataFrame(table, [*flat, "intercept sd", "slope sd", "correlation"]).T.to_dict())


if __name__ == "__main__":
    run(__doc__, [shares, slopes])
