"""The paper's Study 1: the whole workflow on a known sparse truth, with n > p and with p > n."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _paper import (
    AS_GIVEN,
    GRID,
    ONE_CHAIN,
    accuracy,
    heading,
    mean_row,
    median_row,
    options,
    workers,
)

import proxeb_arviz as pe

SHAPES = [(500, 200), (200, 500)]

# The paper's figures for each shape: Table 1 as (mean, standard error), then those in its text.
TABLE_1 = {
    "sigma": [(0.998, 0.004), (1.117, 0.008)],
    "theta": [(15.711, 0.041), (17.334, 0.067)],
    "relative error": [(0.215, 0.003), (0.343, 0.004)],
    "support RMSE": [(0.065, 0.001), (0.165, 0.003)],
    "risk": [(0.130, 0.003), (0.347, 0.009)],
    "TPR": [(0.989, 0.003), (0.429, 0.012)],
    "FDR": [(0.006, 0.002), (0.0, 0.0)],
    "size": [(9.96, 0.04), (4.29, 0.12)],
    "exact support": [(0.83, 0.038), (0.0, 0.0)],
}
MEDIANS = {
    "ESS, short": [212, 134],
    "ESS": [2093, 1269],
    "least eligible D, short": [7.03, 0.81],
    "least eligible D": [27.87, 2.16],
}
MEANS = {
    "same set": [0.96, 0.74],
    "changed": [0.04, 0.33],
    "D under 2": [None, 0.46],
    "raw sigma": [None, 1.482],
    "TPR 2 0.5": [1, 0.675],
    "FDR 2 0.5": [0.105, None],
    "TPR 3 0.9": [None, 0.229],
    "largest signal kept": [None, 0.96],
    "smallest signal kept": [None, 0],
}


def measure(beta, fit):
    """Everything that the study reports of one fit."""
    grid = pe.select(fit, **GRID)
    decision, short = (
        grid.sel(k=2.5, pi_star=0.75),
        fit.isel(draw=slice(fit.posterior.sizes["draw"] // 10)),
    )
    selected, early = decision["selected"].values, pe.select(short)
    error, lags = fit.point_estimate["beta_map"].values - beta, np.arange(len(beta))
    tpr, fdr = accuracy(grid["selected"].values, beta)
    return {
        "sigma": float(fit.calibration["sigma"]),
        "theta": float(fit.calibration["theta"]),
        "relative error": np.linalg.norm(error) / np.linalg.norm(beta),
        "support RMSE": np.sqrt(np.mean(error[beta != 0] ** 2)),
        "risk": error @ 0.4 ** np.abs(lags[:, None] - lags) @ error,
        "TPR": tpr[1, 1],
        "FDR": fdr[1, 1],
        "size": selected.sum(),
        "exact support": np.array_equal(selected, beta != 0),
        **{
            f"{name} {k} {level}": rates[i, j]
            for name, rates in (("TPR", tpr), ("FDR", fdr))
            for i, k in enumerate(GRID["k"])
            for j, level in enumerate(GRID["pi_star"])
        },
        "largest signal kept": selected[10],
        "smallest signal kept": selected[190],
        "same set": np.array_equal(selected, early["selected"]),
        "changed": np.sum(selected != early["selected"].values),
        "D under 2": bool(decision["min_eligible_distance"] < 2),
        "ESS, short": float(pe.directional_ess(short).sel(direction="median_coordinate")),
        "ESS": float(pe.directional_ess(fit).sel(direction="median_coordinate")),
        "least eligible D, short": float(early["min_eligible_distance"]),
        "least eligible D": float(decision["min_eligible_distance"]),
        "kept": selected[beta != 0],
        "eligible": decision["eligible"].values[beta != 0],
    }


def sigma_of(fit):
    return float(fit.calibration["sigma"])


def run(shape, args, pool):
    data = [pe.datasets.simulate_study1(*shape, random_seed=r) for r in range(args.replicates)]
    many = partial(pe.fit_many, data, executor=pool, random_seed=1, **AS_GIVEN)
    summarise = partial(measure, data[0].beta)
    paper = {
        "sampler": pe.MYULA(preconditioner=None),
        "theta": pe.SAPG.paper(4000, 2000, warmup=500),
        "tune": 2000,
    }
    myula = pd.DataFrame(
        many(reduce=summarise, draws=400 if args.quick else 40_000, **paper, **ONE_CHAIN).values()
    )
    exact = pd.DataFrame(many(reduce=summarise, draws=100 if args.quick else 1000).values())

    heading("n = {}, p = {}: Table 1".format(*shape))
    which = SHAPES.index(shape)
    text = {name: values[which] for name, values in MEANS.items()}
    for name, values in TABLE_1.items():
        value, error = values[which]
        mean_row(name, value, myula[name], exact[name], error)
    raw = many(reduce=sigma_of, sigma="scaled_lasso", theta=1, sampler="myula", draws=1, tune=0)
    mean_row("sigma of the scaled lasso, unrefitted", text.get("raw sigma"), list(raw.values()))
    heading("The grid, by k and pi_star; single signals")
    for name in myula.filter(regex=r"^(TPR|FDR) |signal kept"):
        mean_row(name, text.get(name), myula[name], exact[name])
    heading("A tenth of the draws (short) against all")
    for name, values in MEDIANS.items():
        median_row(name, values[which], myula[name], exact[name])
    for name in ("same set", "changed", "D under 2"):
        mean_row(name, text.get(name), myula[name], exact[name])
    return np.abs(data[0].beta[data[0].beta != 0]), myula, exact


def draw(results, folder):
    sizes, myula, exact = results[200, 500]
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for table, name, style in ((myula, "MYULA", "-"), (exact, "exact", ":")):
        left.plot(
            sizes,
            np.mean(list(table["eligible"]), axis=0),
            f"C1s{style}",
            label=f"passes the MAP gate, {name}",
        )
        left.plot(
            sizes, np.mean(list(table["kept"]), axis=0), f"C0o{style}", label=f"selected, {name}"
        )
    left.set(
        xlabel="size of the true signal", ylabel="share of data sets", title="n = 200, p = 500"
    )
    left.legend()
    boxes = {
        f"{n} x {p}\n{length}": table[column].clip(1e-2, 1e3)
        for (n, p), (_, table, _) in results.items()
        for length, column in zip(("short run", "long run"), list(MEDIANS)[2:], strict=True)
    }
    right.boxplot(list(boxes.values()))
    right.set(xticklabels=list(boxes), yscale="log", ylabel="least D among eligible coefficients")
    right.axhline(2, color="black", linestyle="--")
    figure.savefig(folder / "study1.png")


if __name__ == "__main__":
    args = options(__doc__)
    with workers(args) as pool:
        draw({shape: run(shape, args, pool) for shape in SHAPES}, args.figures)
