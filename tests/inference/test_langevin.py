import json

import numpy as np
import pytest
from scipy import linalg
from support import RAW, assert_means, beta, codes, features, fit, quadrature, regression

import proxeb_arviz as pe


def plan(idata):
    return json.loads(idata.attrs["sampler_plan"])


def huber(b, theta, moreau):
    inside = np.abs(b) < theta * moreau
    return np.where(inside, b**2 / (2 * moreau), theta * np.abs(b) - theta**2 * moreau / 2).sum(
        axis=1
    )


@pytest.mark.parametrize(("n", "p"), [(30, 3), (4, 9), (150, 70)])
@pytest.mark.filterwarnings("ignore:One threshold")
def test_myula_has_its_closed_form_stationary_law_on_a_gaussian(n, p):
    """With a huge theta the envelope is |b|^2 / (2 lambda), so the chain is a linear recursion."""
    X, y = (np.asarray(part) for part in regression(n, p))
    idata = fit(X, y, sigma=1, theta=1e9, sampler=pe.MYULA(preconditioner=None), draws=8000, **RAW)
    lipschitz = linalg.eigvalsh(X.T @ X)[-1]
    step, precision = 0.9 / (2 * lipschitz), X.T @ X + lipschitz * np.eye(p)
    assert plan(idata)["step"] == pytest.approx(step)
    curvature, vectors = linalg.eigh(precision)
    z = (beta(idata) - np.linalg.solve(precision, X.T @ y)) @ vectors * np.sqrt(curvature)
    assert_means(z, 0)
    assert_means(z**2, 1 / (1 - step * curvature / 2))


@pytest.mark.parametrize("preconditioner", [None, "jacobi", "low_rank"])
def test_with_mala_each_preconditioner_leaves_the_target_unchanged(preconditioner):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(8, 2)) * [1, 3], rng.normal(size=8)
    sampler, soft = pe.MALA(moreau=0.05, preconditioner=preconditioner), pe.sum_to_one(tau=0.1)
    idata = fit(X, y, sigma=1, theta=3, sampler=sampler, constraints=soft, draws=30_000, **RAW)
    assert plan(idata)["preconditioner"] == preconditioner
    expected = quadrature(X, y, lambda b: huber(b, 3, 0.05) + (b.sum(axis=1) - 1) ** 2 / 0.02)
    assert_means(features(beta(idata)), expected)
    assert 0.45 < idata.sample_stats["acceptance_rate"].mean() < 0.7
    assert (idata.sample_stats["step_size"].std("draw") < 1e-12).all()


@pytest.mark.parametrize("preconditioner", [None, "jacobi", "low_rank"])
def test_constrained_mala_matches_quadrature_when_smoothing_is_slight(preconditioner):
    rng = np.random.default_rng(0)
    X, y, A = rng.normal(size=(8, 3)) * [1, 2, 4], rng.normal(size=8), [1.0, 2, -1]
    both = [pe.HardConstraint(A), pe.sum_to_one(tau=0.2)]
    sampler = pe.MALA(moreau=1e-6, preconditioner=preconditioner)
    b = beta(fit(X, y, sigma=1, theta=2, sampler=sampler, constraints=both, draws=30_000, **RAW))
    assert np.abs(b @ A).max() < 1e-13
    expected = quadrature(
        X, y, lambda b: 2 * np.abs(b).sum(axis=1) + (b.sum(axis=1) - 1) ** 2 / 0.08, A
    )
    assert_means(features(b), expected)


def test_projected_myula_has_its_closed_form_variance_in_the_subspace():
    X, y = (np.asarray(part) for part in regression(30, 4))
    A = np.array([[1.0, 1, 1, 0], [0, 1, -1, 2]])
    settings = {"sampler": pe.MYULA(preconditioner=None), "constraints": pe.HardConstraint(A)}
    b = beta(fit(X, y, sigma=1, theta=1e9, draws=10_000, **settings, **RAW))
    span = linalg.null_space(A)
    curvature, vectors = linalg.eigh(span.T @ X.T @ X @ span)
    step, curvature = 0.45 / curvature[-1], curvature + curvature[-1]
    z = b @ span @ vectors - (y @ X @ span @ vectors) / curvature
    assert_means(z**2 * curvature, 1 / (1 - step * curvature / 2))


def test_auto_records_its_choice_and_its_reason():
    X, y = regression()
    cases = [
        ({}, None, "alike"),
        ({"constraints": pe.sum_to_one(kappa=50)}, "low_rank", "L_perp"),
        ({"standardize": False}, "jacobi", "diagonal"),
    ]
    for settings, chosen, reason in cases:
        recorded = plan(fit(X, y, sampler="myula", theta=1, **settings))
        assert recorded["preconditioner"] == chosen
        assert reason in recorded["reason"]


def test_low_rank_tames_several_rows_of_unequal_strength():
    soft = pe.SoftConstraint([[1, 1, 1, 1, 1], [1, -1, 0, 0, 0]], [0.5, 2.7], kappa=[1e4, 30])
    settings = {"constraints": soft, "theta": 1, "draws": 2000}
    plain, tamed = (
        fit(*regression(), sampler=pe.MYULA(preconditioner=m), **settings)
        for m in (None, "low_rank")
    )
    audit = pe.audit_preconditioning(tamed, baseline=plain)
    assert audit["lipschitz_preconditioned"] < 2 * audit["lipschitz_tangent"]
    worst = audit["ess"].min("direction")
    assert worst.sel(fit="fit") > 10 * worst.sel(fit="baseline")
    assert "stiff" in codes(plain) - codes(tamed)


def test_an_unstable_step_is_refused():
    with pytest.raises(pe.InputError, match="stability"):
        pe.MYULA(step_factor=2.5)
