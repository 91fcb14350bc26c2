"""What ``validate`` says of pure noise, and whether its intervals hold a fit's true score."""

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import QUIET, run, show
from simulations.responses import respond

#: For each family: its foremost metric, and the value of that metric without any skill.
_FOREMOST = {"gaussian": ("r2", 0), "bernoulli": ("auc", 0.5), "cox": ("concordance", 0.5)}


def two_effects(family, n, p, effect, rng):
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    linear = effect * (X["x0"] - X["x1"]).to_numpy()
    y, own = respond(family, linear, rng)
    return X.assign(y=y, **own)


def fit(frame, family, seed, **settings):
    event = {"event": "event"} if family == "cox" else {}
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
            frame = two_effects(family, 100, 50, 0, np.random.default_rng(seed))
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
            old, new, many = (two_effects(family, n, 10, 0.6, rng) for n in (200, 200, 20_000))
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
    is_worse = (y[i] < y[j]) & rows["event"].to_numpy()[i] if family == "cox" else y[i] > y[j]
    return np.mean(mean[i][is_worse] > mean[j][is_worse])


if __name__ == "__main__":
    run(__doc__, [noise, coverage])
