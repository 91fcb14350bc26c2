import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import beta, classification, fit, regression

import proxeb_arviz as pe
from proxeb_arviz.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::proxeb_arviz.DataWarning")

X, Y = regression()
YEARS = np.random.default_rng(0).lognormal(size=60)
KNOWN = np.log(YEARS)
FRAME = X.assign(y=Y + KNOWN, years=YEARS)


@pytest.mark.parametrize(
    "settings", [{}, {"family": pe.StudentT(4)}, {"clusters": np.arange(60) % 9}]
)
@pytest.mark.slow
def test_with_additive_noise_an_offset_is_taken_from_the_response(settings):
    given = fit(X, Y + KNOWN, offset=KNOWN, log_likelihood=True, **settings)
    taken = fit(X, Y + KNOWN - KNOWN, log_likelihood=True, **settings)
    np.testing.assert_allclose(beta(given), beta(taken))
    np.testing.assert_allclose(given.log_likelihood["y"], taken.log_likelihood["y"])
    np.testing.assert_array_equal(given.observed_data["y"], Y + KNOWN)
    for draws in (True, False):
        ours, theirs = (pe.predict(idata, draws=draws) for idata in (given, taken))
        for name in ours:
            np.testing.assert_allclose(ours[name], theirs[name] + KNOWN, atol=1e-9)


def test_a_logistic_map_with_an_offset_meets_its_kkt_conditions():
    X, y = classification(60)
    idata = fit(X, y, family="bernoulli", offset=KNOWN, theta=3, standardize=False)
    b, level = (idata.point_estimate[name].values for name in ("beta_map", "intercept_map"))
    residuals = (y == "yes") - special.expit(X @ b + level + KNOWN)
    np.testing.assert_allclose(residuals.sum(), 0, atol=1e-6)
    np.testing.assert_allclose((residuals @ X)[b != 0], 3 * np.sign(b[b != 0]), atol=1e-5)


def test_a_formula_and_a_name_carry_the_offset_to_new_rows_through_a_file(tmp_path):
    plain = fit(X, FRAME["y"], offset=KNOWN)
    expected = pe.predict(plain, X[:4], offset=KNOWN[:4])["mu"]
    frame = FRAME.assign(known=KNOWN)
    formula = fit("y ~ . + offset(log(years))", FRAME)
    for idata in (formula, fit(frame.drop(columns="years"), "y", offset="known")):
        again = pe.load(pe.save(idata, tmp_path / "fit.nc"))
        assert again.posterior["coef"].values.tolist() == list(X)
        np.testing.assert_allclose(pe.predict(again, frame[:4])["mu"], expected)
        np.testing.assert_allclose(pe.predict(again, X[:4], offset=0)["mu"], expected - KNOWN[:4])
        with pytest.raises(pe.InputError, match="new rows need one"):
            pe.predict(again, X[:4])


def test_an_offset_loses_the_rows_that_the_table_loses():
    holed = FRAME.assign(years=np.where(np.arange(60) == 3, np.nan, YEARS))
    idata = fit("y ~ c0 + offset(log(years)) + offset(c1 / 9)", holed, missing="drop")
    np.testing.assert_allclose(idata.constant_data["offset"], (KNOWN + X["c1"] / 9).drop(3))


def test_bad_offsets_are_refused():
    with pytest.raises(pe.InputError, match="zero exposure"):
        fit("y ~ c0 + offset(log(years))", FRAME.assign(years=np.append(0, YEARS[1:])))
    with pytest.raises(pe.InputError, match="has an offset already"):
        fit("y ~ c0 + offset(years)", FRAME, offset=KNOWN)
    with pytest.raises(pe.InputError, match="one column of numbers"):
        fit("y ~ c0 + offset(site)", FRAME.assign(site=list("abc") * 20))
    with pytest.raises(pe.InputError, match="cannot allow for offset"):
        fit(X, Y, offset=KNOWN, keep_rows=False)
    with pytest.raises(pe.InputError, match="needs every row"):
        fit("y ~ c0 + offset(years)", FRAME, keep_rows=False)


def test_the_command_fits_and_predicts_with_an_offset(tmp_path, capsys):
    file, out = str(tmp_path / "rows.csv"), str(tmp_path / "fit.nc")
    FRAME.to_csv(file, index=False)
    for model in (["-r", "y", "--offset", "years"], ["--formula", "y ~ . + offset(years)"]):
        assert main(["fit", file, *model, "--draws", "200", "--seed", "1", "-o", out]) == 0
        means = []
        for flags in ([], ["--offset", "0"]):
            capsys.readouterr()
            assert main(["predict", out, file, "--format", "json", *flags]) == 0
            means.append(pd.read_json(io.StringIO(capsys.readouterr().out))["mean"])
        np.testing.assert_allclose(means[0] - means[1], YEARS, atol=1e-4)


def _fail_on_the_warning():
    warnings.filterwarnings("error", "The response contradicts", pe.DataWarning)


def _exposed(family, years):
    """Data whose linear predictor holds the log of these exposures."""
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(len(years), 4))
    rate = years / years.mean() * np.exp(0.5 * columns[:, 0])
    responses = {
        "poisson": rng.poisson(3 * rate),
        "negative_binomial": rng.poisson(rate * rng.gamma(3, 1, len(rate))),
        "bernoulli": rng.random(len(rate)) < rate / (1 + rate),
        "binomial": rng.binomial(9, rate / (1 + rate)),
        "cox": rng.exponential(1 / rate),
    }
    own = {"binomial": {"trials": 9}, "cox": {"event": rng.random(len(rate)) < 0.8}}
    return (columns, responses[family]), {"family": family, "draws": 20, **own.get(family, {})}


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "bernoulli", "binomial", "cox"])
@pytest.mark.slow
def test_an_offset_that_the_response_contradicts_is_caught_before_sampling(family, monkeypatch):
    _fail_on_the_warning()
    years = np.random.default_rng(1).uniform(0.5, 5, 600)
    data, settings = _exposed(family, years)
    fit(*data, offset=np.log(years), **settings)
    monkeypatch.setattr("proxeb_arviz.fitting.pipeline.solve", None)
    with pytest.raises(pe.InputError, match=r"contradicts the offset.* give its logarithm"):
        fit(*data, offset=12 * years, **settings)
    for wrong in (years, -np.log(years)):
        with pytest.raises(pe.InputError, match="contradicts the offset"):
            fit(*data, offset=wrong, **settings)


@pytest.mark.slow
def test_an_offset_is_not_blamed_for_a_predictor_that_goes_with_it():
    _fail_on_the_warning()
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(500, 30))
    known = 1.5 * columns[:, 7] + 0.5 * rng.normal(size=500)
    counts = rng.poisson(np.exp(1 + known - 1.5 * columns[:, 7]))
    fit(columns, counts, family="poisson", offset=known, draws=20)
    tested = np.column_stack([columns, 9 * known])
    fit(tested, counts, family="poisson", offset=9 * known, unpenalized="x30", draws=20)


@pytest.mark.filterwarnings("ignore::proxeb_arviz.NoSignalWarning")
def test_an_offset_in_other_units_is_doubted_under_normal_noise_and_the_fit_remembers():
    with pytest.raises(pe.InputError, match="these data give it 0.0"):
        fit(X, Y + 3 * KNOWN, offset=100 * KNOWN)
    idata = fit(X, Y + 3 * KNOWN, offset=100 * KNOWN, accept="offset")
    assert any("contradicts the offset" in finding.problem for finding in pe.diagnose(idata))


@pytest.mark.parametrize(
    "settings",
    [{"family": "poisson"}, {"family": "negative_binomial"}, {"family": "binomial", "trials": 7}],
)
@pytest.mark.filterwarnings("ignore::proxeb_arviz.NoSignalWarning")
def test_a_constant_count_is_refused_unless_an_offset_tells_the_rows_apart(settings):
    with pytest.raises(pe.InputError, match="nothing to explain"):
        fit(X, np.full(60, 3), **settings)
    assert np.isfinite(
        beta(fit(X, np.full(60, 3), offset=KNOWN, accept="offset", **settings))
    ).all()
