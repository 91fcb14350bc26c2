import numpy as np
import pytest
from sklearn.linear_model import Lasso
from support import RAW, fit, map_of, regression, split_lasso

import proxeb_arviz as pe


@pytest.mark.parametrize(("n", "p"), [(60, 8), (30, 90), (200, 70)])
def test_the_map_is_scikit_learns_lasso_with_the_same_zeros(n, p):
    X, y = regression(n, p)
    theirs = Lasso(alpha=12 * 1.5**2 / n, tol=1e-14, max_iter=10**6).fit(X, y)
    ours = map_of(X, y, sigma=1.5, theta=12, standardize=False)
    np.testing.assert_allclose(ours, theirs.coef_, atol=1e-7)
    np.testing.assert_array_equal(ours == 0, theirs.coef_ == 0)


def spectra(n, p):
    rng = np.random.default_rng(0)
    peaks = np.exp(-((np.linspace(0, 1, p) - rng.random((12, 1))) ** 2) / 0.02)
    X = rng.normal(size=(n, 12)) @ peaks + 1e-5 * rng.normal(size=(n, p))
    return X, X[:, 10] - X[:, 40] + 0.01 * rng.normal(size=n)


@pytest.mark.parametrize("constraints", [(), pe.sum_to_zero()])
@pytest.mark.parametrize("theta", [0.05, 5])
@pytest.mark.parametrize(("n", "p"), [(120, 60), (40, 100)])
def test_a_near_singular_design_meets_the_kkt_conditions(n, p, theta, constraints):
    X, y = spectra(n, p)
    assert np.linalg.cond(X) ** 2 > 1e11
    b = map_of(X, y, sigma=0.01, theta=theta, constraints=constraints, **RAW).to_numpy()
    pull, active = X.T @ (y - X @ b) / 1e-4 / theta, b != 0
    pull -= np.mean(pull[active] - np.sign(b[active])) if constraints else 0
    np.testing.assert_allclose(pull[active], np.sign(b[active]), atol=1e-5)
    assert np.abs(pull[~active]).max() <= 1 + 1e-5


def test_the_group_map_converges_on_a_near_singular_design():
    X, y = spectra(120, 60)
    b = map_of(
        X, y, sigma=0.01, theta=1, prior=pe.GroupLaplace(np.arange(60) // 4), **RAW
    ).to_numpy()
    pull, blocks = (X.T @ (y - X @ b) / 2e-4).reshape(-1, 4), b.reshape(-1, 4)
    norms = np.linalg.norm(blocks, axis=1)
    np.testing.assert_allclose(
        pull[norms > 0], blocks[norms > 0] / norms[norms > 0, None], atol=1e-4
    )
    assert np.linalg.norm(pull, axis=1).max() <= 1 + 1e-4


@pytest.mark.parametrize("theta", [0.5, 10, 40])
@pytest.mark.parametrize(
    "A",
    [
        np.ones((1, 8)),
        np.kron(np.eye(2), np.ones(4)),
        [[1] * 8, [1, 1, 1, 0, 0, 0, 0, 0], [0, 0, 1, 2, -1, 0, 0, 0]],
    ],
)
def test_the_constrained_map_is_an_independent_solvers(A, theta):
    X, y = regression(p=8)
    centred = (X - X.mean()).to_numpy()
    expected = split_lasso(
        centred.T @ centred / 60, centred.T @ y / 60, theta * X.std(ddof=0).to_numpy() / 60, A
    )
    ours = map_of(X, y, theta=theta, constraints=pe.HardConstraint(A))
    np.testing.assert_allclose(ours, expected, atol=1e-6)
    np.testing.assert_array_equal(ours == 0, np.abs(expected) < 1e-7)


def test_a_very_tight_soft_constraint_gives_the_hard_one():
    X, y = regression(p=8)
    tight = pe.SoftConstraint(np.ones(8), 0, kappa=1e9)
    np.testing.assert_allclose(
        *(map_of(X, y, constraints=c) for c in (tight, pe.sum_to_zero())), atol=1e-5
    )


@pytest.mark.filterwarnings("ignore:One threshold")
def test_columns_of_wildly_different_size_all_converge():
    X, y = regression()
    size = np.array([1e-6, 1e6, 1, 1e3, 1e-3])
    idata = fit(X * size, y, sigma=1, theta=1e-9, standardize=False)
    assert idata.point_estimate["kkt_residual"] < 1e-3
    least_squares = np.linalg.lstsq(X - X.mean(), y, rcond=None)[0]
    np.testing.assert_allclose(idata.point_estimate["beta_map"] * size, least_squares, atol=1e-3)


@pytest.mark.parametrize("signs", [None, pe.nonnegative()])
def test_a_working_set_finds_the_mode_of_all_the_columns(signs):
    X, y, _ = pe.datasets.simulate_study1(100, 1500, random_seed=0)
    b = map_of(X, y, theta=12, constraints=signs, unpenalized=7, **RAW).to_numpy()
    descent, level = X.T @ (y - X @ b), 12 * (np.arange(1500) != 7)
    assert np.count_nonzero(b) > 50
    np.testing.assert_allclose(descent[b != 0], (level * np.sign(b))[b != 0], atol=1e-6)
    assert (np.abs(descent) if signs is None else descent)[b == 0].max() <= 12
