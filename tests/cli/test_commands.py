import io
import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import beta, regression

import proxeb_arviz as pe
from proxeb_arviz.cli import main

X, Y = regression()
X = X.rename(columns={"c4": "=cmd()"}).assign(site=[1, 2, 3] * 20)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(Outcome=Y).to_csv("data.csv", sep=";", decimal=",")

    def call(line, status=0):
        try:
            code = main(shlex.split(line))
        except SystemExit as exit:
            code = exit.code
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured

    return call


FIT = "fit data.csv --response outcome --seed 1 --out fit.nc"


def test_the_demo_runs_as_a_module():
    out = subprocess.check_output([sys.executable, "-m", "proxeb_arviz", "demo"], text=True)
    assert "2.5     0.75  bmi, bp, s5\n" in out
    assert "r_hat" in out


def test_the_flags_give_the_librarys_fit(run):
    captured = run(
        f"{FIT} --drop C3 --unpenalised site --categorical site --sum-to-zero c0:c2 --sampler "
        "mala --draws 3000"
    )
    frame = X.drop(columns="c3").astype({"site": "category"})
    settings = {
        "unpenalized": "site",
        "constraints": pe.sum_to_zero(["c0", "c1", "c2"]),
        "sampler": "mala",
    }
    expected = pe.fit(frame, Y, draws=3000, random_seed=1, **settings)
    np.testing.assert_allclose(beta(pe.load("fit.nc")), beta(expected), atol=1e-9)
    assert "decimal comma" in captured.err
    assert "decimal comma" not in captured.out


def test_tables_come_as_json_and_as_csv_that_a_spreadsheet_will_not_run(run):
    run(FIT)
    expected = pe.summary(pe.load("fit.nc"), k=2)
    table = pd.read_csv(io.StringIO(run("summary fit.nc -k 2 --format csv").out), index_col=0)
    assert "'=cmd()" in table.index
    np.testing.assert_allclose(table["mean"], expected["mean"])
    records = json.loads(run("select fit.nc -k 2,3 --format json").out, parse_constant=pytest.fail)
    assert [row["selected"] for row in records if row["k"] == 2] == list(expected["selected"])
    assert "c0" in run("select fit.nc --groups --cost-ratio 1,3").out
    assert run("diagnose fit.nc").out == "No problems found.\n"
    assert json.loads(run("diagnose fit.nc --format json").out) == []


def test_predict_repeats_the_fits_transformation_of_counts(run):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(3, (60, 4)), columns=list("abcd"))
    logs = pe.log_proportions(counts)
    counts.assign(age=X["c2"], y=Y / 9 + logs["a"] - logs["b"]).to_excel("counts.xlsx", index=False)
    run("fit counts.xlsx -r y --unpenalized age --log-proportions --sum-to-zero --seed 1 -o fit.nc")
    counts.assign(AGE=X["c2"], note="?").iloc[:, ::-1].to_csv("new.csv", index=False)
    table = pd.read_csv(io.StringIO(run("predict fit.nc new.csv --format csv").out))
    estimate = pe.load("fit.nc").point_estimate
    assert abs(estimate["beta_map"][:4].sum()) < 1e-12
    expected = logs.assign(age=X["c2"]) @ estimate["beta_map"].values + float(
        estimate["intercept_map"]
    )
    np.testing.assert_allclose(table["map"], expected)
    assert (table["y_lower"] < table["mean_lower"]).all()


def test_constraints_come_from_a_table(run, tmp_path):
    (tmp_path / "rows.csv").write_text("c0,c1,c2,b,tau\n,1,1,,\n1,,,2,0.5\n")
    run(f"{FIT} --constraints rows.csv --sum-to-one 'c[23]' --kappa 0.1")
    stored = pe.load("fit.nc").constant_data
    np.testing.assert_array_equal(stored["hard_A"], [[0, 1, 1, 0, 0, 0]])
    np.testing.assert_array_equal(stored["soft_A"], [[0, 0, 1, 1, 0, 0], [1, 0, 0, 0, 0, 0]])
    np.testing.assert_array_equal(stored["soft_b"], [1, 2])


def test_compare_and_plot(run, tmp_path):
    run(FIT)
    run("fit data.csv -r outcome --sigma 3 --prior elastic-net --l1-ratio 0.5 --seed 1 -o wide.nc")
    records = json.loads(run("compare fit.nc wide.nc --format json").out)
    assert [(row["fit"], row["agrees"]) for row in records] == [("fit", True), ("wide", False)]
    for arguments in ("fit.nc --kind grid -k 2", "fit.nc wide.nc"):
        run(f"plot {arguments} -o plot.png")
        assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv -r y", "Cannot read absent.csv"),
        ("fit data.csv -r nope", "--response names 'nope'"),
        ("fit data.csv", "required: -r/--response"),
        ("fit data.csv -r outcome --draws many", "invalid int"),
        ("fit data.csv -r outcome --draws 0", "draws must be"),
        ("fit data.csv -r outcome --pi-star 2", "pi_star must be"),
        ("fit data.csv -r outcome --drop zz", "--drop names 'zz'"),
        ("fit data.csv -r outcome --tau 1", "go with --sum-to-one"),
        ("fit data.csv -r outcome -o absent/fit.nc", "Cannot write"),
        ("fit data.csv -r outcome -o data.csv", "overwrite the input"),
        ("summary data.csv", "not a NetCDF file"),
    ],
)
def test_a_mistake_is_one_line_and_comes_before_sampling(line, message, run, monkeypatch):
    monkeypatch.setattr("proxeb_arviz.workflow.solve", lambda *_: pytest.fail("sampling began"))
    captured = run(f"{line} --quiet", status=2)
    assert message in captured.err
    assert (captured.err.count("\n"), captured.out) == (1, "")
