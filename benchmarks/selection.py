"""Selection, estimation and coverage for each prior, beside other libraries' estimators.

The seeds start at 1000. Nothing was tuned on them.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from common import QUIET, parser
from skglm import MCPRegression
from sklearn.linear_model import ARDRegression, LassoCV
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe


def blocks(rng):
    X = np.sqrt(0.98) * rng.normal(size=(200, 20)).repeat(5, axis=1) + np.sqrt(0.02) * rng.normal(
        size=(200, 100)
    )
    X, beta = X * rng.choice([-1, 1], 100), np.zeros(100)
    beta[5 * rng.choice(20, 4, replace=False) + rng.integers(5, size=4)] = 1, -0.8, 0.6, -0.5
    return X, X @ beta + rng.normal(size=200), beta


def variation(kind, rng):
    X, y, beta = pe.datasets.simulate_study1(200, 100, random_seed=rng)
    noise = y - X @ beta
    if kind == "pure noise":
        beta = 0 * beta
    elif kind == "many small":
        beta = rng.choice([-0.15, 0.15], 100) * (rng.random(100) < 0.5)
    elif kind == "heavy tails":
        noise = rng.standard_t(3, 200) / np.sqrt(3)
    elif kind == "grouped":
        beta = np.repeat(np.isin(np.arange(20), rng.choice(20, 3, replace=False)), 5) * rng.normal(
            0, 0.4, 100
        )
    return X, X @ beta + noise, beta


SCENARIOS = {
    "200 x 500": lambda rng: pe.datasets.simulate_study1(200, 500, random_seed=rng),
    "500 x 200": lambda rng: pe.datasets.simulate_study1(500, 200, random_seed=rng),
    "blocks": blocks,
    **{
        kind: partial(variation, kind)
        for kind in ("sparse", "grouped", "pure noise", "many small", "heavy tails")
    },
}


def rates(selected, real):
    found = {"TPR": selected[real].mean() if real.any() else np.nan}
    return found | {"FDR": selected[~real].sum() / max(1, selected.sum())}


def scores(selected, estimate, beta, by_block):
    error = np.linalg.norm(estimate - beta) / np.linalg.norm(beta) if beta.any() else np.nan
    row = rates(selected, beta != 0) | {"rel. error": error}
    if by_block:
        hit, real = (x.reshape(-1, 5).any(axis=1) for x in (selected, beta != 0))
        row |= {f"group {name}": value for name, value in rates(hit, real).items()}
    return row


def mcp_by_cross_validation(X, y):
    """skglm's MCP down a warm-started path, with its level chosen by five folds."""
    levels = np.abs(X.T @ (y - y.mean())).max() / len(y) * np.geomspace(1, 0.04, 20)
    loss = np.zeros(len(levels))
    for train, test in KFold(5).split(X):
        model = MCPRegression(gamma=3, warm_start=True)
        for i, level in enumerate(levels):
            loss[i] += np.sum(
                (y[test] - model.set_params(alpha=level).fit(X[train], y[train]).predict(X[test]))
                ** 2
            )
    model = MCPRegression(gamma=3, warm_start=True)
    for level in levels[: loss.argmin() + 1]:
        model.set_params(alpha=level).fit(X, y)
    return model


def replicate(scenario, seed):
    warnings.simplefilter("ignore")
    X, y, beta = SCENARIOS[scenario](np.random.default_rng(seed))
    rows, by_block = {}, scenario == "blocks"
    priors = {"Laplace": pe.Laplace(), "adaptive": pe.AdaptiveLaplace()}
    peers = {
        "LassoCV": LassoCV(cv=5).fit,
        "ARD": ARDRegression().fit,
        "MCP": mcp_by_cross_validation,
    }
    if scenario not in ("200 x 500", "500 x 200", "blocks"):
        priors |= {
            "elastic net": pe.ElasticNet("estimate"),
            "group": pe.GroupLaplace(np.arange(100) // 5),
        }
        peers = {}
    with threadpool_limits(1):
        for name, prior in priors.items():
            idata = pe.fit(X, y, prior=prior, draws=1000, cores=1, random_seed=seed, **QUIET)
            low, high = np.quantile(idata.posterior["beta"].values, [0.025, 0.975], axis=(0, 1))
            covered, mode = (low < beta) & (beta < high), idata.point_estimate["beta_map"].values
            rows[name] = scores(pe.select(idata)["selected"].values, mode, beta, by_block) | {
                "sigma": float(idata.calibration["sigma"]),
                "covers signals": covered[beta != 0].mean() if beta.any() else np.nan,
                "covers nulls": covered[beta == 0].mean(),
            }
            if by_block and name == "Laplace":
                groups = pe.select_groups(idata)
                real = np.isin(groups["group"], groups["membership"].values[beta != 0])
                rows["select_groups"] = {
                    f"group {k}": v for k, v in rates(groups["selected"].values, real).items()
                }
        for name, fit in peers.items():
            estimate = fit(X, y).coef_
            rows[name] = scores(estimate != 0, estimate, beta, by_block)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--replicates", type=int, default=100)
    arguments.add_argument("only", nargs="*", help="scenarios to run; by default all")
    args = arguments.parse_args()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for scenario in args.only or SCENARIOS:
            tables = pool.map(partial(replicate, scenario), range(1000, 1000 + args.replicates))
            results = pd.concat(tables).groupby(level=0, sort=False)
            cells = results.mean().map("{:.3f}".format) + results.sem().map(" ({:.3f})".format)
            print(f"{scenario}\n{cells.replace('nan (nan)', '').to_string()}\n", flush=True)
