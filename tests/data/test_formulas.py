import json
import warnings

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest
from support import beta, fit, regression

import proxeb_arviz as pe
from proxeb_arviz.cli import main


def table(n=120, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"dose": rng.normal(size=n), "age": rng.normal(50, 9, n)})
    frame["z"], frame["body mass"] = rng.uniform(1, 5, n), rng.uniform(50, 90, n)
    frame["site"], frame["arm"] = np.resize(["b", "a", "c"], n), np.resize([1, 1, 2, 10], n)
    signal = 2 * frame["dose"] + 2 * np.sin(2 * frame["z"]) + 3 * (frame["site"] == "c")
    return frame.assign(y=20 + signal + 0.5 * rng.normal(size=n), note=None).rename("r{}".format)


FRAME, FORMULA = table(), "y ~ dose * age + bs(z, df=4) + site"
FORMULAS = [
    FORMULA,
    "np.log(y) ~ 0 + site + scale(dose):site + poly(z, 3) + I(age > 50)",
    "y ~ C(arm, contr.treatment(2)) + center(`body mass`) + {dose**2 / z}",
    "y ~ dose + site + cr(z, df=3, constraints='center')",
    "y ~ C(site, Sum) + np.sqrt(Q('body mass')) + center(log(z)) + dose + I(site == 'a'):dose",
]


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.filterwarnings("ignore:The spread of the residuals")
def test_the_columns_are_formulaics_and_are_made_again_after_a_reload(formula, tmp_path):
    y, X = formulaic.model_matrix(formula, FRAME)
    idata = fit(formula, FRAME, theta=1)
    expected = X.drop(columns="Intercept", errors="ignore")
    assert list(idata.posterior["coef"].values) == list(expected)
    assert ("intercept" in idata.posterior) == ("Intercept" in X)
    np.testing.assert_allclose(idata.constant_data["X"], expected)
    np.testing.assert_allclose(idata.observed_data["y"], y.squeeze())
    again, some = pe.load(pe.save(idata, tmp_path / "fit.nc")), FRAME.iloc[[8, 2]]
    at_rows = pe.predict(idata).sel(obs=["r8", "r2"])
    for rows in (some.drop(columns="y"), expected.iloc[[8, 2]]):
        np.testing.assert_allclose(pe.predict(again, rows)["mu"], at_rows["mu"])


def test_a_terms_columns_form_a_group():
    idata = fit(FORMULA, FRAME, prior=pe.GroupLaplace("factors"), unpenalized="site")
    group, penalized = (
        idata.calibration["penalty_group"].to_series(),
        idata.constant_data["penalized"].to_series(),
    )
    assert group.filter(like="bs(").nunique() == 1 == group.value_counts().eq(4).sum()
    assert list(penalized.index[~penalized]) == ["site[T.b]", "site[T.c]"]
    chosen = pe.select_groups(idata, "factors")["selected"].to_series()
    assert chosen[["bs(z, df=4)", "site"]].all()


def test_transforms_learn_only_from_the_rows_that_are_kept():
    frame = FRAME.assign(w=1.0)
    frame.loc["r0", ["z", "y"]], frame.loc["r1", ["z", "w"]] = [1e3, np.nan], [1e3, 0]
    with pytest.raises(pe.InputError, match=r"Missing values \(NaN\) in 'y' \(1\)"):
        fit(FORMULA, frame)
    with pytest.warns(pe.DataWarning, match="Dropped 1 row"):
        idata = fit(FORMULA, frame, missing="drop", weights="w")
    np.testing.assert_allclose(beta(idata), beta(fit(FORMULA, FRAME[2:])), atol=1e-6)


def test_a_dot_labels_and_other_inputs():
    frame = FRAME[["dose", "site"]].assign(
        w=2.0, y=np.where(FRAME["y"] + FRAME["age"] / 5 > 31, "up", "down")
    )
    idata = fit("y ~ .", frame, weights="w", family="bernoulli", sampler=pe.Gibbs("coordinate"))
    assert list(idata.posterior["coef"].values) == ["dose", "site[T.b]", "site[T.c]"]
    assert idata.calibration.attrs["event"] == "up"
    lazy = dd.from_pandas(FRAME.reset_index(drop=True), 2)
    np.testing.assert_allclose(beta(fit(FORMULA, lazy, keep_rows=True)), beta(fit(FORMULA, FRAME)))
    assert fit("y ~ site", FRAME, intercept=False).posterior.sizes["coef"] == 3
    with pytest.raises(pe.InputError, match="every row in memory"):
        fit(FORMULA, lazy)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ dose + doze", "no 'doze'"),
        ("y ~ dose + log(doze)", "doze"),
        ("y ~ dose + (", "cannot be worked out"),
        ("~ dose", "one response"),
        ("y + z ~ dose", "one response"),
        ("y ~ dose | site", "not a random term"),
        ("y ~ dose + (log(dose) || site)", "a slope is the name of a column"),
        ("y ~ dose:offset(z)", "An offset is a term of its own"),
        ("y ~ dose + s(z)", r"write bs\(x"),
        ("y - z ~ dose", r"write I\(y - z\)"),
        ("y / z ~ dose", r"write I\(y / z\)"),
        ("y^2 ~ dose", r"write I\(y\*\*2\)"),
        ("-y ~ dose", r"write I\(-y\)"),
        ("y ~ I(dose^2)", r"\^ is not a power"),
        ("y ~ log(z, age)", "takes only 1"),
        ("y ~ dose + I(z.mean())", "one value, not one for each row"),
        ("y ~ 2 * dose", r"inside I\("),
        ("y ~ dose > 0", r"inside I\("),
        ("y ~ pd.cut(z, [2, 3, 4])", "of the rows no level"),
        ("y ~ 1", "uses no column"),
        ("y ~ log(dose)", r"Missing values \(NaN\) in 'log\(dose\)'"),
        ("data.csv", "pe.read_table"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(pe.InputError, match=message) as caught:
        pe.fit(formula, FRAME)
    assert str(caught.value).isprintable()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"site": "d"}, "level 'd', which the fit never saw"),
        ({"arm": 3}, "level '3', which the fit never saw"),
        ({"z": np.nan}, "Missing values .* in 'z'"),
    ],
)
def test_new_rows_outside_what_was_fitted_are_refused(change, message):
    idata = fit("y ~ site + C(arm) + bs(z, df=4) + dose", FRAME)
    with pytest.raises(pe.InputError, match=message):
        pe.predict(idata, FRAME[:2].assign(**change))


def test_the_users_own_code_works_here_but_is_not_saved(tmp_path):
    def wave(z):
        return np.sin(2 * z)

    idata = pe.fit("y ~ dose + site + center(wave(z))", FRAME, random_seed=1)
    np.testing.assert_allclose(pe.predict(idata, FRAME[:2])["mu"], pe.predict(idata)["mu"][..., :2])
    with pytest.warns(pe.DataWarning, match=r"'center\(wave\(z\)\)' is code"):
        again = pe.load(pe.save(idata, tmp_path / "fit.nc"))
    with pytest.raises(pe.InputError, match="never run"):
        pe.predict(again, FRAME)
    ready = again.constant_data["X"].to_pandas()[:2]
    np.testing.assert_allclose(pe.predict(again, ready)["mu"], pe.predict(idata)["mu"][..., :2])


@pytest.mark.parametrize("kind", ["python", "lookup", "literal", "other"])
@pytest.mark.parametrize(
    "code",
    [
        "open('MARK', 'w').write('x') + z",
        "np.save('MARK', z)",
        "z.to_csv('MARK')",
        'scale(z, center=\'") or open("MARK", "w") or ("\')',
        "(lambda: open('MARK', 'w'))()",
    ],
)
def test_code_in_an_edited_file_is_never_run(kind, code, tmp_path):
    idata = fit("y ~ dose + site", FRAME, draws=5)
    record = json.loads(idata.posterior.attrs["encoding"])
    record["formula"]["terms"][1] = [[kind, code.replace("MARK", str(tmp_path / "mark"))]]
    record["formula"]["columns"].append("z")
    idata.posterior.attrs["encoding"] = json.dumps(record)
    refusal = pytest.raises(pe.InputError, match="never run from one|cannot be worked out")
    with warnings.catch_warnings(action="ignore"), refusal:
        pe.predict(pe.load(pe.save(idata, tmp_path / "fit.nc")), FRAME)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.filterwarnings("ignore:The response follows a curve")
def test_the_command_takes_a_formula(tmp_path, capsys):
    data, saved = str(tmp_path / "data.csv"), str(tmp_path / "fit.nc")
    FRAME.assign(note=["oops", *range(119)]).to_csv(data)
    flags = ["--unpenalized", "dose:age", "site", "--prior", "group", "--seed", "1", "-o", saved]
    assert main(["fit", data, "--formula", FORMULA, *flags]) == 0
    assert int((~pe.load(saved).constant_data["penalized"]).sum()) == 3
    capsys.readouterr()
    assert main(["predict", saved, data, "--format", "json"]) == 0
    predicted = [row["map"] for row in json.loads(capsys.readouterr().out)]
    np.testing.assert_allclose(predicted, pe.predict(pe.load(saved))["mu_map"])
    assert (
        main(["fit", data, "-f", "y ~ . - age", "--drop", "note", "-o", saved, "--seed", "1"]) == 0
    )
    assert pe.load(saved).posterior.sizes["coef"] == 6


def test_a_name_with_a_dot_inside_a_call_is_told_to_take_backticks():
    X, y = regression()
    frame = pd.DataFrame({"alk.phos": np.exp(X["c0"]), "age": X["c1"], "y": y})
    with pytest.raises(pe.InputError, match=r"needs backticks, as in `alk\.phos`"):
        fit("y ~ age + log(alk.phos)", frame)
    assert beta(fit("y ~ log(`alk.phos`)", frame)).mean() > 1
