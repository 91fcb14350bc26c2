"""Matched sets with several cases, and coarse times, against likelihoods written out in full."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, special
from slips import assert_effect, assert_refused
from support import assert_means, assert_same_posterior, beta, chosen, codes, fit

import proxeb_arviz as pe

COLUMNS = ["a", "b"]
MATCHED = {"family": "cox", "event": "case", "strata": "set"}
COARSE = {"family": "cox", "event": "died"}
THETA = 3.0  # Of a Laplace prior on coefficients in the columns' own units.
FIXED = {"prior": pe.Laplace(), "theta": THETA, "standardize": False, "draws": 2000}


def matched_sets(count=25, size=5, cases=2, effect=1.0, seed=0):
    """Rows have a logistic response, given that each set has so many cases."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(count, size, 2)) + 2 * rng.normal(size=(count, 1, 1))
    subsets = np.array(list(combinations(range(size), cases)))
    scores = effect * X[:, subsets, 0].sum(axis=-1) + rng.gumbel(size=(count, len(subsets)))
    is_case = np.zeros((count, size), bool)
    np.put_along_axis(is_case, subsets[scores.argmax(axis=1)], True, axis=1)
    frame = pd.DataFrame(X.reshape(-1, 2), columns=COLUMNS)
    return frame.assign(set=np.repeat(np.arange(count), size), case=is_case.ravel(), time=1.0)


def conditional(b, frame):
    """The log likelihood at each row of b, by listing every subset that could be the cases."""
    total = 0.0
    for _, rows in frame.groupby("set"):
        linear = b @ rows[COLUMNS].to_numpy().T
        subsets = np.array(list(combinations(range(len(rows)), rows["case"].sum())))
        total = total + linear[..., rows["case"]].sum(axis=-1)
        total = total - special.logsumexp(linear[..., subsets].sum(axis=-1), axis=-1)
    return total


def visits(n=160, seed=0):
    """Times are rounded up to one of three visits. The sites differ, and a third enter late."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=COLUMNS)
    site, start = np.arange(n) % 2, 1.0 * (np.arange(n) % 3 == 0)
    visit = start + np.ceil(rng.exponential(np.exp(0.5 * site - 0.7 * frame["a"])))
    return frame.assign(site=site, start=start, time=np.minimum(visit, 3), died=visit <= 3)


def grouped(b, frame):
    """The complementary log-log likelihood of each row's intervals, at the best baselines."""
    total = 0.0
    for (site, time), _ in frame[frame["died"]].groupby(["site", "time"]):
        rows = frame[(frame["site"] == site) & (frame["start"] < time) & (frame["time"] >= time)]
        hazards = np.exp(b @ rows[COLUMNS].to_numpy().T)
        failed = (rows["died"] & (rows["time"] == time)).to_numpy()

        def at(log_step, hazards=hazards, failed=failed):
            x = np.exp(log_step)[..., None] * hazards
            return np.log(-np.expm1(-x[..., failed])).sum(axis=-1) - x[..., ~failed].sum(axis=-1)

        low, high = np.full((2, *b.shape[:-1]), [[-8.0], [8.0]] if b.ndim > 1 else [-8.0, 8.0])
        for _ in range(40):
            middle = (low + high) / 2
            rises = at(middle + 1e-6) > at(middle - 1e-6)
            low, high = np.where(rises, middle, low), np.where(rises, high, middle)
        total = total + at(low)
    return total


CASES = {
    "matched": (matched_sets(), conditional, MATCHED),
    "grouped": (visits(), grouped, COARSE | {"strata": "site", "entry": "start"}),
}


def posterior_moments(log_likelihood, frame):
    axes = np.meshgrid(np.linspace(-0.6, 2.4, 61), np.linspace(-1.2, 1.2, 61))
    grid = np.stack(axes, axis=-1).reshape(-1, 2)
    mass = special.softmax(log_likelihood(grid, frame) - THETA * np.abs(grid).sum(axis=1))
    return mass @ np.hstack([grid, grid**2])


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.slow
def test_the_map_maximises_the_likelihood(kind):
    frame, log_likelihood, given = CASES[kind]
    idata = fit(frame, "time", unpenalized=COLUMNS, **given)
    best = optimize.minimize(lambda b: -log_likelihood(b, frame), np.zeros(2), tol=1e-9).x
    np.testing.assert_allclose(idata.point_estimate["beta_map"], best, atol=1e-3)
    assert "ties" in chosen(idata)


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("moves", ["coordinate", "block"])
def test_the_draws_agree_with_quadrature(kind, moves):
    frame, log_likelihood, given = CASES[kind]
    draws = beta(fit(frame, "time", sampler=pe.Gibbs(moves), **given, **FIXED))
    expected = posterior_moments(log_likelihood, frame)
    assert_means(np.concatenate([draws, draws**2], axis=-1), expected)


@pytest.mark.parametrize("kind", CASES)
def test_a_saved_fit_goes_on_with_the_same_likelihood(kind, tmp_path):
    frame, _, given = CASES[kind]
    pe.save(fit(frame, "time", **given, **FIXED | {"draws": 50}), tmp_path / "fit.nc")
    longer = pe.extend(pe.load(tmp_path / "fit.nc"), 1500, progressbar=False)
    assert_same_posterior(longer, fit(frame, "time", **given, **FIXED))


@pytest.mark.thorough
@pytest.mark.parametrize("kind", CASES)
def test_sparse_columns_give_the_same_posterior(kind):
    frame, _, given = CASES[kind]
    columns = {name: frame[given[name]].to_numpy() for name in given if name != "family"}
    X = sparse.csc_array(frame[COLUMNS].to_numpy())
    idata = fit(X, frame["time"].to_numpy(), family="cox", **columns, **FIXED)
    assert_same_posterior(idata, fit(frame, "time", **given, **FIXED))


@pytest.mark.parametrize("prior", [pe.Laplace(), pe.SpikeSlab()])
def test_a_large_effect_is_not_understated(prior):
    sets = fit(matched_sets(400, 6, 3, np.log(3)), "time", prior=prior, **MATCHED)
    assert_effect(sets, "a", 3.0)
    coarse = fit(visits(3000), "time", prior=prior, **CASES["grouped"][2])
    assert_effect(coarse, "a", np.exp(0.7))
    assert not codes(coarse) & {"ties", "proportional_hazards"}


@pytest.mark.parametrize(("n", "is_grouped"), [(300, False), (10_000, True)])
def test_moderate_ties_keep_efrons_rule_until_its_error_would_show(n, is_grouped):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 1))
    visit = np.ceil(rng.exponential(3.0 ** -X[:, 0]) / 0.15)
    idata = fit(X, visit.clip(max=20), family="cox", event=visit <= 20, unpenalized=0, draws=50)
    assert ("ties" in chosen(idata)) == is_grouped
    assert_effect(idata, "x0", 3.0)


def test_grouped_times_give_the_true_chance_at_each_visit():
    idata = fit(visits(3000), "time", **CASES["grouped"][2])
    new = pd.DataFrame({"a": [0.0, 1.0], "b": 0.0, "site": [0, 1]})
    drawn = pe.predict(idata, new, times=[1, 2])["survival"]
    truth = np.exp(-np.outer(np.exp([0.0, 0.7 - 0.5]), [1, 2]))
    errors = (drawn.mean(["chain", "draw"]) - truth) / drawn.std(["chain", "draw"])
    assert abs(errors).max() < 4


def test_counts_of_rows_stand_for_repeated_rows_in_grouped_times():
    frame, _, given = CASES["grouped"]
    counts = 1 + np.arange(len(frame)) % 3
    repeated = frame.loc[frame.index.repeat(counts)].reset_index(drop=True)
    free = {"unpenalized": COLUMNS, **given}
    maps = [
        idata.point_estimate["beta_map"]
        for idata in (fit(frame, "time", weights=counts, **free), fit(repeated, "time", **free))
    ]
    np.testing.assert_allclose(*maps, atol=1e-3)


@pytest.mark.thorough
def test_gaps_are_imputed_under_grouped_times():
    frame = visits(1500)
    is_gap = np.random.default_rng(1).random(len(frame)) < np.where(frame["time"] == 1, 0.5, 0.1)
    frame["a"] = frame["a"].mask(is_gap)
    assert_effect(fit(frame, "time", missing="impute", **CASES["grouped"][2]), "a", np.exp(0.7))


def test_matched_sets_refuse_what_they_cannot_do():
    frame = CASES["matched"][0]
    with pytest.raises(pe.InputError, match="only be a sampling weight of a whole set"):
        fit(frame, "time", weights=1 + np.arange(len(frame)) % 2, **MATCHED)
    with pytest.raises(pe.InputError, match="no likelihood of its own.*missing='drop'"):
        fit(frame.assign(b=frame["b"].mask(frame.index < 9)), "time", missing="impute", **MATCHED)
    with pytest.raises(pe.InputError, match="only odds ratios, and no risk"):
        pe.predict(fit(frame, "time", **MATCHED), times=1)


@pytest.mark.parametrize("cases", [1, 2])
def test_matched_sets_are_not_taken_as_clusters(cases):
    frame = matched_sets(100, 4, cases).drop(columns="time")
    assert_refused("matched_sets", "Make them strata.*strata='set'", frame, "case", clusters="set")


def test_times_that_differ_by_rounding_are_tied():
    rng = np.random.default_rng(0)
    X, days = rng.normal(size=(200, 2)), rng.integers(1, 40, 200)
    began = rng.uniform(50, 80, 200)
    subtracted = (began + days / 365.25) - began
    assert len(np.unique(subtracted)) > len(np.unique(days))
    given = {"family": "cox", "event": rng.random(200) < 0.7, "unpenalized": [0, 1]}
    maps = [
        fit(X, time, **given).point_estimate["beta_map"] for time in (subtracted, days / 365.25)
    ]
    np.testing.assert_allclose(*maps, atol=1e-8)
