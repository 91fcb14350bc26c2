"""The family, the prior and the slab follow the data, unless they are named."""

import json

import numpy as np
import pandas as pd
import pytest
from support import assert_same_posterior, beta, chosen, classification, counted, fit, regression

import proxeb_arviz as pe
from proxeb_arviz.cli import main
from simulations import messy

X, Y = regression(80)
LABELS = classification()[1]
GRADES = pd.cut(Y, [-np.inf, 2, 4, np.inf], labels=["low", "middle", "high"])
TIMES = counted("cox")[1]
EVENT = np.arange(80) % 4 > 0
WIDE = pe.datasets.simulate_study1(60, 200, snr=20, random_seed=0).X[:, :60]
WIDE_Y = 3 * WIDE[:, 0] + np.random.default_rng(0).normal(size=60)

PLAIN_FAMILIES = {
    "text": ("bernoulli", (X, LABELS), {}),
    "booleans": ("bernoulli", (X, LABELS == "yes"), {}),
    "1 and 2": ("bernoulli", (X, 1.0 + (LABELS == "yes").to_numpy()), {}),
    "a column's name": ("bernoulli", (X.assign(y=LABELS.astype("category")), "y"), {}),
    "a formula's comparison": (
        "bernoulli",
        ("I(y > 0) ~ c0 + c1", X.assign(y=(LABELS == "yes") * 3)),
        {},
    ),
    "grades": ("ordinal", (X, GRADES), {}),
    "grades that are numbers": ("ordinal", (X, GRADES.cat.rename_categories([1, 2, 3])), {}),
    "grades in a formula": ("ordinal", ("y ~ c0 + c1 - 1", X.assign(y=GRADES)), {}),
    "event": ("cox", (X, TIMES), {"event": EVENT}),
    "trials": ("binomial", counted("binomial"), {"trials": 2 + np.arange(80) % 7}),
}


@pytest.mark.parametrize("case", PLAIN_FAMILIES)
def test_the_family_follows_a_plain_response(case, tmp_path):
    family, data, columns = PLAIN_FAMILIES[case]
    idata = pe.load(pe.save(fit(*data, **columns), tmp_path / "fit.nc"))
    np.testing.assert_array_equal(beta(idata), beta(fit(*data, family=family, **columns)))
    np.testing.assert_array_equal(beta(idata), beta(pe.refit(idata)))
    (record,) = json.loads(idata.attrs["adaptations"])
    assert (record["code"], record["argument"]) == ("family", f"family={family!r}")


@pytest.mark.parametrize("case", ["text", "grades that are numbers", "event"])
def test_the_folds_keep_the_family_that_was_chosen(case):
    family, data, columns = PLAIN_FAMILIES[case]
    plain, named = (
        pe.validate(fit(*data, draws=50, **columns, **given), folds=2, progressbar=False)["score"]
        for given in ({}, {"family": family})
    )
    np.testing.assert_array_equal(plain, named)


@pytest.mark.parametrize("named", [{"family": "gaussian"}, {"sigma": 0.5}])
def test_two_values_are_a_number_if_the_noise_is_named(named):
    with pytest.warns(pe.DataWarning, match="only two values"):
        idata = fit(X, LABELS == "yes", **named)
    assert (chosen(idata), json.loads(idata.attrs["settings"])["family"]) == ([], "gaussian")


def test_a_family_that_cannot_be_fitted_names_both_ways_on():
    with pytest.raises(pe.InputError, match="two values.*keep_rows=True.*family='gaussian'"):
        fit(X, LABELS == "yes", keep_rows=False)


def test_each_of_many_responses_chooses_for_itself():
    fits = pe.fit_many(
        X, {"number": Y, "flag": 1.0 * (LABELS == "yes")}, draws=50, check_convergence=False
    )
    assert {name: chosen(idata) for name, idata in fits.items()} == {
        "number": [],
        "flag": ["family"],
    }


@pytest.mark.filterwarnings("ignore:The response has only two values")
def test_a_regressor_stays_one():
    model = pe.ProxEBRegressor(random_state=1).fit(X, 1.0 * (LABELS == "yes"))
    assert model.predict(X).mean() == pytest.approx((LABELS == "yes").mean(), abs=0.01)


def test_the_prior_is_the_papers_while_rows_outnumber_penalised_columns():
    idata = fit(WIDE, WIDE_Y)
    assert chosen(idata) == ["prior"]
    np.testing.assert_array_equal(beta(idata), beta(fit(WIDE, WIDE_Y, prior=pe.SpikeSlab())))
    assert fit(WIDE, WIDE_Y, unpenalized=[5]).attrs["decision_rule"] == "gates"


@pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")
@pytest.mark.parametrize(
    "named",
    [
        {"prior": pe.Laplace()},
        {"theta": 5.0},
        {"theta": pe.SAPG()},
        {"learning_rate": 1.0},
        {"sampler": "myula", "tune": 10},
        {"constraints": pe.simplex()},
    ],
    ids=str,
)
def test_what_only_the_papers_method_has_names_it(named):
    idata = fit(WIDE, WIDE_Y, **named)
    assert "prior" not in chosen(idata)
    assert idata.attrs["decision_rule"] == "gates"


@pytest.mark.parametrize(
    "ask",
    [
        lambda idata: pe.select(idata, k=2),
        lambda idata: pe.effects(idata, pi_star=0.5),
        lambda idata: pe.sensitivity(idata, sigma=[1, 2]),
        pe.plot_gates,
        pe.plot_decision_grid,
        pe.plot_sapg,
        pe.audit_smoothing,
        pe.to_stan,
    ],
)
def test_asking_a_wide_fit_for_the_papers_rule_names_its_prior(ask):
    with pytest.raises(pe.InputError, match=r"prior=pe\.Laplace\(\)"):
        ask(fit(WIDE, WIDE_Y, draws=20))


def test_a_fold_with_fewer_rows_chooses_its_own_prior():
    idata = fit(WIDE[:, :40], WIDE_Y)
    assert chosen(idata) == []
    folds = pe.validate(idata, folds=2, k=2.0, progressbar=False)
    named = pe.validate(fit(WIDE[:, :40], WIDE_Y, prior=pe.SpikeSlab()), folds=2, progressbar=False)
    np.testing.assert_array_equal(folds["mu_mean"], named["mu_mean"])


def test_the_methods_name_a_chosen_family_once():
    methods = pe.report(fit(X, LABELS)).html.partition("A methods paragraph")[2]
    assert methods.count("We fitted") == 1
    assert "We chose that model because the response has two values." in methods


def test_each_choice_is_said_in_one_line_and_in_the_report(capsys):
    idata = fit(WIDE, WIDE_Y, progressbar=True)
    sentence = (
        "We fitted a spike-and-slab prior, because the 60 rows do not outnumber the 60 penalised "
        "columns."
    )
    assert capsys.readouterr().err.splitlines().count(f"proxeb: {sentence}") == 1
    assert pe.report(idata).html.count(sentence) == 2  # In the answer, and in the methods.


@pytest.mark.parametrize(
    ("flags", "family"),
    [
        (["-r", "flag", "--drop", "time,status,grade"], "bernoulli"),
        (["-r", "flag", "--event", "no", "--drop", "time,status,grade"], "bernoulli"),
        (["-r", "time", "--event", "status=dead", "--drop", "flag,grade"], "cox"),
        (["-r", "grade", "--levels", "low,middle,high", "--drop", "flag,time,status"], "ordinal"),
    ],
)
def test_the_command_follows_the_response_too(flags, family, tmp_path, capsys):
    table = X.assign(flag=LABELS, time=TIMES, status=np.where(EVENT, "dead", "alive"), grade=GRADES)
    table.to_csv(tmp_path / "data.csv", index=False)
    printed = []
    for named in ([], ["--family", family]):
        command = ["fit", str(tmp_path / "data.csv"), "--seed", "1", "--format", "csv", *flags]
        assert main([*command, *named]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


def test_a_background_is_added_where_every_column_has_a_small_effect():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(500, 120))
    sound = Z[:, 0] + Z[:, 1] + rng.normal(size=500)
    y = sound + Z @ rng.normal(0, 0.08, 120)
    idata = fit(Z, y, prior=pe.SpikeSlab())
    assert chosen(idata) == ["background"]
    np.testing.assert_array_equal(beta(idata), beta(fit(Z, y, prior=pe.SpikeSlab(background=True))))
    assert chosen(fit(Z, sound, prior=pe.SpikeSlab())) == []


def test_intervals_cover_the_small_effects_of_a_background():
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(150, 200)), rng.normal(0, 0.15, 200)
    table = pe.effects(fit(X, X @ truth + rng.normal(size=150)))
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    assert abs(covered.mean() - 0.95) < 4 * np.sqrt(0.95 * 0.05 / len(truth))


def test_a_huge_effect_leaves_the_others_the_posterior_that_they_have_without_it(tmp_path):
    Z, y, truth, _ = messy.one_huge_effect(np.random.default_rng(0))
    huge = int(truth.argmax())
    idata = pe.load(pe.save(fit(Z, y, prior=pe.SpikeSlab()), tmp_path / "fit.nc"))
    assert chosen(idata) == ["dominant_effect"]
    flat = fit(Z, y - 25 * Z[:, huge], prior=pe.SpikeSlab(), unpenalized=[huge])
    others = (truth != 0) & (truth != 25)
    assert_same_posterior(*(part.isel(coef=others) for part in (idata, flat)))
    assert pe.effects(idata)["role"].iloc[huge] == "selected"
    assert f"x{huge}" in pe.credible_sets(idata)["lead"]
    assert pe.extend(idata, 10, progressbar=False).posterior.sizes["draw"] == 210


def test_a_huge_factor_is_still_one_predictor():
    Z, y, _, _ = messy.ordinary(np.random.default_rng(0))
    site = np.arange(600) % 4
    frame = pd.DataFrame(Z[:, :20]).assign(
        site=pd.Categorical(site), ward=pd.Categorical(np.arange(600) // 7 % 3)
    )
    idata = fit(frame, y + np.array([0, 0, 50, -30])[site] + Z[:, 0], prior=pe.SpikeSlab())
    table = pe.effects(idata)
    assert chosen(idata) == ["dominant_effect"]
    assert (table.loc[["site[1]", "site[2]", "site[3]"], "role"] == "selected").all()
    assert table.loc[["site[1]", "site[2]", "site[3]"], "credible_set"].nunique() == 1
    assert (table.loc[["ward[1]", "ward[2]"], "role"] == "not selected").all()


def test_a_huge_effect_that_may_lie_on_a_copy_stays_in_the_slab():
    Z, y, truth, _ = messy.one_huge_effect(np.random.default_rng(0))
    copy = Z[:, truth.argmax()] + 1e-3 * np.random.default_rng(1).normal(size=200)
    assert chosen(fit(np.c_[Z, copy], y, prior=pe.SpikeSlab())) == []
