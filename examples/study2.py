"""The paper's Study 2: a soft sum to one, the stiffness that it brings, and its remedy."""

from functools import partial

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _paper import AS_GIVEN, ONE_CHAIN, accuracy, heading, mean_row, median_row, options, workers

import proxeb_arviz as pe

MEANS = ["theta", "relative error", "|sum - 1|", "TPR", "FDR"]
MEDIANS = ["median_coordinate", "weak", "least eligible D"]
TABLE_2 = {
    0: ([9.772, 0.2557, 0.6851, 0.8025, 0.00268], [301.6, 146.5, 5.49]),
    0.1: ([9.785, 0.2549, 0.5955, 0.8063, 0.00268], [302.9, 146.9, 5.49]),
    1: ([9.976, 0.2518, 0.3418, 0.8150, 0.00125], [212.7, 106.5, 4.31]),
    10: ([10.346, 0.2482, 0.1118, 0.8200, 0.0025], [302.7, 160.8, 5.03]),
}
GEOMETRY = {"L_f / L_perp": 10.3977, "alignment": 0.999366, "phi": 0.0962, "L_fM / L_perp": 1.022}
SCALAR_STEP = {
    "median_coordinate": 33.8,
    "min_coordinate": 9.1,
    "weak": 20.1,
    "strong": None,
    "soft_0": None,
    "least eligible D": 1.25,
}
PRECONDITIONED = {
    "sampler": pe.MYULA(step_factor=0.45, preconditioner="low_rank"),
    "tune": 8000,
    "thin": 2,
}
BETA = pe.datasets.simulate_study2().beta


def measure(fit):
    decision, audit = pe.select(fit), pe.audit_preconditioning(fit)
    tpr, fdr = accuracy(decision["selected"].values, BETA)
    return {
        "theta": float(fit.calibration["theta"]),
        "relative error": np.linalg.norm(fit.point_estimate["beta_map"] - BETA)
        / np.linalg.norm(BETA),
        "|sum - 1|": float(abs(fit.posterior["beta"].sum("coef") - 1).mean()),
        "TPR": tpr,
        "FDR": fdr,
        "size": int(decision["selected"].sum()),
        "least eligible D": float(decision["min_eligible_distance"]),
        "L_f / L_perp": float(audit["lipschitz"] / audit["lipschitz_tangent"]),
        "alignment": float(audit["alignment"]),
        "phi": float(audit["phi"]),
        "L_fM / L_perp": float(audit["lipschitz_preconditioned"] / audit["lipschitz_tangent"]),
        **pe.directional_ess(fit).to_series(),
        "unsplit": float(az.ess(fit, var_names=["beta"], method="identity")["beta"].min()),
    }


def run(args, pool):
    data = [pe.datasets.simulate_study2(r)[:2] for r in range(args.replicates)]
    draws = 400 if args.quick else 4000
    scalar = {
        "sampler": pe.MYULA(preconditioner=None),
        "theta": pe.SAPG.paper(15_000, 4000),
        "tune": 4000,
    }
    for kappa, (means, medians) in TABLE_2.items():
        model = {
            "constraints": pe.sum_to_one(kappa=kappa),
            "sigma": 1,
            "random_seed": 1,
            **AS_GIVEN,
        }
        many = partial(pe.fit_many, executor=pool, reduce=measure, **model)
        exact = pd.DataFrame(many(data, draws=draws // 4).values())
        myula = plain = pd.DataFrame(many(data, draws=draws, **scalar, **ONE_CHAIN).values())
        if kappa == 10:
            calibrated = [
                (X, y, {"theta": theta}) for (X, y), theta in zip(data, plain["theta"], strict=True)
            ]
            myula = pd.DataFrame(
                many(calibrated, draws=draws, **PRECONDITIONED, **ONE_CHAIN).values()
            )
        heading(f"Table 2, kappa = {kappa}{', preconditioned' * (kappa == 10)}")
        for name, value in zip(MEANS, means, strict=True):
            mean_row(name, value, myula[name], exact[name])
        for name, value in zip(MEDIANS, medians, strict=True):
            median_row(
                name if name.endswith("D") else f"ESS, {name}", value, myula[name], exact[name]
            )

    median_row("ESS, min_coordinate", 127.4, myula["min_coordinate"], exact["min_coordinate"])
    for name, value in {"size": 6.58, **GEOMETRY}.items():
        mean_row(name, value, myula[name])
    heading("kappa = 10, scalar step")
    for name, value in SCALAR_STEP.items():
        median_row(name if name.endswith("D") else f"ESS, {name}", value, plain[name], exact[name])
    # ArviZ halves each chain, which lowers the ESS of one that has barely moved.
    median_row("ESS, min_coordinate, chain not split", 9.1, plain["unsplit"])
    for name, value in {"size": 6.65, "TPR": 0.825, "FDR": 0.0063}.items():
        mean_row(name, value, plain[name], exact[name])

    print("\nThe time step, on one data set and over the same diffusion time")
    fit = pe.fit(
        *data[0],
        theta=plain["theta"][0],
        draws=draws,
        **{**PRECONDITIONED, "thin": 1},
        **model,
        **ONE_CHAIN,
    )
    audit = pe.sensitivity(fit, step_factor=[0.9, 0.45, 0.225])
    columns = {
        "median sd": audit["posterior_scale"],
        "median ESS": audit["ess"].median("coef"),
        "size": audit["selected"].sum("coef"),
    }
    print(pd.DataFrame({name: column.to_series() for name, column in columns.items()}).round(4))
    reference = pe.fit(*data[0], theta=plain["theta"][0], **model)
    print(f"exact median sd {float(pe.select(reference, k=1)['threshold']):.4f}")
    return {"scalar step": plain, "preconditioned": myula, "exact": exact}


def draw(tables, folder):
    directions = ["weak", "median_coordinate", "strong", "soft_0"]
    figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
    boxes = []
    for i, table in enumerate(tables.values()):
        style = {
            "patch_artist": True,
            "boxprops": {"facecolor": f"C{i}"},
            "medianprops": {"color": "black"},
        }
        boxes.append(
            ax.boxplot(
                table[directions], positions=np.arange(4) + 0.25 * (i - 1), widths=0.2, **style
            )
        )
    ax.set_xticks(range(4), ["weak tangent", "median coordinate", "strong tangent", "sum"])
    ax.set(yscale="log", ylabel="ESS of 4,000 draws", title="kappa = 10")
    ax.legend([box["boxes"][0] for box in boxes], tables)
    figure.savefig(folder / "study2.png")


if __name__ == "__main__":
    args = options(__doc__)
    with workers(args) as pool:
        draw(run(args, pool), args.figures)
