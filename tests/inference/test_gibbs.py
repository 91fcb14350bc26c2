import arviz as az
import numpy as np
import pytest
from support import (
    RAW,
    assert_means,
    assert_same_posterior,
    beta,
    features,
    fit,
    quadrature,
    regression,
)

import proxeb_arviz as pe
from proxeb_arviz.inference.gibbs import continuous
from simulations.calibration.fixed_scales import smallest_pvalue

UPDATES = ["coordinate", "block"]


def problem(n, p):
    rng = np.random.default_rng(n + p)
    X = rng.normal(size=(n, p)) + 0.8 * rng.normal(size=(n, 1))
    return X, X[:, 0] + rng.normal(size=n)


def l1(b):
    return np.abs(b).sum(axis=1)


def draws(X, y, update, **settings):
    settings = {"sigma": 1, "theta": 2, "draws": 10_000, **RAW, **settings}
    return beta(fit(X, y, sampler=pe.Gibbs(update), **settings))


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize(("n", "p", "theta"), [(5, 1, 2), (5, 1, 30), (6, 2, 2), (2, 3, 3)])
def test_draws_match_quadrature(update, n, p, theta):
    X, y = problem(n, p)
    expected = quadrature(X, y, lambda b: theta * l1(b))
    assert_means(features(draws(X, y, update, theta=theta)), expected)


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize(
    ("prior", "energy"),
    [
        (pe.ElasticNet(0.4), lambda b: 0.4 * l1(b) + 0.3 * np.sum(b**2, axis=1)),
        (pe.GroupLaplace([[0, 1]]), lambda b: np.sqrt(2) * np.linalg.norm(b, axis=1)),
        (pe.Laplace([0, 1.5]), lambda b: 1.5 * np.abs(b[:, 1])),
    ],
)
def test_other_priors_match_quadrature(update, prior, energy):
    X, y = problem(6, 2)
    assert_means(
        features(draws(X, y, update, prior=prior)), quadrature(X, y, lambda b: 2 * energy(b))
    )


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("n", [2, 7])
@pytest.mark.parametrize("A", [[1, 1, 1], [1, -2, 0], [[1, 1, 1], [1, -1, 3]]])
def test_hard_constrained_draws_match_quadrature(update, n, A):
    X, y = problem(n, 3)
    b = draws(X, y, update, constraints=pe.HardConstraint(A))
    assert np.abs(b @ np.transpose(A)).max() < 1e-13
    assert_means(features(b), quadrature(X, y, lambda b: 2 * l1(b), A))


@pytest.mark.parametrize("update", UPDATES)
def test_hard_and_soft_together_match_quadrature(update):
    X, y = problem(7, 3)
    both = [pe.sum_to_zero(), pe.SoftConstraint([1, 0, -1], 0.5, tau=0.2)]
    expected = quadrature(
        X, y, lambda b: 2 * l1(b) + (b[:, 0] - b[:, 2] - 0.5) ** 2 / 0.08, [1, 1, 1]
    )
    assert_means(features(draws(X, y, update, constraints=both)), expected)


@pytest.mark.parametrize("update", UPDATES)
def test_a_very_strong_signal_is_a_shifted_normal(update):
    X, y = np.ones((4, 1)), np.full(4, 1e6)
    b = draws(X, y, update) - (1e6 - 2 / 4)
    assert_means(np.concatenate([b, b**2], axis=-1), [0, 1 / 4])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"unpenalized": ["c2"]},
        {"constraints": pe.HardConstraint(np.random.default_rng(0).normal(size=(2, 14)))},
        {"constraints": pe.sum_to_one(kappa=100), "prior": pe.GroupLaplace(np.arange(14) // 2)},
    ],
)
@pytest.mark.parametrize("n", [9, 40])
@pytest.mark.slow
def test_the_updates_agree_with_each_other(n, settings):
    X, y = regression(n, 14, correlation=0.8)
    settings = {"sigma": 1, "theta": 1.5, "draws": 4000, **settings}
    block = fit(X, y, sampler=pe.Gibbs("block"), **settings)
    assert_same_posterior(block, fit(X, y, sampler=pe.Gibbs("coordinate"), thin=4, **settings))
    assert_same_posterior(block, fit(X, y, **settings))


def assert_mixed(idata):
    assert az.rhat(idata)["beta"].max() < 1.01
    assert min(az.ess(idata, method=m)["beta"].min() for m in ("bulk", "tail")) > 400


@pytest.mark.parametrize("correlation", [0.9, 0.999, 1 - 1e-8])
def test_auto_mixes_on_collinear_data(correlation):
    X, y = regression(80, 20, correlation=correlation)
    assert_mixed(fit(X, y + 5 * X["c0"], draws=None))


@pytest.mark.parametrize("kappa", [10, 1e6])
def test_auto_mixes_under_a_stiff_soft_constraint(kappa):
    X, y, _ = pe.datasets.simulate_study2()
    assert_mixed(fit(X, y, constraints=pe.sum_to_one(kappa=kappa), sigma=1, draws=None, **RAW))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("prior", "constraint", "update"),
    [("Laplace", "overlapping", "coordinate"), ("group Laplace", "soft", "block")],
)
def test_ranks_of_the_truth_are_uniform(prior, constraint, update):
    assert smallest_pvalue(prior, constraint, pe.Gibbs(update), replicates=120) > 1e-3


@pytest.mark.thorough
def test_ranks_expose_a_wrong_sampler():
    oversmoothed = pe.MYULA(moreau_ratio=100)
    assert smallest_pvalue("Laplace", "none", oversmoothed, replicates=120, thin=200) < 1e-3


@pytest.mark.parametrize("theta", [4, 15])
@pytest.mark.parametrize("halved", [False, True])
@pytest.mark.slow
def test_direct_draws_and_half_a_gram_matrix_are_exact(theta, halved, monkeypatch):
    monkeypatch.setattr(continuous, "_LARGE_GRAM", 0 if halved else 400)
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(8, 3)) + rng.normal(size=(8, 1))) / 2
    y = X[:, 0] + rng.normal(size=8)
    idata = fit(X, y, sigma=1, theta=theta, draws=20_000, sampler=pe.Gibbs("coordinate"), **RAW)
    expected = quadrature(X, y, lambda b: theta * np.abs(b).sum(axis=1), reach=16 / theta)
    assert_means(features(beta(idata)), expected)
