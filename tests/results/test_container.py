import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from support import beta, fit, groups, regression

import proxeb_arviz as pe

LEGACY = az.__version__.startswith("0.")


def test_the_container_is_arvizs_own_with_the_promised_layout():
    X, y = regression()
    idata = fit(
        X.set_axis(X.index + 100), y.to_numpy(), log_likelihood=True, constraints=pe.sum_to_zero()
    )
    assert type(idata) is (az.InferenceData if LEGACY else xr.DataTree)
    promised = {
        "posterior": {"beta": ("chain", "draw", "coef"), "intercept": ("chain", "draw")},
        "sample_stats": {"lp": ("chain", "draw")},
        "observed_data": {"y": ("obs",)},
        "constant_data": {
            "X": ("obs", "coef"),
            "coef_scale": ("coef",),
            "hard_A": ("hard_constraint", "coef"),
        },
        "calibration": {
            "sigma": (),
            "theta": (),
            "theta_mcse": (),
            "theta_path": ("iteration",),
            "bound_hits": (),
        },
        "point_estimate": {"beta_map": ("coef",), "kkt_residual": ()},
        "log_likelihood": {"y": ("chain", "draw", "obs")},
    }
    for group, variables in promised.items():
        assert {name: groups(idata)[group][name].dims for name in variables} == variables
    np.testing.assert_allclose(idata.constant_data["coef_scale"], X.std(ddof=0))
    np.testing.assert_array_equal(idata.constant_data["X"].sel(obs=103), X.iloc[3])


def test_arviz_shows_the_coefficients_names(small):
    assert "beta[c3]" in az.summary(small).index
    assert az.ess(small)["beta"].sel(coef="c3") > 400
    for plot, options in (
        (az.plot_forest, {}),
        (az.plot_trace, {"compact": False} if LEGACY else {}),
    ):
        plot(small, **options)
        plt.gcf().canvas.draw()
        assert any("c3" in text.get_text() for text in plt.gcf().findobj(plt.Text))
        plt.close("all")


def test_a_sliced_fit_is_reduced_correctly_or_refused(small):
    thinned = small.isel(draw=slice(None, None, 2))
    np.testing.assert_allclose(pe.summary(thinned)["mean"], beta(small)[:, ::2].mean(axis=(0, 1)))
    subset = small.sel(coef=["c1", "c0"])
    np.testing.assert_allclose(
        pe.summary(subset)["map"], small.point_estimate["beta_map"].values[[1, 0]]
    )
    with pytest.raises(pe.InputError, match="sliced away"):
        pe.predict(subset)
