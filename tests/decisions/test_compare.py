import numpy as np
import pytest
from scipy import stats
from support import beta, fit, mcse, regression

import proxeb_arviz as pe


def test_differences_are_in_monte_carlo_errors(small):
    X, y = regression()
    theta = small.calibration["theta"]
    again = fit(X.iloc[:, ::-1], y, theta=theta, draws=700, chains=3, random_seed=9)
    wider = fit(X, y, theta=theta, sigma=1.3 * small.calibration["sigma"], draws=1000)
    comparison = pe.compare_fits({"first": small, "again": again, "wider": wider})
    assert list(comparison["agrees"]) == [True, True, False]
    a, b = beta(small), beta(again)[..., ::-1]
    row = comparison.sel(fit="again")
    np.testing.assert_allclose(
        row["z_mean"], (b.mean((0, 1)) - a.mean((0, 1))) / np.hypot(mcse(a), mcse(b))
    )
    np.testing.assert_allclose(row["sd_ratio"], b.std((0, 1), ddof=1) / a.std((0, 1), ddof=1))
    table = pe.compare_table(comparison)
    assert table.loc["wider", "median_sd_ratio"] == pytest.approx(1.3, abs=0.1)
    assert pe.compare_table(comparison, "coef").loc[("c1", "again"), "mean"] == pytest.approx(
        b[..., 1].mean()
    )


def test_fits_of_other_coefficients_are_refused(small):
    X, y = regression()
    with pytest.raises(pe.InputError, match="do not share 'c4'"):
        pe.compare_fits({"a": small, "b": fit(X.drop(columns="c4"), y)})


def like(small, draws):
    return pe.align(draws, like=small)


def test_a_shift_in_the_mean_alone_is_a_disagreement(small):
    moved = like(small, beta(small) + [0, 0, 0, 8, 0] * mcse(beta(small)))
    comparison = pe.compare_fits({"first": small, "moved": moved}).sel(fit="moved")
    np.testing.assert_allclose(comparison["z_mean"], [0, 0, 0, 8 / np.sqrt(2), 0], atol=1e-6)
    assert not comparison["agrees"]
    assert 2 * stats.norm.sf(comparison["z_limit"]) * 10 == pytest.approx(0.001)  # Ten z-scores.


def test_the_comparisons_figures_on_independent_normal_draws(small):
    draws = np.random.default_rng(0).normal(size=(4, 5000, 5))
    comparison = pe.compare_fits({"a": like(small, draws)}, ci_prob=0.8)
    row = comparison.sel(fit="a")
    np.testing.assert_allclose(row["mcse_sd"], 1 / np.sqrt(2 * 20_000), rtol=0.1)
    np.testing.assert_allclose([row["lower"], row["upper"]], np.quantile(draws, [0.1, 0.9], (0, 1)))
    np.testing.assert_allclose(row["map"], small.point_estimate["beta_map"])


def test_the_table_has_the_worse_ess_and_changes_in_both_directions(small):
    draws = beta(small).copy()
    draws[..., 1] -= draws[..., 1].mean()  # No longer selected.
    draws[..., 2] *= np.exp(np.sin(np.arange(1000) / 60))  # Its tails now mix slowly.
    comparison = pe.compare_fits({"first": small, "other": like(small, draws)})
    row, other = pe.compare_table(comparison).loc["other"], comparison.sel(fit="other")
    assert row["decides_otherwise"] == "c1"
    assert row["min_ess"] == other["ess_tail"].min() < other["ess_bulk"].min()
