import numpy as np
import pytest
from support import RAW, beta, fit, regression

import proxeb_arviz as pe

X, Y = regression()


def sums(X, y, **others):
    return pe.SufficientStatistics(X.T @ X, X.T @ y, y @ y, len(y), **others)


def assert_same_fit(first, second):
    for name in ("sigma", "sigma_dof", "theta"):
        np.testing.assert_allclose(first.calibration[name], second.calibration[name], rtol=1e-6)
    for name in first.posterior:
        np.testing.assert_allclose(first.posterior[name], second.posterior[name], atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"intercept": False},
        {"constraints": pe.nonnegative("c3"), "unpenalized": "c4"},
        {"sigma": "sample"},
    ],
)
def test_the_fit_is_that_of_the_rows(settings):
    settings |= {"sampler": pe.Gibbs("coordinate")}
    means, rows = {"x_mean": X.mean()[::-1], "y_mean": Y.mean()}, fit(X, Y, **settings)
    assert_same_fit(rows, fit(sums(X, Y, **means), None, **settings))
    centred = sums(X - X.mean(), Y - Y.mean(), centered=True, **means)
    assert_same_fit(rows, fit(centred, None, **settings))


def test_without_means_the_data_are_centred_or_taken_as_they_are(tmp_path):
    Z, z = X - X.mean(), Y - Y.mean()
    with pytest.warns(pe.DataWarning, match="taken to have been centred"):
        idata = fit(sums(Z, z), None)
    assert_same_fit(fit(Z, z), idata)
    assert idata.calibration["signal_pvalue"] == pytest.approx(
        fit(Z, z).calibration["signal_pvalue"].item()
    )
    raw = fit(sums(X.to_numpy(), Y.to_numpy(), names=X.columns), None, **RAW)
    assert_same_fit(fit(X, Y, **RAW), raw)
    again = pe.extend(pe.load(pe.save(raw, tmp_path / "fit.nc")), 10)
    np.testing.assert_allclose(pe.predict(again, X[:2])["mu"], beta(again) @ X[:2].to_numpy().T)


def test_more_columns_than_rows():
    X, y = regression(40, 60)
    settings = {"theta": 8, "sampler": pe.Gibbs("coordinate")}
    rows, idata = (
        fit(X, y, **settings),
        fit(sums(X, y, x_mean=X.mean(), y_mean=y.mean()), None, **settings),
    )
    assert idata.calibration["sigma"] == pytest.approx(rows.calibration["sigma"].item())
    np.testing.assert_allclose(
        idata.point_estimate["beta_map"], rows.point_estimate["beta_map"], atol=1e-6
    )


def test_noise_is_called_so():
    with pytest.warns(pe.NoSignalWarning):
        fit(sums(X - X.mean(), np.roll(Y - Y.mean(), 7), centered=True), None)


GOOD = {"XtX": [[10, 2], [2, 10]], "Xty": [5, 1], "yty": 10, "n": 20}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"XtX": [[10, 2], [3, 10]]}, "not symmetric"),
        ({"XtX": [[10, 11], [11, 10]]}, "negative variance"),
        ({"XtX": [[10, 2], [2, 0]]}, "negative variance"),
        ({"yty": 2}, "explain more of the response"),
        ({"yty": -1}, "sum of squares is negative"),
        ({"n": 2}, "span 3 dimensions"),
        ({"n": 2.5}, "whole number"),
        ({"x_mean": [1, 0], "y_mean": 0}, "negative variance"),
        ({"x_mean": [0, 0]}, "both x_mean and y_mean"),
        ({"XtX": [[1, 2, 3]]}, "square"),
        ({"Xty": [1]}, "1 values, but XtX has 2"),
        ({"Xty": [1, np.nan]}, "finite"),
        ({"names": ["a"]}, "1 names for 2"),
        ({"names": ["a", "b"], "Xty": {"a": 5, "c": 1}}, "do not share"),
    ],
)
def test_statistics_that_no_data_could_have_are_refused(change, message):
    with pytest.raises(pe.InputError, match=message):
        pe.SufficientStatistics(**GOOD | change)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "student_t"}, "Only the normal"),
        ({"weights": [1, 2]}, "no rows"),
        ({"log_likelihood": True}, "needs the rows"),
    ],
)
def test_what_needs_rows_is_refused(settings, message):
    with pytest.raises(pe.InputError, match=message):
        fit(pe.SufficientStatistics(**GOOD, centered=True), None, **settings)
