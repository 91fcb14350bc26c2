import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st
from support import beta, codes, fit

import proxeb_arviz as pe
from proxeb_arviz.decisions.packing import most_powerful


def one_of(*choices, p, seed=0):
    """Draws in which each effect lies on one column, with exactly the given counts in 1,000."""
    rng, values = np.random.default_rng(seed), np.zeros((1000, p + 1))
    for counts in choices:
        columns = np.repeat([*counts, p], [*counts.values(), 1000 - sum(counts.values())])
        values[np.arange(1000), rng.permutation(columns)] = 1.0
    return xr.Dataset({"beta": (("chain", "draw", "coef"), values[:, :p].reshape(2, 500, p))})


def members(sets):
    return [list(np.flatnonzero(sets["membership"] == label)) for label in sets["set"]]


def test_sets_by_hand():
    draws = one_of({0: 960}, {1: 500, 2: 300, 3: 160, 4: 40}, {5: 600, 6: 300}, p=8)
    sets = pe.credible_sets(draws, min_correlation=0)
    assert members(sets)[:2] == [[0], [1, 2, 3]]
    np.testing.assert_allclose(sets["probability"][:2], 0.96)
    assert (list(sets["lead"][:2]), list(sets["size"][:2])) == (["0", "1"], [1, 3])
    assert members(pe.credible_sets(one_of({5: 600, 6: 300}, p=8), min_correlation=0)) == []
    assert members(pe.credible_sets(one_of({5: 600, 6: 300}, p=8), 0.9, 0)) == [[5, 6]]
    with pytest.warns(pe.DataWarning, match="min_correlation was not applied"):
        pe.credible_sets(draws)


@given(st.integers(0, 999), st.floats(0.5, 0.99))
def test_sets_cover_and_no_member_is_needless(seed, coverage):
    rng = np.random.default_rng(seed)
    present = rng.random((2, 200, 12)) < rng.random(12) ** 2
    draws = xr.Dataset({"beta": (("chain", "draw", "coef"), 1.0 * present)})
    sets = pe.credible_sets(draws, coverage, 0)
    for chosen, probability in zip(members(sets), sets["probability"].values, strict=True):
        assert present[..., chosen].any(axis=-1).mean() == probability >= coverage - 1e-9
        for j in chosen:
            assert present[..., np.setdiff1d(chosen, j)].any(axis=-1).mean() < coverage
    alone = present.mean(axis=(0, 1)) >= coverage
    assert (sets["membership"].values[alone] >= 0).all()


def test_at_an_error_rate_sure_sets_make_room_for_a_doubtful_one():
    draws = one_of({0: 1000}, {1: 1000}, {2: 860, 3: 140}, p=5)
    assert members(pe.credible_sets(draws, min_correlation=0)) == [[0], [1], [2, 3]]
    sets = pe.credible_sets(draws, min_correlation=0, fdr=0.05)
    assert members(sets) == [[0], [1], [2]]
    assert float(sets["expected_fdr"]) == pytest.approx(0.14 / 3)
    assert members(pe.credible_sets(draws, min_correlation=0, fdr=0.04)) == [[0], [1], [2, 3]]
    assert members(pe.credible_sets(one_of({0: 400}, p=2), min_correlation=0, fdr=0.9)) == []
    with pytest.raises(pe.InputError, match="fdr or coverage, not both"):
        pe.credible_sets(draws, 0.95, fdr=0.05)
    with pytest.raises(pe.InputError, match="fdr must be a number between 0 and 1"):
        pe.credible_sets(draws, fdr=5)


@given(st.integers(0, 999), st.floats(0.01, 0.3))
def test_no_other_choice_of_sets_finds_more(seed, fdr):
    rng = np.random.default_rng(seed)
    groups = (tuple(sorted(rng.choice(7, rng.integers(1, 4), replace=False))) for _ in range(9))
    chance = {group: 1 - 0.5 * rng.random() ** 2 for group in groups}

    def power(sets):
        disjoint = len({j for group in sets for j in group}) == sum(map(len, sets))
        allowed = disjoint and sum(1 - chance[group] - fdr for group in sets) <= 1e-9
        return sum(chance[group] / len(group) for group in sets) if allowed else -1

    best = max(power(sets) for k in range(8) for sets in itertools.combinations(chance, k))
    assert power(list(map(tuple, most_powerful(chance, fdr)))) == pytest.approx(best, rel=1e-3)


@given(st.integers(0, 999), st.floats(0.01, 0.3))
def test_sets_keep_their_error_rate_and_find_no_less_than_at_one_coverage(seed, fdr):
    rng = np.random.default_rng(seed)
    present = rng.random((2, 200, 12)) < rng.random(12) ** 0.7
    draws = xr.Dataset({"beta": (("chain", "draw", "coef"), 1.0 * present)})
    sets, plain = (
        pe.credible_sets(draws, min_correlation=0, fdr=fdr),
        pe.credible_sets(draws, 1 - fdr, 0),
    )
    missed = [1 - present[..., chosen].any(axis=-1).mean() for chosen in members(sets)]
    assert sum(missed) <= fdr * len(missed) + 1e-9
    power, least = ((s["probability"] / s["size"]).sum() for s in (sets, plain))
    assert power >= 0.999 * least


def test_a_crowd_of_unlikely_columns_is_no_set():
    present = np.random.default_rng(0).random((2, 500, 30)) < 0.2
    assert present.any(axis=-1).mean() > 0.99
    draws = xr.Dataset({"beta": (("chain", "draw", "coef"), 1.0 * present)})
    assert members(pe.credible_sets(draws, min_correlation=0)) == []
    assert members(pe.credible_sets(draws, min_correlation=0, fdr=0.05)) == []


@pytest.mark.filterwarnings("ignore::proxeb_arviz.NoSignalWarning")
@pytest.mark.parametrize(("copies", "effect"), [(60, 1.0), (500, 1.0), (60, 0.0)])
@pytest.mark.thorough
def test_a_block_of_near_copies_gets_one_set_if_it_has_an_effect(copies, effect):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, copies + 20))
    X[:, :copies] = X[:, [0]] * rng.choice([-1, 1], copies) + 0.02 * rng.normal(size=(200, copies))
    y = effect * X[:, 7] + X[:, -1] + rng.normal(size=200)
    lone, *blocks = members(pe.credible_sets(fit(X, y, prior=pe.SpikeSlab(), draws=1000)))
    assert (lone, len(blocks)) == ([copies + 19], effect)
    assert all(max(block) < copies and len(block) > copies / 2 for block in blocks)


@pytest.fixture(scope="module")
def twins():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 200))
    X[:, 11:14] = X[:, [10]] * [1, -1, 2]
    X[:, 51] = X[:, 50] + 0.02 * X[:, 51]
    y = 2 * X[:, 10] + 2 * X[:, 50] - 2 * X[:, 90] + rng.normal(size=80)
    with pytest.warns(pe.DataWarning, match="Duplicate.*credible_sets"):
        return X, fit(X, y, prior=pe.SpikeSlab(), draws=1000, check_convergence=True)


def test_look_alikes_form_one_set_and_share_its_effect(twins):
    X, idata = twins
    sets = pe.credible_sets(idata)
    assert members(sets) == [[90], [50, 51], [10, 11, 12, 13]]
    np.testing.assert_allclose(sets["purity"], [1, np.corrcoef(X[:, 50:52].T)[0, 1], 1])
    decision = pe.select(idata).isel(coef=slice(10, 14))
    assert (
        abs(decision["inclusion"] - decision["inclusion"].mean()) < 4.5 * decision["inclusion_mcse"]
    ).all()
    assert members(pe.credible_sets(idata, min_correlation=0.99999)) == [[90], [10, 11, 12, 13]]
    assert members(pe.credible_sets(idata, fdr=0.01)) == members(sets)
    assert "correlated" in codes(idata)


def test_sets_do_not_depend_on_order_or_on_whose_draws_they_are(twins):
    idata = twins[1]
    sets = pe.credible_sets(idata)
    xr.testing.assert_equal(
        pe.credible_sets(idata.isel(coef=slice(None, None, -1))).reindex_like(sets), sets
    )
    aligned = pe.align(beta(idata), like=idata)
    xr.testing.assert_equal(pe.credible_sets(aligned), sets)
    xr.testing.assert_equal(pe.select(aligned), pe.select(idata))
    assert "threshold" in pe.select(
        pe.align(beta(idata) + np.random.default_rng(0).normal(size=beta(idata).shape), idata)
    )
