import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import beta, regression

import proxeb_arviz as pe
from proxeb_arviz.cli.parser import build_parser

X, Y = regression()
X = X.rename(columns={"c4": "=cmd()"}).assign(site=[1, 2, 3] * 20)


@pytest.fixture
def run(command):
    X.assign(Outcome=Y).to_csv("data.csv", sep=";", decimal=",")
    return command


FIT = "fit data.csv --response outcome --seed 1 --out fit.nc"


@pytest.mark.slow
def test_the_demo_runs_as_a_module():
    out = subprocess.check_output([sys.executable, "-m", "proxeb_arviz", "demo"], text=True)
    assert out.index("3 of 10 predictors are selected") < out.index("10 of 500 predictors are")
    assert max(map(len, out.splitlines())) <= 100
    assert "2.5     0.75  bmi, bp, s5\n" in out
    assert "r_hat" in out


@pytest.mark.slow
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


@pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")
@pytest.mark.slow
def test_ordered_levels_are_given_by_a_flag_that_the_error_names(run):
    grade = np.array(["low", "mid", "high"])[np.digitize(Y, [2, 4])]
    X.assign(grade=grade).to_csv("graded.csv", index=False)
    line = "fit graded.csv --response grade --family ordinal --draws 100 --seed 1 --out fit.nc"
    assert "--levels high,low,mid" in " ".join(run(line, 2).err.split())
    assert "must name each of" in run(f"{line} --levels low,high", 2).err
    run(f"{line} --levels low,mid,high")
    table = pd.read_csv(io.StringIO(run("predict fit.nc graded.csv --format csv").out))
    chances = table[["probability_low", "probability_mid", "probability_high"]]
    np.testing.assert_allclose(chances.sum(axis=1), 1, atol=1e-3)
    assert np.corrcoef(chances["probability_high"], Y)[0, 1] > 0.5


@pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")
@pytest.mark.thorough
def test_strata_and_entries_are_fitted_predicted_and_plotted(run):
    lives = X.assign(
        start=0.1 * (X.index % 3 == 0), stop=0.2 + np.exp(-Y / 3), died=X.index % 5 > 0
    )
    lives.to_csv("lives.csv", index=False)
    flags = "--event died --strata site --entry start --draws 100 --seed 1 --out fit.nc"
    run(f"fit lives.csv --response stop --family cox {flags}")
    table = pd.read_csv(io.StringIO(run("predict fit.nc lives.csv --times 0.6 --format csv").out))
    expected = pe.predict(pe.load("fit.nc"), lives, times=0.6, draws=False)["survival_mean"]
    np.testing.assert_allclose(table["survival_0.6"], expected[:, 0], atol=1e-3)
    run("plot fit.nc --kind survival --out curves.png")


@pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")
@pytest.mark.thorough
def test_a_study_with_a_treatment_gaps_and_slopes_is_fitted_and_predicted(run):
    gappy = X.assign(c1=X["c1"].mask(X.index % 7 == 0), site=np.arange(60) // 5)
    gappy.assign(outcome=Y).to_csv("study.csv", index=False)
    formula = "'outcome ~ c0 + c1 + c2 + (c3 | site)'"
    flags = "--treatment C0 --missing impute --draws 100 --seed 1 --out fit.nc"
    said = " ".join(run(f"fit study.csv --formula {formula} {flags}").out.split())
    assert said.startswith("The effect of the treatment c0 is")
    assert "Missing values were imputed in c1 (9)" in said
    table = pd.read_csv(io.StringIO(run("predict fit.nc study.csv --format csv").out))
    assert table["mean"].notna().sum() == 60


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


@pytest.mark.slow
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
        ("fit data.csv", "-r/--response -f/--formula --ld is required"),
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
    monkeypatch.setattr(
        "proxeb_arviz.fitting.stages.solve", lambda *_: pytest.fail("sampling began")
    )
    captured = run(f"{line} --quiet", status=2)
    assert message in captured.err
    assert (captured.err.count("\n"), captured.out) == (1, "")


def write(name, frame):
    frame.to_csv(name, index=False)


def mode(path="fit.nc"):
    return pe.load(path).point_estimate["beta_map"].to_series()


def predicted(run, file):
    return pd.read_csv(io.StringIO(run(f"predict fit.nc {file} --format csv").out))["map"]


@pytest.mark.filterwarnings("default:Dropped", "default:There is no prediction")
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_fit_remembers_its_missing_codes(kind, run):
    coded = X.assign(y=Y, c0=X["c0"].mask(X.index == 2, -999))
    getattr(coded, f"to_{kind}")("coded", index=False)
    assert "Dropped 1 row" in run("fit coded -r y --na -999 --missing drop -o fit.nc --seed 1").err
    predicted = run("predict fit.nc coded --format csv")
    assert "no prediction for 1 row with missing values in 'c0' (1)" in predicted.err
    means = pd.read_csv(io.StringIO(predicted.out))["mean"]
    assert list(means.index[means.isna()]) == [2]
    whole = pe.predict(pe.load("fit.nc"), coded.drop(index=2), draws=False)["mu_mean"]
    np.testing.assert_allclose(means.dropna(), whole)
    for rows in (coded, coded.drop(columns="y").to_numpy()):
        with pytest.raises(pe.InputError, match="Missing values"):
            pe.predict(pe.load("fit.nc"), rows)


def test_a_fit_remembers_which_spellings_are_real(run):
    write("regions.csv", X.assign(y=Y, site=["EU", "NA"] * 30))
    run("fit regions.csv -r y --not-na NA -o fit.nc --seed 1")
    np.testing.assert_allclose(
        predicted(run, "regions.csv"), pe.predict(pe.load("fit.nc"))["mu_map"]
    )


@pytest.mark.filterwarnings("default:Dropped")
def test_numeric_codes_are_the_levels_that_python_gives(run):
    write("codes.csv", X.assign(y=Y, site=["2", "2.0", "10.0", "10", "-99.0", "3"] * 10))
    run("fit codes.csv -r y --categorical site --na -99 --missing drop --seed 1 -o fit.nc")
    frame = pd.read_csv("codes.csv", na_values=-99).dropna().astype({"site": "category"})
    expected = pe.fit(frame, "y", random_seed=1).point_estimate["beta_map"].to_series()
    assert list(expected.index[-2:]) == ["site[3]", "site[10]"]
    pd.testing.assert_series_equal(mode(), expected)
    fitted = pe.predict(pe.load("fit.nc"))["mu_map"]
    np.testing.assert_allclose(pe.predict(pe.load("fit.nc"), frame)["mu_map"], fitted)


def test_codes_that_are_text_keep_their_spelling_and_match_their_numbers(run):
    write("codes.csv", X.assign(y=Y, site=["01", "02", "1.1", "1.10"] * 15))
    run("fit codes.csv -r y --categorical site --seed 1 -o fit.nc")
    assert list(mode().index[-3:]) == ["site[02]", "site[1.1]", "site[1.10]"]
    idata = pe.load("fit.nc")
    expected = pe.predict(idata)["mu_map"][:2]
    np.testing.assert_allclose(pe.predict(idata, X[:2].assign(site=[1, 2]))["mu_map"], expected)


@pytest.mark.parametrize("names", [["900.5", "902.5", "904.5"], ["NO", "X", "index"]])
def test_a_fitted_column_is_never_taken_for_data_or_for_row_labels(names, run):
    write("train.csv", X.iloc[:, :3].set_axis(names, axis=1).assign(y=Y))
    run("fit train.csv -r y --seed 1 -o fit.nc")
    write("new.csv", pd.DataFrame([[1, 1, 1]], columns=names))
    expected = mode().sum() + float(pe.load("fit.nc").point_estimate["intercept_map"])
    np.testing.assert_allclose(predicted(run, "new.csv"), expected)


@pytest.mark.parametrize("total", [1, 100, 1000])
def test_zeros_never_become_larger_than_real_shares(total, run):
    shares = np.random.default_rng(0).dirichlet([0.3] * 4, 60).round(4) * total
    write("shares.csv", pd.DataFrame(shares, columns=list("abcd")).assign(y=Y))
    assert "--pseudocount" in run("fit shares.csv -r y --log-proportions", status=2).err


def test_the_answer_comes_before_a_table_that_fits_the_screen(run):
    write("long.csv", X.rename(columns={"c0": "a_long_name_" * 12}).assign(Outcome=Y))
    fitted = run(FIT.replace("data.csv", "long.csv")).out
    assert fitted.startswith(run("summary fit.nc").out)
    assert fitted.startswith("2 of 6 predictors are selected.")
    assert fitted.index("95% interval") < fitted.index("(pi_star)") < fitted.index("r_hat")
    assert max(map(len, fitted.splitlines())) <= 100


def test_a_name_cannot_steer_the_terminal(run):
    pe.save(pe.fit(X.add_prefix("\x1b[2J"), Y, unpenalized=2, random_seed=1), "fit.nc")
    printed = run("summary fit.nc").out
    assert "not tested:  [2Jc2" in printed
    assert "\x1b" not in printed


@pytest.mark.slow
def test_a_report_of_saved_fits(run, tmp_path):
    run(FIT)
    run("report fit.nc --out one.html")
    assert (tmp_path / "one.html").read_text("utf-8") == pe.report(pe.load("fit.nc")).html
    run("report fit.nc --out untitled.html --title=")
    assert (tmp_path / "untitled.html").read_bytes() == (tmp_path / "one.html").read_bytes()
    run(FIT.replace("fit.nc", "other.nc") + " --prior adaptive")
    run("report fit.nc other.nc --out two.html")
    assert "All 2 fits select" in (tmp_path / "two.html").read_text("utf-8")
    run("report fit.nc --out fit.nc", status=2)
    assert "beta" in pe.load("fit.nc").posterior


def test_every_flag_has_help():
    (commands,) = (action for action in build_parser()._actions if action.choices)
    actions = [action for parser in commands.choices.values() for action in parser._actions]
    assert [action.dest for action in actions if not action.help] == []


@pytest.mark.filterwarnings("ignore:The effects of .* too few to show")
@pytest.mark.slow
def test_clusters_weights_and_the_spike_and_slabs_options_give_the_librarys_fit(run):
    frame = X.assign(w=np.linspace(1, 3, 60), room=[f"{i % 10:02}" for i in range(60)], y=Y)
    frame.to_csv("rooms.csv", index=False)
    flags = "--sampling-weights w --prior spike-slab --background --odds c2=3 --group c2 c3"
    out = run(f"fit rooms.csv -r y --clusters room site {flags} --seed 1 --out fit.nc").out
    assert "Of the variance that the predictors leave, room explains" in " ".join(out.split())
    prior = pe.SpikeSlab(background=True, odds={"c2": 3}, groups=[["c2", "c3"]])
    given = {"clusters": ["room", "site"], "sampling_weights": "w", "prior": prior}
    expected = pe.fit(frame, "y", **given, random_seed=1)
    run(f"fit rooms.csv -f 'y ~ . + (1 | room) + (1 | site)' {flags} --seed 1 --out formula.nc")
    means = pe.predict(expected, frame)["mu"].mean(("chain", "draw"))
    for name in ("fit.nc", "formula.nc"):
        np.testing.assert_allclose(beta(pe.load(name))[:, :5], beta(expected)[:, :5], atol=1e-6)
        predicted = pd.read_csv(io.StringIO(run(f"predict {name} rooms.csv --format csv").out))
        np.testing.assert_allclose(predicted["mean"], means, atol=0.05)
    assert "variance_share[room]" in run("summary fit.nc --format csv").out
    assert "group0" in run("select fit.nc --groups --fdr 0.1").out
    assert "--background goes with" in run("fit rooms.csv -r y --background", 2).err
    assert "COL=X" in run("fit rooms.csv -r y --prior spike-slab --odds c2", 2).err


@pytest.mark.parametrize("labels", [[f"m{i}" for i in range(60)], list(range(101, 161))])
@pytest.mark.parametrize("form", ["both", "header", "bare"])
@pytest.mark.slow
def test_a_kinship_file_is_matched_by_label_or_else_by_position(run, labels, form):
    K = pd.DataFrame(0.8 ** np.abs(np.arange(60) - np.arange(60)[:, None]), labels, labels)
    X.assign(y=Y).set_axis(pd.Index(labels, name="mouse")).to_csv("mice.csv")
    order = np.arange(60) if form == "bare" else np.random.default_rng(0).permutation(60)
    K.iloc[order, order].to_csv("kin.csv", index=form == "both", header=form != "bare")
    run("fit mice.csv -r y --row-labels mouse --kinship kin.csv --out fit.nc")
    np.testing.assert_allclose(pe.load("fit.nc").constant_data["kinship"], K)
    if form != "bare":
        assert "--row-labels" in run("fit data.csv -r outcome --kinship kin.csv", 2).err
