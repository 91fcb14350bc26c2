"""Where sigma="auto" should switch: each estimator's error as p nears n."""

import warnings

import numpy as np
from common import QUIET, show

import proxeb_arviz as pe

REPLICATES = 150


def errors(n, dof, dense):
    """The root mean square of log(estimate / sigma), for each estimator."""
    logs = {"residual": [], "post_ols": []}
    for seed in range(REPLICATES):
        X, y, beta = pe.datasets.simulate_study1(n, n - 1 - dof, random_seed=seed)
        if dense:  # The same signal variance, spread over every predictor.
            spread = np.random.default_rng([seed, 1]).normal(size=len(beta)) * np.sqrt(
                3 / len(beta)
            )
            y = y + X @ (spread - beta)
        for method, values in logs.items():
            unsampled = {
                "theta": 1,
                "sampler": "myula",
                "draws": 1,
                "tune": 0,
                "chains": 1,
                "init": "map",
            }
            values.append(
                np.log(float(pe.fit(X, y, sigma=method, **unsampled, **QUIET).calibration["sigma"]))
            )
    return {method: np.sqrt(np.mean(np.square(values))) for method, values in logs.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", pe.DataWarning)
    for n, dense in ((100, False), (200, False), (400, False), (200, True)):
        print(
            f"n = {n}, {'dense' if dense else 'ten'} effects; rows are residual degrees of freedom"
        )
        show({dof: errors(n, dof, dense) for dof in (2, 5, 10, 15, 25, 50)}, digits=2)
