import numpy as np
import pytest
from sklearn.linear_model import ElasticNet
from support import RAW, assert_same_posterior, beta, fit, map_of, regression

import proxeb_arviz as pe


def soft_threshold(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


L1 = pe.CustomPrior(lambda b: np.abs(b).sum(), soft_threshold, degree=1)


def test_weights_by_name_by_position_and_zero():
    X, y = regression()
    by_name = map_of(X, y, prior=pe.Laplace({"c3": 0, "c0": 2}))
    np.testing.assert_allclose(by_name, map_of(X, y, prior=pe.Laplace([2, 1, 1, 0, 1])))
    np.testing.assert_allclose(by_name, map_of(X, y, prior=pe.Laplace({"c0": 2}), unpenalized="c3"))
    Z = (X - X.mean()) / X.std(ddof=0)
    pull = Z.T @ (y - X @ by_name)
    np.testing.assert_allclose(pull[["c0", "c1", "c3"]], [8, -4, 0], atol=1e-6)


def test_the_elastic_net_map_is_scikit_learns():
    X, y = regression()
    theirs = ElasticNet(alpha=20 / len(y), l1_ratio=0.3, tol=1e-14, max_iter=10**5).fit(X, y)
    ours = map_of(X, y, prior=pe.ElasticNet(0.3), theta=20, standardize=False)
    np.testing.assert_allclose(ours, theirs.coef_, atol=1e-7)


@pytest.mark.parametrize("constraints", [(), pe.sum_to_zero()])
def test_the_group_map_meets_its_optimality_conditions(constraints):
    X, y = (np.asarray(part) for part in regression(p=9))
    prior = pe.GroupLaplace(np.arange(9) // 3)
    b = map_of(X, y - 3, prior=prior, theta=60, constraints=constraints, **RAW).to_numpy()
    pull, level = (X.T @ (y - 3 - X @ b)).reshape(3, 3), 60 * np.sqrt(3)
    blocks = b.reshape(3, 3)
    active = blocks.any(axis=1)
    assert 0 < active.sum() < 3
    gap = pull[active] - level * blocks[active] / np.linalg.norm(blocks[active], axis=1)[:, None]
    multiplier = gap.mean() if constraints else 0.0
    np.testing.assert_allclose(gap, multiplier, atol=1e-5)
    assert (np.linalg.norm(pull[~active] - multiplier, axis=1) <= level).all()


@pytest.mark.parametrize("sampler", ["gibbs", "myula", "mala"])
@pytest.mark.parametrize(
    "prior",
    [
        pe.Laplace({"c0": 0.5, "c4": 0}),
        pe.ElasticNet(0.5),
        pe.ElasticNet("estimate"),
        pe.GroupLaplace({"pair": ["c0", "c1"]}),
        pe.AdaptiveLaplace(),
    ],
)
@pytest.mark.slow
def test_every_prior_survives_a_file_and_extends_as_it_would_have_run(prior, sampler, tmp_path):
    short, long = (fit(*regression(), prior=prior, sampler=sampler, draws=d) for d in (300, 320))
    extended = pe.extend(pe.load(pe.save(short, tmp_path / "fit.nc")), 20)
    np.testing.assert_allclose(beta(extended), beta(long), atol=1e-7)
    assert pe.select(extended)["selected"].values[:2].all()


def test_the_adaptive_prior_recovers_what_the_plain_one_misses():
    X, y, truth = pe.datasets.simulate_study1(200, 500, random_seed=500)
    plain, adaptive = (
        fit(X, y, prior=prior, **RAW) for prior in (pe.Laplace(), pe.AdaptiveLaplace())
    )
    found = [pe.select(idata)["selected"].values[truth != 0].sum() for idata in (plain, adaptive)]
    assert found[0] <= 7 < found[1]
    weight = adaptive.calibration["penalty_weight"].values
    assert weight[10] < 0.1
    assert np.median(weight) == 1
    rss = np.linalg.lstsq(X[:, weight < 1], y, rcond=None)[1][0]
    assert float(adaptive.calibration["sigma"]) ** 2 == pytest.approx(
        rss / (200 - np.sum(weight < 1))
    )


def test_a_custom_l1_penalty_is_the_laplace_prior(tmp_path):
    settings = {"sampler": "mala", "draws": 1500, "tune": 300, "chains": 2, "theta": 5.0}
    settings["constraints"] = pe.sum_to_zero()
    ours, custom = fit(*regression(), **settings), fit(*regression(), prior=L1, **settings)
    np.testing.assert_allclose(
        custom.point_estimate["beta_map"], ours.point_estimate["beta_map"], atol=1e-7
    )
    assert_same_posterior(ours, custom)
    reloaded = pe.load(pe.save(custom, tmp_path / "fit.nc"))
    with pytest.raises(pe.InputError, match="Pass it again"):
        pe.extend(reloaded)
    assert pe.extend(reloaded, 5, prior=L1).posterior.sizes["draw"] == 1505


def test_a_custom_ridge_gets_the_normal_models_theta():
    rng = np.random.default_rng(0)
    z = 3 * rng.normal(size=30)
    ridge = pe.CustomPrior(lambda b: b @ b / 2, lambda v, t: v / (1 + t), degree=2)
    settings = {"sampler": pe.MALA(moreau=1e-3), "theta": pe.SAPG(4000, warmup=500), "tune": 0}
    calibration = fit(np.eye(30), z, prior=ridge, sigma=1, draws=1, **settings, **RAW).calibration
    assert abs(calibration["theta"] - 1 / (np.mean(z**2) - 1)) < 4.5 * calibration["theta_mcse"]


def test_custom_penalties_that_cannot_work_are_refused():
    X, y = regression()
    with pytest.raises(pe.InputError, match="sampler='mala'"):
        fit(X, y, prior=L1)
    with pytest.raises(pe.InputError, match="without a degree"):
        fit(X, y, prior=pe.CustomPrior(L1.value, L1.prox), sampler="mala")
    with pytest.raises(pe.InputError, match="does not minimise"):
        fit(X, y, prior=pe.CustomPrior(L1.value, lambda v, t: v), sampler="mala")


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(lambda v: 1 / 0, ZeroDivisionError), (lambda v: v * np.nan, pe.SamplingError)],
)
def test_a_penalty_that_fails_midway_is_never_silent(fault, raised):
    calls = iter(range(2000))
    prior = pe.CustomPrior(
        L1.value, lambda v, t: fault(v) if next(calls, None) is None else soft_threshold(v, t)
    )
    with pytest.raises(raised, match="division by zero|reached NaN"):
        fit(*regression(), prior=prior, sampler="myula", theta=1.0)


def test_a_learning_rate_is_an_inverse_variance_without_a_likelihood():
    tempered = fit(*regression(), learning_rate=0.25)
    np.testing.assert_array_equal(beta(tempered), beta(fit(*regression(), sigma=2)))
    assert "y" not in pe.predict(tempered)
    for call in (pe.add_log_likelihood, pe.add_posterior_predictive):
        with pytest.raises(pe.InputError, match="needs a likelihood"):
            call(tempered)
