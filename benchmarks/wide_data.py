"""A spike and slab with a background on three real data sets: its findings, and predictions.

python benchmarks/wide_data.py --data FOLDER
"""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import arviz as az
import numpy as np
import pandas as pd
from common import parser
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from susie import susie

import proxeb_arviz as pe

SETTINGS = {"prior": pe.SpikeSlab(background=True), "cores": 1, "progressbar": False}


def load(name, folder):
    """X, y, and the settings that it needs."""
    if name == "riboflavin":
        X = pd.read_csv(folder / "riboflavin_genes.csv.gz", index_col=0).T
        return X, pd.read_csv(folder / "riboflavin_yield.csv", index_col=0)["y"][X.index], {}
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


if __name__ == "__main__":
    folder = parser(__doc__, data=True).parse_args().data
    with ProcessPoolExecutor() as pool:
        for name in ("eyedata", "combo", "riboflavin"):
            tasks = [
                pool.map(task, [name] * 5, [folder] * 5, range(5)) for task in (one_seed, one_fold)
            ]
            (lines, inclusions), errors = zip(*tasks[0], strict=True), pd.concat(tasks[1])
            print(name, *lines, sep="\n  ")
            print(f"  Inclusions differ by at most {np.ptp(inclusions, axis=0).max():.3f}.")
            print(errors.agg(["mean", "sem"]).round(4).to_string(), "\n", flush=True)
