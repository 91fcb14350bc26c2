"""Yes-or-no responses and heavy tails, through the whole pipeline."""

import arviz as az
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from support import beta, classification, codes, contaminated, fit, groups, regression

import proxeb_arviz as pe
from proxeb_arviz.cli import main

DATA = {"bernoulli": classification, "student_t": contaminated}
QUICK = {"sampler": pe.Gibbs("coordinate")}


def logistic(X, y, **settings):
    return fit(X, y, family="bernoulli", **QUICK | settings)


def robust(X, y, **settings):
    return fit(X, y, **QUICK | {"family": "student_t"} | settings)


@pytest.mark.parametrize(
    ("recode", "event"),
    [
        (lambda y: y, "yes"),
        (lambda y: y == "yes", "True"),
        (lambda y: (y == "yes").astype("boolean"), "True"),
        (lambda y: (y == "yes").astype(object), "True"),
        (lambda y: np.where(y == "yes", 1.0, 0.0), "1"),
        (lambda y: np.where(y == "yes", 10, 9).tolist(), "10"),
        (lambda y: np.where(y == "yes", 1, -1), "1"),
        (lambda y: np.where(y == "yes", "Well", "ill"), "Well"),
        (lambda y: pd.Categorical(y.replace("yes", "case"), ["no", "unused", "case"]), "case"),
    ],
)
def test_any_two_labels_give_one_fit_that_names_its_event(recode, event):
    X, y = classification()
    idata = logistic(X, recode(y), theta=2)
    assert idata.calibration.attrs["event"] == event
    np.testing.assert_array_equal(idata.observed_data["y"], y == "yes")
    np.testing.assert_array_equal(beta(idata), beta(logistic(X, y, theta=2)))


def test_an_event_that_is_not_obvious_is_printed(capsys):
    logistic(*classification(), progressbar=True)
    assert "the event is 'yes'" in capsys.readouterr().err


def test_classes_are_counted_after_incomplete_rows_are_dropped():
    X, y = classification()
    X.loc[0, "c0"], y[0], y[1] = np.nan, "maybe", None
    with pytest.warns(pe.DataWarning, match="Dropped 2 rows"):
        assert logistic(X, y, missing="drop").observed_data.sizes["obs"] == 78


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": ["a"] * 80}, r"has 1: 'a' \(80\)"),
        ({"y": [0, 1, 2, 2] * 20}, r"has 3: '0' \(20\), '1' \(20\), '2' \(40\)"),
        ({"y": np.arange(80) / 80}, "holds proportions"),
        ({"sigma": 1}, "no noise scale"),
        ({"sigma": "sample"}, "no noise scale"),
        ({"learning_rate": 1}, "no other family"),
        ({"keep_rows": False}, "sufficient statistics"),
        ({"X": da.ones((80, 2)), "missing": "impute"}, "keep_rows=True.*fit_many"),
        ({"weights": np.full(80, 1e6)}, "survey weights"),
        ({"family": "gamma"}, "'gaussian', 'bernoulli', 'student_t'"),
        ({"family": "gaussian"}, "family='bernoulli'"),
        ({"family": "student_t", "y": np.arange(80), "sigma": "mad"}, "for normal noise"),
        ({"family": "student_t", "y": np.arange(80) < 4}, "most rows exactly"),
    ],
)
def test_what_cannot_be_fitted_is_refused(change, message):
    X, y = classification()
    with pytest.raises(pe.InputError, match=message):
        fit(**{"X": X, "y": y, "family": "bernoulli"} | change)


def test_nu_has_a_least_value():
    with pytest.raises(pe.InputError, match="at least 1"):
        pe.StudentT(0.5)


def test_columns_that_separate_only_together_are_warned_of():
    X, _ = classification()
    with pytest.warns(pe.DataWarning, match="all but separate"):
        fit(X, X["c0"] - X["c1"] > -1, family="bernoulli")


@pytest.mark.parametrize("form", ["flag", "level", "baseline", "dose", "sparse", "none"])
def test_a_column_or_level_that_separates_by_itself_is_named(form):
    X, y = classification(200)
    y, first = (y == "yes").to_numpy().copy(), np.arange(200) < 20
    y[first] |= form != "none"
    site = np.where(first, "a" if form == "baseline" else "z", np.resize(["b", "c"], 200))
    X["extra"] = {"level": site, "baseline": site, "dose": first * X["c2"].abs()}.get(form, first)
    X = sparse.csr_array(X.to_numpy(float)) if form == "sparse" else X
    if form == "none":
        assert "separation" not in codes(fit(X, y, family="bernoulli"))
        return
    with pytest.warns(pe.DataWarning, match="separated by '(extra|x5)"):
        assert "separation" in codes(fit(X, y, family="bernoulli"))


def test_separation_is_an_error_only_where_the_prior_is_flat():
    X, y = classification()
    X["leak"] = (y == "yes") + 0.1 * np.sin(np.arange(80))
    X["site"] = np.where((y == "no") & (X.index < 10), "rare", np.resize(["a", "b"], 80))
    with pytest.raises(pe.InputError, match="unpenalised 'leak':"):
        logistic(X, y, unpenalized=["c2", "leak"])
    with pytest.raises(pe.InputError, match=r"unpenalised 'site\[rare\]':"):
        logistic(X, y, unpenalized=["c2", "site"])
    X = X.drop(columns="site")
    with pytest.warns(pe.DataWarning, match="separated by 'leak'"):
        idata = logistic(
            X[["leak", "c2"]], y, unpenalized="c2", accept="derived_column", draws=1000
        )
    assert (idata.posterior["beta"].sel(coef="leak") > 0).all()
    assert "separation" in codes(idata)
    tied = logistic(X, y, unpenalized="leak", constraints=pe.sum_to_zero(["leak", "c2"]), theta=3)
    assert np.isfinite(beta(tied)).all()


def test_a_weight_counts_a_row_that_many_times():
    (X, y), times = classification(), np.resize([1, 3, 2], 80)
    repeated = logistic(*(np.repeat(np.asarray(v), times, axis=0) for v in (X, y)), theta=3)
    np.testing.assert_allclose(
        logistic(X, y, weights=times, theta=3).point_estimate["beta_map"],
        repeated.point_estimate["beta_map"],
        atol=1e-7,
    )


def test_logistic_predictions_are_probabilities():
    X, y = classification()
    idata = logistic(X, y, log_likelihood=True)
    linear = beta(idata) @ X.to_numpy().T + idata.posterior["intercept"].values[..., None]
    predicted, estimate = pe.predict(idata, X), idata.point_estimate
    np.testing.assert_allclose(predicted["mu"], special.expit(linear))
    at_map = X @ estimate["beta_map"].values + estimate["intercept_map"].item()
    np.testing.assert_allclose(predicted["mu_map"], special.expit(at_map))
    assert predicted["mu_map"].mean() == pytest.approx(np.mean(y == "yes"))
    expected = stats.bernoulli.logpmf(y == "yes", special.expit(linear))
    np.testing.assert_allclose(idata.log_likelihood["y"], expected, atol=1e-9)
    events, chance = pe.add_posterior_predictive(idata).posterior_predictive["y"], predicted["mu"]
    assert set(np.unique(events)) == {0, 1}
    z = (events - chance).sum(("chain", "draw")) / (chance * (1 - chance)).sum(
        ("chain", "draw")
    ) ** 0.5
    assert abs(z[(abs(chance - 0.5).mean(("chain", "draw")) < 0.45)]).max() < 4.5
    assert np.isfinite(az.loo(idata).se)


@pytest.mark.parametrize("sigma", ["auto", "sample"])
def test_the_t_density_and_noise_use_the_fits_sigma_and_nu(sigma):
    (X, y), weights = contaminated(), np.resize([1, 4], 80)
    idata = robust(X, y, sigma=sigma, weights=weights, log_likelihood=True)
    source = idata.posterior if sigma == "sample" else idata.calibration
    scale, nu = (source[name].values[..., None] for name in ("sigma", "nu"))
    predicted = pe.predict(idata)
    noise = stats.t(nu, predicted["mu"].values, scale / np.sqrt(weights))
    np.testing.assert_allclose(idata.log_likelihood["y"], noise.logpdf(y))
    assert stats.kstest(noise.cdf(predicted["y"].values).ravel(), "uniform").pvalue > 1e-4


def test_outliers_are_listed_and_do_not_move_the_fit():
    X, y = contaminated()
    idata, clean = robust(X, y), fit(*regression(80))
    assert np.flatnonzero(idata.point_estimate["discounted"]).tolist() == [3, 17, 20]
    assert "rows 17, 20, 3" in str(pe.diagnose(idata)).replace("\n ", "")
    assert abs(np.log(idata.calibration["sigma"] / clean.calibration["sigma"])) < 0.4
    assert list(pe.select(idata)["selected"]) == list(pe.select(clean)["selected"])
    y[[3, 17, 20]] *= 1e4
    farther = robust(X, y, family=pe.StudentT(3), sigma=1, theta=2).point_estimate["beta_map"]
    rest = robust(X.drop([3, 17, 20]), y.drop([3, 17, 20]), family=pe.StudentT(3), sigma=1, theta=2)
    np.testing.assert_allclose(farther, rest.point_estimate["beta_map"], atol=0.01)
    with pytest.warns(pe.DataWarning, match="family='student_t'"):
        fit(*regression(80)[:1], regression(80)[1] + 20 * (X.index == 3), family="gaussian")


def test_sound_data_lose_no_rows_and_get_light_tails():
    idata = robust(*regression(200), draws=1000)
    assert idata.calibration["nu"] > 10
    assert not idata.point_estimate["discounted"].any()
    assert codes(idata) <= {"decision"}


@pytest.mark.parametrize("nu", [2, 5])
def test_the_scale_and_tails_of_real_t_noise_are_recovered(nu):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    noise = 2 * rng.standard_t(nu, 3000)
    found = robust(X, X[:, 0] + noise, theta=1, draws=1, tune=0).calibration
    likeliest = stats.t.fit(noise)
    np.testing.assert_allclose([found["nu"], found["sigma"]], likeliest[::2], rtol=0.05)


def test_heavy_tails_do_not_depend_on_units():
    X, y = contaminated()
    base, scaled = robust(X, y), robust(X * 1e3 + 1e6, y * 1e-6 + 1)
    np.testing.assert_allclose(beta(scaled) * 1e9, beta(base), atol=1e-3)


@pytest.mark.parametrize("family", DATA)
def test_noise_alone_is_called_so(family):
    X, y = DATA[family]()
    with pytest.warns(pe.NoSignalWarning):
        idata = fit(X, np.roll(y, 7), family=family, **QUICK)
    assert not pe.select(idata)["selected"].any()


@pytest.mark.parametrize("family", DATA)
@pytest.mark.parametrize(
    "settings",
    [
        {"theta": "sample", "unpenalized": "c2"},
        {"prior": pe.ElasticNet("estimate")},
        {"prior": pe.AdaptiveLaplace(), "constraints": pe.sum_to_zero(["c2", "c3"])},
        {"prior": pe.GroupLaplace([["c2", "c3"]]), "intercept": False},
        pytest.param({"prior": pe.SpikeSlab(), "sampler": "gibbs"}, marks=pytest.mark.thorough),
        pytest.param({"sampler": "mala"}, marks=pytest.mark.thorough),
    ],
    ids=lambda settings: type(settings.get("prior", "")).__name__,
)
@pytest.mark.slow
def test_a_fit_is_saved_whole_decides_and_continues(family, settings, tmp_path):
    X, y = DATA[family](200)
    idata = fit(X, y, family=family, log_likelihood=True, **QUICK | settings)
    again = pe.load(pe.save(idata, tmp_path / "fit.nc"))
    for name, group in groups(idata).items():
        assert groups(again)[name].identical(group), name
    assert pe.summary(again)["selected"][["c0", "c1"]].all()
    assert pe.predict(again, X[:2]).identical(pe.predict(idata, X[:2]))
    assert "map" not in codes(again)
    longer = pe.extend(again, 200)
    assert longer.log_likelihood["y"].shape == (4, 400, 200)
    halves = {"old": again, "new": pe.align(longer.posterior.isel(draw=slice(200, None)), again)}
    assert pe.compare_fits(halves)["agrees"].all()
    assert pe.directional_ess(longer).min() > 0


@pytest.mark.parametrize("family", DATA)
def test_extending_continues_the_very_chain(family):
    X, y = DATA[family]()
    settings = {"family": family, "theta": 2, **QUICK}
    whole, longer = fit(X, y, draws=30, **settings), pe.extend(fit(X, y, draws=20, **settings), 10)
    for name in ("beta", "intercept"):
        np.testing.assert_allclose(longer.posterior[name], whole.posterior[name], atol=1e-6)


@pytest.mark.parametrize("family", DATA)
def test_sparse_and_dask_columns_give_the_dense_fit(family):
    X, y = map(np.asarray, DATA[family]())
    X = X * (np.abs(X) > 0.7)
    dense, *others = (
        fit(given, y, family=family, theta=2, keep_rows=True, **QUICK).point_estimate
        for given in (X, sparse.csr_array(X), da.from_array(X, chunks=30))
    )
    for name in ("beta_map", "intercept_map"):
        np.testing.assert_allclose([o[name] for o in others], [dense[name]] * 2, atol=1e-6)


def test_many_responses_each_keep_their_own_event():
    X, y = classification()
    Y = {"text": y, "one": np.where(y == "yes", 1, 0), "two": np.where(y == "yes", 1, 2)}
    fits = pe.fit_many(
        X, Y, family="bernoulli", theta=2, draws=20, check_convergence=False, **QUICK
    )
    assert [f.calibration.attrs["event"] for f in fits.values()] == ["yes", "1", "2"]
    maps = [f.point_estimate["beta_map"] for f in fits.values()]
    np.testing.assert_allclose([maps[1], -maps[2]], [maps[0]] * 2, atol=1e-7)


def test_the_langevin_audits_use_the_logistic_bound_and_gradient():
    X, y = classification()
    X = (X - X.mean()) / X.std(ddof=0)
    idata = logistic(X, y, theta=6)
    audit = pe.audit_preconditioning(idata)
    assert audit["lipschitz"] == pytest.approx(np.linalg.norm(X, 2) ** 2 / 4)
    b = pe.audit_smoothing(idata, moreau=0.05)["smoothed_mode"].values
    levels = np.linspace(-2, 2, 40_001)[:, None]
    gaps = special.expit(X.to_numpy() @ b + levels) - (y == "yes").to_numpy()
    slope = gaps[np.abs(gaps.sum(axis=1)).argmin()] @ X
    np.testing.assert_allclose(slope + np.clip(b / 0.05, -6, 6), 0, atol=1e-3)


def test_sensitivity_keeps_the_family():
    idata = robust(*contaminated())
    assert pe.sensitivity(idata, sigma=[0.8, 1.2])["selected"].sel(coef="c0").all()
    with pytest.raises(pe.InputError, match="no noise scale"):
        pe.sensitivity(logistic(*classification()), sigma=[1, 2])


def test_the_command_names_the_event_and_the_discounted_rows(tmp_path, capsys):
    data, saved = str(tmp_path / "data.csv"), str(tmp_path / "fit.nc")
    pd.concat(classification(), axis=1).to_csv(data, index=False)
    common = ["fit", data, "-r", "outcome", "--seed", "1", "-o", saved]
    assert main([*common, "--family", "gaussian"]) != 0
    assert "--family bernoulli" in capsys.readouterr().err
    assert main([*common, "--family", "bernoulli", "--event", "no"]) == 0
    assert "for the event 'no'" in capsys.readouterr().err
    assert pe.load(saved).point_estimate["beta_map"][0] < 0
    assert main(["predict", saved, data, "--format", "csv"]) == 0
    assert capsys.readouterr().out.startswith("row,map,mean,mean_lower,mean_upper\n0,0.")
    pd.concat(contaminated(), axis=1).to_csv(data, index=False)
    assert main([*common, "--family", "student_t", "--nu", "3"]) == 0
    assert "ignores 3 of 80 rows" in capsys.readouterr().err
