"""Predictors that act through a line, a curve or not at all."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, sparse, special
from support import MCSES, beta, codes, fit

import proxeb_arviz as pe
from proxeb_arviz.cli import main
from proxeb_arviz.data.encoding.curves import Curve
from proxeb_arviz.reporting.answer import Answer

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(400, 5)), columns=["u", "line", "a", "b", "c"])
X["ward"] = RNG.choice([*"pqr"], 400)
MEAN = 0.6 * X["u"] ** 2 + 0.5 * X["line"]
TABLE = X.assign(y=MEAN + RNG.normal(size=400))


@pytest.fixture(scope="module")
def curved():
    return fit(TABLE, "y", curves=True)


def test_a_curve_and_its_line_span_the_natural_splines_and_are_orthonormal():
    x = RNG.lognormal(size=200)
    curve = Curve.of(x, None)
    columns = np.column_stack([np.ones(200), (x - x.mean()) / x.std(), curve(x)])
    np.testing.assert_allclose(columns.T @ columns / 200, np.eye(5), atol=1e-9)
    spline = interpolate.CubicSpline(curve.knots, RNG.normal(size=5), bc_type="natural")
    inside = x.clip(curve.knots[0], curve.knots[-1])
    continued = spline(inside) + spline(inside, 1) * (x - inside)
    np.testing.assert_allclose(columns @ (columns.T @ continued) / 200, continued, atol=1e-8)


def test_a_fit_of_lines_names_the_curve_that_it_misses(curved):
    with pytest.warns(pe.DataWarning, match=r"a curve in 'u', .*curves=True"):
        fit(TABLE, "y")
    assert "curve" not in codes(curved)
    assert "curve" not in codes(fit("y ~ . + I(u ** 2)", TABLE))


def test_a_predictor_is_selected_as_a_whole_and_has_one_row(curved):
    table = pe.effects(curved)
    assert list(table.index) == ["u", "line", "a", "b", "c", "ward[q]", "ward[r]"]
    assert list(table.query("role == 'selected'").index) == ["u", "line"]
    assert table.loc["u", "curved"] > 0.99 > 0.5 > table.loc["line", "curved"]
    of_a = curved.posterior["beta"].sel(coef=["a", "curve(a)[1]"]) != 0
    assert table.loc["a", "inclusion"] == pytest.approx(of_a.any("coef").mean().item())
    difference = pe.contrast(curved, "line")["difference"]
    assert table.loc["line", "estimate"] == pytest.approx(difference.median().item())
    assert Answer(curved).headline == "2 of 6 predictors are selected."
    assert pe.credible_sets(curved)["lead"].values.tolist() == ["u", "line"]
    groups = pe.select_groups(curved)["selected"].to_series()
    assert list(groups.index[groups]) == ["u", "line"]


def test_the_curve_is_near_the_truth_and_survives_a_file(curved, tmp_path):
    loaded = pe.load(pe.save(curved, tmp_path / "fit.nc"))
    rise = pe.contrast(loaded, "u", values=[0, -1.5, 1.5])["difference"]
    assert (abs(rise.mean(("chain", "draw")) - 1.35) < MCSES * rise.std(("chain", "draw"))).all()
    assert rise.std() < 0.2
    np.testing.assert_allclose(pe.predict(loaded, X)["mu"], pe.predict(curved)["mu"])
    np.testing.assert_array_equal(beta(pe.refit(loaded)), beta(curved))


def test_a_formula_s_spline_has_one_row_too():
    idata = fit("y ~ bs(u, df=4) + line * ward", TABLE)
    row = pe.effects(idata, shrunk=True).loc["bs(u, df=4)"]
    difference = pe.contrast(idata, "u", shrunk=True)["difference"]
    assert row["estimate"] == pytest.approx(difference.median().item())
    assert row["role"] == "selected"
    labels = [tick.get_text() for tick in pe.plot_intervals(idata, forest=True).get_yticklabels()]
    assert sum("bs(u" in label for label in labels) == 1


OTHERS = {
    "formula": (("y ~ u + line * ward + a", TABLE), {}),
    "named": ((TABLE, "y"), {"curves": ["u", "a"], "unpenalized": "a"}),
    "treatment": ((TABLE, "y"), {"treatment": "line"}),
    "clusters": ((TABLE, "y"), {"clusters": np.arange(400) % 20}),
    "gaps": ((TABLE.assign(u=X["u"].mask(X["a"] > 0.9)), "y"), {"missing": "impute", "draws": 60}),
    "logistic": ((X, RNG.random(400) < special.expit(2 * MEAN - 1)), {}),
    "strata": ((X, RNG.exponential(np.exp(-MEAN))), {"event": X["a"] < 9, "strata": "ward"}),
}


@pytest.mark.parametrize("case", OTHERS)
def test_curves_go_with_the_other_features(case):
    data, settings = OTHERS[case]
    table = pe.effects(fit(*data, **{"curves": True} | settings))
    assert table.loc["u", "role"] == "selected"
    assert table.loc["u", "curved"] > 0.95


def test_folds_keep_the_curves_and_predict_better_for_them(curved):
    error = pe.validate(curved, folds=3, progressbar=False)["score"].sel(metric="rmse")
    assert error < 1.1 < np.sqrt(1 + np.var(0.6 * X["u"] ** 2))


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ((TABLE, "y"), {"prior": pe.Laplace()}, "Only the spike and slab"),
        ((TABLE, "y"), {"constraints": pe.nonnegative()}, "would not hold its curve"),
        ((TABLE, "y"), {"curves": "ward"}, "'ward' cannot have a curve"),
        (("y ~ u + I(u ** 2)", TABLE), {"curves": "u"}, "no other term of its own"),
        ((TABLE, "y"), {"keep_rows": False}, "needs every row"),
        ((sparse.csr_array(X.iloc[:, :5]), MEAN.to_numpy()), {}, "dense"),
    ],
)
def test_what_cannot_have_curves_is_refused(data, settings, message):
    with pytest.raises(pe.InputError, match=message):
        fit(*data, **{"curves": True} | settings)


def test_the_plot_draws_the_contrast_of_each_subgroup_and_the_rug(curved):
    ax = pe.plot_effect(curved, "u", by="ward")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "ward p",
        "ward q",
        "ward r",
    ]
    values, drawn = ax.lines[1].get_data()
    means = pe.contrast(curved, "u", values=values, by="ward")["mean"].sel(ward="q")
    np.testing.assert_allclose(drawn, means.median(("chain", "draw")))
    assert len(ax.collections[-1].get_segments()) > 390


def test_the_report_draws_only_the_curve(curved):
    page = pe.report(curved).html
    assert re.findall(r"<figcaption>What the model predicts on average if (\w+)", page) == ["u"]
    assert "curve(u)[1]" not in page
    assert "may still have an effect" in page


def run(line):
    return main(line.split())


def test_the_command_fits_curves_contrasts_them_and_draws_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)
    assert run("fit data.csv -r y --curves u,line --seed 1 -o fit.nc -q") == 0
    assert "follows a curve in u." in capsys.readouterr().out
    assert run("contrast fit.nc u data.csv --values 0,1 --by ward --format csv") == 0
    lines = capsys.readouterr().out.splitlines()
    expected = pe.contrast(pe.load("fit.nc"), "u", values=[0, 1], by="ward")["difference"]
    (row,) = (line.split(",") for line in lines if line.startswith("difference,1,q"))
    assert float(row[3]) == pytest.approx(expected.sel(ward="q").median().item())
    assert run("plot fit.nc --kind effect --column u --by ward -o u.png") == 0
    assert (tmp_path / "u.png").stat().st_size > 10_000
