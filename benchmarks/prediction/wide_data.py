"""A spike and slab with a background: on three real data sets, and beside ridge regression."""

import time
import warnings

import arviz as az
import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import proxeb_arviz as pe
from benchmarks.common import QUIET, run, show
from benchmarks.peers.susie import susie
from simulations.designs import autoregressive
from simulations.real import riboflavin

SETTINGS = {"prior": pe.SpikeSlab(background=True), "cores": 1, "progressbar": False}
SETTINGS["accept"] = "leverage"  # These data have real extremes.


def load(name, folder):
    """X, y, and the settings that it needs."""
    if name == "riboflavin":
        return *riboflavin(folder), {}
    frame = pd.read_csv(folder / f"{name}.csv")
    if name == "eyedata":
        return frame.drop(columns="y"), frame["y"], {}
    genera, diet = pe.log_proportions(frame.iloc[:, 3:]), ["calories", "fat"]
    settings = {"unpenalized": diet, "constraints": pe.sum_to_zero(list(genera))}
    return frame[diet].join(genera), frame["bmi"], settings


def one_seed(name, folder, seed):
    X, y, settings = load(name, folder)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = pe.fit(X, y, random_seed=seed, **SETTINGS, **settings)
    seconds, decision, sets = time.process_time() - start, pe.select(idata), pe.credible_sets(idata)
    judged = idata.sel(coef=decision["coef"].values[decision["inclusion"].values >= 0.1])
    rhat = az.rhat(judged)
    worst = max(float(rhat[name].max()) for name in ("beta", "sigma", "theta", "inclusion"))
    found = np.setdiff1d(decision["coef"][decision["selected"]], settings.get("unpenalized", []))
    leads = [
        f"{lead} ({size})"
        for lead, size in zip(sets["lead"].values, sets["size"].values, strict=True)
    ]
    mixed = not any(warning.category is pe.ConvergenceWarning for warning in caught)
    line = f"{seconds:5.1f} s, R-hat {worst:.4f}{'' if mixed else ', WARNED'}; "
    line += f"selected {found.tolist()}; sets {leads}"
    return line, decision["inclusion"].values


def one_fold(name, folder, fold):
    X, y, settings = load(name, folder)
    train, test = list(KFold(5, shuffle=True, random_state=0).split(X))[fold]
    (old, new), known = (X.iloc[rows] for rows in (train, test)), y.iloc[train]
    with warnings.catch_warnings(action="ignore"):
        idata = pe.fit(old, known, draws=250, tune=50, random_seed=1, **SETTINGS, **settings)
        lasso = make_pipeline(StandardScaler(), LassoCV(cv=5)).fit(old, known)
    peer = susie(old, known, from_lasso=True)
    predictions = {
        "spike and slab": pe.predict(idata, new)["mu"].values.mean(axis=(0, 1)),
        "LassoCV": lasso.predict(new),
        "susieR": peer.intercept + new.to_numpy() @ peer.beta,
        "the mean": known.mean(),
    }
    return pd.DataFrame({method: (y.iloc[test] - p) ** 2 for method, p in predictions.items()})


def real(args):
    for name in args.chosen(["eyedata", "combo", "riboflavin"]):
        lines, inclusions = zip(
            *(one_seed(name, args.data, seed) for seed in range(3)), strict=True
        )
        print(name, *lines, sep="\n  ")
        print(f"  Inclusions differ by at most {np.ptp(inclusions, axis=0).max():.3f}.")
        errors = pd.concat(one_fold(name, args.data, fold) for fold in range(5))
        print(errors.agg(["mean", "sem"]).round(4).to_string(), "\n", flush=True)


def ridge(args):
    """Design H, with 2,000 new rows. The ridge is tuned by leaving one row out."""
    errors = []
    for seed in args.seeds:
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


if __name__ == "__main__":
    run(__doc__, [real, ridge])
