"""Averages of predictions, against closed forms and against a loop over ``predict``."""

import tracemalloc

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse, special, stats
from support import MCSES, assert_means, fit, mcse

import proxeb_arviz as pe
from proxeb_arviz.contrasts import averages

pytestmark = pytest.mark.filterwarnings("ignore::proxeb_arviz.DataWarning")
DRAWS = ("chain", "draw")


def trial(n=300, seed=0):
    """A drug whose effect grows with age, and the linear predictor."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.normal(60, 10, n), "drug": rng.integers(0, 2, n)})
    table["sex"] = rng.choice(["f", "m"], n)
    table["site"] = np.arange(n) % 15
    linear = table["drug"] * (1 + 0.05 * (table["age"] - 60)) + 0.03 * (table["age"] - 60) - 0.5
    return table, linear.to_numpy(), rng


TABLE, LINEAR, RNG = trial()
NORMAL = TABLE.assign(y=LINEAR + RNG.normal(size=300))
YES = TABLE.assign(y=RNG.random(300) < special.expit(LINEAR))
COUNTS = TABLE.assign(years=RNG.uniform(1, 3, 300)).pipe(
    lambda table: table.assign(y=RNG.poisson(table["years"] * np.exp(LINEAR)))
)
GRADES = TABLE.assign(y=np.digitize(LINEAR + RNG.logistic(size=300), [-1, 1]))
TIMES = TABLE.assign(y=RNG.exponential(np.exp(-LINEAR)), died=RNG.random(300) < 0.8)
SHARES = 1.0 + 3 * (TABLE["age"] > 60)
FORMULA = "y ~ drug * age + sex"


def by_predict(idata, table, name="mu", weights=None, **given):
    """Set the drug in every row, predict, and average."""
    weights = xr.DataArray(
        np.ones(len(table)) if weights is None else np.array(weights), dims="obs"
    )
    copies = (pe.predict(idata, table.assign(drug=value), **given)[name] for value in (0, 1))
    return xr.concat([copy.weighted(weights).mean("obs") for copy in copies], "value")


def test_adjusted_means_are_those_of_least_squares():
    idata = fit("y ~ drug * age", NORMAL, unpenalized=["drug", "age", "drug:age"], draws=1000)
    found = pe.contrast(idata, "drug")
    X = np.column_stack([np.ones(300), TABLE["drug"], TABLE["age"], TABLE["drug"] * TABLE["age"]])
    estimate, (squares,), *_ = np.linalg.lstsq(X, NORMAL["y"])
    age = TABLE["age"].mean()
    rows = np.array([[1, 0, age, 0], [1, 1, age, age], [0, 1, 0, age]])
    draws = np.dstack([found["mean"], found["difference"]])
    assert_means(draws, rows @ estimate)
    variance = np.diag(rows @ np.linalg.inv(X.T @ X) @ rows.T) * squares / (300 - 4 - 2)
    assert_means((draws - rows @ estimate) ** 2, variance)
    assert len(az.summary(found)) == 4


CASES = {
    "logistic": (FORMULA, YES, {}, None),
    "sampling weights": (FORMULA, YES, {"sampling_weights": SHARES}, SHARES),
    "frequencies": (FORMULA, YES, {"weights": SHARES}, SHARES),
    "precisions": (FORMULA, NORMAL, {"weights": SHARES, "accept": "sampling_weights"}, None),
    "offset": (f"{FORMULA} + offset(log(years))", COUNTS, {"family": "poisson"}, None),
    "grades": (FORMULA, GRADES, {"family": "ordinal"}, None),
    "random slopes": (f"{FORMULA} + (1 + drug | site)", YES, {}, None),
    "normal slopes": (f"{FORMULA} + (1 + drug | site)", NORMAL, {}, None),
    "curves": (FORMULA, YES, {"curves": True}, None),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_it_is_the_average_of_predict_draw_for_draw(case, tmp_path):
    formula, table, settings, weights = CASES[case]
    idata = fit(formula, table, draws=20, tune=20, **settings)
    found = pe.contrast(pe.load(pe.save(idata, tmp_path / "fit.nc")), "drug", shrunk=True)
    expected = by_predict(idata, table, weights=weights).transpose(*found["mean"].dims)
    np.testing.assert_allclose(found["mean"], expected, atol=1e-9)
    np.testing.assert_allclose(found["ratio"][:, :, 0], expected[:, :, 1] / expected[:, :, 0])


def test_a_propensity_score_stays_as_it_was():
    table = YES.assign(drug=1 * (TABLE["age"] + 10 * RNG.normal(size=300) > 60))
    idata = fit(table.drop(columns="site"), "y", treatment="drug", draws=20)
    assert "propensity_effect" in idata.posterior
    expected = by_predict(idata, table).transpose(*DRAWS, "value")
    np.testing.assert_allclose(pe.contrast(idata, "drug", shrunk=True)["mean"], expected)


@pytest.fixture(scope="module")
def logistic():
    return fit(FORMULA, YES, draws=50)


def test_subgroups_and_other_rows_are_averaged_alone(logistic):
    women = YES[YES["sex"] == "f"]
    expected = by_predict(logistic, women).transpose(*DRAWS, "value")
    by_sex = pe.contrast(logistic, "drug", by="sex", shrunk=True)
    np.testing.assert_allclose(by_sex["mean"].sel(sex="f"), expected)
    given = pe.contrast(logistic, "drug", by=YES["sex"].rename("who"), shrunk=True)
    np.testing.assert_allclose(given["mean"].sel(who="f"), expected)
    others = pe.contrast(logistic, "drug", women[["age", "sex"]], shrunk=True)
    np.testing.assert_allclose(others["mean"], expected)
    assert pe.contrast(logistic, "drug", by="age").sizes["age"] == 3
    ages = pe.contrast(logistic, "age")["value"]
    np.testing.assert_allclose(ages, TABLE["age"].quantile([0.25, 0.75]))


def test_two_copies_of_a_row_share_the_effect_of_an_unseen_cluster():
    idata = fit("y ~ drug + offset(log(years)) + (1 | site)", COUNTS, family="poisson", draws=20)
    found = pe.contrast(idata, "drug", COUNTS[:9].assign(site=np.nan), shrunk=True)
    np.testing.assert_allclose(np.log(found["ratio"]), idata.posterior["beta"])


def test_imputed_and_new_gaps_are_averaged_over():
    gappy = NORMAL.assign(age=NORMAL["age"].mask(np.arange(300) % 5 == 0))
    idata = fit(FORMULA, gappy, missing="impute", draws=40)
    for rows in (None, gappy):
        difference = pe.contrast(idata, "drug", rows)["difference"]
        assert abs(difference.mean() - 1) < MCSES * difference.std() < 0.7


def test_risks_and_restricted_means_follow_the_survival_curves():
    idata = fit("y ~ drug * age", TIMES, event="died", strata="sex", draws=100)
    found = pe.contrast(idata, "drug", time=1.0, shrunk=True)
    times = np.append(np.linspace(0.005, 0.995, 100), 1.0)
    curves = by_predict(idata, TIMES, "survival_mean", times=times, draws=False).values
    for name, expected in (
        ("mean", 1 - curves[:, -1]),
        ("restricted_mean", curves[:, :-1].mean(1)),
    ):
        draws = found[name].values
        assert (abs(draws.mean(axis=(0, 1)) - expected) < MCSES * np.sqrt(2) * mcse(draws)).all()
    with pytest.raises(pe.InputError, match="No row was followed beyond"):
        pe.contrast(idata, "drug", time=100)


def test_under_the_plain_call_it_agrees_with_the_table_and_takes_out_a_factor_s_pull():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("x")
    table["ward"] = rng.choice([*"abc"], 300)
    y = 0.25 * table["x0"] + 0.5 * (table["ward"] != "a") + rng.normal(size=300)
    idata = fit(table, y, draws=2000)
    unit = pe.contrast(idata, "x0", values=[0, 1])["difference"].quantile([0.5, 0.025, 0.975])
    row = pe.effects(idata).loc["x0", ["estimate", "lower", "upper"]].astype(float)
    np.testing.assert_allclose(unit, row, atol=0.01 * (row["upper"] - row["lower"]))

    theta = float(idata.calibration["theta"])
    flat = pe.refit(idata, unpenalized="ward", theta=theta, accept="confounding")
    ours, theirs = (pe.contrast(own, "ward")["difference"] for own in (idata, flat))
    shrunk = pe.contrast(idata, "ward", shrunk=True)["difference"]
    assert (abs(shrunk.mean(DRAWS) - theirs.mean(DRAWS)) > theirs.std(DRAWS)).all()
    assert (abs(ours.mean(DRAWS) - theirs.mean(DRAWS)) < theirs.std(DRAWS) / 3).all()
    np.testing.assert_allclose(ours.std(DRAWS), theirs.std(DRAWS), rtol=0.15)


def test_an_aligned_fit_and_a_sparse_matrix_give_the_same_averages():
    X = TABLE[["age", "drug"]].to_numpy(float)
    idata = fit(sparse.csr_array(X), YES["y"].to_numpy(), draws=20)
    ours = pe.contrast(idata, "x1", shrunk=True)
    posterior = xr.Dataset({name: idata.posterior[name] for name in ("beta", "intercept")})
    aligned = pe.align(posterior.drop_attrs(), like=idata)
    np.testing.assert_allclose(pe.contrast(aligned, "x1")["difference"], ours["difference"])
    linear = posterior["intercept"] + posterior["beta"].sel(coef="x0") * xr.DataArray(X[:, 0])
    np.testing.assert_allclose(ours["mean"][..., 0], special.expit(linear).mean("dim_0"))


def test_many_rows_take_little_memory_and_lose_nothing_to_sampling(logistic, monkeypatch):
    many = trial(100_000, seed=1)[0]
    exact = pe.contrast(logistic, "drug", many[:20_000])["difference"]
    monkeypatch.setattr(averages, "_BUDGET", 0)
    sampled = pe.contrast(logistic, "drug", many[:20_000])["difference"]
    assert 0 < abs(sampled - exact).max() < 0.1 * exact.std()
    tracemalloc.start()
    pe.contrast(logistic, "drug", many)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * len(many) * exact.size / 2


@pytest.mark.parametrize(
    ("column", "settings", "message"),
    [
        ("drugs", {}, "Did you mean 'drug'"),
        ("sex", {"values": ["f", "x"]}, "no level 'x'"),
        ("drug", {"values": [1, 1]}, "twice"),
        ("drug", {"by": "site"}, "none of the columns"),
        ("drug", {"time": 1}, "survival times"),
        ("drug", {"X_new": YES.assign(age=np.nan)}, "Missing values"),
    ],
)
def test_what_cannot_be_answered_is_refused(logistic, column, settings, message):
    with pytest.raises(pe.InputError, match=message):
        pe.contrast(logistic, column, **settings)


def test_a_value_beyond_the_data_is_doubted(logistic):
    with pytest.warns(pe.DataWarning, match="rests on the form of the model"):
        pe.contrast(logistic, "age", values=[60, 200])


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::proxeb_arviz.NoSignalWarning")  # The weakest sets count too.
def test_the_plain_call_s_intervals_cover():
    covered = []
    for seed in range(60):
        table, linear, rng = trial(400, seed)
        noise = pd.DataFrame(rng.normal(size=(400, 30))).add_prefix("x")
        table = table.drop(columns="site").join(noise).assign(y=linear / 3 + rng.normal(size=400))
        draws = pe.contrast(fit("y ~ . + drug:age", table), "drug", by="age")["difference"]
        thirds = pd.qcut(table["age"], 3)
        truth = ((1 + 0.05 * (table["age"] - 60)) / 3).groupby(thirds, observed=True).mean()
        lower, upper = draws.quantile([0.025, 0.975], DRAWS).values[:, 0]
        covered.append(np.mean((lower < truth) & (truth < upper)))
    assert np.mean(covered) > 0.95 - 3 * stats.sem(covered)
