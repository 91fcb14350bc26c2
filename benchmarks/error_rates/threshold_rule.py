"""The paper's rule under each convex prior and under bounds, beside other libraries' estimators."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.linear_model import ARDRegression, LassoCV
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe
from benchmarks.common import QUIET, RAW, rates_of, run, show_means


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


def scores(selected, estimate, beta, by_block):
    error = np.linalg.norm(estimate - beta) / np.linalg.norm(beta) if beta.any() else np.nan
    row = rates_of(selected, beta != 0) | {"rel. error": error}
    if by_block:
        hit, real = (x.reshape(-1, 5).any(axis=1) for x in (selected, beta != 0))
        row |= {f"group {name}": value for name, value in rates_of(hit, real).items()}
    return row


def mcp_by_cross_validation(X, y):
    """skglm's MCP down a warm-started path, with its level chosen by five folds."""
    from skglm import MCPRegression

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
                    f"group {k}": v for k, v in rates_of(groups["selected"].values, real).items()
                }
        for name, fit in peers.items():
            estimate = fit(X, y).coef_
            rows[name] = scores(estimate != 0, estimate, beta, by_block)
    return pd.DataFrame(rows).T


def priors(args):
    for scenario in args.chosen(SCENARIOS):
        tables = [replicate(scenario, seed) for seed in args.seeds]
        results = pd.concat(tables).groupby(level=0, sort=False)
        cells = results.mean().map("{:.3f}".format) + results.sem().map(" ({:.3f})".format)
        print(f"{scenario}\n{cells.replace('nan (nan)', '').to_string()}\n", flush=True)


def exact_total(args):
    """Study 2, with its sum held exactly or softly."""
    rows = []
    for number in range(args.sets):
        X, y, beta = pe.datasets.simulate_study2(number)
        for case, total in {"exact": pe.sum_to_one(), "kappa 10": pe.sum_to_one(kappa=10)}.items():
            idata = pe.fit(
                X, y, sigma=1, constraints=total, draws=1000, **RAW, cores=1, random_seed=1, **QUIET
            )
            error = np.linalg.norm(idata.point_estimate["beta_map"] - beta) / np.linalg.norm(beta)
            row = {"theta": float(idata.calibration["theta"]), "error": error}
            ess = pe.directional_ess(idata).to_series()[["median_coordinate", "min_coordinate"]]
            rows.append({"case": case, **row, **_rates(idata, beta), **ess})
    show_means(rows)


def signs(args):
    """Study 1 with every effect made positive."""
    rows = []
    for seed in args.seeds:
        X, y, beta = pe.datasets.simulate_study1(500, 200, random_seed=seed)
        for case, given in {"free": None, "nonnegative": pe.nonnegative()}.items():
            idata = pe.fit(
                X,
                y + X @ (abs(beta) - beta),
                constraints=given,
                draws=500,
                cores=1,
                random_seed=1,
                **QUIET,
            )
            rows.append({"case": case, **_rates(idata, beta)})
    show_means(rows)


def _rates(idata, beta):
    return rates_of(pe.select(idata)["selected"].values, beta != 0)


if __name__ == "__main__":
    run(__doc__, [priors, exact_total, signs])
