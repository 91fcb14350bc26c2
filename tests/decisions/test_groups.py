import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats
from support import MCSES, RAW, beta, codes, fit, regression

import proxeb_arviz as pe


@pytest.fixture(scope="module")
def blocks():
    rng = np.random.default_rng(0)
    sign = rng.choice([-1, 1], 40)
    X = sign * (
        np.sqrt(0.98) * rng.normal(size=(200, 8)).repeat(5, axis=1)
        + np.sqrt(0.02) * rng.normal(size=(200, 40))
    )
    return fit(X, X[:, 0] - 0.8 * X[:, 12] + rng.normal(size=200), draws=1000), sign


def test_correlated_blocks_are_found_aligned_and_selected(blocks):
    idata, sign = blocks
    decision = pe.select_groups(idata)
    assert list(decision["size"]) == [5] * 8
    assert list(np.flatnonzero(decision["selected"])) == [0, 2]
    assert decision["membership"].sel(coef="x12") == "x10|x11|x12|x13|x14"
    np.testing.assert_array_equal(decision["sign"], sign * sign[::5].repeat(5))
    sums = (
        (beta(idata) * idata.constant_data["coef_scale"].values * sign)
        .reshape(-1, 8, 5)
        .sum(axis=-1)
    )
    threshold = 2.5 * np.median(sums.std(axis=0, ddof=1))
    np.testing.assert_allclose(decision["activation"], np.mean(np.abs(sums) >= threshold, axis=0))


def test_diagnose_suggests_the_group_rule_only_where_it_finds_more(blocks):
    assert "correlated" in codes(blocks[0]) - codes(fit(*regression()))


@pytest.mark.parametrize("groups", [None, list("abcde"), [["c0"], ["c3"]]])
def test_groups_of_one_are_select(groups):
    idata = fit(*regression(), unpenalized="c4", standardize=False)
    single, grouped = pe.select(idata, [2, 3]), pe.select_groups(idata, groups, [2, 3])
    for name in single:
        np.testing.assert_allclose(grouped[name], single[name])


def test_a_factor_is_judged_by_its_contribution_whatever_its_baseline():
    X, y = regression(300)
    level = np.arange(300) % 4
    y, results = y + np.array([0.0, 0.9, -0.9, 0.0])[level], []
    for names in ("abcd", "dabc"):
        frame = X.assign(
            real=np.array(list(names))[level], null=np.array(list("uvwxyz"))[np.arange(300) // 50]
        )
        results.append(pe.select_groups(fit(frame, y, theta=1e-3, draws=2000), "factors"))
        assert list(results[-1]["selected"].sel(group=["real", "null"])) == [True, False]
    xr.testing.assert_allclose(
        *(abs(r["scaled_map"]).sel(group="real") for r in results), rtol=1e-3
    )


def test_bad_groups_are_explained(small):
    for groups, message in (
        ([["c0", "c1"], ["c1"]], "overlap"),
        (["a", "b"], "2 labels"),
        ({"g": ["zz"]}, "'zz'"),
    ):
        with pytest.raises(pe.InputError, match=message):
            pe.select_groups(small, groups)


def test_the_adaptive_prior_warns_when_it_picks_among_look_alikes(blocks):
    X, y = blocks[0].constant_data["X"], blocks[0].observed_data["y"]
    with pytest.warns(pe.DataWarning, match="arbitrary.*select_groups"):
        fit(X, y, prior=pe.AdaptiveLaplace())


def orthonormal(n, p):
    return np.linalg.qr(np.random.default_rng(0).normal(size=(n, p)))[0] * np.sqrt(n)


def test_a_null_group_of_any_size_passes_as_often_as_one_null_coefficient():
    X = orthonormal(100, 21)
    y = np.random.default_rng(1).normal(size=100)
    idata = fit(X, y - X @ X.T @ y / 100, sigma=1, theta=1e-6, draws=4000, **RAW)
    decision = pe.select_groups(idata, [range(10), range(10, 15), range(15, 20)])
    assert abs(decision["threshold"] - 2.5 / np.sqrt(100)) < MCSES * decision["threshold_mcse"]
    # The threshold's own error moves the rate by the density at it, for at most ten columns.
    error = decision["activation_mcse"] + 0.9 * decision["threshold_mcse"]
    assert (abs(decision["activation"] - 2 * stats.norm.sf(2.5)) < MCSES * error).all()


def test_one_unpenalised_member_keeps_a_group_and_one_constant_member_does_not_drop_it():
    X, y = regression()
    with pytest.warns(pe.DataWarning, match="Constant"):
        idata = fit(X.assign(k=1.0), y, unpenalized="c4")
    decision = pe.select_groups(idata, {"kept": ["c3", "c4"], "real": ["c0", "k"]})
    assert decision["selected"].sel(group=["kept", "real"]).all()


def test_clusters_merge_on_their_average_correlation():
    chain = np.linalg.cholesky(
        linalg.toeplitz([1, 0.8, 0.5]) + np.diag([0.05, 0], 1) + np.diag([0.05, 0], -1)
    )
    X = orthonormal(100, 4)
    idata = fit(X[:, :3] @ chain.T, X[:, 0] + X[:, 3], **RAW)
    assert list(pe.select_groups(idata, min_correlation=0.7)["size"]) == [2, 1]
    assert list(pe.select_groups(idata, min_correlation=0.6)["size"]) == [3]
