"""The samplers of the logistic and the t likelihood, against quadrature and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import linalg, sparse, special, stats
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from support import assert_means, beta, classification, contaminated, fit, mcse

import proxeb_arviz as pe
from proxeb_arviz.families.bernoulli import polya_gamma
from simulations.calibration.families import smallest_pvalue

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings(
        "ignore::proxeb_arviz.DataWarning", "ignore::proxeb_arviz.NoSignalWarning"
    ),
]
thorough = pytest.mark.thorough

THETA, SIGMA, NU = 1.5, 0.7, 3.0
FAMILIES = {"bernoulli": {"family": "bernoulli"}, "t": {"family": pe.StudentT(NU), "sigma": SIGMA}}
WEIGHTS = np.resize([0.3, 1.0, 2.0, 2.6], 14)


@pytest.mark.parametrize(("count", "tilt"), [(1, 0), (1, 1.7), (1, -40), (0.2, 0.5), (3.4, 6)])
def test_polya_gamma_draws_have_the_known_moments(count, tilt):
    rng, z = np.random.default_rng(0), max(abs(tilt), 1e-3)
    draws = np.array([polya_gamma(count, tilt, rng) for _ in range(40_000)]).reshape(4, -1, 1)
    mean = count * np.tanh(z / 2) / (2 * z)
    variance = count * (np.sinh(z) - z) / (4 * z**3 * np.cosh(z / 2) ** 2)
    t = np.array([0.5, 3]) / mean
    laplace = (np.cosh(z / 2) / np.cosh(np.sqrt(z * z / 4 + t / 2))) ** count
    values = np.concatenate([draws, (draws - mean) ** 2, np.exp(-t * draws)], axis=-1)
    assert_means(values, [mean, variance, *laplace])


def data(family, p=2, n=14):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) + 0.4
    X[rng.random(X.shape) < 0.3] = 0.0
    linear = 1.2 * X[:, 0] - 0.6
    if family == "t":
        return X, linear + SIGMA * rng.standard_t(2, n)
    return X, 1.0 * (rng.logistic(size=n) < linear)


def log_likelihood(family, y, linear, weights=1.0, sigma=SIGMA, nu=NU):
    if family == "t":
        return stats.t.logpdf(y, nu, linear, sigma / np.sqrt(weights)).sum(axis=-1)
    return np.sum(
        weights * stats.bernoulli.logpmf(y, special.expit(linear).clip(1e-15, 1 - 1e-15)), -1
    )


def grid(dimension, reach=9.0, bend=3):
    line = np.linspace(-1, 1, {1: 2000, 2: 240, 3: 70}[dimension])
    axis = reach * np.sinh(bend * line) / np.sinh(bend)  # Densest at the kink.
    points = np.array(np.meshgrid(*[axis] * dimension)).reshape(dimension, -1).T
    return points, np.prod(np.meshgrid(*[np.gradient(axis)] * dimension), axis=0).ravel()


def features(point):
    return np.concatenate([point, point**2, point[..., :1] * point[..., 1:]], axis=-1)


def drawn(idata):
    """The coefficients, and then any intercept."""
    if "intercept" not in idata.posterior:
        return beta(idata)
    return np.concatenate([beta(idata), idata.posterior["intercept"].values[..., None]], axis=-1)


def laplace(b):
    return THETA * np.abs(b).sum(axis=1)


def expected(family, X, y, penalty=laplace, weights=1.0, row=None, intercept=True):
    span = np.eye(X.shape[1]) if row is None else linalg.null_space([row])
    points, cells = grid(span.shape[1] + intercept)
    b, level = points[:, : span.shape[1]] @ span.T, points[:, span.shape[1] :]
    density = log_likelihood(family, y, b @ X.T + level.sum(axis=1)[:, None], weights) - penalty(b)
    mass = cells * np.exp(density - density.max())
    return mass @ features(np.hstack([b, level])) / mass.sum()


def sampled(family, X, y, /, **settings):
    defaults = {"theta": THETA, "standardize": False, "draws": 10_000, **FAMILIES[family]}
    return fit(X, y, accept="sampling_weights", **defaults | settings)


@pytest.mark.parametrize("case", ["plain", "weights", "sparse", "no intercept", "hard", "group"])
@pytest.mark.parametrize("update", ["coordinate", pytest.param("block", marks=thorough)])
@pytest.mark.parametrize("family", FAMILIES)
def test_gibbs_draws_from_the_posterior(family, update, case):
    X, y = data(family, 3 if case == "hard" else 2)
    settings, reference = {
        "weights": ({"weights": WEIGHTS}, {"weights": WEIGHTS}),
        "no intercept": ({"intercept": False}, {"intercept": False}),
        "hard": ({"constraints": pe.HardConstraint([1, 2, -1])}, {"row": [1, 2, -1]}),
        "group": (
            {"prior": pe.GroupLaplace([[0, 1]])},
            {"penalty": lambda b: THETA * np.sqrt(2) * np.linalg.norm(b, axis=1)},
        ),
    }.get(case, ({}, {}))
    given = sparse.csr_array(X) if case == "sparse" else X
    idata = sampled(family, given, y, sampler=pe.Gibbs(update), **settings)
    assert_means(features(drawn(idata)), expected(family, X, y, **reference))


@thorough
@pytest.mark.parametrize(
    "sampler", [pe.Gibbs("coordinate"), pe.Gibbs("block"), pe.MALA(moreau=1e-3)]
)
def test_a_soft_constraint_is_one_more_observation(sampler):
    X, y = data("bernoulli")
    soft = pe.sum_to_one(tau=0.4)
    idata = sampled("bernoulli", X, y, constraints=soft, sampler=sampler, thin=5)
    penalty = lambda b: laplace(b) + 0.5 * ((b.sum(axis=1) - 1) / 0.4) ** 2  # noqa: E731
    assert_means(features(drawn(idata)), expected("bernoulli", X, y, penalty))


@thorough
@pytest.mark.parametrize(
    ("family", "layout"),
    [
        ("bernoulli", np.array),
        ("bernoulli", sparse.csr_array),
        ("t", np.array),
    ],
)
def test_mala_is_exact_for_the_smoothed_posterior_and_myula_for_a_short_step(family, layout):
    X, y = data(family)
    envelope = lambda b: special.huber(0.1 * THETA, b).sum(axis=1) / 0.1  # noqa: E731
    reference = expected(family, X, y, envelope, WEIGHTS)
    for sampler, thin in [(pe.MALA(moreau=0.1), 3), (pe.MYULA(step_factor=0.02, moreau=0.1), 20)]:
        idata = sampled(family, layout(X), y, sampler=sampler, thin=thin, weights=WEIGHTS)
        assert_means(features(drawn(idata)), reference)


@thorough
@pytest.mark.parametrize("row", [None, [1, 2, -1]])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_spike_and_slab_against_every_support(family, row):
    X, y = data(family, 2 if row is None else 3)
    p, total, moments = X.shape[1], 0.0, 0.0
    for chosen in map(np.array, itertools.product([False, True], repeat=p)):
        span = np.eye(p)[:, chosen]
        if row is not None and chosen.any():
            if chosen.sum() == 1:
                continue
            span = span @ linalg.null_space([np.array(row)[chosen]])
        points, cells = grid(span.shape[1] + 1)
        b, level = points[:, :-1] @ span.T, points[:, -1:]
        slab = cells * np.exp(-laplace(b))
        mass = slab / slab.sum() * np.exp(log_likelihood(family, y, b @ X.T + level))
        mass *= 0.3 ** chosen.sum() * 0.7 ** (p - chosen.sum())
        mass *= cells.sum() ** (1 / points.shape[1])  # The level's prior is not normalised.
        values = np.hstack([features(np.hstack([b, level])), np.tile(chosen, (len(b), 1))])
        total, moments = total + mass.sum(), moments + mass @ values
    constraints = () if row is None else pe.HardConstraint(row)
    idata = sampled(family, X, y, prior=pe.SpikeSlab(0.3), constraints=constraints)
    values = np.concatenate([features(drawn(idata)), beta(idata) != 0], axis=-1)
    varies = np.ptp(values, axis=(0, 1)) > 0
    assert_means(values[..., varies], moments[varies] / total)
    np.testing.assert_allclose(values[0, 0, ~varies], moments[~varies] / total, atol=2e-4)


def test_sigma_and_nu_are_drawn_from_their_posterior():
    X, y = data("t", 1)
    idata = sampled("t", X, y, family="student_t", sigma="sample", intercept=False, weights=WEIGHTS)
    scale = pe.to_stan(idata).data["sigma_scale"]
    axes = np.linspace(-2, 3.5, 121), np.geomspace(0.1, 8, 60), np.exp((np.arange(60) + 0.5) / 11)
    b, sigma, nu = (x.reshape(-1, 1) for x in np.meshgrid(*axes))
    density = log_likelihood("t", y, b @ X.T, WEIGHTS, sigma, nu) - laplace(b)
    prior = stats.weibull_min.pdf(sigma, 2, scale=scale) * stats.gamma.pdf(nu, 2, scale=10)
    mass = np.exp(density) * (prior * sigma * nu)[:, 0]
    logs = (np.log(idata.posterior[name].values[..., None]) for name in ("sigma", "nu"))
    reference = mass @ features(np.hstack([b, np.log(sigma), np.log(nu)])) / mass.sum()
    assert_means(features(np.concatenate([beta(idata), *logs], axis=-1)), reference)


def test_a_sampled_theta_has_its_prior_above_the_floor():
    X, y = data("bernoulli")
    idata = sampled("bernoulli", X, y, theta="sample", intercept=False, thin=2)
    rate, floor = (pe.to_stan(idata).data[name] for name in ("theta_rate", "theta_floor"))
    b, cells = grid(2, 40, 9)
    norm = np.abs(b).sum(axis=1) + rate
    mass = cells * np.exp(log_likelihood("bernoulli", y, b @ X.T))
    moment = [special.gammaincc(k, floor * norm) * special.gamma(k) / norm**k for k in (3, 4)]
    theta = idata.posterior["theta"].values[..., None]
    reference = np.append((mass * moment[0]) @ features(b), mass @ moment[1]) / (mass @ moment[0])
    assert_means(np.concatenate([features(beta(idata)), theta], axis=-1), reference)
    assert theta.min() >= floor > 0


@thorough
@pytest.mark.parametrize("family", FAMILIES)
def test_sapg_finds_the_marginal_likelihoods_maximiser(family):
    X, y = data(family, n=40)
    points, cells = grid(3, 6)
    likelihood = cells * np.exp(log_likelihood(family, y, points[:, :2] @ X.T + points[:, 2:]))
    norm, thetas = np.abs(points[:, :2]).sum(axis=1), np.geomspace(0.3, 6, 300)
    best = max(thetas, key=lambda theta: theta**2 * likelihood @ np.exp(-theta * norm))
    found = sampled(family, X, y, theta=pe.SAPG(), draws=4).calibration
    assert abs(found["theta"] - best) < 4.5 * found["theta_mcse"] + 0.005 * best  # The grid's step.


@pytest.mark.parametrize("data", ["small", "breast cancer"])
def test_the_logistic_map_is_scikit_learns(data):
    X, y = classification() if data == "small" else load_breast_cancer(return_X_y=True)
    X, weights = np.asarray((X - X.mean(axis=0)) / X.std(axis=0)), np.resize([1, 2, 0.5], len(y))
    short = {"draws": 1, "tune": 0, "sampler": pe.Gibbs("coordinate"), "standardize": False}
    weighted = {"weights": weights, "accept": "sampling_weights"}
    ours = fit(X, y, family="bernoulli", theta=4, **weighted, **short).point_estimate
    peer = LogisticRegression(C=1 / 4, l1_ratio=1, solver="saga", tol=1e-10, max_iter=10**5)
    peer.fit(X, y, sample_weight=weights)
    np.testing.assert_allclose(ours["beta_map"], peer.coef_[0], atol=1e-5)
    np.testing.assert_allclose(ours["intercept_map"], peer.intercept_[0], atol=1e-5)
    assert list(ours["beta_map"] == 0) == list(peer.coef_[0] == 0)
    assert (ours["beta_map"] == 0).any()
    assert ours["kkt_residual"] < 1e-7


def test_the_map_under_heavy_tails_meets_the_kkt_conditions():
    X, y = map(np.asarray, contaminated())
    estimate = sampled("t", X, y, theta=25, draws=1).point_estimate
    b = estimate["beta_map"].values
    gap = y - X @ b - estimate["intercept_map"].item()
    pull = (NU + 1) * gap / (NU * SIGMA**2 + gap**2)
    np.testing.assert_allclose((pull @ X)[b != 0], 25 * np.sign(b[b != 0]), rtol=1e-6)
    assert abs(pull.sum()) < 1e-8
    assert 0 < np.abs(pull @ X)[b == 0].max() < 25


@thorough
@pytest.mark.parametrize("prior", [pe.Laplace(), pe.SpikeSlab()])
@pytest.mark.parametrize("data", ["rare events", "breast cancer"])
def test_hard_logistic_problems_mix_at_the_defaults(data, prior):
    X, y = load_breast_cancer(return_X_y=True)
    if data == "rare events":
        rng = np.random.default_rng(0)
        X = rng.normal(size=(2000, 10))
        y = rng.logistic(size=2000) < X[:, 0] - 5.5
    idata = pe.fit(X, y, family="bernoulli", prior=prior, random_seed=1, progressbar=False)
    values = drawn(idata)[..., np.mean(drawn(idata) != 0, axis=(0, 1)) > 0.1]
    assert (values.std(axis=(0, 1)) / mcse(values)).min() ** 2 > 400


@thorough
@pytest.mark.parametrize(("prior", "n"), [("Laplace", 8), ("spike and slab", 30)])
@pytest.mark.parametrize("family", ["bernoulli", "student_t"])
def test_simulation_based_calibration(family, prior, n):
    assert smallest_pvalue(family, prior, n, 100) > 1e-4
