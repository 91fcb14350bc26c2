"""Each convex prior and each kind of constraint, at a fixed sigma and theta."""

import numpy as np
from scipy import linalg

import proxeb_arviz as pe
from simulations.calibration.ranks import RANKS, uniformity

THETA, TAU = 1.5, 0.1
WEIGHTS = np.array([1.0, 1.5, 1.0, 2.0])
# Each prior, its energy at theta = 1, and a c with energy >= c |beta|.
PRIORS = {
    "Laplace": (pe.Laplace(), lambda b: np.abs(b).sum(), 1.0),
    "weighted Laplace": (pe.Laplace(WEIGHTS), lambda b: WEIGHTS @ np.abs(b), 1.0),
    "elastic net": (pe.ElasticNet(0.7), lambda b: 0.7 * np.abs(b).sum() + 0.15 * b @ b, 0.7),
    "group Laplace": (
        pe.GroupLaplace([[0, 1, 2]]),
        lambda b: np.sqrt(3) * np.linalg.norm(b[:3]) + abs(b[3]),
        1.0,
    ),
}
HARD = np.array([[1.0, 1, 1, 0], [0, 1, -2, 1]])
CONSTRAINTS = {"none": None, "sum to zero": np.ones((1, 4)), "overlapping": HARD, "soft": None}


def draw_from_prior(energy, slope, span, rng):
    """By rejection from the density exp(-theta slope |beta|) on the subspace."""
    while True:
        direction = rng.normal(size=span.shape[1])
        radius = rng.gamma(span.shape[1], 1 / (THETA * slope))
        beta = span @ direction * radius / np.linalg.norm(direction)
        if rng.exponential() > THETA * (energy(beta) - slope * radius):
            return beta


def smallest_pvalue(prior, constraint, sampler, replicates, n=6, thin=20, seed=0):
    """Chi-squared tests of the ranks of each coefficient and of the energy, Bonferroni-adjusted."""
    rng = np.random.default_rng(seed)
    model, energy, slope = PRIORS[prior]
    A = CONSTRAINTS[constraint]
    span = np.eye(4) if A is None else linalg.null_space(A)
    X = rng.normal(size=(n, 4)) + 0.7 * rng.normal(size=(n, 1))
    ranks = []
    for _ in range(replicates):
        beta = draw_from_prior(energy, slope, span, rng)
        constraints = [] if A is None else [pe.HardConstraint(A)]
        if constraint == "soft":  # Its target is an observation, so it is simulated too.
            constraints = [pe.SoftConstraint(np.ones(4), rng.normal(beta.sum(), TAU), tau=TAU)]
        fit = pe.fit(
            X,
            X @ beta + rng.normal(size=n),
            prior=model,
            constraints=constraints,
            sigma=1.0,
            theta=THETA,
            sampler=sampler,
            intercept=False,
            standardize=False,
            chains=1,
            draws=RANKS - 1,
            thin=thin,
            random_seed=rng,
            progressbar=False,
            check_convergence=False,
        )
        draws = fit.posterior["beta"].values[0]
        ranks.append([*(draws < beta).sum(axis=0), sum(energy(b) < energy(beta) for b in draws)])
    return uniformity(ranks)
