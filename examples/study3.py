"""The paper's Study 3: the diabetes data, beside published intervals."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _paper import GRID, ONE_CHAIN, heading, mean_row, median_row, options, workers

import proxeb_arviz as pe

# 95% intervals from Zhou, Heng, Chi and Zhou (2024), rounded. Their s3 is minus scikit-learn's.
PUBLISHED = {
    "ProxMCMC": {
        "age": (-1.24, 1.21), "sex": (-3.88, -0.73), "bmi": (5.11, 8.45),
        "bp": (1.98, 5.37), "s1": (-4.12, 0.99), "s2": (-2.79, 1.63),
        "s3": (-0.01, 4.43), "s4": (-1.12, 3.70), "s5": (4.17, 8.45),
        "s6": (-0.55, 2.27),
    },
    "Bayesian lasso (reversible jump)": {
        "age": (-0.87, 0.80), "sex": (-4.19, -0.76), "bmi": (5.20, 8.55),
        "bp": (2.32, 5.63), "s1": (-5.92, 0.44), "s2": (-2.68, 3.15),
        "s3": (0.00, 5.03), "s4": (-1.26, 4.25), "s5": (4.54, 9.16),
        "s6": (-0.36, 1.99),
    },
    "Bayesian lasso": {
        "age": (-1.36, 1.32), "sex": (-4.18, -1.02), "bmi": (5.04, 8.47),
        "bp": (2.20, 5.58), "s1": (-6.34, 1.39), "s2": (-3.29, 3.38),
        "s3": (-0.48, 4.83), "s4": (-1.46, 4.25), "s5": (4.32, 9.08),
        "s6": (-0.66, 2.40),
    },
    "Horseshoe": {
        "age": (-0.99, 0.87), "sex": (-3.94, -0.21), "bmi": (5.31, 8.81),
        "bp": (1.94, 5.50), "s1": (-4.61, 0.43), "s2": (-2.19, 1.59),
        "s3": (-0.11, 4.77), "s4": (-1.14, 3.31), "s5": (4.64, 9.08),
        "s6": (-0.52, 1.73),
    },
    "Selective inference": {
        "sex": (-4.35, -1.76), "bmi": (5.40, 8.19), "bp": (2.89, 5.58),
        "s3": (2.35, 5.15), "s5": (4.76, 7.56),
    },
}  # fmt: skip
PAPER_GRID = [
    ["sex bmi bp s5", "sex bmi bp s5", "bmi bp s5"],
    ["bmi bp s5", "bmi bp s5", "bmi bp s5"],
    ["bmi bp s5", "bmi bp s5", "bmi s5"],
]
PAPER_ESS = {"median_coordinate": 1589.6, "min_coordinate": 198.8, "weak": 192.2}


def measure(fit):
    grid, names = pe.select(fit, **GRID), fit.posterior["coef"].values
    return {
        "sigma^2": float(fit.calibration["sigma"]) ** 2,
        "theta": float(fit.calibration["theta"]),
        "nonzero": np.count_nonzero(fit.point_estimate["beta_map"]),
        "sex": float(grid["activation"].sel(k=2.5, coef="sex")),
        "grid": [" ".join(names[cell]) for cell in grid["selected"].values.reshape(9, -1)],
        "intervals": np.quantile(fit.posterior["beta"], [0.025, 0.975], axis=(0, 1)).T,
        **pe.directional_ess(fit).to_series(),
    }


def run(args, pool):
    """The paper has one run. Repeating it over seeds shows what is Monte Carlo error."""
    X, y = pe.datasets.load_diabetes()
    runs = [(X, (y - y.mean()) / y.std())] * args.replicates
    many = partial(
        pe.fit_many,
        runs,
        executor=pool,
        reduce=measure,
        random_seed=1,
        standardize=False,
        check_convergence=False,
    )
    paper = {
        "sampler": "myula",
        "theta": pe.SAPG.paper(60_000, 20_000, bound_factor=10),
        "tune": 20_000,
    }
    myula = pd.DataFrame(many(draws=80_000, **paper, **ONE_CHAIN).values())
    exact = pd.DataFrame(many().values())

    heading("Diabetes")
    for name, value in {"sigma^2": 0.49344, "nonzero": 8}.items():
        median_row(name, value, myula[name], exact[name])
    for label, name, value in (("theta", "theta", 0.337289), ("activation of sex", "sex", 0.503)):
        mean_row(label, value, myula[name], exact[name], paper_error=myula[name].std())
    for name, value in PAPER_ESS.items():
        median_row(f"ESS, {name}", value, myula[name], exact[name])
    print("\nShare of runs that select the paper's set")
    for cell, wanted in enumerate(np.ravel(PAPER_GRID)):
        shares = (
            np.mean([grid[cell] == wanted for grid in table["grid"]]) for table in (myula, exact)
        )
        setting = f"k {GRID['k'][cell // 3]:3}, pi_star {GRID['pi_star'][cell % 3]:4}"
        print(f"  {setting}  {wanted:14}", "MYULA {:.2f}, exact {:.2f}".format(*shares))

    intervals = {}
    for method, table in PUBLISHED.items():
        intervals[method] = {
            c: (-hi, -lo) if c == "s3" else (lo, hi) for c, (lo, hi) in table.items()
        }
    for method, table in (("ours, MYULA", myula), ("ours, exact", exact)):
        intervals[method] = dict(zip(X, table["intervals"][0], strict=True))
    print("\nIntervals that exclude zero")
    for method, table in intervals.items():
        print(f"  {method:34}", *(name for name, (low, high) in table.items() if low * high > 0))
    return list(X), intervals


def draw(names, intervals, folder):
    figure, ax = plt.subplots(figsize=(11, 4.5), layout="constrained")
    for i, (method, table) in enumerate(intervals.items()):
        where = [names.index(name) + 0.11 * (i - 3) for name in table]
        ax.vlines(
            where, *np.transpose(list(table.values())), color=f"C{i}", linewidth=3, label=method
        )
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xticks(range(len(names)), names)
    ax.set_ylabel("95% interval")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(folder / "study3.png")


if __name__ == "__main__":
    args = options(__doc__)
    with workers(args) as pool:
        draw(*run(args, pool), args.figures)
