import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import beta, fit, map_of, regression

import proxeb_arviz as pe

X, Y = regression(300)


def test_dask_arrays_give_the_in_memory_answer_despite_a_large_offset():
    weights, shifted = np.linspace(0, 2, 300), X.to_numpy() + 1e8
    lazy = map_of(
        da.from_array(shifted, (23, 2)),
        da.from_array(Y.to_numpy(), 50),
        weights=weights,
        sigma="auto",
    )
    np.testing.assert_allclose(lazy, map_of(shifted, Y, weights=weights, sigma="auto"), atol=1e-7)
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
    """benchmarks/cluster.py adds data beyond the workers' memory, and a worker that is stopped."""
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
