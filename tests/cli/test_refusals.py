"""The command's refusals, its formats, and Ctrl-C."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from slips import normal
from support import groups

import proxeb_arviz as pe
from proxeb_arviz.cli import commands
from proxeb_arviz.results.groups import make_container


def write_data():
    rng, frame = normal(400, 2)
    frame["y"] = 1 * (frame.x0 + rng.logistic(size=400) > 0)
    frame.to_csv("clean.csv", index=False)
    frame.loc[:5, "x0"] = -999
    frame.to_csv("coded.csv", index=False)


@pytest.mark.filterwarnings("ignore:Dropped 6 rows", "ignore:The data show no signal")
@pytest.mark.filterwarnings("ignore:The response follows a curve")
def test_both_ways_on_from_a_refusal_work(command):
    write_data()
    said = command("fit coded.csv -r y --seed 1", status=2).err
    for flags in ("--na=-999 and --missing drop", "--accept missing_code"):
        assert flags in said
        command(f"fit coded.csv -r y --seed 1 {flags.replace(' and', '')}")


def test_every_format_has_the_screens_table(command):
    write_data()
    screen = command("fit clean.csv -r y --seed 1 -o fit.nc").out
    heading = next(line for line in screen.splitlines() if "r_hat" in line).split()
    expected = pe.effects(pe.load("fit.nc"))[["estimate", "lower", "upper"]]
    as_csv = pd.read_csv(io.StringIO(command("summary fit.nc --format csv").out))
    as_json = pd.DataFrame(json.loads(command("summary fit.nc --format json").out))
    for table in (as_csv, as_json):
        assert list(table)[1 : len(heading) + 1] == heading
        np.testing.assert_allclose(table[list(expected)], expected)
        assert set(table["measure"]) == {"odds ratio"}


def cut_short(idata):
    shorter = {
        name: g.isel(draw=slice(50), missing_dims="ignore") for name, g in groups(idata).items()
    }
    return make_container(shorter, idata.attrs)


def test_a_fit_that_was_interrupted_is_not_extended(command, monkeypatch):
    write_data()
    whole = pe.fit
    monkeypatch.setattr(commands.pe, "fit", lambda **given: cut_short(whole(**given)))
    command("fit clean.csv -r y --seed 1 --until-distance 1000 -o fit.nc")
    assert pe.load("fit.nc").posterior.sizes["draw"] == 50
