import numpy as np
import pytest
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
