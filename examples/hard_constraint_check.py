"""Under a sum to zero, SAPG needs the dimension p - 1. What does using p cost?

The paper keeps this check's figures in a supplement, so the exact sampler is the reference.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from _paper import AS_GIVEN, ONE_CHAIN, heading, mean_row, options, workers

import proxeb_arviz as pe

BETA = np.array([1, -1, 0.8, -0.8, 0, 0, 0, 0, 0, 0])


def simulate(replicate):
    rng = np.random.default_rng(replicate)
    X = rng.normal(size=(200, 10))
    X *= np.sqrt(200) / np.linalg.norm(X, axis=0)
    return X, X @ BETA + rng.normal(size=200)


def measure(fit):
    error = np.linalg.norm(fit.point_estimate["beta_map"] - BETA) / np.linalg.norm(BETA)
    return (
        float(fit.calibration["theta"]),
        error,
        float(abs(fit.posterior["beta"].sum("coef")).max()),
    )


if __name__ == "__main__":
    args = options(__doc__)
    data = [simulate(r) for r in range(args.replicates)]
    model = {
        "constraints": pe.sum_to_zero(),
        "sigma": 1,
        "random_seed": 1,
        "reduce": measure,
        **AS_GIVEN,
    }
    myula = {"sampler": "myula", "tune": 4000, "draws": 4000, **ONE_CHAIN}
    schedule = pe.SAPG.paper(15_000, 4000)
    with workers(args) as pool:
        right, wrong, exact = (
            np.array(list(pe.fit_many(data, executor=pool, **model, **settings).values()))
            for settings in (
                {"theta": schedule, **myula},
                {"theta": replace(schedule, dimension=10), **myula},
                {},
            )
        )
    heading("A sum to zero over ten coefficients")
    mean_row("theta, d = 9", None, right[:, 0], exact[:, 0])
    mean_row("theta, d = 10", None, wrong[:, 0])
    mean_row("their ratio (10 / 9 = 1.111)", None, wrong[:, 0] / right[:, 0])
    mean_row("relative error of the MAP, d = 9", None, right[:, 1], exact[:, 1])
    mean_row("relative error of the MAP, d = 10", None, wrong[:, 1])
    print(f"Largest |sum| in any draw: {max(right[:, 2].max(), exact[:, 2].max()):.1e}")

    figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    ax.scatter(exact[:, 0], right[:, 0], s=12, label="d = 9")
    ax.scatter(exact[:, 0], wrong[:, 0], s=12, label="d = 10")
    ax.axline((exact[0, 0], exact[0, 0]), slope=1, color="black", linewidth=0.8)
    ax.set(xlabel="theta, exact sampler", ylabel="theta, MYULA")
    ax.legend()
    figure.savefig(args.figures / "hard_constraint.png")
