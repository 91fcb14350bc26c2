import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import sparse
from support import beta, fit, map_of, regression

import proxeb_arviz as pe

X, Y = regression(300)


@pytest.mark.filterwarnings("ignore:The spread of the residuals")
def test_dask_arrays_give_the_in_memory_answer_despite_a_large_offset():
    shifted = X.to_numpy() + 1e8
    given = {"weights": np.linspace(0, 2, 300), "sigma": "auto", "accept": "sampling_weights"}
    lazy = map_of(
        da.from_array(shifted, (23, 2)),
        da.from_array(Y.to_numpy(), 50),
        **given,
    )
    np.testing.assert_allclose(lazy, map_of(shifted, Y, **given), atol=1e-7)
    labelled = map_of(xr.DataArray(X).chunk(50), Y.to_numpy())
    pd.testing.assert_series_equal(labelled, map_of(X, Y), atol=1e-9)
    with pytest.raises(pe.InputError, match="different indexes"):
        fit(xr.DataArray(X).chunk(50), Y[::-1])


def test_dask_frames_handle_factors_and_missing_rows():
    frame = X.assign(site=pd.Categorical(list("abc") * 100), y=Y.mask(Y.index % 100 == 0))
    lazy = dd.from_pandas(frame, npartitions=11)
    with pytest.raises(pe.InputError, match=r"'y' \(3\)"):
        fit(lazy, "y")
    with pytest.warns(pe.DataWarning, match="Dropped 3 rows"):
        reduced = map_of(lazy.drop(columns="y"), lazy["y"], missing="drop", theta=0.5)
    pd.testing.assert_series_equal(reduced, map_of(frame.dropna(), "y", theta=0.5), atol=1e-9)
    with pytest.raises(pe.InputError, match="categorize"):
        fit(lazy.astype({"site": str}), "y")


def test_each_block_is_read_once():
    reads = []
    table = da.from_array(X.assign(y=Y).to_numpy(), (50, -1))
    table = table.map_blocks(lambda block: reads.append(1) or block, meta=np.zeros((0, 0)))
    fit(table[:, :-1], table[:, -1])
    assert len(reads) == 6


def test_a_real_cluster_gives_the_in_memory_answers(tmp_path):
    """The benchmark adds data beyond the workers' memory, and a worker that is stopped."""
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp",
    }
    quick = {"draws": 50, "check_convergence": False, "random_seed": 0}
    responses = pd.DataFrame({"a": Y, "b": Y + X["c3"]})
    path = pe.save(fit(X, Y), tmp_path / "fit.nc")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        reduced = map_of(dd.from_pandas(X.assign(y=Y), npartitions=7), "y")
        many = pe.fit_many(X, responses, executor=client, **quick)
        decision = pe.select(pe.load(path, lazy=True))
    np.testing.assert_allclose(reduced, map_of(X, Y), atol=1e-9)
    np.testing.assert_allclose(
        beta(many["b"]), beta(pe.fit_many(X, responses, **quick)["b"]), atol=1e-9
    )
    xr.testing.assert_allclose(decision, pe.select(pe.load(path)))


@pytest.mark.parametrize("keep_rows", [None, True])
def test_masked_values_are_missing(keep_rows):
    table = X.assign(y=Y).to_numpy(copy=True)
    table[:5, 0] = table[7, 5] = -999
    masked = da.ma.masked_equal(da.from_array(table, (50, 6)), -999)
    expected = map_of(*(np.delete(np.asarray(v), [0, 1, 2, 3, 4, 7], 0) for v in (X, Y)))
    for y in (masked[:, 5], np.ma.masked_equal(table[:, 5], -999)):
        with pytest.warns(pe.DataWarning, match="Dropped 6 rows"):
            found = map_of(masked[:, :5], y, missing="drop", keep_rows=keep_rows)
        pd.testing.assert_series_equal(found, expected, atol=1e-9)


@pytest.mark.parametrize("keep_rows", [None, True])
def test_sparse_blocks_give_the_dense_answer(keep_rows):
    values = X.where(X.abs() > 1, 0.0).to_numpy()
    blocks = da.from_array(values, (50, 5)).map_blocks(sparse.csr_matrix)
    found = map_of(blocks, Y.to_numpy(), keep_rows=keep_rows)
    pd.testing.assert_series_equal(found, map_of(values, Y), atol=1e-9)


@pytest.mark.parametrize("intercept", [True, False])
def test_a_level_that_no_row_has_gets_no_column_and_is_no_baseline(intercept):
    site = pd.Categorical(list("abd") * 100, list("abcd"))
    frame = X.assign(site=site, y=Y + 2 * (site == "d"), w=1.0 * (site != "a"))
    found, expected = (
        map_of(data, "y", weights="w", intercept=intercept)
        for data in (dd.from_pandas(frame, 4), frame)
    )
    pd.testing.assert_series_equal(found, expected, atol=1e-9)


@pytest.mark.parametrize("keep_rows", [None, True])
@pytest.mark.slow
def test_rows_are_paired_only_where_that_can_be_shown(keep_rows):
    frame = dd.from_pandas(X.assign(y=Y, key=np.arange(300) % 7, row=np.arange(300)[::-1]), 4)
    merged = frame.merge(dd.from_pandas(pd.DataFrame({"key": range(7)}), 3), on="key")
    labelled = merged.set_index("row", divisions=[0, 100, 299])
    repeated, names = merged.set_index("key", divisions=[0, 3, 6]), list(X)
    for data in (
        (merged[names], 2 * merged["y"] / 2),
        (merged[[*names, "y"]].persist(), "y"),
        (labelled[names].persist(), labelled["y"]),
        (frame[names].persist(), frame["y"]),
        (dd.from_pandas(X, 3, sort=False), dd.from_pandas(Y, 3, sort=False)),
    ):
        np.testing.assert_allclose(map_of(*data, keep_rows=keep_rows), map_of(X, Y), atol=1e-9)
    for data in (
        (merged[names].persist(), merged["y"]),
        (merged[names].persist(), merged["y"].persist()),
        (repeated[names].persist(), repeated["y"]),
        (merged[names].to_dask_array(lengths=True), merged["y"].to_dask_array(lengths=True)),
        (merged[names].compute(), merged["y"]),
    ):
        with pytest.raises(pe.InputError, match="pair up|different lengths or indexes"):
            fit(*data, keep_rows=keep_rows)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_huge_factor_is_refused_before_it_is_built(lazy, monkeypatch):
    monkeypatch.setattr("proxeb_arviz._runtime.resources.available_memory", lambda: 2**35)
    rows = np.arange(150_000)
    frame = pd.DataFrame({"zip": pd.Categorical(rows % 50_000), "y": np.sin(rows)})
    with pytest.raises(pe.InputError, match="GB of memory.*'zip' has 50,000 levels"):
        fit(dd.from_pandas(frame, 3) if lazy else frame, "y")
