import _thread
import gc
import io
import sys
import threading

import numpy as np
import pytest
from support import assert_means, beta, fit, regression

import proxeb_arviz as pe
from proxeb_arviz._runtime import waiting as progress
from proxeb_arviz._runtime.waiting import interruptibly
from proxeb_arviz.inference import driver


@pytest.mark.parametrize("sampler", ["gibbs", "mala"])
def test_a_seed_fixes_the_draws_whatever_the_cores(sampler):
    X, y = regression(correlation=0.99)
    one, three, other = (
        beta(fit(X, y + 3 * X["c0"], sampler=sampler, cores=cores, random_seed=seed))
        for cores, seed in ((1, 5), (3, 5), (1, 6))
    )
    np.testing.assert_array_equal(one, three)
    assert not np.isin(one, other).any()
    assert not np.isin(one[0], one[1]).any()


def test_chains_start_overdispersed_unless_asked_to_start_at_the_map():
    X, y = regression(correlation=0.95)
    still = {
        "sampler": pe.MYULA(step_factor=1e-12),
        "tune": 0,
        "draws": 1,
        "chains": 60,
        "theta": 1,
    }
    posterior_sd = beta(fit(X, y, theta=1)).std(axis=(0, 1))
    assert (beta(fit(X, y, **still)).std(axis=(0, 1)) > 1.2 * posterior_sd).all()
    at_map = fit(X, y, init="map", **still)
    assert np.abs(beta(at_map) - at_map.point_estimate["beta_map"].values).max() < 1e-5


def test_a_kernel_keeps_no_hold_on_its_generator():
    def alive():
        gc.collect()
        return sum(type(thing) is np.random.Generator for thing in gc.get_objects())

    fit(*regression())
    before = alive()
    fit(*regression())
    assert alive() == before


def test_thinning_keeps_every_few_steps_of_the_same_chain():
    every, thinned = fit(*regression(), draws=60), fit(*regression(), draws=20, thin=3)
    np.testing.assert_allclose(beta(thinned), beta(every)[:, 2::3], atol=1e-10)


def test_lp_and_the_intercept_follow_from_beta(small):
    X, y = regression()
    sigma, theta = (float(small.calibration[name]) for name in ("sigma", "theta"))
    residual = (y - y.mean()).to_numpy() - beta(small) @ (X - X.mean()).T.to_numpy()
    energy = (
        np.sum(residual**2, axis=-1) / (2 * sigma**2)
        + theta * np.abs(beta(small)) @ X.std(ddof=0).to_numpy()
    )
    np.testing.assert_allclose(small.sample_stats["lp"], -energy)
    level = small.posterior["intercept"].values + beta(small) @ X.mean().to_numpy()
    z = (level[..., None] - y.mean()) / (sigma / np.sqrt(len(y)))
    assert_means(np.concatenate([z, z**2], axis=-1), [0, 1])


def test_ctrl_c_returns_the_draws_so_far_and_they_can_be_extended(monkeypatch):
    settings = {"sampler": pe.Gibbs("coordinate"), "theta": 1, "tune": 0, "cores": 1}
    monkeypatch.setattr(driver, "STRETCH_COST", 2e5)
    advance, calls = driver.Kernel.advance, iter(range(10**9))

    def interrupting(*arguments):
        if next(calls) == 12:
            _thread.interrupt_main()
        advance(*arguments)

    monkeypatch.setattr(driver.Kernel, "advance", interrupting)
    with pytest.warns(pe.InterruptedWarning, match="draws a chain"):
        partial = fit(*regression(), draws=2_000_000, **settings)
    kept = partial.posterior.sizes["draw"]
    assert 0 < kept < 2_000_000
    np.testing.assert_allclose(
        beta(partial), beta(fit(*regression(), draws=kept, **settings)), atol=1e-9
    )
    assert pe.extend(partial, 10).posterior.sizes["draw"] == kept + 10


@pytest.mark.parametrize(("terminal", "asked"), [(True, True), (True, False), (False, True)])
def test_progress_shows_only_in_a_terminal_and_when_asked(terminal, asked, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    fit(*regression(), progressbar=asked)
    assert ("Sampling" in stream.getvalue()) == (terminal and asked)


@pytest.mark.parametrize("sampler", ["gibbs", "myula", "mala"])
def test_a_long_thinning_is_taken_in_stretches_of_the_same_chain(sampler, monkeypatch):
    settings = {"sampler": sampler, "theta": 1, "tune": 10, "draws": 3, "thin": 2000}
    whole, advance, sizes = fit(*regression(), **settings), driver.Kernel.advance, []

    def counting(kernel, chain, count, thin=1, *rest):
        sizes.append(count * thin / kernel.stretch())
        advance(kernel, chain, count, thin, *rest)

    monkeypatch.setattr(driver, "STRETCH_COST", 2e5)
    monkeypatch.setattr(driver.Kernel, "advance", counting)
    np.testing.assert_allclose(beta(fit(*regression(), **settings)), beta(whole), atol=1e-8)
    assert max(sizes) <= 4


def test_ctrl_c_abandons_a_long_call():
    released = threading.Event()

    def endless():
        _thread.interrupt_main()
        return released.wait(60)

    with pytest.raises(KeyboardInterrupt):
        interruptibly(np.inf, endless)
    assert [thread for thread in threading.enumerate() if thread.daemon and thread.is_alive()]
    released.set()
    assert interruptibly(np.inf, divmod, 7, 2) == (3, 1)
