"""With no family named, outliers, an uneven spread and a series are modelled."""

import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, sparse, stats
from support import MCSES, assert_means, beta, chosen, fit, mcse

import proxeb_arviz as pe
from proxeb_arviz.model import design as design_module
from proxeb_arviz.model.noise.series import innovation_filter, places_in_runs

N = 400
TRUTH = np.array([1.0, -0.5, 0.0, 0.0])


def messy(kinds, seed=0, n=N):
    """Smooth columns, a response whose intercept is 3, and the sd of each row's noise."""
    rng = np.random.default_rng(seed)
    X = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(n, 4)), axis=0)
    noise = rng.normal(size=n)
    if "autocorrelation" in kinds:
        noise = signal.lfilter([0.6], [1, -0.8], noise)
    sd = np.exp(0.7 * X[:, 2]) if "uneven_spread" in kinds else np.ones(n)
    errors = 40 * (np.arange(n) % 80 == 7) if "outlier" in kinds else 0
    return X, 3 + X @ TRUTH + sd * noise + errors, sd


KINDS = [
    ["outlier"],
    ["uneven_spread"],
    ["autocorrelation"],
    ["uneven_spread", "autocorrelation", "outlier"],
]
each_kind = pytest.mark.parametrize("kinds", KINDS, ids="+".join)


def partials(idata):
    return json.loads(idata.attrs["parts"])["noise"]["partial_correlations"]


def covariance(idata):
    """The noise's covariance over sigma squared, from what the container holds."""
    constants = idata.constant_data
    n = constants.sizes["obs"]
    (lag,) = partials(idata) or [0.0]
    root = np.linalg.cholesky(linalg.toeplitz(lag ** np.arange(n)))
    root *= np.sqrt(np.asarray(constants.get("outlier_variance", 1.0)))
    sd = np.sqrt(np.asarray(constants.get("relative_variance", np.ones(n))))
    return (sd[:, None] * root) @ (sd[:, None] * root).T


def assert_finds_the_truth(idata):
    draws = beta(idata)[..., :4]
    assert (np.abs(draws.mean(axis=(0, 1)) - TRUTH) <= MCSES * draws.std(axis=(0, 1))).all()


def test_the_filter_whitens_each_run_of_a_series_of_order_two():
    first, second = 0.7, -0.4  # Partial correlations.
    correlations = [1, first]
    while len(correlations) < 6:
        correlations.append(first * (1 - second) * correlations[-1] + second * correlations[-2])
    blocks = linalg.block_diag(linalg.toeplitz(correlations), linalg.toeplitz(correlations[:3]))
    runs = places_in_runs(9, np.array([0] * 6 + [1] * 3)[:, None])
    matrix = innovation_filter([first, second], runs)
    np.testing.assert_allclose(matrix @ blocks @ matrix.T, np.eye(9), atol=1e-12)


@each_kind
def test_the_posterior_is_that_of_generalised_least_squares(kinds):
    X, y, _ = messy(kinds)
    idata = fit(X, y, unpenalized=[0, 1, 2, 3], draws=2000)
    assert chosen(idata) == kinds
    columns = np.c_[X, np.ones(N)]
    precision = np.linalg.inv(covariance(idata))
    spread = np.linalg.inv(columns.T @ precision @ columns)
    estimate = spread @ columns.T @ precision @ y
    draws = np.dstack([beta(idata), idata.posterior["intercept"]])
    assert_means(draws, estimate)
    scaled = (draws - estimate) / idata.posterior["sigma"].values[..., None]
    assert_means(scaled**2, spread.diagonal())
    assert_finds_the_truth(idata)


@each_kind
def test_an_adapted_fit_is_saved_extended_and_made_again(kinds, tmp_path):
    X, y, _ = messy(kinds)
    idata = fit(X, y)
    loaded = pe.load(pe.save(idata, tmp_path / "fit.nc"))
    np.testing.assert_array_equal(loaded.observed_data["y"], y)
    np.testing.assert_array_equal(beta(pe.refit(loaded)), beta(idata))
    np.testing.assert_array_equal(pe.predict(loaded, X[:3])["y"], pe.predict(idata, X[:3])["y"])
    longer = beta(pe.extend(loaded, 1500, progressbar=False))[:, 200:]
    direct = beta(fit(X, y, draws=1500))
    for moment in (lambda b: b, lambda b: (b - TRUTH) ** 2):
        first, second = moment(longer), moment(direct)
        gap = first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))
        assert (np.abs(gap) < MCSES * np.hypot(mcse(first), mcse(second))).all()
    assert pe.report(loaded).html.count("We fitted") == 1 + 2 * len(kinds)


@pytest.mark.parametrize("kinds", [KINDS[1], KINDS[2], KINDS[3][:2]], ids="+".join)
def test_the_pointwise_log_likelihood_adds_up_to_the_joint_one(kinds):
    X, y, _ = messy(kinds)
    idata = fit(X, y, log_likelihood=True, draws=5)
    mean = pe.predict(idata)["mu"].values[0, 0]
    noise = float(idata.calibration["sigma"]) ** 2 * covariance(idata)
    expected = stats.multivariate_normal.logpdf(y, mean, noise)
    assert float(idata.log_likelihood["y"][0, 0].sum()) == pytest.approx(expected)


def test_an_outliers_own_weight_does_not_flatter_its_log_likelihood():
    X, y, _ = messy(["outlier"])
    pointwise = fit(X, y, log_likelihood=True).log_likelihood["y"].mean(("chain", "draw"))
    expected = np.log(1 / 80) + stats.norm.logpdf(40, scale=40)  # The share, and the wide normal.
    assert float(pointwise[7]) == pytest.approx(expected, abs=0.2)


@pytest.mark.slow
def test_the_exports_have_the_density_that_was_sampled():
    X, y, _ = messy(KINDS[3])
    idata = fit(X, y, draws=5)
    model = pe.to_pymc(idata)
    log_density = model.compile_logp()
    ours = idata.sample_stats["lp"].values[0]
    theirs = [log_density({"beta": b, "level_offset": 0.0}) for b in beta(idata)[0]]
    np.testing.assert_allclose(np.diff(theirs), np.diff(ours), atol=1e-6)
    _, data = pe.to_stan(idata)
    whitened = np.array(data["X"]) / np.array(data["sigma"])[:, None]
    columns = np.c_[X, np.ones(N)]
    noise = float(idata.calibration["sigma"]) ** 2 * covariance(idata)
    spread = np.linalg.inv(columns.T @ np.linalg.solve(noise, columns))[:4, :4]
    np.testing.assert_allclose(np.linalg.inv(whitened.T @ whitened), spread, rtol=1e-6)


def test_predictive_intervals_follow_the_spread_of_new_rows():
    X, y, _ = messy(["uneven_spread"], n=2000)
    X_new, y_new, sd = messy(["uneven_spread"], seed=1, n=1500)
    draws = pe.predict(fit(X, y), X_new)["y"]
    lower, upper = draws.quantile([0.05, 0.95], ("chain", "draw")).values
    for third in np.array_split(np.argsort(sd), 3):
        covered = ((lower <= y_new) & (y_new <= upper))[third]
        assert abs(covered.mean() - 0.9) < MCSES * np.sqrt(0.09 / 500)


@pytest.mark.parametrize("slips", [0, 1])
def test_predictions_keep_the_mean_of_skewed_noise(slips):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 4))
    y = X @ TRUTH + rng.lognormal(size=2000)
    expected = y.mean()
    y[:slips] = 1e5
    idata = fit(X, y)
    assert chosen(idata) == ["outlier"] * slips
    assert float(pe.predict(idata, draws=False)["mu_mean"].mean()) == pytest.approx(
        expected, abs=0.02
    )


def test_a_mean_that_is_not_linear_keeps_least_squares_and_gets_sandwich_errors():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 1))
    y = np.exp(0.7 * X[:, 0]) * rng.gamma(8, 1 / 8, 1000)
    with pytest.warns(pe.DataWarning, match="follows a curve"):
        idata = fit(X, y, unpenalized=[0], intercept=True, draws=2000)
    assert chosen(idata) == ["sandwich"]
    columns = np.c_[X, np.ones(1000)]
    inverse = np.linalg.pinv(columns)
    residuals = (y - columns @ inverse @ y) / (1 - np.sum(columns * inverse.T, axis=1))
    assert_means(beta(idata), (inverse @ y)[0])
    sandwich = np.sum((inverse[0] * residuals) ** 2)
    # No direction is made surer than under least squares, which adds a little.
    assert 0.95 < beta(idata).var() / sandwich < 1.15
    with pytest.raises(pe.InputError, match="sandwich errors.*validate"):
        pe.add_log_likelihood(idata)


@pytest.mark.parametrize("group", [300, 30, 10])
def test_rows_that_are_sorted_by_the_response_are_no_series(group):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4))
    y = 0.3 * X @ TRUTH + rng.normal(size=300)
    order = np.lexsort((y, np.arange(300) // group))
    assert chosen(fit(X[order], y[order])) == []


def test_a_series_with_a_trend_is_one():
    X, y, _ = messy(["autocorrelation"])
    trend = np.arange(N)
    assert chosen(fit(np.c_[X, trend], y + 0.9 * trend, unpenalized=[4])) == ["autocorrelation"]


def test_a_series_is_held_out_in_runs_and_each_fold_models_its_own_noise():
    X, y, _ = messy(["autocorrelation"])
    idata = fit(X, y, unpenalized=[0, 1, 2, 3], draws=1000)
    folds = pe.validate(idata, folds=2, progressbar=False)
    np.testing.assert_array_equal(folds["fold"], np.arange(N) // 200)
    alone = pe.predict(fit(X[200:], y[200:], unpenalized=[0, 1, 2, 3], draws=1000), X[:200])["mu"]
    gap = folds["mu_mean"][:200].values - alone.values.mean(axis=(0, 1))
    assert (np.abs(gap) < MCSES * np.sqrt(2) * mcse(alone.values)).all()


@pytest.mark.parametrize(
    "named", [{"family": "gaussian"}, {"sigma": 1.0}, {"sigma": "sample"}, {"theta": 2.0}], ids=str
)
def test_noise_that_is_named_is_fitted_as_named(named):
    with pytest.warns(pe.DataWarning, match="autocorrelated.*unless"):
        assert chosen(fit(*messy(["autocorrelation"])[:2], **named)) == []


def test_the_diabetes_data_and_a_tall_study_are_fitted_by_the_papers_model():
    for X, y, *_ in (
        pe.datasets.load_diabetes(),
        pe.datasets.simulate_study1(500, 200, random_seed=0),
    ):
        named = fit(X, y, prior=pe.Laplace(), family="gaussian")
        np.testing.assert_array_equal(beta(fit(X, y)), beta(named))


def test_sparse_columns_a_formula_and_an_offset_give_the_same_series():
    X, y, _ = messy(["autocorrelation"])
    frame = pd.DataFrame(X, columns=[*"abcd"]).assign(known=np.cos(np.arange(N)), y=y)
    expected = fit(X, y, draws=5).point_estimate["beta_map"].values
    others = (
        fit(sparse.csr_array(X), y, draws=5),
        fit("I(y + known) ~ a + b + c + d + offset(known)", frame, draws=5),
    )
    for other in others:
        np.testing.assert_allclose(other.point_estimate["beta_map"], expected, atol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"treatment": "x0"},
        {"prior": pe.SpikeSlab()},
        {"constraints": pe.sum_to_zero([2, 3])},
        {"sampling_weights": 1.0 + np.arange(N) % 2},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_the_whole_pattern_goes_with_other_features(settings):
    X, y, _ = messy(KINDS[3])
    idata = fit(X, y, **settings)
    assert chosen(idata) == KINDS[3]
    assert_finds_the_truth(pe.extend(idata, 200, progressbar=False))
    assert beta(idata)[..., 0].std() < 0.1  # One noise scale gives over 0.2.


def test_given_weights_stay_the_users_and_the_rest_of_the_spread_is_modelled():
    X, y, _ = messy(["uneven_spread"])
    weights = np.random.default_rng(1).lognormal(size=N)
    y = 3 + X @ TRUTH + (y - 3 - X @ TRUTH) / np.sqrt(weights)
    idata = fit(X, y, weights=weights)
    np.testing.assert_array_equal(idata.constant_data["weights"], weights)
    slope = np.polyfit(X[:, 2], np.log(idata.constant_data["relative_variance"]), 1)[0]
    assert abs(slope - 1.4) < MCSES * np.sqrt(2 / N)


@pytest.mark.parametrize("term", ["(1 | id)", "(1 + a | id)"])
def test_a_series_within_clusters_starts_afresh_in_each(term):
    rng = np.random.default_rng(0)
    person = np.arange(800) // 20
    X = messy([], n=800)[0]
    noise = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(40, 60)))[:, -20:].ravel()
    y = X @ TRUTH + 2 * rng.normal(size=40)[person] + noise
    if "a" in term:
        y += 0.5 * rng.normal(size=40)[person] * X[:, 0]
    frame = pd.DataFrame(X, columns=[*"abcd"]).assign(y=y, id=person)
    idata = fit(f"y ~ a + b + c + d + {term}", frame)
    assert chosen(idata) == ["autocorrelation"]
    assert abs(partials(idata)[0] - 0.8) < MCSES * np.sqrt(2 * (1 - 0.8**2) / 760)
    assert_finds_the_truth(pe.extend(idata, 100, progressbar=False))
    share = idata.posterior["variance_share"][..., 0]
    assert abs(share.mean() - 0.8) < MCSES * share.std()


def test_imputation_goes_with_outliers_but_not_with_a_series():
    gaps = np.where(np.arange(N)[:, None] % 10 == [-1, -1, -1, 3], np.nan, 0)
    X, y, _ = messy(["outlier"])
    idata = fit(X + gaps, y, missing="impute")
    assert chosen(idata) == ["outlier"]
    assert_finds_the_truth(idata)
    X, y, _ = messy(["autocorrelation"])
    with pytest.raises(pe.InputError, match="beside imputation.*family='gaussian'"):
        fit(X + gaps, y, missing="impute")


def test_very_many_rows_are_read_again_if_their_noise_needs_it(monkeypatch):
    X, y, _ = messy(["uneven_spread"])
    expected = fit(X, y).point_estimate["beta_map"]
    monkeypatch.setattr(design_module, "LARGE", 100)
    np.testing.assert_allclose(fit(X, y).point_estimate["beta_map"], expected, atol=1e-4)


@pytest.mark.parametrize("kind", ["uneven_spread", "autocorrelation"])
def test_rows_that_may_not_be_kept_are_refused_with_both_ways_on(kind):
    X, y, _ = messy([kind])
    for data, settings in ((X, {"keep_rows": False}), (da.from_array(X, (100, 4)), {})):
        with pytest.raises(pe.InputError, match="keep_rows=True.*family='gaussian'"):
            fit(data, y, **settings)
    assert chosen(fit(da.from_array(X, (100, 4)), y, keep_rows=True)) == [kind]


def test_sensitivity_holds_the_pattern():
    idata = fit(*messy(KINDS[3])[:2])
    sigma = float(idata.calibration["sigma"])
    varied = pe.sensitivity(idata, sigma=[sigma], recalibrate=False, progressbar=False)
    np.testing.assert_allclose(varied["beta_map"][0], idata.point_estimate["beta_map"], atol=1e-6)
