"""Strata, late entry and tied times, against a partial likelihood that is written out in full."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, special
from slips import assert_refused
from support import assert_means, assert_same_posterior, beta, codes, fit

import proxeb_arviz as pe
from proxeb_arviz.results.container import read_fit

COX = {"family": "cox", "event": "died"}


def cohort(n=90, seed=0, unit=0.25):
    """Three centres with baselines of their own, late entries, and times in whole quarters."""
    rng = np.random.default_rng(seed)
    centre = np.arange(n) % 3
    frame = pd.DataFrame({"a": rng.normal(size=n) + 3 * centre, "b": rng.normal(size=n)})
    start = unit * rng.integers(0, 4, n)
    wait = rng.exponential(np.exp(centre - 0.7 * (frame["a"] - 3 * centre)))
    stop = start + unit * np.ceil(wait / unit)
    labels = np.array([*"pqr"])[centre]
    return frame.assign(centre=labels, start=start, stop=stop, died=rng.random(n) < 0.8)


FRAME = cohort()
DESIGN = {"strata": "centre", "entry": "start"}


def risk_sets(frame):
    for (centre, time), failed in frame[frame["died"]].groupby(["centre", "stop"]):
        at_risk = (frame["centre"] == centre) & (frame["start"] < time) & (frame["stop"] >= time)
        yield centre, time, at_risk.to_numpy(), frame.index.isin(failed.index)


def efron(b, frame):
    """The log partial likelihood at each row of b."""
    linear = b @ frame[["a", "b"]].to_numpy().T
    total = 0.0
    for _, _, at_risk, failed in risk_sets(frame):
        whole, tied = (np.exp(linear[..., rows]).sum(axis=-1) for rows in (at_risk, failed))
        total = total + linear[..., failed].sum(axis=-1)
        for left in range(failed.sum()):
            total = total - np.log(whole - left / failed.sum() * tied)
    return total


@pytest.fixture(scope="module")
def flat():
    return fit(FRAME, "stop", **COX, **DESIGN, unpenalized=["a", "b"], draws=2000)


@pytest.mark.slow
def test_the_map_maximises_efrons_partial_likelihood(flat):
    best = optimize.minimize(lambda b: -efron(b, FRAME), np.zeros(2), tol=1e-9).x
    np.testing.assert_allclose(flat.point_estimate["beta_map"], best, atol=1e-4)


@pytest.mark.parametrize("prior", [pe.Laplace(), pe.SpikeSlab(0.5)], ids=["laplace", "spike"])
def test_the_draws_are_those_of_quadrature(prior):
    line = np.linspace(-1.5, 2.5, 321)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    weight = np.exp(-2 * np.abs(grid)) * (line[1] - line[0])
    weight += (np.abs(grid) < 1e-9) * isinstance(prior, pe.SpikeSlab)
    mass = special.softmax(efron(grid, FRAME) + np.log(weight).sum(axis=1))
    given = {"prior": prior, "theta": 2.0, "standardize": False, "draws": 4000}
    draws = beta(fit(FRAME, "stop", **COX, **DESIGN, **given))
    assert_means(np.concatenate([draws, draws**2], axis=-1), mass @ np.hstack([grid, grid**2]))


def test_each_stratum_has_the_curve_that_its_own_gamma_steps_give(flat):
    """The mean of exp(-risk * step) is rate / (rate + risk), for an exponential step."""
    new = FRAME[:3]
    curves = pe.predict(flat, new, times=[1.0])["survival"].values[..., 0]
    hazards = np.exp(beta(flat) @ FRAME[["a", "b"]].to_numpy().T)
    expected = np.ones(curves.shape)
    for centre, time, at_risk, failed in risk_sets(FRAME):
        i = "pqr".index(centre)
        for left in range(failed.sum() * (time <= 1)):
            rate = hazards @ (at_risk - left / failed.sum() * failed)
            expected[..., i] *= rate / (rate + hazards[..., i])
    assert_means(curves - expected, 0)
    means = pe.predict(flat, new, times=[1.0], draws=False)["survival_mean"]
    np.testing.assert_allclose(means[:, 0], curves.mean(axis=(0, 1)))


def test_splitting_a_row_in_time_or_weighting_it_changes_nothing(flat):
    long = FRAME["stop"] - FRAME["start"] > 0.3
    early = FRAME[long].assign(stop=FRAME["start"] + 0.25, died=False)
    late = FRAME.assign(start=FRAME["start"] + 0.25 * long)
    given = COX | DESIGN | {"unpenalized": ["a", "b"], "draws": 2000}
    split = fit(pd.concat([early, late], ignore_index=True), "stop", **given)
    assert_same_posterior(flat, split)
    assert not codes(split) - codes(flat)
    times = 1 + FRAME.index % 3
    repeated = fit(FRAME.loc[FRAME.index.repeat(times)].reset_index(drop=True), "stop", **given)
    weighted = fit(FRAME, "stop", weights=times.to_numpy(), **given)
    maps = [idata.point_estimate["beta_map"] for idata in (repeated, weighted)]
    np.testing.assert_allclose(*maps, atol=1e-5)


def test_matched_pairs_give_the_logistic_fit_of_their_differences():
    rng = np.random.default_rng(0)
    X = 5 * rng.normal(size=(100, 1, 2)) + rng.normal(size=(100, 2, 2))
    gaps = X[:, 0] - X[:, 1]
    first = gaps[:, 0] + rng.logistic(size=100) > 0
    given = {"unpenalized": [0, 1], "draws": 2000}
    sets = {"strata": np.arange(200) // 2, "event": np.column_stack([first, ~first]).ravel()}
    matched = fit(X.reshape(200, 2), np.ones(200), family="cox", **sets, **given)
    assert_same_posterior(matched, fit(gaps, first, family="bernoulli", intercept=False, **given))


def test_a_stratum_with_no_event_is_harmless(flat):
    more = pd.concat([FRAME, FRAME[:9].assign(centre="s", died=False)], ignore_index=True)
    idata = fit(more, "stop", **COX, **DESIGN, unpenalized=["a", "b"])
    maps = [own.point_estimate["beta_map"] for own in (idata, flat)]
    np.testing.assert_allclose(*maps, atol=1e-5)
    assert (pe.predict(idata, more[-1:], times=0.5)["survival"] == 1).all()


def test_a_column_that_no_stratum_varies_is_kept_at_zero():
    with pytest.warns(pe.DataWarning, match="vary within no stratum are kept at zero: 'beds'"):
        idata = fit(FRAME.assign(beds=FRAME.index % 3 * 0.1), "stop", **COX, **DESIGN)
    assert not idata.posterior["beta"].sel(coef="beds").any()


@pytest.mark.thorough
def test_strata_meet_the_other_features(tmp_path):
    frame = FRAME.assign(b=FRAME["b"].mask(FRAME.index % 9 == 0), ward=FRAME.index // 6)
    frame["dose"] = FRAME["a"] + np.cos(FRAME.index)
    given = {"treatment": "dose", "missing": "impute", "prior": pe.SpikeSlab(), "draws": 50}
    idata = fit("stop ~ a + b + dose + (1 | ward)", frame, **COX, **DESIGN, **given)
    longer = pe.extend(pe.load(pe.save(idata, tmp_path / "fit.nc")), 10)
    assert np.isfinite(pe.predict(longer, frame[:5], times=0.5)["survival"]).all()
    pe.report(longer, tmp_path / "page.html")
    assert "Each of 3 strata" in (tmp_path / "page.html").read_text("utf-8")
    columns = {"event": FRAME["died"].values, "strata": FRAME["centre"].values, "theta": 1.0}
    X, y = FRAME[["a", "b"]].to_numpy(), FRAME["stop"].to_numpy()
    dense, thin = (fit(own, y, family="cox", **columns) for own in (X, sparse.csr_array(X)))
    np.testing.assert_allclose(beta(dense), beta(thin), atol=1e-6)


def test_bad_input_is_refused(flat):
    with pytest.raises(pe.InputError, match="must enter before its time, but 1 enter"):
        fit(FRAME.assign(start=FRAME["start"].mask(FRAME.index == 4, 99)), "stop", **COX, **DESIGN)
    with pytest.raises(pe.InputError, match="'z', which the fit never saw"):
        pe.predict(flat, FRAME[:2].assign(centre="z"))
    with pytest.raises(pe.InputError, match="a curve needs its row's"):
        pe.predict(flat, FRAME[["a", "b"]], times=1)
    with pytest.raises(pe.InputError, match="strata= goes with family='cox'"):
        fit(FRAME, "stop", strata="centre")
    with pytest.raises(pe.InputError, match=r"'stop ~ a'.*entry='start' and event='died'"):
        fit("Surv(start, stop, died) ~ a", FRAME)
    with pytest.raises(pe.InputError, match="use strata='centre'"):
        fit("stop ~ a + strata(centre)", FRAME, **COX)


@pytest.mark.filterwarnings("error")
def test_the_checks_name_remedies_that_work():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=600), "arm": ["a", "b"] * 300, "died": True})
    wait = rng.exponential(np.exp(-0.7 * frame["x"]))
    crossing = frame.assign(time=wait ** np.where(frame["arm"] == "a", 0.5, 2))
    with pytest.warns(pe.DataWarning, match="not proportional.*use strata='arm'"):
        fit(crossing, "time", **COX)
    assert not codes(fit(crossing, "time", strata="arm", **COX)) & {"proportional_hazards", "ties"}
    coarse = frame.assign(time=np.ceil(wait).clip(max=3), died=wait < 3, ward=frame.index // 10)
    assert_refused("ties", "heavily tied", coarse, "time", strata="ward", **COX)


def test_a_fit_that_was_saved_with_breslows_rule_keeps_it():
    old = pe.load(Path(__file__).parents[1] / "fixtures" / "format3" / "cox.nc")
    assert read_fit(pe.extend(old, 5)).model.likelihood.ties == "breslow"
