"""A study by the command, from a file to the report, gives what the library does."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import cohort

import proxeb_arviz as pe

pytestmark = pytest.mark.filterwarnings("ignore::proxeb_arviz.ConvergenceWarning")

FIT = "fit old.csv --draws 100 --chains 2 --theta 2 --seed 1 -o fit.nc"


def study(family, seed):
    frame = cohort(family, seed, n=120).assign(site=[1, 2, 3] * 40)
    if family == "cox":
        frame["died"] = np.where(frame["died"], "relapse", "well")
    return frame


def table_in(captured):
    return pd.read_csv(io.StringIO(captured.out), index_col=0)


@pytest.mark.parametrize(
    ("family", "flags"),
    [
        ("cox", "-r outcome --event died=relapse"),
        ("bernoulli", "-r outcome --event no"),
        ("binomial", "-f 'outcome ~ age + dose + C(site)' --trials tries"),
        ("ordinal", "-r outcome --levels none,mild,bad"),
    ],
)
@pytest.mark.slow
def test_new_rows_are_read_as_the_fitted_ones_were(command, family, flags):
    study(family, 0).to_csv("old.csv", index=False)
    new = study(family, 1)
    new.rename(columns={"age": "Age"}).assign(note="x").to_csv("new.csv", index=False, sep=";")
    command(f"{FIT} --family {family} {flags} --baseline site=2")
    expected = pe.validate(pe.load("fit.nc"), new.astype({"site": str}))["score"]
    scores = table_in(command("validate fit.nc new.csv --format csv"))["score"]
    np.testing.assert_allclose(scores, expected)
    assert 0.5 < scores["calibration_slope"] < 2
    assert set(pe.effects(pe.load("fit.nc"))["baseline"]) == {"", "2"}


@pytest.mark.slow
def test_the_table_the_folds_the_plots_and_the_report(command):
    study("cox", 0).to_csv("old.csv", index=False)
    flags = "-r outcome --family cox --event died=relapse --baseline site=3 --unpenalized site"
    answer = command(f"{FIT} {flags}").out
    assert f"120 rows and {sum(study('cox', 0)['died'] == 'relapse')} events" in answer
    assert "(always kept)" in answer

    expected = pe.effects(pe.load("fit.nc"), 0.9)
    table = table_in(command("effects fit.nc --ci-prob 0.9 --format csv"))
    assert list(table.index[-2:]) == ["site[1]", "site[2]"]
    np.testing.assert_allclose(table["lower"], expected["lower"])
    assert "The baseline is '3' for site." in command("effects fit.nc").out

    scores = command("validate fit.nc --folds 2 --draws 20 -o folds.nc").out
    assert "C-index" in scores
    assert "    2  age" in scores
    command("report fit.nc --validation folds.nc")
    assert "Validated by 2-fold" in Path("report.html").read_text("utf-8")
    assert "we coded &#x27;relapse&#x27; as 1" in Path("report.html").read_text("utf-8")
    assert "--folds goes with folds" in command("validate fit.nc old.csv --folds 2", 2).err
    assert "--k goes with folds" in command("validate fit.nc old.csv -k 3", 2).err
    assert "--event goes with a file" in command("validate fit.nc --event died", 2).err
    command("plot fit.nc --kind fit --validation folds.nc -o fit.png")
    command("plot fit.nc --kind forest -o forest.svg")
    assert "hazard ratio" in Path("forest.svg").read_text("utf-8")
    for other in ("fit.nc", "old.csv"):
        assert "is not a file that" in command(f"report fit.nc --validation {other}", 2).err

    predicted = command("predict fit.nc old.csv --times 1 --format csv")
    assert "mean is the hazard over" in predicted.err
    assert "survival_TIME is the probability" in predicted.err


@pytest.mark.filterwarnings("ignore::proxeb_arviz.DataWarning")
def test_the_mean_count_in_a_new_cluster_is_the_librarys(command):
    study("poisson", 0).to_csv("old.csv", index=False)
    new = study("poisson", 1).assign(site=4)
    new.to_csv("new.csv", index=False)
    command(f"{FIT} --family poisson -f 'outcome ~ age + dose + (1 | site)'")
    expected = pe.predict(pe.load("fit.nc"), new, draws=False)["mu_mean"]
    predicted = table_in(command("predict fit.nc new.csv --format csv"))
    np.testing.assert_allclose(predicted["mean"], expected)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("site", "takes COL=LEVEL"),
        ("site=4", "has no level '4'"),
        ("ward=1", "ward"),
        ("outcome=no", "is for a predictor"),
    ],
)
def test_a_bad_baseline_is_refused(command, setting, message):
    study("bernoulli", 0).to_csv("old.csv", index=False)
    line = f"{FIT} -r outcome --family bernoulli --baseline {setting}"
    assert message in command(line, 2).err
