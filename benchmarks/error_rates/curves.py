"""Selection with curves, what it costs, and the check for a missed curve."""

import json
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import proxeb_arviz as pe
from benchmarks.common import run, show
from simulations.designs import correlated
from simulations.responses import respond

ON_ONE_CORE = {"progressbar": False, "cores": 1}
_FAMILIES = {"normal": "gaussian", "skewed": "gaussian", "logistic": "bernoulli", "cox": "cox"}
#: Rows, and the sd of each effect on the linear predictor.
DESIGNS = {"normal": (500, 0.4), "skewed": (500, 0.4), "logistic": (1000, 0.6), "cox": (600, 0.4)}
SHAPES = [np.square, lambda z: np.sin(2 * z), np.abs]


def curves_trial(design, is_curved, seed):
    """Five of thirty columns have an effect, and three of those may be curves.

    The skewed design's columns are lognormal, and its curves are those of their logarithms.
    """
    rng = np.random.default_rng(seed)
    n, size = DESIGNS[design]
    Z = correlated(rng, n, 30, 0.7)
    X = pd.DataFrame(np.exp(0.6 * Z) if design == "skewed" else Z).add_prefix("x")
    real = rng.choice(30, 5, replace=False)
    parts = list(X.to_numpy()[:, real].T)
    if is_curved:
        parts[:3] = [shape(Z[:, j]) for shape, j in zip(SHAPES, real, strict=False)]
    linear = size * stats.zscore(np.array(parts), axis=1).T @ rng.choice([-1, 1], 5)
    y, settings = respond(_FAMILIES[design], linear, rng)
    is_real = np.isin(np.arange(30), real)
    found = {}
    for name, curves in (("lines", False), ("curves", True)):
        start = time.process_time()
        with warnings.catch_warnings(record=True, action="always") as heard:
            given = settings | ON_ONE_CORE | {"prior": pe.SpikeSlab(), "accept": "leverage"}
            idata = pe.fit(X, y, curves=curves, random_seed=seed, **given)
        seconds = time.process_time() - start
        selected = pe.select(idata)["selected"].values[:30]
        said = [str(warning.message) for warning in heard]
        told = next((words for words in said if "follows a curve" in words), "")
        found[name] = {
            "power": selected[is_real].mean(),
            "FDR": selected[~is_real].sum() / max(1, selected.sum()),
            "warns of a curve": bool(told),
            "names a true one": is_curved and any(f"'x{j}'" in told for j in real[:3]),
            "mixing": any("not mixed" in words for words in said),
            "leverage": any(finding["code"] == "leverage" for finding in _findings(idata)),
            "seconds": seconds,
        }
    return found


def _findings(idata):
    return json.loads(idata.attrs["data_findings"])


def curves(args):
    for design in args.chosen(DESIGNS):
        curves_trial(design, True, 0)  # It compiles.
        rows = {}
        for is_curved, truth in ((True, "curved"), (False, "straight")):
            trials = [curves_trial(design, is_curved, seed) for seed in args.seeds]
            tables = {name: pd.DataFrame([own[name] for own in trials]) for name in trials[0]}
            ratios = tables["curves"]["seconds"] / tables["lines"]["seconds"]
            rows |= {
                (design, truth, name): table.mean().to_dict() for name, table in tables.items()
            }
            rows[design, truth, "curves"] |= {"ratio": ratios.median(), "largest": ratios.max()}
        show(rows)


if __name__ == "__main__":
    run(__doc__, [curves])
