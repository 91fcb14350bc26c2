"""Simulation-based calibration (Talts et al. 2018) of the logistic and the t likelihood.

Calibration needs a proper prior that is fixed beforehand. So there is no intercept, theta and the
share included are given, and the scale of sigma's prior is held at 1.
"""

import argparse
import itertools
import warnings
from unittest import mock

import numpy as np
from calibration_scales import RANKS, rank_of_first, uniformity
from scipy import stats

import proxeb_arviz as pe
from proxeb_arviz.inference.noise import PilotFits

P, THETA, SHARE = 10, 1.5, 0.3
PRIORS = {"Laplace": pe.Laplace(), "spike and slab": pe.SpikeSlab(SHARE)}


def simulate(family, prior, X, rng):
    """The true values and a response. Bayes's rule holds given that it has both classes."""
    while True:
        share = 1 if prior == "Laplace" else SHARE
        truth = {"beta": (rng.random(P) < share) * rng.laplace(scale=1 / THETA, size=P)}
        linear = X @ truth["beta"]
        if family == "bernoulli":
            if np.ptp(y := 1.0 * (rng.logistic(size=len(X)) < linear)):
                return truth, y
        elif (nu := rng.gamma(2, 10)) >= 1:
            truth |= {"sigma": np.sqrt(rng.exponential()), "nu": nu}
            return truth, linear + truth["sigma"] * rng.standard_t(nu, len(X))


def smallest_pvalue(family, prior, n, replicates, seed=0):
    rng, ranks = np.random.default_rng(seed), []
    X = (rng.normal(size=(n, P)) + rng.normal(size=(n, 1))) / np.sqrt(2)
    settings = {"family": family, "prior": PRIORS[prior], "theta": THETA, "intercept": False}
    settings |= {"chains": 1, "draws": RANKS - 1, "thin": 20, "standardize": False}
    settings |= {"sigma": "sample"} if family == "student_t" else {}
    with (
        mock.patch.object(PilotFits, "spread", 1.0),
        warnings.catch_warnings(action="ignore", category=pe.ProxEBWarning),
    ):
        for _ in range(replicates):
            truth, y = simulate(family, prior, X, rng)
            drawn = pe.fit(X, y, random_seed=rng, progressbar=False, **settings).posterior
            b, *scales = (np.concatenate([[truth[v]], drawn[v].values[0]]) for v in truth)
            if scales:
                fitting = stats.t.logpdf(y, scales[1][:, None], b @ X.T, scales[0][:, None])
            else:
                fitting = -np.logaddexp(0, (1 - 2 * y) * (b @ X.T))
            sums = (np.sum(x, axis=1) for x in (b != 0, np.abs(b), fitting))
            ranks.append([rank_of_first(q, rng) for q in (b[:, 0], b[:, -1], *sums, *scales)])
    return uniformity(ranks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    replicates = parser.parse_args().replicates
    for seed, case in enumerate(itertools.product(("bernoulli", "student_t"), PRIORS, (30, 8))):
        pvalue = smallest_pvalue(*case, replicates, seed)
        print("{:10} {:15} n = {:2}".format(*case), f"p = {pvalue:.3f}", flush=True)
