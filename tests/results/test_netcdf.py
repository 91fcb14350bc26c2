import os
import subprocess
import sys
from pathlib import Path

import arviz as az
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import beta, fit, groups, regression

import proxeb_arviz as pe

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("format*.nc"))


def assert_identical(first, second):
    assert groups(first).keys() == groups(second).keys()
    for name, group in groups(first).items():
        xr.testing.assert_identical(group, groups(second)[name])
    assert dict(first.attrs) == dict(second.attrs)


@pytest.mark.parametrize(
    "rows",
    [
        pd.RangeIndex(60),
        pd.date_range("2020", periods=60),
        pd.MultiIndex.from_product([range(30), ["a", "b"]]),
    ],
)
def test_a_fit_reloads_whole_and_saves_over_itself(rows, tmp_path):
    X, y = regression()
    X = X.set_axis(["a/b", "ü", "1", "$x$", ""], axis=1).assign(site=list("ab") * 30).set_axis(rows)
    idata = fit(
        X,
        y.to_numpy(),
        constraints=pe.sum_to_one(["ü"], kappa=0),
        log_likelihood=True,
        random_seed=2**100,
    )
    path = pe.save(idata, tmp_path / "fit.nc")
    pe.save(pe.load(path), path)
    assert_identical(pe.load(path), idata)
    assert os.listdir(tmp_path) == ["fit.nc"]


def test_plain_arviz_reads_our_file_and_we_read_its(small, tmp_path):
    plain = az.from_netcdf(pe.save(small, tmp_path / "ours.nc"))
    xr.testing.assert_identical(pe.select(plain), pe.select(small))
    small.to_netcdf(tmp_path / "theirs.nc")
    xr.testing.assert_identical(pe.select(pe.load(tmp_path / "theirs.nc")), pe.select(small))


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_failed_save_leaves_the_old_file_whole(fault, small, tmp_path, monkeypatch):
    path = pe.save(small, tmp_path / "fit.nc")
    before, write = path.read_bytes(), xr.Dataset.to_netcdf

    def failing(self, *arguments, **options):
        if options.get("group") == "calibration":
            raise fault
        return write(self, *arguments, **options)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", failing)
    with pytest.raises(fault):
        pe.save(fit(*regression(seed=1)), path)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["fit.nc"]


def test_damaged_newer_and_absent_files_get_clear_errors(small, tmp_path):
    path = pe.save(small, tmp_path / "fit.nc")
    whole = path.read_bytes()
    at = whole.index(beta(small)[0, 5].tobytes())
    for damaged in (
        whole[: len(whole) // 2],
        b"",
        b"a,b\n1,2\n",
        whole[:at] + b"12345678" + whole[at + 8 :],
    ):
        (tmp_path / "bad.nc").write_bytes(damaged)
        with pytest.raises(pe.InputError, match="truncated or damaged"):
            pe.load(tmp_path / "bad.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 99
    with pytest.raises(pe.InputError, match="version 99.*Upgrade"):
        pe.load(path)
    with pytest.raises(pe.InputError, match="no file"):
        pe.load(tmp_path / "absent.nc")
    with pytest.raises(pe.InputError, match="Cannot write"):
        pe.save(small, tmp_path / "absent" / "fit.nc")


def test_only_what_shrinks_is_compressed(tmp_path):
    X, y = regression(2000)
    with netCDF4.Dataset(pe.save(fit(X.round(), y), tmp_path / "fit.nc")) as file:
        assert file["constant_data/X"].filters()["zlib"]
        assert not file["posterior/beta"].filters()["zlib"]


def test_reductions_of_a_lazy_file_equal_those_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("proxeb_arviz.results.netcdf._CHUNK", 1600)
    monkeypatch.setattr("proxeb_arviz.results.draws._BLOCK", 1600)
    idata = fit(*regression(p=7))
    lazy = pe.load(pe.save(idata, tmp_path / "fit.nc"), lazy=True)
    assert lazy.posterior["beta"].chunks[2] == (2, 2, 2, 1)
    for reduction in (
        pe.select,
        pe.select_groups,
        pe.directional_ess,
        pe.predict,
        lambda i: pe.compare_fits({"a": i}),
    ):
        xr.testing.assert_allclose(reduction(lazy), reduction(idata))
    pd.testing.assert_frame_equal(pe.summary(lazy), pe.summary(idata))
    assert pe.diagnose(lazy) == pe.diagnose(idata)
    assert_identical(pe.load(pe.save(lazy, tmp_path / "fit.nc")), idata)


def test_there_is_a_fixture_from_each_arviz_generation():
    assert {path.stem.split("_")[1] for path in FIXTURES} == {"arviz0", "arviz1"}


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_files_of_every_release_still_open_and_work(path):
    """The fixtures are never rewritten. A new format version adds its own."""
    idata = pe.load(path)
    table = pe.summary(idata)
    assert list(table.index) == ["c0", "c1", "c2", "c3", "c4", "site[b]"]
    assert list(table.index[table["selected"]]) == ["c0", "c1", "site[b]"]
    np.testing.assert_array_equal(beta(az.from_netcdf(path)), beta(idata))
    longer = beta(pe.extend(idata, 10))
    assert longer.shape == (2, 60, 6)
    assert np.abs(longer[..., 2:5].sum(axis=-1)).max() < 1e-12
    assert pe.predict(idata, regression()[0].assign(site="b")).sizes["obs"] == 60
    assert pe.audit_smoothing(idata)["d2"] < 0.1


def test_damage_anywhere_is_detected(small, tmp_path):
    path = pe.save(small, tmp_path / "fit.nc")
    whole, sigma = path.read_bytes(), np.float64(small.calibration["sigma"])
    places = [whole.index(part) for part in (sigma.tobytes(), b"c3", b"residual", b"gibbs")]
    for at in [*places, *range(0, len(whole) - 12, len(whole) // 100)]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        with pytest.raises(pe.InputError, match="damaged"):
            pe.load(path, lazy=at % 2 == 0)


def test_a_file_that_another_program_edited_is_not_damaged(small, tmp_path):
    path = pe.save(small, tmp_path / "fit.nc")
    with netCDF4.Dataset(path, "a") as file:
        file["calibration/sigma"][...] = 7.0
    assert pe.load(path).calibration["sigma"] == 7
    pe.save(small, path)
    xr.Dataset({"own": ("item", [1, 2])}).to_netcdf(path, mode="a", group="notes")
    assert list(pe.load(path)["notes"]["own"]) == [1, 2]


def test_load_gives_the_file_as_it_is_now_and_a_lazy_fit_notices(tmp_path):
    X, y = regression()
    path = pe.save(fit(X, y), tmp_path / "fit.nc")
    lazy, theirs = pe.load(path, lazy=True), xr.open_dataset(path, group="posterior")
    second = fit(X, -y)
    pe.save(second, path)
    assert_identical(pe.load(path), second)
    assert_identical(pe.load(path, lazy=True), second)
    theirs.close()
    for use in (pe.select, lambda idata: pe.save(idata, tmp_path / "copy.nc")):
        with pytest.raises(pe.InputError, match="fit.nc was replaced"):
            use(lazy)


@pytest.mark.thorough
def test_threads_save_and_load_at_once(tmp_path):
    """In a process of its own, because the failure is a crash."""
    script = """
from concurrent.futures import ThreadPoolExecutor
import proxeb_arviz as pe
fit = pe.fit(*pe.datasets.load_diabetes(), draws=50, check_convergence=False, random_seed=1)
def again(i):
    lazy = pe.load(pe.save(fit, f"{i}.nc"), lazy=i % 2 == 0)
    lazy["posterior"]["beta"].values
    last = pe.load(pe.save(lazy, "same.nc"))
    return bool((last["posterior"]["beta"] == fit["posterior"]["beta"]).all())
with ThreadPoolExecutor(4) as pool:
    print(sum(pool.map(again, range(16))))
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, timeout=200)
    assert output.strip() == b"16"


@pytest.mark.skipif(os.name != "posix", reason="needs FIFOs and a limit on file size")
@pytest.mark.thorough
def test_a_target_that_cannot_take_the_file_is_named(small, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(pe.InputError, match="pipe: it is not a regular file"):
        pe.save(small, tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()
    before = pe.save(small, tmp_path / "fit.nc").read_bytes()
    script = """
import resource, proxeb_arviz as pe
fit = pe.load("fit.nc")
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
try:
    pe.save(fit, "fit.nc")
except pe.InputError as error:
    print(error)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert b"Cannot write fit.nc: File too large" in output
    assert (tmp_path / "fit.nc").read_bytes() == before
