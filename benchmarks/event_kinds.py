"""Competing events, repeated events, matched sets and coarse times: beside R, and the truth.

python benchmarks/event_kinds.py [peers] [bands] [repeats] [ties] [--sets 60]

The first part needs R, with Debian's r-cran-survival.
"""

import tempfile
import time
import warnings
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, show, timed
from susie import run_r

import proxeb_arviz as pe

COX = {"family": "cox", "random_seed": 1, "cores": 1, "progressbar": False}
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


def matched(rng, count=200, size=6, cases=3):
    """An odds ratio of 3."""
    X = rng.normal(size=(count, size, 2))
    subsets = np.array(list(combinations(range(size), cases)))
    scores = np.log(3) * X[:, subsets, 0].sum(axis=-1) + rng.gumbel(size=(count, len(subsets)))
    event = np.zeros((count, size), int)
    np.put_along_axis(event, subsets[scores.argmax(axis=1)], 1, axis=1)
    frame = pd.DataFrame(X.reshape(-1, 2), columns=["a", "b"])
    return frame.assign(set=np.repeat(np.arange(count), size), event=event.ravel(), time=1)


def coarse(rng, n=1000, unit=1.0):
    """A hazard ratio of 3, with times that are rounded up to a unit, and follow-up to time 3."""
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    visit, last = np.ceil(rng.exponential(3.0 ** -frame["a"]) / unit), round(3 / unit)
    return frame.assign(time=np.minimum(visit, last), event=1 * (visit <= last))


def fit_tied(frame, **settings):
    strata = "set" if "set" in frame else None
    return pe.fit(frame, "time", event="event", strata=strata, **COX, **settings)


def fit_competing(frame, **settings):
    kinds = {"event": frame["status"] == 1, "competing": frame["status"] == 2}
    return pe.fit(frame, "time", **kinds, **COX, **settings)


def fit_censored(frame, **settings):
    return pe.fit(frame, "time", event=frame["status"] == 1, accept="status", **COX, **settings)


def peers(args):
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


def hazards(X):
    return 0.3 * np.exp(0.7 * X["x0"]), 0.5 * np.exp(0.6 * X["x0"] - 0.5 * X["x1"])


def cohort(rng, n=600, p=6):
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    waits = np.column_stack([rng.uniform(1, 8, n), *(rng.exponential(1 / h) for h in hazards(X))])
    return X.assign(time=waits.min(axis=1), status=waits.argmin(axis=1))


def bands(args):
    """How often the 95% band of a new row's risk holds the truth, and what the second fit costs."""
    times, rows = np.array([0.5, 1.5, 3.0]), {}
    for prior in (pe.Laplace(), pe.SpikeSlab()):
        covered, ratios = [], []
        for seed in range(args.sets):
            rng = np.random.default_rng(seed)
            frame, new = cohort(rng), cohort(rng, 10)
            both, idata = timed(partial(fit_competing, frame, prior=prior), time.process_time)
            one, _ = timed(partial(fit_censored, frame, prior=prior), time.process_time)
            ratios.append(both / one)
            risks = pe.predict(idata, new, times=times)["risk"]
            low, high = risks.quantile([0.025, 0.975], ["chain", "draw"]).values
            event, other = (hazard.to_numpy()[:, None] for hazard in hazards(new))
            truth = event / (event + other) * -np.expm1(-(event + other) * times)
            covered.append(np.mean((low < truth) & (truth < high)))
        rows[type(prior).__name__] = {
            "coverage": np.mean(covered),
            "its error": pd.Series(covered).sem(),
            "time over one fit's": np.median(ratios),
            "slowest": max(ratios[1:]),  # The first compiles.
        }
    show(rows)


def episodes(rng, people=200, p=20):
    """Three of the columns have an effect, and each person has a gamma frailty of variance 1."""
    X = pd.DataFrame(rng.normal(size=(people, p))).add_prefix("x")
    rates = 1.5 * np.exp(0.5 * X.iloc[:, :3].sum(axis=1)) * rng.exponential(size=people)
    rows = []
    for person, rate in enumerate(rates):
        events = np.sort(rng.uniform(0, 2, rng.poisson(2 * rate)))
        rows += [(person, *span) for span in zip([0, *events], [*events, 2], strict=True)]
    frame = pd.DataFrame(rows, columns=["person", "start", "stop"])
    return frame.assign(event=frame["stop"] < 2).join(X, on="person")


def repeats(args):
    rows = {}
    for prior in (pe.Laplace(), pe.SpikeSlab()):
        found = []
        for seed in range(args.sets):
            frame = episodes(np.random.default_rng(seed))
            given = {"event": "event", "entry": "start", "prior": prior, "draws": 250, **COX}
            try:
                pe.fit(frame.drop(columns="person"), "stop", **given)
                asked = False
            except pe.InputError as error:
                asked = "repeated_events" in str(error)
            idata = pe.fit(frame, "stop", clusters="person", **given)
            selected = pe.select(idata)["selected"].values
            false_share = selected[3:].sum() / max(1, selected.sum())
            found.append({"asked": asked, "power": selected[:3].mean(), "FDR": false_share})
        table = pd.DataFrame(found)
        rows[type(prior).__name__] = {**table.mean(), "its error": table["FDR"].sem()}
    show(rows)


def ties(args):
    """The estimate of a hazard ratio of 3 as the times get coarser, and the rule that was used."""
    rows = {}
    for unit in (0.05, 0.1, 0.2, 0.3, 0.5, 1.0):
        idata = fit_tied(coarse(np.random.default_rng(0), 20_000, unit), unpenalized="a", draws=20)
        estimate = np.exp(idata.point_estimate["beta_map"][0].item())
        rows[unit] = {"estimate": estimate, "grouped": "grouped" in idata.attrs["adaptations"]}
    show(rows)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=["peers", "bands", "repeats", "ties"])
    options.add_argument("--sets", type=int, default=60)
    arguments = options.parse_args()
    warnings.simplefilter("ignore", pe.ProxEBWarning)
    for part in arguments.parts:
        globals()[part](arguments)
