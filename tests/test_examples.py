"""Each example runs in its quick mode, and finds what it is there to show."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import proxeb_arviz as pe

EXAMPLES = Path(__file__).parents[1] / "examples"

# The paper's short single chains and fixed schedules do draw warnings, as does its prior at p > n.
pytestmark = pytest.mark.filterwarnings(
    "default::proxeb_arviz.ConvergenceWarning",
    "default:.*(One threshold does not suit|This prior cannot see):proxeb_arviz.DataWarning",
)
manual = pytest.mark.manual


@pytest.fixture
def run(request, tmp_path, monkeypatch, capsys):
    """What the example that the test is named for printed, and its variables."""
    script = EXAMPLES / f"{request.node.name.removeprefix('test_')}.py"
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick"])
    variables = runpy.run_path(str(script), run_name="__main__")
    yield capsys.readouterr().out, variables
    plt.close("all")


def rows(printed, label):
    """The paper's figure and MYULA's, in each row of a study's tables that has this label."""
    found = re.findall(rf"(?m)^  {re.escape(label)}  +([\d.]+) +([\d.]+) \(", printed)
    assert found, printed
    return np.array(found, float).T


def gap_in_errors(first, second):
    """The largest gap between two fits' means, in Monte Carlo standard errors."""
    a, b = (pe.summary(fit, round_to=None).loc[first.posterior["coef"]] for fit in (first, second))
    return (abs(a["mean"] - b["mean"]) / np.hypot(a["mcse_mean"], b["mcse_mean"])).max()


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("[!_]*.py")} <= set(globals())


@manual
def test_study1(run):
    printed, variables = run
    for name in ("sigma", "theta", "relative error", "support RMSE", "TPR"):
        paper, errors = np.transpose(variables["TABLE_1"][name])
        # The paper's errors are of a mean over 100 data sets, and the quick mode has two.
        assert (abs(rows(printed, name)[1] - paper) < 4.5 * errors * np.sqrt(100 / 2)).all(), name


@manual
def test_study2(run):
    for name in ("L_f / L_perp", "alignment", "phi", "L_fM / L_perp"):
        assert np.allclose(*rows(run[0], name), rtol=0.02), name
    assert np.allclose(*rows(run[0], "theta"), rtol=0.1)
    assert (np.diff(rows(run[0], "|sum - 1|")[1]) < 0).all()  # As the constraint tightens.


@manual
def test_study3(run):
    assert np.allclose(*rows(run[0], "sigma^2"), rtol=1e-4)
    assert np.allclose(*rows(run[0], "theta"), rtol=0.05)
    assert np.equal(*rows(run[0], "nonzero"))
    assert re.search(r"ours, exact +sex bmi bp s5\n", run[0])


@manual
def test_hard_constraint_check(run):
    right, wrong, exact = (run[1][name] for name in ("right", "wrong", "exact"))
    assert wrong[:, 0] / right[:, 0] == pytest.approx(10 / 9, rel=0.02)
    assert max(right[:, 2].max(), exact[:, 2].max()) < 1e-12


@manual
def test_sensitivity_check(run):
    exact = run[1]["results"]["exact"].isel(sigma=slice(5))
    assert (np.diff(exact["posterior_scale"]) < 0).all()  # As the assumed noise falls.


@manual
def test_compositional(run):
    table = run[1]["table"]
    assert set(table.index[table["selected"]]) - {"age"} == set(run[1]["truth"].index)


@manual
def test_custom_penalty(run):
    assert list(np.flatnonzero(pe.select(run[1]["fit"])["selected"])) == [0, 1]


@manual
def test_index_tracking(run):
    built, changed, rebalanced = map(int, re.findall(r"error (\d+) bp", run[0]))
    assert max(built, rebalanced) < 1e4 * run[1]["tolerance"] < changed
    assert run[0].count("sum to 1.0000") == 3


@manual
def test_save_and_reload(run):
    assert "'draw': 4000" in run[0]


@manual
def test_beside_pymc(run):
    assert gap_in_errors(run[1]["ours"], run[1]["fits"]["NUTS"]) < 4.5


@pytest.mark.stan
def test_beside_stan(run):
    ours = run[1]["ours"]
    assert gap_in_errors(ours, pe.align(run[1]["theirs"], like=ours)) < 4.5
