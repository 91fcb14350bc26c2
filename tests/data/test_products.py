"""No decision depends on the zero or the baseline of what a column is crossed with."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from slips import assert_effect, assert_refused, normal, quietly
from support import assert_means, beta, fit

import proxeb_arviz as pe

FORMULA = "y ~ drug * age + x0 + x1"


def trial(n=400):
    rng, frame = normal(n, 2)
    frame = frame.assign(age=rng.normal(60, 8, n), drug=rng.integers(0, 2, n))
    frame["sex"] = rng.choice(["f", "m"], n)
    effect = 1 + 0.05 * (frame.age - 60)
    return frame.assign(y=effect * frame.drug + 0.05 * frame.age + rng.normal(size=n))


@pytest.mark.parametrize("prior", [pe.Laplace(), pe.SpikeSlab()], ids=type)
@pytest.mark.parametrize("formula", [FORMULA, "y ~ drug * age * x0", "y ~ drug + drug:age + x0"])
@pytest.mark.slow
def test_moving_a_zero_changes_no_effect_and_no_decision(prior, formula):
    frame = trial()
    moved = frame.assign(age=frame.age + 1900, x0=frame.x0 - 50)
    first, second = (pe.effects(fit(formula, table, prior=prior)) for table in (frame, moved))
    pd.testing.assert_frame_equal(first, second, atol=1e-5, rtol=0)
    assert first.loc["drug", "role"] == "selected"


def test_a_slope_does_not_depend_on_the_baseline_of_a_factor_that_it_is_crossed_with():
    frame = trial().assign(arm=lambda d: np.where(d.drug, "b", "a"))
    for table in (frame, frame.assign(arm=frame.arm.replace("a", "c"))):
        assert_effect(fit("y ~ arm * age", table), "age", 0.05 + 0.05 * frame.drug.mean())


def test_beta_and_x_keep_the_formulas_meaning():
    frame = trial()
    formula = "y ~ drug * age * sex"
    y, X = model_matrix(formula, frame)
    names = list(X)[1:]
    idata = fit(formula, frame, unpenalized=names, family="gaussian", draws=1000)
    intercept, *slopes = np.linalg.lstsq(X, y["y"], rcond=None)[0]
    assert_means(idata.posterior["beta"].sel(coef=names).values, slopes)
    assert_means(idata.posterior["intercept"].values[..., None], intercept)
    np.testing.assert_allclose(idata.point_estimate["beta_map"].sel(coef=names), slopes, atol=1e-4)
    np.testing.assert_allclose(idata.constant_data["X"].sel(coef=names), X[names], atol=1e-9)
    np.testing.assert_allclose(pe.summary(idata)["mean"], beta(idata).mean(axis=(0, 1)))
    for rows in (None, frame, pd.DataFrame(X[names])):
        mean = pe.predict(idata, rows)["mu_map"]
        np.testing.assert_allclose(mean, X.to_numpy() @ [intercept, *slopes], atol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"prior": pe.SpikeSlab()}, {"keep_rows": False}])
def test_a_file_keeps_both_meanings_and_extends(settings, tmp_path):
    pe.save(fit(FORMULA, trial(), **settings), tmp_path / "fit.nc")
    longer = quietly(pe.extend, pe.load(tmp_path / "fit.nc"), 100, progressbar=False)
    whole = fit(FORMULA, trial(), draws=300, **settings)
    for name in ("beta", "beta_centred"):
        np.testing.assert_allclose(longer.posterior[name], whole.posterior[name], atol=1e-8)
    assert_effect(longer, "drug", 1)
    assert_effect(pe.refit(longer), "drug", 1)


@pytest.mark.slow
def test_a_treatment_and_imputation_get_the_average_effect():
    frame = trial()
    assert_effect(fit(FORMULA, frame, treatment="drug"), "drug", 1)
    frame.loc[:40, "x0"] = np.nan
    assert_effect(fit(FORMULA, frame, missing="impute"), "drug", 1)


def test_a_constraint_is_on_the_coefficients_that_the_formula_means():
    constraint = pe.HardConstraint([{"drug": 1, "drug:age": 40}], [0])
    draws = fit(FORMULA, trial(), constraints=constraint).posterior["beta"]
    np.testing.assert_allclose(draws.sel(coef="drug"), -40 * draws.sel(coef="drug:age"), atol=1e-9)


def test_another_librarys_draws_are_centred_as_ours_are():
    ours = fit(FORMULA, trial())
    aligned = pe.align({"beta": beta(ours)}, like=ours)
    np.testing.assert_allclose(beta(aligned), beta(ours), atol=1e-10)
    table = pe.effects(aligned, shrunk=True)["estimate"]
    np.testing.assert_allclose(table, pe.effects(ours, shrunk=True)["estimate"], atol=1e-10)


def test_an_export_gives_beta_as_the_formula_means_it():
    ours = fit(FORMULA, trial())
    code, data = pe.to_stan(ours)
    assert "vector[P] beta = uncentring * beta_centred;" in code
    sampled = ours.posterior["beta_centred"].values
    np.testing.assert_allclose(sampled @ np.transpose(data["uncentring"]), beta(ours), atol=1e-10)


@pytest.mark.slow
def test_pymc_gives_beta_as_the_formula_means_it():
    ours = fit(FORMULA, trial())
    model = pe.to_pymc(ours)
    value = model["beta"].eval({model["beta_centred"]: ours.posterior["beta_centred"].values[0, 0]})
    np.testing.assert_allclose(value, beta(ours)[0, 0], atol=1e-10)


def test_a_caret_for_a_square_is_refused():
    rng, frame = normal(300)
    frame["y"] = frame.x0**2 + frame.x1 + rng.normal(size=300)
    assert_refused("formula", r"I\(x0 \*\* 2\)", "y ~ x0 + x0^2 + x1", frame)


@pytest.mark.parametrize("term", ["I(packs.fillna(0))", "np.where(packs.isna(), 0, packs)"])
def test_a_term_may_fill_its_own_gaps(term):
    rng, frame = normal(400, 1)
    frame["packs"] = np.where(rng.random(400) < 0.5, rng.gamma(4, 1, 400), np.nan)
    frame["y"] = 0.5 * frame.packs.fillna(0) + rng.normal(size=400)
    idata = fit(f"y ~ x0 + {term}", frame)
    assert_effect(idata, term, 0.5)
    np.testing.assert_allclose(pe.predict(idata, frame)["mu_map"], pe.predict(idata)["mu_map"])
    with pytest.raises(pe.InputError, match="Missing values .* 'packs'"):
        fit("y ~ x0 + I(packs > 2)", frame)


def test_a_spline_goes_on_as_its_tangent():
    rng, frame = normal(200, 1)
    idata = fit("y ~ bs(x0, df=5)", frame.assign(y=np.sin(frame.x0) + 0.1 * rng.normal(size=200)))
    for end, way in ((frame.x0.max(), 1), (frame.x0.min(), -1)):
        steps = way * np.array([-1e-4, 0, 0.2, 0.4])
        curve = quietly(pe.predict, idata, pd.DataFrame({"x0": end + steps}))["mu_map"].values
        slopes = np.diff(curve) / np.diff(steps)
        np.testing.assert_allclose(slopes, slopes[0], atol=1e-3)


@pytest.mark.parametrize("term", ["log(`lambda`)", "log(lambda)"])
def test_a_column_may_be_called_by_one_of_pythons_words(term):
    rng, frame = normal(200, 1)
    frame["lambda"] = rng.lognormal(size=200)
    frame["y"] = np.log(frame["lambda"]) + rng.normal(size=200)
    assert_effect(fit(f"y ~ x0 + {term}", frame), "log(Q('lambda'))", 1)
