"""A factor, or a group, is one predictor to every decision."""

import numpy as np
import pandas as pd
import pytest
from support import MCSES, beta, fit

import proxeb_arviz as pe

SITE = np.arange(240) % 12


def data(effect):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(240, 6)), columns=[*"uvwxyz"])
    return X, X["u"] + effect * (SITE == 0) + rng.normal(size=240)


def named(X, letters="abcdefghijkl"):
    return X.assign(site=np.array([*letters])[SITE])


@pytest.mark.parametrize("prior", [pe.SpikeSlab(), pe.SpikeSlab(background=True)])
def test_a_factors_inclusion_does_not_depend_on_its_baseline(prior):
    X, y = data(0.65)
    found = [
        pe.select_groups(fit(*given, prior=prior, draws=3000)).sel(group=name)
        for name, given in (
            ("site", (named(X), y)),
            ("site", (named(X, "zbcdefghijkl"), y)),
            (
                "C(site, contr.sum)",
                ("r ~ u + v + w + x + y + z + C(site, contr.sum)", named(X).assign(r=y)),
            ),
        )
    ]
    assert 0.1 < found[0]["inclusion"] < 0.95
    for other in found[1:]:
        error = np.hypot(found[0]["inclusion_mcse"], other["inclusion_mcse"])
        assert abs(found[0]["inclusion"] - other["inclusion"]) < MCSES * error


def test_a_factor_counts_once_in_the_list_the_sets_and_the_answer():
    X, y = data(2)
    idata = fit(named(X, "zbcdefghijkl"), y, prior=pe.SpikeSlab(), draws=1000)
    decision, sets = pe.select(idata), pe.credible_sets(idata)
    assert decision["selected"].values.tolist() == [True, *[False] * 5, *[True] * 11]
    rates = decision["false_sign_rate"][0], 1 - decision["inclusion"][-1]
    assert decision["expected_fdr"] == pytest.approx(np.mean(rates))
    assert sets["size"].values.tolist() == [1, 1]
    assert len(set(sets["membership"].values[6:])) == 1
    assert "2 of 7 predictors are selected." in pe.report(idata).html


def test_a_groups_inclusion_is_that_of_any_member_and_lone_columns_decide_as_before():
    X, y = data(0)
    X["v"] = X["u"] + 0.02 * X["v"]
    idata = fit(X, y, prior=pe.SpikeSlab(), draws=1000)
    pair = pe.select_groups(idata, fdr=[0.01, 0.2]).sel(group="u|v")
    assert pair["inclusion"] == (beta(idata)[..., :2] != 0).any(axis=-1).mean()
    assert pair["selected"].all()
    assert not pe.select(idata)["selected"].any()
    alone = pe.select_groups(idata, [[name] for name in X], fdr=0.3)
    np.testing.assert_allclose(
        alone["false_sign_rate"], pe.select(idata, fdr=0.3)["false_sign_rate"]
    )
    with pytest.raises(pe.InputError, match="needs draws that hold exact zeros"):
        pe.select_groups(fit(*data(0)), fdr=0.05)


def test_what_enters_together_and_what_does_not(tmp_path):
    X, y = data(0)
    frame = named(X).assign(r=y)

    def together(*given, **settings):
        idata = pe.load(pe.save(fit(*given, draws=50, **settings), tmp_path / "fit.nc"))
        on = beta(pe.extend(idata, 1000, progressbar=False)) != 0
        return len(np.unique(on.reshape(-1, on.shape[-1]), axis=1).T)

    assert together("r ~ u + bs(v, df=4) + site", frame, prior=pe.SpikeSlab()) == 3
    assert together(frame, "r", prior=pe.SpikeSlab(groups={"g": ["v", "w", "site"]})) == 5
    assert together(frame, "r", prior=pe.SpikeSlab(), constraints=pe.nonnegative()) == 17
    with pytest.raises(pe.InputError, match="group 'g' has a column with a bound"):
        fit(X, y, prior=pe.SpikeSlab(groups={"g": ["v", "w"]}), constraints=pe.nonnegative())


@pytest.mark.parametrize(
    ("odds", "message"),
    [({"u": 0}, "must be positive"), ({"t": 2}, "names 't', which is not"), ([1, 2], "6 columns")],
)
def test_bad_odds_are_refused(odds, message):
    with pytest.raises(pe.InputError, match=message):
        fit(*data(0), prior=pe.SpikeSlab(odds=odds))
