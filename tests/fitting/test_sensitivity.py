import numpy as np
import pytest
from support import fit, regression

import proxeb_arviz as pe


def test_sensitivity_to_sigma_equals_refitting_by_hand(small):
    result = pe.sensitivity(small, sigma=[0.5, "mad"], draws=200)
    for position, sigma in enumerate([0.5, "mad"]):
        by_hand, row = fit(*regression(), sigma=sigma), result.isel(sigma=position)
        assert float(row["sigma"]) == pytest.approx(float(by_hand.calibration["sigma"]))
        assert float(row["theta"]) == pytest.approx(float(by_hand.calibration["theta"]))
        np.testing.assert_allclose(row["beta_map"], by_hand.point_estimate["beta_map"], atol=1e-8)
        np.testing.assert_allclose(row["activation"], pe.select(by_hand)["activation"])


def test_more_smoothing_and_a_longer_step_each_widen_the_posterior():
    idata = fit(*regression(), sampler="myula", theta=15.0, draws=20_000)
    for setting in ({"moreau_ratio": [0.5, 4]}, {"step_factor": [0.1, 1.0]}):
        result = pe.sensitivity(idata, **setting).sel(coef="c4")
        error = result["posterior_sd"] / np.sqrt(result["ess"])
        assert np.diff(result["posterior_sd"])[0] > 4.5 * np.hypot(*error.values)


def test_sensitivity_varies_exactly_one_setting(small):
    with pytest.raises(pe.InputError, match="exactly one"):
        pe.sensitivity(small, sigma=[1], step_factor=[0.5])
