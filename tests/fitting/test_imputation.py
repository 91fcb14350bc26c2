"""Missing predictors: drawn inside the chains, and filled in rows that are to be predicted."""

import tracemalloc

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, special, stats
from slips import assert_refused
from support import COUNTED, MCSES, beta, classification, codes, counted, fit, mcse, regression

import proxeb_arviz as pe
from proxeb_arviz.data.encoding.gaps import encoded
from proxeb_arviz.imputation.imputer import Imputer, RowLikelihood
from proxeb_arviz.imputation.sample import Sample
from proxeb_arviz.results.container import read_fit
from simulations.gaps import trial
from simulations.imputed_terms import CAUSES, FAMILIES, TERMS, errors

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
def imputed():
    given = {"prior": pe.SpikeSlab(), "draws": 1000, "check_convergence": True}
    return fit(GAPPY, "y", **IMPUTE, **given)


def weighted_draws(log_posterior, size):
    """Draws from a t distribution at the mode, and their importance weights."""
    mode = optimize.minimize(lambda point: -log_posterior(point[None])[0], np.zeros(size)).x
    steps = 1e-3 * np.eye(size)
    corners = [(a, b) for a in (1, -1) for b in (1, -1)]
    hessian = (
        sum(
            a * b * log_posterior((mode + a * steps[:, None] + b * steps).reshape(-1, size))
            for a, b in corners
        ).reshape(size, size)
        / 4e-6
    )
    proposal = stats.multivariate_t(mode, np.linalg.inv(-hessian), 8, seed=0)
    points = proposal.rvs(40_000)
    return points, special.softmax(log_posterior(points) - proposal.logpdf(points))


def assert_same_moments(draws, points, weights):
    centre = weights @ points
    for ours, theirs in ((draws, points), ((draws - centre) ** 2, (points - centre) ** 2)):
        mean = weights @ theirs
        error = np.sqrt(weights**2 @ (theirs - mean) ** 2)
        assert (np.abs(ours.mean(axis=(0, 1)) - mean) < MCSES * np.hypot(mcse(ours), error)).all()


@pytest.mark.slow
def test_the_draws_are_those_of_the_posterior_with_the_gaps_integrated_out():
    """Given w, x is normal and y is linear in it. So a row with no x has a normal y."""
    rng = np.random.default_rng(0)
    w, noise, error = rng.normal(size=(3, 150))
    x = 0.6 * w + 0.8 * noise
    y = x + 0.7 * x * w + error
    absent = rng.random(150) < np.where(y > 0, 0.55, 0.15)
    table = pd.DataFrame({"w": w, "x": np.where(absent, np.nan, x), "y": y})

    def log_posterior(points):
        of_w, of_x, of_both, intercept, level, slope, log_sd = points.T[..., None]
        expected, sd, effect = level + slope * w, np.exp(log_sd), of_x + of_both * w
        rest = intercept + of_w * w
        seen = stats.norm.logpdf(x, expected, sd) + stats.norm.logpdf(y, rest + effect * x)
        unseen = stats.norm.logpdf(y, rest + effect * expected, np.hypot(1, effect * sd))
        return np.where(absent, unseen, seen).sum(axis=1)

    idata = fit("y ~ w * x", table, **IMPUTE, unpenalized=["w", "x", "w:x"], sigma=1.0, draws=300)
    draws = np.dstack([beta(idata), idata.posterior["intercept"]])
    points, weights = weighted_draws(log_posterior, 7)
    assert_same_moments(draws, points[:, :4], weights)


@pytest.mark.slow
def test_a_yes_or_no_gap_under_a_logit_agrees_with_the_sum_over_its_values():
    """The two predictors agree in 85% of rows, which a linear discriminant would overstate."""
    rng = np.random.default_rng(0)
    w = 1.0 * (rng.random(500) < 0.5)
    x = np.where(rng.random(500) < 0.85, w, 1 - w)
    y = rng.random(500) < special.expit(1.5 * x - 0.7)
    absent = rng.random(500) < np.where(y, 0.5, 0.2)
    table = pd.DataFrame({"w": w, "x": np.where(absent, np.nan, x), "y": y})

    def log_posterior(points):
        of_w, of_x, intercept, level, slope = points.T[..., None]
        no, yes = (
            special.log_expit((2 * value - 1) * (level + slope * w))
            + special.log_expit((2 * y - 1) * (intercept + of_w * w + of_x * value))
            for value in (0, 1)
        )
        return np.where(absent, np.logaddexp(no, yes), np.where(x, yes, no)).sum(axis=1)

    idata = fit(table, "y", family="bernoulli", **IMPUTE, unpenalized=["w", "x"], draws=400)
    points, weights = weighted_draws(log_posterior, 5)
    assert_same_moments(beta(idata), points[:, :2], weights)


def test_imputing_removes_the_bias_of_dropping_and_is_less_sure_than_the_whole_data(imputed):
    whole = fit(WHOLE, "y", prior=pe.SpikeSlab(), draws=1000).posterior["beta"].sel(coef="marker")
    ours = imputed.posterior["beta"].sel(coef="marker")
    lost = np.sqrt(ours.var() - whole.var())  # The sd of the gap between the two means.
    assert abs(ours.mean() - whole.mean()) < 3 * lost
    assert 1.02 < ours.std() / whole.std() < 1.6
    assert imputed.observed_data.sizes["obs"] == len(GAPPY)


def test_arviz_finds_that_the_chains_agree(imputed):
    assert "mixing" not in codes(imputed)
    assert az.rhat(imputed)["beta"].sel(coef="marker") < 1.01
    assert az.ess(imputed)["beta"].sel(coef="marker") > 400


def test_a_response_that_all_but_fixes_the_gaps_does_not_inflate_the_noise():
    table = GAPPY.assign(y=2 * WHOLE["marker"] + 0.02 * WHOLE["other"]).drop(columns="other")
    idata = fit(table, "y", **IMPUTE, family="gaussian", sigma="sample")
    assert abs(idata.posterior["sigma"].mean() / 0.02 - 1) < MCSES / np.sqrt(2 * 400)


def test_a_saved_fit_is_extended_and_reported(imputed, tmp_path):
    loaded = pe.load(pe.save(imputed, tmp_path / "fit.nc"))
    longer = pe.extend(loaded, 200)
    np.testing.assert_allclose(beta(longer), beta(pe.extend(imputed, 200)))
    old, new = beta(longer)[:, :1000, 1:2], beta(longer)[:, 1000:, 1:2]
    assert abs(old.mean() - new.mean()) < MCSES * np.hypot(mcse(old), mcse(new))
    pe.report(longer, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Missing values were imputed in" in page
    assert "missing at random" in page


def test_a_question_that_only_some_were_asked_is_refused():
    table = WHOLE.assign(marker=WHOLE["marker"].mask(WHOLE["ward"] == "b"))
    assert_refused(
        "skipped", "'marker' is missing in all the .* 'ward' is 'b'", table, "y", **IMPUTE
    )


@pytest.mark.parametrize("formula", [None, "y ~ age * marker + ward"])
def test_new_gaps_are_filled_after_a_fit_that_had_none(formula, tmp_path):
    data = (formula, WHOLE) if formula else (WHOLE, "y")
    idata = pe.load(pe.save(fit(*data, **IMPUTE), tmp_path / "fit.nc"))
    new = pd.DataFrame({"age": 1.0, "marker": [0.6, np.nan], "ward": "b", "other": 0.0})
    mu = pe.predict(idata, new)["mu"].values
    assert abs(mu[..., 1].mean() - mu[..., 0].mean()) < 0.3  # The marker's mean is 0.6 here.
    assert 0.6 < mu[..., 1].std() < 1.0  # And its sd is 0.8.
    with pytest.raises(pe.InputError, match="Missing values"):
        pe.predict(fit(*data), new)


@pytest.mark.slow
def test_new_gaps_take_memory_in_proportion_to_their_table():
    X, y = regression(300, 50)
    idata = fit(X, y, **IMPUTE, draws=20)
    peaks = []
    for copies in (15, 30):
        new = pd.concat([X] * copies, ignore_index=True).assign(c0=np.nan)
        tracemalloc.start()
        pe.predict(idata, new, draws=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 10 * (15 * X.size * 8)  # A copy for each completion would be 20.


def test_a_row_with_a_gap_is_predicted_from_the_rest_and_without_its_response(imputed):
    new = pd.DataFrame({"age": 1.0, "marker": [0.6, np.nan], "ward": "b", "other": 0.0})
    new = pd.concat([new] + [new[1:]] * 99, ignore_index=True)
    mu = pe.predict(imputed, new)["mu"].values
    assert abs(mu[..., 1:].mean() - mu[..., 0].mean()) < 0.3  # The marker's mean is 0.6 here.
    assert 0.6 < mu[..., 1:].std() < 1.0  # And its sd is 0.8.
    np.testing.assert_allclose(pe.predict(imputed, new[5:7].assign(y=9.0))["mu"], mu[..., 5:7])
    means = pe.predict(imputed, new, draws=False)["mu_mean"]
    np.testing.assert_allclose(means, mu.mean(axis=(0, 1)), atol=0.02)
    assert np.isfinite(pe.predict(imputed, new.assign(age=np.nan, ward=None)[:2])["mu"]).all()


@pytest.mark.parametrize(
    "terms",
    [
        "age * marker + I(marker ** 2) + ward",
        "0 + side + ward + marker:ward",
        "age + age:ward + I(marker * age) + bs(marker, df=4)",
        "I(age + 50) * marker * C(ward, contr.sum)",
    ],
)
def test_the_chains_columns_stay_those_that_the_formula_makes(terms):
    table = GAPPY.assign(side=np.where(GAPPY["other"] > 0, "left", "right"))
    problem = read_fit(fit(f"y ~ {terms}", table, **IMPUTE, draws=4, chains=1)).problem
    X = problem.model.design.X
    imputer = Imputer(Sample(problem), problem.gaps.completed, 2, np.random.default_rng(0))
    coefficients = np.ones((2, X.shape[1]))
    likelihood = RowLikelihood(coefficients, coefficients @ X.T, lambda _, linear: 0 * linear)
    for _ in range(2):
        imputer.redraw(likelihood, tuning=False)
    for table, added, linear in zip(imputer.table, imputer.added, likelihood.linear, strict=True):
        assert added.any()
        np.testing.assert_allclose(X + added, encoded(table, problem.encoding), atol=1e-9)
        np.testing.assert_allclose(linear, (X + added).sum(axis=1), atol=1e-9)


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
def test_every_family_is_calibrated_with_every_kind_of_term():
    """One data set for each pair. A posterior's errors, in its own sds, are standard normal."""
    cells = [(f, t) for f in FAMILIES for t in TERMS]
    found = pd.concat(
        errors(family, term, CAUSES[(k + k // 8) % 2], 0, draws=60)
        for k, (family, term) in enumerate(cells)
    )
    bias = found.groupby(["term", "coef"])["error"].mean()
    assert bias.abs().max() < MCSES / np.sqrt(len(FAMILIES))
    assert abs(np.mean(found["error"] ** 2) - 1) < MCSES * np.sqrt(2 / len(cells))
    assert found["covers"].mean() > 0.95 - MCSES * np.sqrt(0.95 * 0.05 / len(found))


@pytest.mark.thorough
def test_the_error_rate_and_the_coverage_hold():
    found = pd.DataFrame([trial("trial", seed, draws=100)["imputed"] for seed in range(30)])
    assert found["FDR"].mean() < 0.05 + 2 * found["FDR"].sem()
    assert found["coverage"].mean() > 0.95 - 3 * found["coverage"].sem()
    assert found["power"].mean() > 0.85
