"""Sampled scales, and a point mass.

The priors of sigma and theta take their scale from the response. Calibration needs a prior that is
fixed beforehand, so that scale is held at 1 here.
"""

import warnings
from unittest import mock

import numpy as np

import proxeb_arviz as pe
from proxeb_arviz.inference.pilot_fits import PilotFits
from proxeb_arviz.model.family.estimation import Noise
from proxeb_arviz.priors.spike_slab import sampler as spike_slab
from simulations.calibration.ranks import RANKS, rank_of_first, uniformity

P, TAU = 10, 0.1
PRIORS = {"Laplace": pe.Laplace(), "spike and slab": pe.SpikeSlab()}
CONSTRAINTS = ("none", "sum to zero", "soft")


def laplace_summing_to_zero(count, rng):
    while True:
        b = rng.laplace(size=count - 1)
        if rng.exponential() > abs(b.sum()):
            return np.append(b, -b.sum())


def draw_from_prior(prior, n, summed, rng):
    """Sigma, theta and beta, by the priors in docs/method.md. The first ``summed`` sum to 0."""
    theta, included = rng.exponential(np.sqrt(P) / 0.1), np.ones(P, bool)
    while prior == "spike and slab":
        theta = rng.exponential(1 / 0.8)
        included = rng.random(P) < rng.beta(1 + 0.03 * P, 1 + 0.3 * max(0, P - n))
        if included[:summed].sum() != 1:
            break
    b = included * rng.laplace(size=P)
    if len(members := np.flatnonzero(included[:summed])):
        b[members] = laplace_summing_to_zero(len(members), rng)
    return np.sqrt(rng.exponential()), theta, b / theta


def smallest_pvalue(prior, constraint, n, replicates, seed=0):
    rng, summed, ranks = np.random.default_rng(seed), 6 * (constraint == "sum to zero"), []
    X = rng.normal(size=(n, P)) + rng.normal(size=(n, 1))
    X *= np.sqrt(n * P) / np.linalg.norm(X)
    settings = {"sigma": "sample", "theta": "sample", "intercept": False, "standardize": False}
    settings |= {"chains": 1, "draws": RANKS - 1, "thin": 10, "check_convergence": False}
    with (
        mock.patch.object(PilotFits, "spread", 1.0),
        mock.patch.object(PilotFits, "noise", return_value=Noise(1.0, "residual", 1.0)),
        mock.patch.object(spike_slab, "_SMALL_GRAM", 0),  # So that p > n runs as wide data do.
        warnings.catch_warnings(action="ignore", category=pe.ProxEBWarning),
    ):
        for _ in range(replicates):
            sigma, theta, beta = draw_from_prior(prior, n, summed, rng)
            y, constraints = X @ beta + sigma * rng.normal(size=n), []
            if summed:
                constraints = pe.sum_to_zero(range(summed))
            elif constraint == "soft":  # Its target is an observation, so it is simulated too.
                constraints = pe.SoftConstraint(np.ones(P), rng.normal(beta.sum(), TAU), tau=TAU)
            fit = pe.fit(
                X,
                y,
                prior=PRIORS[prior],
                constraints=constraints,
                random_seed=rng,
                progressbar=False,
                **settings,
            )
            drawn = (fit.posterior[name].values[0] for name in ("sigma", "theta", "beta"))
            s, t, b = (
                np.concatenate([[x], d]) for x, d in zip((sigma, theta, beta), drawn, strict=True)
            )
            fitting = np.sum((y - b @ X.T) ** 2, axis=1) / s**2
            quantities = (
                s,
                t,
                b[:, 0],
                b[:, -1],
                np.sum(b != 0, axis=1),
                t * np.abs(b).sum(axis=1),
                fitting,
            )
            ranks.append([rank_of_first(q, rng) for q in quantities])
    return uniformity(ranks)
