"""Missing predictors: their imputation, the pooled fit, and rows with gaps at prediction."""

import numpy as np
import pandas as pd
import pytest
from missing import trial
from scipy import sparse
from support import COUNTED, MCSES, beta, classification, codes, counted, fit, mcse, regression

import proxeb_arviz as pe
from proxeb_arviz.imputation.chained import Imputer
from proxeb_arviz.results.container import read_fit
from proxeb_arviz.results.imputations import mixing_within

IMPUTE = {"missing": "impute"}


def clinic(n=600, seed=0):
    """The marker and the ward are missing more often where the response is high."""
    rng = np.random.default_rng(seed)
    age, noise, other = rng.normal(size=(3, n))
    marker = 0.6 * age + 0.8 * noise
    ward = np.array([*"abc"])[np.digitize(age + rng.normal(size=n), [-0.6, 0.6])]
    y = marker + 0.5 * (ward == "c") + rng.normal(size=n)
    whole = pd.DataFrame({"age": age, "marker": marker, "ward": ward, "other": other, "y": y})
    absent = rng.random((2, n)) < np.where(y > 0, 0.5, 0.1)
    gappy = whole.assign(marker=whole["marker"].mask(absent[0]), ward=whole["ward"].mask(absent[1]))
    return whole, gappy


WHOLE, GAPPY = clinic()


def with_gaps(X):
    return X.mask(np.arange(X.size).reshape(X.shape) % 17 == 0)


@pytest.fixture(scope="module")
def pooled():
    given = {"prior": pe.SpikeSlab(), "draws": 1000, "check_convergence": True}
    return fit(GAPPY, "y", **IMPUTE, **given)


def test_pooling_removes_the_bias_of_dropping_and_is_less_sure_than_the_whole_data(pooled):
    whole = fit(WHOLE, "y", prior=pe.SpikeSlab(), draws=1000).posterior["beta"].sel(coef="marker")
    ours = pooled.posterior["beta"].sel(coef="marker")
    lost = np.sqrt(ours.var() - whole.var())  # The sd of the gap between the two means.
    assert abs(ours.mean() - whole.mean()) < 3 * lost
    assert 1.02 < ours.std() / whole.std() < 1.6
    assert pooled.observed_data.sizes["obs"] == len(GAPPY)


def test_imputed_values_have_their_true_distribution_given_the_rest(pooled):
    """Given its age, ward and response, a marker is normal. Its z scores must be standard."""
    problem = read_fit(pooled).problem
    tables = Imputer(problem, np.random.default_rng(0)).imputations()
    rows = (GAPPY["marker"].isna() & GAPPY["ward"].notna()).to_numpy()
    variance = 1 / (1 / 0.64 + 1)
    mean = variance * (0.6 * WHOLE["age"] / 0.64 + WHOLE["y"] - 0.5 * (WHOLE["ward"] == "c"))
    z = np.array([(next(tables)[:, 1] - mean)[rows] for _ in range(30)]) / np.sqrt(variance)
    seen = GAPPY["marker"].notna().sum() / 2  # The regression's own error is the larger one.
    assert abs(z.mean()) < MCSES / np.sqrt(seen)
    assert abs(z.std() - 1) < MCSES / np.sqrt(2 * seen)
    assert set(next(tables)[:, 2]) == {0, 1, 2}


def test_monte_carlo_errors_count_the_variation_between_imputations(pooled):
    """An error that left it out would be far below the one that the imputations' means give."""
    draws = beta(pooled)[..., 1:2]
    numbers = pooled.sample_stats["imputation"].values
    means = [draws[numbers == number].mean() for number in np.unique(numbers)]
    assert len(means) == 20
    assert mcse(draws).item() > 0.6 * np.std(means, ddof=1) / np.sqrt(20)


def test_mixing_is_judged_within_imputations(pooled):
    assert "mixing" not in codes(pooled)
    assert pe.summary(pooled)["r_hat"].max() < 1.01
    rng, numbers = np.random.default_rng(0), pooled.sample_stats["imputation"].values
    sound = rng.normal(size=(4, 1000, 1)) + 3 * rng.normal(size=20)[numbers, None]
    stuck = sound + 2 * (np.arange(1000) // 100 % 2)[:, None]
    rhat, ess = mixing_within(np.concatenate([sound, stuck], axis=-1), numbers)
    assert rhat[0] < 1.01 < rhat[1]
    assert ess[0] > 400


def test_a_saved_fit_is_extended_with_new_imputations_and_reported(pooled, tmp_path):
    loaded = pe.load(pe.save(pooled, tmp_path / "fit.nc"))
    longer = pe.extend(loaded)
    np.testing.assert_allclose(beta(longer), beta(pe.extend(pooled)))
    assert len(np.unique(longer.sample_stats["imputation"])) == 40
    pe.report(longer, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Missing values were imputed in" in page
    assert "missing at random" in page


def test_a_row_with_a_gap_is_predicted_from_the_rest_and_without_its_response(pooled):
    new = pd.DataFrame({"age": 1.0, "marker": [0.6, np.nan], "ward": "b", "other": 0.0})
    new = pd.concat([new] + [new[1:]] * 99, ignore_index=True)
    mu = pe.predict(pooled, new)["mu"].values
    assert abs(mu[..., 1:].mean() - mu[..., 0].mean()) < 0.3  # The marker's mean is 0.6 here.
    assert 0.6 < mu[..., 1:].std() < 1.0  # And its sd is 0.8.
    np.testing.assert_allclose(pe.predict(pooled, new[5:7].assign(y=9.0))["mu"], mu[..., 5:7])
    means = pe.predict(pooled, new, draws=False)["mu_mean"]
    np.testing.assert_allclose(means, mu.mean(axis=(0, 1)), atol=0.02)
    assert np.isfinite(pe.predict(pooled, new.assign(age=np.nan, ward=None)[:2])["mu"]).all()


def test_a_formula_s_terms_are_made_from_the_imputed_columns():
    idata = fit("y ~ age * marker + I(marker ** 2) + ward", GAPPY, **IMPUTE, draws=50)
    X = idata.constant_data["X"].to_pandas()
    np.testing.assert_allclose(X["age:marker"], X["age"] * X["marker"])
    np.testing.assert_allclose(X["I(marker ** 2)"], X["marker"] ** 2)
    assert np.isfinite(pe.predict(idata, GAPPY[:20])["mu"]).all()


def test_a_value_that_a_cluster_shares_is_imputed_as_one():
    site = np.arange(600) // 10
    size = np.random.default_rng(0).normal(size=60)[site]
    table = WHOLE.assign(size=np.where((site < 10) | (np.arange(600) % 10 == 3), np.nan, size))
    idata = fit(table, "y", clusters=site, **IMPUTE, draws=50)
    filled = idata.constant_data["X"].sel(coef="size").values
    np.testing.assert_array_equal(filled[100:], size[100:])
    assert not np.ptp(filled.reshape(60, 10), axis=1).any()


@pytest.mark.filterwarnings("ignore::proxeb_arviz.DataWarning")
@pytest.mark.parametrize("family", [*COUNTED, "bernoulli", "student_t"])
@pytest.mark.slow
def test_a_few_gaps_change_little_in_any_family(family):
    X, y = counted(family) if family in COUNTED else regression(80)
    X, y = classification() if family == "bernoulli" else (X, y)
    given = (COUNTED[family](80) if family in COUNTED else {"family": family}) | {"theta": 1.0}
    whole, imputed = beta(fit(X, y, **given)), beta(fit(with_gaps(X), y, **given, **IMPUTE))
    gap = np.abs(imputed.mean(axis=(0, 1)) - whole.mean(axis=(0, 1)))
    assert (gap < 2 * imputed.std(axis=(0, 1))).all()


@pytest.mark.thorough
def test_imputation_a_treatment_and_random_slopes_work_together(tmp_path):
    table = GAPPY.assign(id=np.arange(600) // 6, dose=WHOLE["age"] + np.cos(np.arange(600)))
    idata = fit("y ~ . + (other | id)", table, treatment="dose", **IMPUTE, draws=50)
    loaded = pe.load(pe.save(idata, tmp_path / "fit.nc"))
    longer = pe.extend(loaded, 20)
    assert longer.posterior["propensity_effect"].shape == (4, 70, 1)
    assert np.isfinite(pe.predict(longer, table[:20])["mu"]).all()


def test_arrays_and_sparse_matrices_are_imputed_as_frames_are():
    X, y = regression()
    X = with_gaps(X)
    fits = [fit(kind(X), y.values, **IMPUTE, draws=20) for kind in (pd.DataFrame, sparse.csr_array)]
    np.testing.assert_allclose(*map(beta, fits))


def test_a_row_with_no_response_is_dropped_and_a_mostly_empty_column_is_doubted():
    table = GAPPY.assign(y=GAPPY["y"].mask(GAPPY.index < 3), other=GAPPY["other"][::3])
    with pytest.warns(pe.DataWarning) as heard:
        idata = fit(table, "y", **IMPUTE, draws=20)
    said = " ".join(str(warning.message) for warning in heard)
    assert "Dropped 3 rows with missing values in 'y' (3)" in said
    assert "Most values are missing in 'other' (67%)" in said
    assert idata.observed_data.sizes["obs"] == 597


@pytest.mark.parametrize(
    ("X", "y", "settings", "message"),
    [
        (GAPPY.assign(other=np.nan), "y", {}, "too few to impute"),
        (GAPPY.assign(other=np.inf), "y", {}, "Infinite values"),
        ("y ~ log(marker)", GAPPY, {}, "formula's own terms make them"),
        (GAPPY, "y", {"log_likelihood": True}, "seen each row's response"),
        (GAPPY, "y", {"sampler": "myula"}, "MYULA cannot allow"),
        (GAPPY, "y", {"keep_rows": False}, "needs every row"),
    ],
)
def test_what_cannot_be_imputed_is_refused(X, y, settings, message):
    with pytest.raises(pe.InputError, match=message):
        fit(X, y, **IMPUTE, **settings)


@pytest.mark.thorough
def test_the_error_rate_and_the_coverage_hold():
    found = pd.DataFrame([trial("trial", seed)["imputed"] for seed in range(30)])
    assert found["FDR"].mean() < 0.05 + 2 * found["FDR"].sem()
    assert found["coverage"].mean() > 0.95 - 3 * found["coverage"].sem()
    assert found["power"].mean() > 0.85
