"""Programs and files of every release keep working."""

import html
import json
from pathlib import Path

import arviz as az
import netCDF4
import numpy as np
import pandas as pd
import pytest
import released
from interface import interface
from support import MCSES, beta, groups

import proxeb_arviz as pe

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = sorted(FIXTURES.glob("format?"))
FILES = [path for folder in RELEASES for path in sorted(folder.glob("*.nc"))]
OUTCOMES = [
    pytest.param(folder / f"{kind}.nc", outcome, id=f"{folder.name}-{kind}")
    for folder in RELEASES
    for kind, outcome in json.loads((folder / "outcomes.json").read_text()).items()
]

# The fixtures are too small and short to be sound fits.
pytestmark = pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")


def test_every_name_argument_and_flag_of_the_last_release_is_still_there():
    now = json.loads(json.dumps(interface()))
    for title, before in json.loads((FIXTURES / "interface.json").read_text()).items():
        kind, name = title.split()
        current = now[kind][name]
        for argument, was in before.items():
            if kind == "python":
                position, default = current[argument]
                assert was[0] in (position, "keyword"), (name, argument)
                assert was[1] in (default, "required"), (name, argument)
            else:
                required, *behaviour, choices = current[argument]
                assert (required <= was[0], behaviour) == (True, was[1:3]), (name, argument)
                assert set(was[3]) <= set(choices), (name, argument)
        added = [entry for argument, entry in current.items() if argument not in before]
        assert not any(entry[0] is True or entry[1] == "required" for entry in added), name


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_file_loads_whole_and_saves_again(path, tmp_path):
    idata = pe.load(pe.save(pe.load(path), tmp_path / "again.nc"))
    with netCDF4.Dataset(path) as file:
        assert set(file.ncattrs()) <= set(idata.attrs)
        for name, group in file.groups.items():
            for variable, values in group.variables.items():
                np.testing.assert_array_equal(groups(idata)[name][variable], values[...])
    assert "mixing" in {finding.code for finding in pe.diagnose(idata)}


@pytest.mark.parametrize("read", [pe.load, az.from_netcdf])
@pytest.mark.parametrize(("path", "expected"), OUTCOMES)
def test_a_released_file_decides_and_predicts_alike(path, expected, read):
    for name, values in released.outcome(read(path), path.stem).items():
        # The study's first row has a gap, so its prediction is the mean of twenty random fillings.
        rows = slice(int((path.stem, name) == ("study", "prediction")), None)
        values, before = np.atleast_1d(values)[rows], np.atleast_1d(expected[name])[rows]
        np.testing.assert_allclose(values, before, rtol=1e-6, atol=1e-8, err_msg=name)


def test_a_released_imputed_fit_fills_gaps_and_is_made_again_in_place_of_extending():
    (path, expected), *_ = (case.values for case in OUTCOMES if case.values[0].stem == "study")
    idata = pe.load(path)
    mu = pe.predict(idata, released.kinds()["study"][1][:1])["mu"]
    assert abs(mu.mean() - expected["prediction"][0]) < MCSES * mu.std() / np.sqrt(20)
    with pytest.raises(pe.InputError, match="state of its chains.*refit"):
        pe.extend(idata)
    again = pe.extend(pe.refit(idata, progressbar=False), 5, progressbar=False)
    assert again.posterior.sizes["draw"] == 25


@pytest.mark.parametrize(
    "path",
    [pytest.param(c.values[0], id=c.id) for c in OUTCOMES if c.values[0].stem != "study"],
)
@pytest.mark.thorough
def test_a_released_file_extends_into_the_posterior_that_its_release_reached(path):
    before = pe.load(path)
    code = {"prior": released.RIDGE} if path.stem == "custom" else {}
    longer = beta(pe.extend(before, 6000, progressbar=False, **code))
    np.testing.assert_array_equal(longer[:, :20], beta(before))
    expected = json.loads((path.parent / "posteriors.json").read_text())[path.stem]
    reached = released.moments(longer)
    error = np.hypot(reached["mcse"], expected["mcse"])
    z = np.subtract(reached["mean"], expected["mean"]) / error
    assert np.abs(z).max() < MCSES, z.round(1)


def test_a_released_fit_of_counts_still_predicts_from_counts():
    idata, counts = (
        pe.load(RELEASES[0] / "counts.nc"),
        pd.DataFrame([[1, 0, 3, 4]], columns=[*"abcd"]),
    )
    estimate = idata.point_estimate
    expected = np.log([1, 0.5, 3, 4]) @ estimate["beta_map"].values + estimate["intercept_map"]
    np.testing.assert_allclose(pe.predict(idata, counts)["mu_map"], expected)


def test_a_released_aligned_fit_keeps_its_own_sigma():
    idata = pe.add_log_likelihood(pe.load(RELEASES[0] / "aligned.nc"))
    z = (idata.observed_data["y"] - pe.predict(idata)["mu"]) / 2
    expected = (-z * z / 2 - np.log(2 * np.sqrt(2 * np.pi))).transpose("chain", "draw", "obs")
    np.testing.assert_allclose(idata.log_likelihood["y"], expected)


@pytest.mark.thorough
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_file_has_a_report_that_warns_of_its_short_chains(path):
    idata = pe.load(path)
    mixing, *_ = (finding for finding in pe.diagnose(idata) if finding.code == "mixing")
    assert html.escape(mixing.problem) in pe.report(idata).html
