import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st
from support import MCSES, beta, fit, mcse, regression

import proxeb_arviz as pe


def posterior(up, down=0.0, seed=0, exact=True):
    """Independent draws that are positive and negative in these shares, exactly or on average."""
    rng, shape = np.random.default_rng(seed), (1000, len(up))
    u = rng.permuted(np.tile(np.arange(0.5, 1000)[:, None] / 1000, len(up)), axis=0)
    u = u if exact else rng.random(shape)
    values = rng.uniform(1, 2, shape) * (1.0 * (u < up) - (u > 1 - np.asarray(down)))
    return xr.Dataset({"w": (("chain", "draw", "feature"), values.reshape(4, 250, -1))})


def test_the_rule_by_hand():
    draws = posterior([0.6, 0.0, 1.0, 0.9, 0.45, 0.0], [0.0, 0.98, 0.0, 0.05, 0.45, 0.0])
    decision = pe.select(draws, var_name="w", fdr=[0.005, 0.05, 0.2, 0.45])
    np.testing.assert_allclose(decision["inclusion"], [0.6, 0.98, 1, 0.95, 0.9, 0])
    np.testing.assert_allclose(decision["false_sign_rate"], [0.4, 0.02, 0, 0.1, 0.55, 1])
    lists = [list(np.flatnonzero(row)) for row in decision["selected"]]
    assert lists == [[2], [1, 2, 3], [0, 1, 2, 3], [0, 1, 2, 3]]
    np.testing.assert_allclose(decision["expected_fdr"], [0, 0.04, 0.13, 0.13])
    np.testing.assert_allclose(
        decision["inclusion_mcse"], np.nan_to_num(mcse(draws["w"].values != 0))
    )
    xr.testing.assert_allclose(decision.sel(fdr=0.05), pe.select(draws, var_name="w", fdr=0.05))


@given(st.lists(st.integers(0, 100), min_size=2, max_size=8), st.floats(0.01, 0.6))
def test_no_longer_list_keeps_the_rate(percents, fdr):
    decision = pe.select(posterior([*np.divide(percents, 100), 0]), var_name="w", fdr=fdr)
    rates = np.sort(decision["false_sign_rate"].values)
    allowed = [
        k for k in range(1, len(rates)) if rates[:k].mean() <= fdr + 1e-12 and rates[k - 1] < 0.5
    ]
    assert decision["selected"].sum() == max(allowed, default=0)


@pytest.mark.parametrize("up", [[1, 1, 1, 0.81, 0], [1] * 12 + [0.52], [1, 1, 1, 1, 0.8, 0.79]])
def test_the_distance_foretells_how_often_another_run_decides_otherwise(up):
    """Against the budget, against one half, and against a rival."""
    runs = [
        pe.select(posterior(up, seed=s, exact=False), var_name="w", fdr=0.05) for s in range(60)
    ]
    j = int(np.flatnonzero(np.less(up, 1))[0])
    signed = [float(r["decision_distance"][j] * (2 * r["selected"][j] - 1)) for r in runs]
    assert abs(np.log(np.std(signed, ddof=1))) < MCSES / np.sqrt(2 * 59)
    assert min(signed) < 0 < max(signed)
    assert min(float(run["decision_distance"][0]) for run in runs) > 10


def test_each_rule_refuses_the_others_draws_and_arguments(small):
    spike = fit(*regression(), prior=pe.SpikeSlab())
    for call, message in (
        (lambda: pe.select(small, fdr=0.05), "exact zeros.*SpikeSlab"),
        (lambda: pe.credible_sets(small), "exact zeros.*SpikeSlab"),
        (lambda: pe.select(spike, k=2.5), "two gates have no meaning.*fdr=0.05"),
        (lambda: pe.summary(spike, cost_ratio=3), "two gates"),
        (lambda: pe.select(spike, k=2, fdr=0.1), "not both"),
        (lambda: pe.select(spike, fdr=1), "fdr must be"),
        (lambda: pe.summary(spike, fdr=[0.1, 0.2]), "one fdr"),
        (lambda: pe.select(spike.sel(coef=["c0", "c1"])), "sliced away"),
    ):
        with pytest.raises(pe.InputError, match=message):
            call()


def test_a_constant_column_is_no_exact_zero():
    X, y = regression()
    with pytest.warns(pe.DataWarning, match="Constant"):
        idata = fit(X.assign(k=1.0), y)
    with pytest.raises(pe.InputError, match="exact zeros"):
        pe.select(idata, fdr=0.05)


def test_unpenalised_columns_are_kept_and_do_not_dilute_the_rate():
    idata = fit(*regression(), prior=pe.SpikeSlab(), unpenalized=["c0", "c4"])
    decision = pe.select(idata)
    assert list(decision["selected"]) == [True, True, False, False, True]
    assert decision["expected_fdr"] == decision["false_sign_rate"][1]
    assert (beta(idata)[..., 4] != 0).all()
