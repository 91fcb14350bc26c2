"""Where sigma="auto" should switch: each estimator's error as p nears n."""

import numpy as np

import proxeb_arviz as pe
from benchmarks.common import QUIET, run, show


def errors(n, dof, dense, sets):
    """The root mean square of log(estimate / sigma), for each estimator."""
    logs = {"residual": [], "post_ols": []}
    for seed in range(sets):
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


def estimators(args):
    for n, dense in ((100, False), (200, False), (400, False), (200, True)):
        print(f"n = {n}, {'dense' if dense else 'ten'} effects; by residual degrees of freedom")
        show({dof: errors(n, dof, dense, args.sets) for dof in (2, 5, 10, 15, 25, 50)}, digits=2)


if __name__ == "__main__":
    run(__doc__, [estimators], sets=150)
