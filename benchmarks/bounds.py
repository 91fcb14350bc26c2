"""Bounds and exact totals: Study 2, the gates at a boundary, speed, and real prices.

python benchmarks/bounds.py [study2] [gates] [speed] [prices]

The prices are those of 20 stocks and of the S&P 500 index that the package skfolio ships.
"""

import importlib.util
import logging
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import QUIET, RAW, parser, show, show_means, worst_ess
from scipy import optimize
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe

SETTINGS = {"cores": 1, "random_seed": 1, **QUIET}


def accuracy(idata, beta):
    chosen = pe.select(idata)["selected"].values
    return {"TPR": chosen[beta != 0].mean(), "FDR": chosen[beta == 0].sum() / max(1, chosen.sum())}


def study2():
    rows = []
    for number in range(100):
        X, y, beta = pe.datasets.simulate_study2(number)
        for case, total in {"exact": pe.sum_to_one(), "kappa 10": pe.sum_to_one(kappa=10)}.items():
            idata = pe.fit(X, y, sigma=1, constraints=total, draws=1000, **RAW, **SETTINGS)
            error = np.linalg.norm(idata.point_estimate["beta_map"] - beta) / np.linalg.norm(beta)
            row = {"theta": float(idata.calibration["theta"]), "error": error}
            ess = pe.directional_ess(idata).to_series()[["median_coordinate", "min_coordinate"]]
            rows.append({"case": case, **row, **accuracy(idata, beta), **ess})
    show_means(rows)


def gates():
    """Study 1 with every effect made positive."""
    rows = []
    for seed in range(1000, 1040):
        X, y, beta = pe.datasets.simulate_study1(500, 200, random_seed=seed)
        for case, given in {"free": None, "nonnegative": pe.nonnegative()}.items():
            idata = pe.fit(X, y + X @ (abs(beta) - beta), constraints=given, draws=500, **SETTINGS)
            rows.append({"case": case, **accuracy(idata, beta)})
    show_means(rows)


def speed():
    """Five real weights among columns correlated at 0.7, with 250 rows."""
    import pymc as pm
    from versus_nuts import against_nutpie

    for p in (20, 200):
        rng = np.random.default_rng(p)
        X = np.sqrt(0.3) * rng.normal(size=(250, p)) + np.sqrt(0.7) * rng.normal(size=(250, 1))
        y = X[:, :5] @ [0.35, 0.25, 0.2, 0.15, 0.05] + 0.2 * rng.normal(size=250)
        with pm.Model() as model:
            beta = pm.Dirichlet("beta", np.ones(p))
            pm.Potential("y", beta @ (X.T @ y / 0.2**2 - (X.T @ X / (2 * 0.2**2)) @ beta))
        settings = {"constraints": pe.simplex(), "sigma": 0.2, **RAW}
        show({f"simplex of {p}": against_nutpie(X, y, settings, model)})


def least_squares_on_simplex(X, y):
    p, unit = X.shape[1], y.std()
    return optimize.minimize(
        lambda b: (np.mean((X @ b - y) ** 2) / unit**2, 2 * (X @ b - y) @ X / len(y) / unit**2),
        np.ones(p) / p,
        jac=True,
        bounds=[(0, 1)] * p,
        constraints=optimize.LinearConstraint(np.ones(p), 1, 1),
        tol=1e-12,
    ).x


def prices():
    """Fit on the days up to each new year, and track the index through that year."""
    folder = Path(importlib.util.find_spec("skfolio").origin).parent / "datasets" / "data"
    stocks, index = (
        pd.read_csv(folder / f"sp500_{name}.csv.gz", index_col=0, parse_dates=True).pct_change()[1:]
        for name in ("dataset", "index")
    )
    rows, years, y = [], stocks.index.year, index.squeeze().loc[stocks.index].to_numpy()
    for days in (40, 250):
        for year in range(1992, years.max() + 1):
            train, test = np.flatnonzero(years < year)[-days:], years == year
            X = stocks.to_numpy()
            idata = pe.fit(X[train], y[train], constraints=pe.simplex(), **RAW, **SETTINGS)
            assert worst_ess(idata) > 400
            chosen = np.flatnonzero(pe.select(idata)["selected"].values)
            portfolios = {
                "posterior mean": idata.posterior["beta"].values.mean(axis=(0, 1)),
                "MAP": idata.point_estimate["beta_map"].values,
                "least squares": least_squares_on_simplex(X[train], y[train]),
            }
            errors = {k: 1e4 * np.std(X[test] @ w - y[test]) for k, w in portfolios.items()}
            gain = errors["least squares"] - errors["posterior mean"]
            rows.append({"case": f"{days} days", **errors, "gain": gain, "selected": len(chosen)})
    show_means(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (study2, gates, speed, prices)}
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=list(parts))
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    with threadpool_limits(1):
        for part in options.parse_args().parts:
            parts[part]()
