"""The log prior, against SciPy's densities and against what the sampler draws from."""

from copy import deepcopy

import numpy as np
import pytest
from cohorts import cohort, fitted
from scipy import stats
from support import MCSES, beta, fit, mcse, regression

import proxeb_arviz as pe
from proxeb_arviz.results.container import read_fit

X, Y = regression(40, 4)
RIDGE = pe.CustomPrior(lambda b: b @ b / 2, lambda v, t: v / (1 + t), degree=2)


def log_prior(idata, **settings):
    return pe.add_log_prior(idata, **settings).log_prior


def assert_same_but_for_a_constant(ours, theirs):
    assert np.ptp(theirs) > 1e-3
    assert np.ptp(np.asarray(ours) - theirs) < 1e-8


def scaled(idata):
    return beta(idata) * idata.constant_data["coef_scale"].values


def test_each_sampled_scale_has_its_own_density():
    idata = fit(X, Y, family="student_t", sigma="sample", theta="sample", unpenalized="c3")
    model, found = read_fit(idata).model, log_prior(idata)
    theta, sigma, nu = (idata.posterior[name].values for name in ("theta", "sigma", "nu"))
    expected = {
        "beta": stats.laplace(0, 1 / theta[..., None]).logpdf(scaled(idata)[..., :3]).sum(axis=-1),
        "theta": stats.expon(scale=1 / model.prior.theta_rate).logpdf(theta),
        "sigma": stats.weibull_min(2, scale=model.likelihood.sigma_scale).logpdf(sigma),
        "nu": stats.gamma(2, scale=10).logpdf(nu),
    }
    assert list(found.data_vars) == list(expected)
    for name in expected:
        assert_same_but_for_a_constant(found[name], expected[name])


def test_the_prior_and_the_likelihood_add_up_to_what_was_sampled():
    soft = pe.SoftConstraint({"c0": 1, "c1": 1}, 1, 0.2)
    idata = fit(
        X - X.mean(), Y - Y.mean(), prior=pe.ElasticNet(0.5), constraints=soft, intercept=False
    )
    total = log_prior(idata)["beta"] + pe.add_log_likelihood(idata).log_likelihood["y"].sum("obs")
    assert_same_but_for_a_constant(total, idata.sample_stats["lp"].values)


def test_a_random_effects_sd_is_half_normal_and_a_dispersion_exponential():
    idata = fit(X, Y, clusters=np.arange(40) // 4)
    sd = idata.posterior["random_sd"].values[..., 0]
    expected = stats.halfnorm(scale=read_fit(idata).model.random.sd_scale).logpdf(sd)
    assert_same_but_for_a_constant(log_prior(idata)["random_sd"], expected)
    counts = fitted("negative_binomial").copy()
    expected = stats.expon.logpdf(counts.posterior["alpha"].values ** -0.5)
    assert_same_but_for_a_constant(log_prior(counts)["alpha"], expected)


def test_reweighting_by_the_log_prior_turns_one_spike_and_slab_into_another():
    frame = cohort("gaussian", n=60, effect=0.3).assign(site=[*"abc"] * 20)
    first, second = (
        fit(frame, "outcome", prior=prior, theta=3.0, draws=4000)
        for prior in (pe.SpikeSlab(0.4), pe.SpikeSlab(odds={"site": 3}))
    )
    moved = deepcopy(second)
    moved.posterior["beta"].values[:] = beta(first)
    densities = [sum(log_prior(own).data_vars.values()).values for own in (first, moved)]
    weights = np.exp(densities[1] - densities[0])[..., None]
    weights /= weights.mean()
    target, included = 1.0 * (beta(second) != 0), beta(first) != 0
    reweighted = (weights * included).mean(axis=(0, 1))
    error = np.hypot(mcse(weights * (included - reweighted)), mcse(target))
    assert np.abs((reweighted - target.mean(axis=(0, 1))) / error).max() < MCSES
    assert np.abs((included.mean(axis=(0, 1)) - reweighted) / error).max() > MCSES


def test_a_slab_is_laplace_whatever_the_responses_units():
    idata = fit(X, Y, prior=pe.SpikeSlab())
    unit = idata.calibration["theta"].item()
    b, theta = scaled(idata) * unit, idata.posterior["theta"].values[..., None] / unit
    sizes = stats.expon(scale=1 / theta).logpdf(np.abs(b))
    assert_same_but_for_a_constant(log_prior(idata)["beta"], np.sum(sizes * (b != 0), axis=-1))


def test_a_custom_prior_must_be_given_again_and_a_longer_fit_keeps_its_log_prior():
    idata = fit(X, Y, prior=RIDGE, sampler="mala", theta=3.0, tune=50, draws=20)
    with pytest.raises(pe.InputError, match="Pass it again"):
        pe.add_log_prior(idata)
    longer = pe.extend(pe.add_log_prior(idata, prior=RIDGE), 10, prior=RIDGE, progressbar=False)
    expected = stats.norm(0, 3**-0.5).logpdf(scaled(longer)).sum(axis=-1)
    assert_same_but_for_a_constant(longer.log_prior["beta"], expected)


def test_a_prior_that_is_not_known_is_refused():
    tied = fit(X, Y, prior=pe.SpikeSlab(), constraints=pe.sum_to_zero(["c2", "c3"]), draws=20)
    with pytest.raises(pe.InputError, match="under a hard constraint"):
        pe.add_log_prior(tied)
    ours = fitted("gaussian")
    with pytest.raises(pe.InputError, match="Another library"):
        pe.add_log_prior(pe.align(ours.posterior["beta"].to_dataset().drop_attrs(), like=ours))
