import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats
from support import MCSES, beta, fit, mcse, regression

import proxeb_arviz as pe
from proxeb_arviz.decisions.gates import unresolved


def posterior(values, **coords):
    return xr.Dataset({"w": (("chain", "draw", "feature"), values)}, coords)


def test_the_rule_is_the_papers(diabetes):
    scale = diabetes.constant_data["coef_scale"].values
    b, mode = beta(diabetes) * scale, diabetes.point_estimate["beta_map"].values * scale
    threshold = 2 * np.median(b.std(axis=(0, 1), ddof=1))
    active, eligible = np.abs(b) >= threshold, np.abs(mode) >= threshold
    activation, decision = active.mean(axis=(0, 1)), pe.select(diabetes, k=2)
    assert float(decision["threshold"]) == pytest.approx(threshold)
    np.testing.assert_allclose(decision["activation"], activation)
    np.testing.assert_array_equal(decision["eligible"], eligible)
    np.testing.assert_array_equal(decision["selected"], eligible & (activation >= 0.75))
    np.testing.assert_allclose(decision["activation_mcse"], mcse(active))
    with np.errstate(divide="ignore"):
        distance = np.abs(activation - 0.75) / mcse(active)
    np.testing.assert_allclose(decision["decision_distance"], distance)
    assert np.isinf(decision["decision_distance"].sel(coef="bmi"))
    assert float(decision["min_distance"]) == pytest.approx(distance.min())
    assert float(decision["min_eligible_distance"]) == pytest.approx(distance[eligible].min())


def test_d_j_on_a_chain_of_known_autocorrelation():
    """A two-state chain that flips with probability f has autocorrelation time (1 - f) / f."""
    rng, flip, length, copies = np.random.default_rng(0), 0.1, 5000, 20
    state = np.cumsum(rng.random((4, length, copies)) < flip, axis=1) % 2
    values = np.concatenate([100.0 * state, rng.normal(size=(4, length, copies + 1))], axis=-1)
    decision = pe.select(posterior(values), var_name="w", anchor="median")
    expected = 0.25 / np.sqrt(0.25 * (1 - flip) / flip / (4 * length))
    found = decision["decision_distance"].values[:copies]
    assert abs(found.mean() - expected) < MCSES * found.std(ddof=1) / np.sqrt(copies)


def test_the_thresholds_error_is_its_scatter_over_runs():
    rng, runs = np.random.default_rng(0), []
    for _ in range(40):
        values = signal.lfilter([1], [1, -0.7], rng.normal(size=(4, 600, 5)), axis=1) * [
            1,
            1,
            1,
            2,
            0.5,
        ]
        runs.append(pe.select(posterior(values), var_name="w", beta_map=np.full(5, 3.0)))
    runs = xr.concat(runs, "run")
    assert abs(
        np.log(runs["threshold"].std(ddof=1) / runs["threshold_mcse"].mean())
    ) < MCSES / np.sqrt(2 * 39)
    np.testing.assert_allclose(
        runs["map_distance"][:, 0], abs(3 - runs["threshold"]) / runs["threshold_mcse"]
    )


def test_activation_is_the_normal_tail_mass():
    values = np.random.default_rng(0).normal([0, 2, -3], 1, (4, 5000, 3))
    decision = pe.select(posterior(values), var_name="w", beta_map=[0, 2, -3])
    cut = float(decision["threshold"])
    expected = stats.norm.sf(cut - np.array([0, 2, -3])) + stats.norm.cdf(
        -cut - np.array([0, 2, -3])
    )
    assert (abs(decision["activation"] - expected) < MCSES * decision["activation_mcse"]).all()


def test_a_grid_is_each_setting_alone_and_a_cost_ratio_is_a_probability(diabetes):
    grid = pe.select(diabetes, [2, 3], [0.5, 0.9])
    assert grid["selected"].dims == ("k", "pi_star", "coef")
    xr.testing.assert_allclose(grid.sel(k=3, pi_star=0.5), pe.select(diabetes, 3, 0.5))
    xr.testing.assert_allclose(
        pe.select(diabetes, [2, 3], cost_ratio=[1, 9]).drop_vars("cost_ratio"), grid
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"k": 0},
        {"k": []},
        {"k": [2, 2]},
        {"pi_star": 1},
        {"cost_ratio": -1},
        {"pi_star": 0.75, "cost_ratio": 3},
        {"anchor": "mean"},
    ],
)
def test_impossible_gates_are_refused(arguments, small):
    with pytest.raises(pe.InputError, match=next(iter(arguments))):
        pe.select(small, **arguments)


def test_a_foreign_posterior_needs_its_map_said_outright(small):
    foreign = posterior(beta(small), feature=small.posterior["coef"].values)
    mode, scale = small.point_estimate["beta_map"].to_series(), small.constant_data["coef_scale"]
    with pytest.raises(pe.InputError, match="var_name"):
        pe.select(foreign)
    with pytest.raises(pe.InputError, match="needs a MAP"):
        pe.select(foreign, var_name="w")
    with pytest.raises(pe.InputError, match="no value for 'c0'"):
        pe.select(foreign, var_name="w", beta_map=mode[1:])
    xr.testing.assert_allclose(
        pe.select(foreign, var_name="w", beta_map=mode[::-1], coef_scale=scale), pe.select(small)
    )
    assert "median" in pe.select(foreign, var_name="w", anchor="median").attrs["map_source"]


def test_the_summary_is_arvizs_table_and_then_the_decision(small):
    table, theirs = (
        pe.summary(small),
        pd.DataFrame(az.summary(small, var_names=["beta"], round_to="none")),
    )
    assert list(table) == [*theirs, "map", "activation", "decision_distance", "selected"]
    np.testing.assert_allclose(table[list(theirs)], theirs)
    assert list(table.index[table["selected"]]) == ["c0", "c1"]
    tails = pe.summary(small, ci_prob=0.9, ci_kind="eti").filter(like="eti")
    np.testing.assert_allclose(tails.T, np.quantile(beta(small), [0.05, 0.95], axis=(0, 1)))


def test_too_few_draws_or_stuck_ones_are_refused():
    with pytest.raises(pe.InputError, match="At least 4 draws"):
        pe.select(fit(*regression(), draws=3))
    with pytest.raises(pe.InputError, match="never move"):
        pe.select(posterior(np.ones((2, 50, 3))), var_name="w", anchor="median")


def test_a_huge_grid_is_refused_before_it_is_built(small, monkeypatch):
    levels = np.linspace(0.1, 0.9, 1000)
    for call in (
        lambda: pe.select(small, range(1, 10**12)),
        lambda: pe.select_groups(small, k=np.linspace(1, 3, 5000), cost_ratio=levels),
        lambda: pe.plot_decision_grid(small, [1, 2, 3], levels),
    ):
        with pytest.raises(pe.InputError, match="coarser grid"):
            call()
    monkeypatch.setattr("proxeb_arviz._runtime.resources.available_memory", lambda: 10**8)
    with pytest.raises(pe.InputError, match="1,000 by 1,000 settings would take 0.2 GB"):
        pe.select(small, 3 * levels, levels)


def test_an_active_coefficient_is_not_selected_unless_its_map_is_too():
    values = np.random.default_rng(0).normal([9, 9, 0], 1, (2, 200, 3))
    decision = pe.select(posterior(values), var_name="w", beta_map=[9, 1, 9])
    assert list(decision["selected"]) == [True, False, False]
    assert decision["min_distance"] == decision["min_eligible_distance"] < np.inf
    decision = pe.select(posterior(values), var_name="w", beta_map=[9, 1, 0])
    assert decision["min_distance"] < decision["min_eligible_distance"] == np.inf


def test_the_median_anchor_is_the_median_and_the_summary_takes_a_cost_ratio():
    values = np.random.default_rng(0).exponential([1, 1, 4], size=(2, 500, 3))
    tables = [
        pe.summary(posterior(values), var_name="w", anchor="median", cost_ratio=ratio)
        for ratio in (0.5, 3)
    ]
    np.testing.assert_allclose(tables[0]["median"], np.median(values, axis=(0, 1)))
    assert [bool(table["selected"].iloc[2]) for table in tables] == [True, False]


def test_the_thresholds_error_allows_for_chains_that_sit_apart():
    """Every batch has the same mean square, so only their means can show the error."""
    values = np.random.default_rng(0).normal(size=(4, 600, 1)) * 1e-6 + np.reshape(
        [1, -1, 1, -1], (4, 1, 1)
    )
    decision = pe.select(posterior(values), 1, var_name="w", anchor="median")
    share = stats.binom.rvs(24, 0.5, size=10**5, random_state=0) / 24
    expected = np.std(2 * np.sqrt(share * (1 - share)))
    assert float(decision["threshold_mcse"]) == pytest.approx(
        expected, rel=MCSES * np.sqrt(14 / 800)
    )


def test_only_a_gate_that_could_change_the_selection_is_unresolved():
    distances = {"map_distance": [9, 9, 1, 9], "decision_distance": [1, 1, 1, 9]}
    columns = {**distances, "eligible": [True, False, False, True]}
    decision = xr.Dataset({n: ("coef", v) for n, v in columns.items()}, {"coef": list("abcd")})
    assert unresolved(decision, 2) == (["a", "c"], ["c"])
