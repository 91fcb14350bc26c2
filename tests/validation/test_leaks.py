"""What is held out together, and what the scores must not depend on."""

import numpy as np
import pandas as pd
import pytest
from slips import normal, patients, quietly
from support import fit

import proxeb_arviz as pe
from proxeb_arviz.families.cox.metrics import cox_slope
from proxeb_arviz.results.container import read_fit


def validate(idata, *rows, **settings):
    return quietly(pe.validate, idata, *rows, progressbar=False, **settings)


def assert_together(result, groups):
    assert (result["fold"].to_series().groupby(np.asarray(groups)).nunique() == 1).all()


def interval(result, metric):
    return result[["score", "lower", "upper"]].sel(metric=metric).to_array().values


def test_copies_of_a_row_stay_in_one_fold():
    rng, frame = normal(60)
    person = rng.permutation(np.arange(60).repeat(3))
    X = frame.to_numpy()[person]
    assert_together(validate(fit(X, X[:, 0] + rng.normal(size=180)), folds=5), person)


def test_rows_that_are_alike_by_design_are_dealt_singly():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (400, 6))
    fold = validate(fit(X, X[:, 0] + rng.normal(size=400)), folds=5)["fold"].to_series()
    assert fold.groupby(X @ 2 ** np.arange(6)).nunique().mean() > 2


def test_relatives_stay_in_one_fold():
    rng, frame = normal(150)
    family = np.arange(150) // 5
    y = frame.x0 + rng.normal(size=30)[family] + rng.normal(size=150)
    kinship = 0.5 * (family[:, None] == family) + 0.5 * np.eye(150)
    assert_together(validate(fit(frame, y, kinship=kinship), folds=3), family)


def test_one_persons_periods_stay_in_one_fold():
    rng, frame, died = patients(100)
    rows = frame.loc[frame.index.repeat(2)].reset_index(drop=True)
    is_later = np.arange(200) % 2 == 1
    rows["x1"] = rng.normal(size=200)
    rows["start"] = is_later * rows.t / 2
    rows["t"] = np.where(is_later, rows.t, rows.t / 2)
    idata = quietly(fit, rows, "t", entry="start", event=is_later & died.repeat(2))
    assert_together(validate(idata, folds=3), np.arange(200) // 2)


def table_and_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(0, 2, (1500, 3))).add_prefix("x")
    rows["y"] = 1.5 * rows.x0 - 0.7 + rng.logistic(size=1500) > 0
    return fit(rows.value_counts().reset_index(), "y", weights="count"), fit(rows, "y")


@pytest.mark.slow
def test_a_table_of_counts_scores_as_its_rows_would():
    ours, theirs = (validate(idata, folds=5) for idata in table_and_rows())
    for metric in ("auc", "brier"):
        expected = interval(theirs, metric)
        error = (expected[2] - expected[1]) / 4
        np.testing.assert_allclose(interval(ours, metric), expected, atol=2 * error)


def test_the_log_likelihood_of_a_table_has_each_observation():
    ours, theirs = (pe.add_log_likelihood(idata).log_likelihood["y"] for idata in table_and_rows())
    assert ours.shape == theirs.shape
    means = [np.sort(values.mean(("chain", "draw"))) for values in (ours, theirs)]
    np.testing.assert_allclose(*means, atol=0.02)


def test_the_log_likelihood_under_sampling_weights_is_the_posteriors_own():
    rng, frame = normal(100)
    y = frame.x0 + rng.logistic(size=100) > 0
    idata = fit(frame, y, sampling_weights=rng.lognormal(0, 0.5, 100), log_likelihood=True)
    chance = pe.predict(idata)["mu"].values
    counts = idata.constant_data["sampling_weights"].values
    expected = counts * np.log(np.where(y, chance, 1 - chance))
    np.testing.assert_allclose(idata.log_likelihood["y"], expected, atol=1e-9)


@pytest.mark.slow
def test_intervals_resample_what_was_held_out():
    rng, frame = normal(30, 2)
    frame["y"] = frame.x0 + rng.normal(size=30)
    widths = []
    for copies in (1, 10):
        person = rng.permutation(np.arange(30).repeat(copies))
        rows = frame.iloc[person].reset_index(drop=True)
        idata = quietly(fit, rows, "y", family="gaussian")
        widths.append(np.ptp(interval(validate(idata, folds=person, draws=20), "rmse")))
    assert widths[1] > 0.7 * widths[0]  # Row by row, it would be a third.


@pytest.mark.slow
def test_scores_do_not_depend_on_a_shift_within_strata():
    _, frame, died = patients(300)
    frame["centre"] = np.arange(300) // 100
    scores = []
    for shift in (0, 30):
        moved = frame.assign(x0=frame.x0 + shift * frame.centre)
        idata = quietly(fit, moved, "t", event=died, strata="centre", standardize=False)
        scores.append(validate(idata, folds=3)["score"])
    np.testing.assert_allclose(*scores, atol=1e-6)


def test_a_cox_calibration_slope_is_of_the_mean_log_hazard():
    _, frame, died = patients(500)
    idata = quietly(fit, frame[:60], "t", event=died[:60])
    slope = validate(idata, frame[60:], event=died[60:])["score"].sel(metric="calibration_slope")
    linear = frame[60:].drop(columns="t") @ idata.posterior["beta"].mean(("chain", "draw")).values
    model = read_fit(fit(frame[60:], "t", event=died[60:], draws=4)).model
    sets = model.likelihood.risk_sets(model.design)
    assert slope == pytest.approx(cox_slope(sets, model.design, linear.to_numpy())(np.ones(440)))


def test_a_grade_that_one_row_has_is_fitted_and_not_scored():
    rng, frame = normal(150, 2)
    grade = np.r_[3, np.digitize(frame.x0 + rng.logistic(size=150), [-1, 1])[1:]]
    with pytest.warns(pe.ProxEBWarning) as caught:
        result = pe.validate(fit(frame, grade, family="ordinal"), folds=3, progressbar=False)
    assert any("level '3'" in str(warning.message) for warning in caught)
    assert list(result["obs"].values) == list(range(1, 150))
    assert interval(result, "concordance")[1] > 0.5


def test_new_rows_say_how_many_clusters_are_known():
    rng, frame = normal(200, 2)
    frame["site"] = np.arange(200) // 10
    frame["y"] = frame.x0 + rng.normal(size=20).repeat(10) + rng.normal(size=200)
    is_fitted = (frame.site < 15) & (frame.index % 2 == 0)
    result = validate(fit(frame[is_fitted], "y", clusters="site"), frame[~is_fitted])
    assert "15 of their 20 clusters of site taken as known" in result.attrs["counted"]


def test_fitted_rows_are_recognised_though_they_have_gaps():
    rng, frame = normal(120)
    frame["y"] = frame.x0 + rng.normal(size=120)
    frame.loc[:59, "x1"] = frame.loc[60:, "x2"] = np.nan
    idata = quietly(fit, frame, "y", missing="impute")
    with pytest.raises(pe.InputError, match="120 equal fitted ones.*accept='fitted_rows'"):
        validate(idata, frame)
