"""Weights on a simplex, for the prices of 20 stocks and of the S&P 500 index that skfolio ships."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import proxeb_arviz as pe
from benchmarks.common import (
    QUIET,
    RAW,
    run,
    show_means,
    worst_ess,
)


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


def prices(args):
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
            idata = pe.fit(
                X[train], y[train], constraints=pe.simplex(), **RAW, cores=1, random_seed=1, **QUIET
            )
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
    run(__doc__, [prices])
