"""Dask data in the families that are not normal."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import MCSES, beta, codes, fit, mcse
from tall_data import SUMS, efficiency, tall

import proxeb_arviz as pe

MOST_PASSES = 15


def lazily(X, reads=None):
    lazy = da.from_array(X, (1000, -1))
    if reads is None:
        return lazy
    return lazy.map_blocks(lambda block: reads.append(1) or block, meta=np.zeros((0, 0)))


def assert_same_fit(lazy, whole):
    assert list(lazy.posterior) == list(whole.posterior)
    a, b = (np.dstack([v.values for v in idata.posterior.values()]) for idata in (lazy, whole))
    z = (a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / np.hypot(mcse(a), mcse(b))
    assert np.abs(z).max() < MCSES, z.round(1)
    gap = lazy.point_estimate["beta_map"] - whole.point_estimate["beta_map"]
    assert (np.abs(gap) < 0.01 * beta(whole).std(axis=(0, 1))).all()


@pytest.mark.parametrize("family", SUMS)
@pytest.mark.slow
def test_each_sum_over_rows_is_fitted_where_it_lies(family, monkeypatch, tmp_path):
    monkeypatch.setattr("proxeb_arviz.data.lazy.first_pass.typical_rows", lambda p: 400)
    X, y, given = tall(family, 4000)
    given |= {"weights": 1.0 * (np.arange(4000) % 3), "theta": 5.0, "draws": 500}
    given["accept"] = "sampling_weights"
    reads = []
    idata = fit(lazily(X, reads), da.from_array(y, 700), **given)
    whole = fit(X, y, **given)
    assert len(reads) <= 4 * MOST_PASSES
    assert_same_fit(idata, whole)

    loaded = pe.load(pe.save(idata, tmp_path / "fit.nc"))
    assert "obs" not in loaded.constant_data.dims
    assert "2,666 rows" in pe.report(loaded)._repr_html_()
    new = {name: given[name][:5] for name in ("offset", "trials") if name in given}
    found, expected = (pe.predict(one, X[:5], **new)["mu"] for one in (loaded, whole))
    np.testing.assert_allclose(*(mu.mean(("chain", "draw")) for mu in (found, expected)), atol=0.02)
    for needs_rows in (pe.extend, pe.refit, pe.add_log_likelihood):
        with pytest.raises(pe.InputError, match="needs the rows.*keep_rows=True"):
            needs_rows(loaded)


def test_a_frame_of_labels_with_gaps_and_a_factor_is_read_as_in_memory():
    X, y, _ = tall("bernoulli", 3000)
    frame = pd.DataFrame(X, columns=list("abcd")).assign(site=pd.Categorical(list("xyz") * 1000))
    frame["status"] = np.where(y, "case", "control")
    frame.loc[:299, "a"] = frame.loc[2990:, "status"] = None  # So that one partition is empty.
    given = {"family": "bernoulli", "missing": "drop", "theta": 5.0, "draws": 500}
    with pytest.warns(pe.DataWarning, match="Dropped 310 rows"):
        lazy, whole = (fit(data, "status", **given) for data in (dd.from_pandas(frame, 10), frame))
    assert_same_fit(lazy, whole)
    assert lazy.attrs["adaptations"] == whole.attrs["adaptations"]


@pytest.mark.slow
def test_one_number_stands_for_the_trials_or_the_offset_of_every_row():
    X, y, _ = tall("bernoulli", 3000)
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y + np.arange(3000) % 3)
    given = {"trials": 4, "offset": -0.5, "theta": 5.0, "draws": 500}
    whole = fit(frame, "y", **given)
    assert_same_fit(fit(dd.from_pandas(frame, 3), "y", **given), whole)
    assert_same_fit(fit(lazily(X), frame["y"].to_numpy(), **given), whole)


@pytest.mark.slow
def test_a_response_in_memory_keeps_the_order_of_its_labels():
    X, y, _ = tall("ordinal", 3000)
    grades = pd.Series(pd.Categorical.from_codes(y.astype(int), list("dbca"), ordered=True))
    given = {"family": "ordinal", "theta": 5.0, "draws": 500}
    assert_same_fit(fit(lazily(X), grades, **given), fit(X, y, **given))


@pytest.mark.slow
def test_the_plain_call_finds_the_family_even_if_rows_are_sorted_by_a_rare_outcome():
    X, y, _ = tall("bernoulli", 60_000, level=-5.0)
    order = np.argsort(y, kind="stable")
    reads = []
    idata = fit(lazily(X[order], reads), y[order], prior=pe.SpikeSlab())
    assert len(reads) <= 60 * MOST_PASSES
    assert efficiency(idata) > 0.25
    assert pe.select(idata)["selected"].values.tolist() == [True, True, False, False]


def test_the_rows_and_the_family_are_still_checked():
    X, y, given = tall("negative_binomial", 30_000)
    given |= {"family": "poisson", "draws": 50}
    with pytest.warns(pe.DataWarning, match="counts vary about|counts are zero"):
        idata = fit(lazily(X), y, **given)
    assert "overdispersion" in codes(idata)
    y[29_999] = 0.5  # It is in no excerpt.
    with pytest.raises(pe.InputError, match="must be counts.*0.5"):
        fit(lazily(X), y, **given)


def test_what_needs_the_rows_in_memory_says_so():
    X, y, given = tall("bernoulli", 3000)
    rare = 1.0 * np.isin(np.arange(3000), np.flatnonzero(y)[:5])
    for data, changes, words in (
        (np.c_[X, rare], {}, "too far from one"),
        (X, {"sampler": "myula"}, "only the default sampler"),
        (X, {"prior": pe.SpikeSlab(background=True)}, "no background"),
        (X, {"clusters": np.arange(3000) % 30}, "cannot allow for clusters"),
        (X, {"family": "cox", "event": y}, "not read a part at a time"),
    ):
        with pytest.raises(pe.InputError, match=f"{words}.*keep_rows=True"):
            fit(lazily(data), y, **given | changes)


@pytest.mark.slow
def test_a_real_cluster_gives_the_same_draws():
    X, y, given = tall("negative_binomial", 4000)
    expected = fit(lazily(X), y, **given)
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster,
        Client(cluster),
    ):
        found = fit(lazily(X), y, **given)
    np.testing.assert_array_equal(beta(found), beta(expected))
