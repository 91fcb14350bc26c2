"""Sampled sigma and theta under the priors that have no point mass."""

import numpy as np
import pytest
from scipy import stats
from support import RAW, assert_means, beta, codes, fit, regression

import proxeb_arviz as pe

pytestmark = pytest.mark.thorough

BOTH = {"sigma": "sample", "theta": "sample"}


@pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")
@pytest.mark.parametrize("update", ["coordinate", "block"])
@pytest.mark.parametrize("constraint", ["none", "soft", "hard"])
def test_the_joint_posterior_is_that_of_quadrature(update, constraint):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(7, 2)) + rng.normal(size=(7, 1))
    y = X @ [1.0, -0.5] + 0.6 * rng.normal(size=7)
    spread, axis = np.sqrt(y @ y / 7), np.sinh(np.linspace(-6, 6, 300))[:, None] * 0.04
    b, cell = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2), np.hypot(0.04, axis)
    cell = (cell * cell.T).ravel()
    if constraint == "hard":
        b, cell = axis * [1, -1], np.hypot(0.04, axis[:, 0])
    d, rate = 2 - (constraint == "hard"), 0.1 * spread / np.sqrt(np.mean(X**2) * 2)
    total, sigma = np.abs(b).sum(axis=1) + rate, np.linspace(0.02, 6, 200)[:, None]
    mass = sigma**-6 * np.exp(
        -np.sum((y - b @ X.T) ** 2, axis=1) / (2 * sigma**2) - (sigma / spread) ** 2
    )
    mass *= (
        cell
        / total ** (d + 1)
        * np.exp(-0.5 * ((b.sum(axis=1) - 1) / 0.2) ** 2 * (constraint == "soft"))
    )
    mass /= mass.sum()
    each = mass.sum(axis=0)
    expected = [*each @ b, *each @ b**2, np.sum(mass * sigma), each @ (total / d)]
    given = {"none": (), "soft": pe.sum_to_one(tau=0.2), "hard": pe.sum_to_zero()}[constraint]
    idata = fit(X, y, sampler=pe.Gibbs(update), constraints=given, draws=10_000, **BOTH, **RAW)
    scales = np.stack([idata.posterior["sigma"], 1 / idata.posterior["theta"]], axis=-1)
    assert_means(np.concatenate([beta(idata), beta(idata) ** 2, scales], axis=-1), expected)


@pytest.mark.parametrize("prior", [pe.Laplace(), pe.SpikeSlab()])
def test_the_scales_priors_do_not_depend_on_units(prior):
    X, y = regression()
    base, changed = (
        fit(*data, prior=prior, **BOTH).posterior for data in ((X, y), (X * 2**-20, y * 2**30))
    )
    np.testing.assert_allclose(changed["sigma"] / 2**30, base["sigma"], rtol=1e-4)
    np.testing.assert_allclose(changed["theta"] * 2**30, base["theta"], rtol=1e-4)


def test_everything_downstream_uses_the_draws(tmp_path):
    X, y = regression(15)
    idata = fit(X, y, draws=2000, log_likelihood=True, **BOTH)
    sigma, result = idata.posterior["sigma"].values[..., None], pe.predict(idata)
    np.testing.assert_allclose(idata.log_likelihood["y"], stats.norm.logpdf(y, result["mu"], sigma))
    level = (result["mu"].mean("obs").values[..., None] - y.mean()) * np.sqrt(15)
    assert_means(
        (np.concatenate([(result["y"] - result["mu"])[..., :2], level], -1) / sigma) ** 2, 1
    )
    medians = {name: float(idata.posterior[name].median()) for name in BOTH}
    assert {name: float(idata.calibration[name]) for name in BOTH} == medians
    plugged = fit(X, y, **medians)
    np.testing.assert_allclose(
        idata.point_estimate["beta_map"], plugged.point_estimate["beta_map"], atol=1e-7
    )
    longer = pe.extend(pe.load(pe.save(idata.isel(draw=slice(None)), tmp_path / "fit.nc")), 20)
    whole = fit(X, y, draws=2020, **BOTH)
    for name in ("beta", "intercept", *BOTH):
        np.testing.assert_allclose(longer.posterior[name], whole.posterior[name], atol=1e-6)
    assert "mixing" not in codes(idata)
    idata.posterior["theta"].values[0] *= 3
    assert "for 'theta'" in str(pe.diagnose(idata))


@pytest.mark.parametrize(("sampled", "held"), [("sigma", "theta"), ("theta", "sigma")])
def test_either_scale_can_be_sampled_alone(sampled, held, small):
    idata = fit(*regression(), **{sampled: "sample"}, draws=1000)
    assert set(idata.posterior.data_vars) == {"beta", "intercept", sampled}
    assert float(idata.calibration[held]) == pytest.approx(float(small.calibration[held]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sigma": "sample", "sampler": "myula"}, "MYULA cannot sample sigma.*sampler='gibbs'"),
        ({"theta": "sample", "prior": pe.ElasticNet()}, "elastic net's theta"),
        ({"sigma": "sample", "learning_rate": 1}, "not both"),
        ({"theta": "draw"}, "'sample'"),
    ],
)
def test_what_cannot_be_sampled_is_refused(settings, message):
    with pytest.raises(pe.InputError, match=message):
        fit(*regression(), **settings)
