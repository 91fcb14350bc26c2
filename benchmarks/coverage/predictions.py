"""The intervals of contrasts, of risks under a competing event, and of ratios at coarse times."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import proxeb_arviz as pe
from benchmarks.common import run, show, timed
from simulations.designs import correlated
from simulations.events import COX, coarse, cohort, fit_competing, fit_tied, hazards
from simulations.responses import respond

ON_ONE_CORE = {"progressbar": False, "cores": 1}
_FAMILIES = {"normal": "gaussian", "logistic": "bernoulli", "cox": "cox"}


def coverage_trial(design, seed):
    """Whether the plain call's intervals cover, among thirty columns of which three matter."""
    rng = np.random.default_rng(seed)
    n = 600
    table = pd.DataFrame(correlated(rng, n, 30, 0.5)).add_prefix("x")
    table["drug"], table["sex"] = rng.integers(0, 2, (2, n))

    def linear(rows):
        of_drug = rows["drug"] * (0.4 + 0.4 * rows["sex"])
        return (of_drug + 0.4 * (rows["x0"] - rows["x1"] + rows["x10"])).to_numpy()

    def mean(rows):
        by_design = {"logistic": special.expit, "cox": lambda z: -np.expm1(-0.5 * np.exp(z))}
        return by_design.get(design, np.asarray)(linear(rows)).mean()

    table["y"], settings = respond(_FAMILIES[design], linear(table), rng)
    with warnings.catch_warnings(action="ignore"):
        idata = pe.fit(
            "y ~ . + drug:sex", table, draws=400, random_seed=seed, **settings, **ON_ONE_CORE
        )
    when = {"time": 0.5} if design == "cox" else {}
    questions = {
        "the drug": ("drug", [0, 1], None, table),
        "in a subgroup": ("drug", [0, 1], "sex", table[table["sex"] == 1]),
        "a number": ("x0", [-1, 1], None, table),
    }
    found = {}
    for name, (column, values, by, rows) in questions.items():
        before, after = (mean(rows.assign(**{column: value})) for value in values)
        for shrunk in (False, True):
            draws = pe.contrast(idata, column, values=values, by=by, shrunk=shrunk, **when)
            draws = draws if by is None else draws.sel(sex=1)
            lower, upper = draws["difference"].quantile([0.025, 0.975])
            found[f"{name}, shrunk" if shrunk else name] = bool(lower < after - before < upper)
    return found


def contrasts(args):
    designs = args.chosen(_FAMILIES)
    trials = {d: pd.DataFrame([coverage_trial(d, seed) for seed in args.seeds]) for d in designs}
    show({design: table.mean().to_dict() for design, table in trials.items()})


def fit_censored(frame, **settings):
    return pe.fit(frame, "time", event=frame["status"] == 1, accept="status", **COX, **settings)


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


def ties(args):
    """The estimate of a hazard ratio of 3 as the times get coarser, and the rule that was used."""
    rows = {}
    for unit in (0.05, 0.1, 0.2, 0.3, 0.5, 1.0):
        idata = fit_tied(coarse(np.random.default_rng(0), 20_000, unit), unpenalized="a", draws=20)
        estimate = np.exp(idata.point_estimate["beta_map"][0].item())
        rows[unit] = {"estimate": estimate, "grouped": "grouped" in idata.attrs["adaptations"]}
    show(rows)


if __name__ == "__main__":
    run(__doc__, [contrasts, bands, ties], sets=60)
