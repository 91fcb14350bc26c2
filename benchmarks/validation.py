"""What ``validate`` measures: on real data beside R, on pure noise, and against the truth.

python benchmarks/validation.py [external] [noise] [coverage] [--sets 100]

The first part needs R, with Debian's r-cran-survival.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import QUIET, parser, show
from scipy import special
from susie import run_r

import proxeb_arviz as pe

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


#: For each family: its foremost metric, and the value of that metric without any skill.
_FOREMOST = {"gaussian": ("r2", 0), "bernoulli": ("auc", 0.5), "cox": ("concordance", 0.5)}


def simulate(family, n, p, effect, rng):
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    linear = effect * (X["x0"] - X["x1"]).to_numpy()
    if family == "cox":
        time, end = rng.exponential(np.exp(-linear)), rng.exponential(2, n)
        return X.assign(y=np.minimum(time, end), died=time < end)
    if family == "bernoulli":
        return X.assign(y=rng.random(n) < special.expit(linear))
    return X.assign(y=linear + rng.normal(size=n))


def fit(frame, family, seed, **settings):
    event = {"event": "died"} if family == "cox" else {}
    return pe.fit(
        frame,
        "y",
        family=family,
        draws=200,
        chains=2,
        random_seed=seed,
        **event,
        **settings,
        **QUIET,
    )


def noise(args):
    """Five folds of 100 x 50 pure noise. A claim of skill is an interval above the null value."""
    cases = [(family, pe.SpikeSlab()) for family in _FOREMOST]
    cases += [("gaussian", pe.Laplace()), ("gaussian", pe.AdaptiveLaplace())]
    rows = {}
    for family, prior in cases:
        metric, null = _FOREMOST[family]
        found = []
        for seed in range(args.sets):
            frame = simulate(family, 100, 50, 0, np.random.default_rng(seed))
            result = pe.validate(fit(frame, family, seed, prior=prior), folds=5, progressbar=False)
            found.append(result[["score", "lower"]].sel(metric=metric).to_array().values)
        score, lower = np.transpose(found)
        name = f"{family}, {type(prior).__name__}, {metric}"
        rows[name] = {"mean": score.mean(), "claims skill": np.mean(lower > null)}
    show(rows)


def coverage(args):
    """How often an interval holds the fit's score on 20,000 new rows. Fits are of 200 x 10."""
    rows = {}
    for family, (metric, _) in _FOREMOST.items():
        held = {"200 new rows": [], "five folds": []}
        for seed in range(args.sets):
            rng = np.random.default_rng(seed)
            old, new, many = (simulate(family, n, 10, 0.6, rng) for n in (200, 200, 20_000))
            idata = fit(old, family, seed)
            truth = _true_score(idata, many, family)
            results = pe.validate(idata, new), pe.validate(idata, folds=5, progressbar=False)
            for found, result in zip(held.values(), results, strict=True):
                own = result.sel(metric=metric)
                found.append(bool(own["lower"] <= truth <= own["upper"]))
        rows[f"{family}, {metric}"] = {name: np.mean(found) for name, found in held.items()}
    show(rows)


def _true_score(idata, rows, family):
    """R-squared, or else the share of random comparable pairs that are in the predicted order."""
    mean = pe.predict(idata, rows, draws=False)["mu_mean"].values
    y = rows["y"].to_numpy(float)
    if family == "gaussian":
        return 1 - np.mean((y - mean) ** 2) / y.var()
    i, j = np.random.default_rng(0).integers(len(y), size=(2, 1_000_000))
    is_worse = (y[i] < y[j]) & rows["died"].to_numpy()[i] if family == "cox" else y[i] > y[j]
    return np.mean(mean[i][is_worse] > mean[j][is_worse])


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=["external", "noise", "coverage"])
    options.add_argument("--sets", type=int, default=100)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        globals()[part](arguments)
