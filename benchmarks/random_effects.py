"""Variance shares beside lme4's, the background beside ridge regression, and a million rows.

python benchmarks/random_effects.py --data FOLDER [--parts shares ridge million]

lme4 is Debian's r-cran-lme4.
"""

import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import QUIET, parser, show
from designs import autoregressive
from sklearn.linear_model import RidgeCV
from susie import run_r

import proxeb_arviz as pe

_LME4 = """
rows <- read.csv("rows.csv")
fit <- if (all(rows$y %in% 0:1)) lme4::glmer({0}, rows, binomial) else lme4::lmer({0}, rows)
found <- as.data.frame(lme4::VarCorr(fit))
total <- sum(found$vcov) + if (lme4::isGLMM(fit)) pi^2 / 3 else 0
writeBin(found$vcov[match(c({1}), found$grp)] / total, "out")
"""


def shares(folder):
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
    if folder:
        mice = pd.read_csv(folder / "mice_chr1.csv.gz")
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
            theirs = run_r(_LME4.format(formula, repr(factors)[1:-1]), scratch)
        for name, share in zip(factors, theirs, strict=True):
            draws = ours.sel(source=name).values
            rows[case, name] = {"median": np.median(draws), "sd": draws.std(), "lme4": share}
    show(rows)


def ridge(folder, sets=30):
    """Design H, with 2,000 new rows. The ridge is tuned by leaving one row out."""
    errors = []
    for seed in range(1000, 1000 + sets):
        rng = np.random.default_rng(seed)
        X = autoregressive(rng, 2100, 300)
        y = X @ rng.normal(0, 0.1, 300) + rng.normal(size=2100)
        means = {"ridge": RidgeCV(np.geomspace(1, 1e4, 60)).fit(X[:100], y[:100]).predict(X[100:])}
        for name, background in {"background": True, "without": False}.items():
            prior = pe.SpikeSlab(background=background)
            idata = pe.fit(X[:100], y[:100], prior=prior, random_seed=1, cores=1, **QUIET)
            means[name] = pe.predict(idata, X[100:], draws=False)["mu_mean"].values
        errors.append({name: np.mean((y[100:] - means[name]) ** 2) for name in means})
    errors = pd.DataFrame(errors)
    show(errors.div(errors["ridge"], axis=0).agg(["mean", "sem"]).to_dict())


def million(folder, n=1_000_000, p=20, count=10_000):
    rng, rows = np.random.default_rng(0), {}
    X, cluster = rng.normal(size=(n, p)), rng.integers(0, count, n)
    y = X[:, :3].sum(axis=1) + rng.normal(size=count)[cluster] + rng.normal(size=n)
    for name, prior in {"Laplace": pe.Laplace(), "spike and slab": pe.SpikeSlab()}.items():
        pe.fit(X[:500], y[:500], prior=prior, clusters=cluster[:500] % 9, draws=10, **QUIET)
        tracemalloc.start()
        start = time.process_time()
        drawn = pe.fit(X, y, prior=prior, clusters=cluster, random_seed=1, **QUIET).posterior
        rows[name] = {
            "CPU seconds": time.process_time() - start,
            "peak over X": tracemalloc.get_traced_memory()[1] / X.nbytes,
            "draws over X": drawn.nbytes / X.nbytes,
            "share": float(drawn["variance_share"].mean()),
        }
        tracemalloc.stop()
    show(rows)


if __name__ == "__main__":
    options = parser(__doc__, data=True)
    options.add_argument("--parts", nargs="+", default=["shares", "ridge", "million"])
    args = options.parse_args()
    warnings.simplefilter("ignore")
    for part in args.parts:
        globals()[part](args.data)
