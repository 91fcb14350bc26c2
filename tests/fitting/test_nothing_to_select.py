"""Columns that are always kept: a whole model of them, and how they are shown."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import COUNTED, assert_means, beta, classification, counted, fit, regression

import proxeb_arviz as pe
from proxeb_arviz.cli import main

X, Y = regression(80)
DATA = {
    "gaussian": ((X, Y), {}),
    "student_t": ((X, Y), {"family": "student_t"}),
    "bernoulli": (classification(), {"family": "bernoulli"}),
    **{name: (counted(name), COUNTED[name](80)) for name in COUNTED},
}


@pytest.mark.parametrize("family", DATA)
@pytest.mark.slow
def test_every_family_fits_summarises_predicts_and_reports(family, tmp_path):
    data, settings = DATA[family]
    prior = pe.SpikeSlab() if family in ("poisson", "student_t") else pe.Laplace()
    idata = fit(*data, **settings, prior=prior, unpenalized=list(X))
    idata = pe.load(pe.save(idata, tmp_path / "fit.nc"))
    assert pe.summary(idata)["selected"].all()
    assert np.isfinite(pe.predict(idata, X[:3])["mu"]).all()
    assert {finding.code for finding in pe.diagnose(idata)} <= {"mixing"}
    page = pe.report(idata).html
    assert "there is nothing to select" in page
    assert "had flat priors" in page
    assert "shrinkage" not in page.lower()


def test_under_normal_noise_the_intervals_are_those_of_least_squares():
    columns, y = X[:40].to_numpy(), Y[:40].to_numpy()
    idata = fit(columns, y, unpenalized=range(5), draws=2000)
    design = np.column_stack([columns, np.ones(40)])
    estimate, (squares,), *_ = np.linalg.lstsq(design, y)
    errors = np.sqrt(squares / 34 * np.linalg.inv(design.T @ design).diagonal())
    np.testing.assert_allclose(idata.point_estimate["beta_map"], estimate[:5], rtol=1e-6)
    assert_means(beta(idata), estimate[:5])
    inside = np.abs(beta(idata) - estimate[:5]) < stats.t.ppf(0.975, 34) * errors[:5]
    assert inside.mean() > 0.94  # Sigma's weak prior may only widen them.


def test_the_logistic_map_is_the_maximum_likelihood():
    _, y = classification()
    design, sign = np.column_stack([X, np.ones(80)]), np.where(y == "yes", 1, -1)
    best = optimize.minimize(lambda b: -special.log_expit(sign * (design @ b)).sum(), np.zeros(6))
    idata = fit(X, y, family="bernoulli", unpenalized=list(X), draws=10)
    np.testing.assert_allclose(idata.point_estimate["beta_map"], best.x[:5], atol=1e-4)


def test_a_background_needs_a_penalised_column():
    with pytest.raises(pe.InputError, match="none can have a background"):
        fit(X, Y, prior=pe.SpikeSlab(background=True), unpenalized=list(X))


def legend(ax):
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    plt.close(ax.figure)
    return entries


def test_no_plot_shows_a_kept_column_as_a_discovery():
    gated = fit(X, Y, unpenalized="c3")
    for plot in (
        pe.plot_intervals,
        pe.plot_gates,
        pe.plot_decision_grid,
        pe.plot_decision_distance,
    ):
        assert "always kept" in legend(plot(gated))
    ax = pe.plot_inclusion(fit(X, Y, unpenalized="c3", prior=pe.SpikeSlab()))
    ringed = ax.collections[-1].get_offsets()[:, 0]
    assert legend(ax)[-2:] == ["always kept", "selected at FDR 0.05"]
    assert {0, 1} <= set(ringed)
    assert 3 not in ringed


@pytest.mark.slow
def test_no_table_or_sentence_shows_a_kept_column_as_a_discovery(tmp_path, capsys):
    idata = fit(X, Y, unpenalized="c3", draws=1000)
    path = str(pe.save(idata, tmp_path / "fit.nc"))
    for command in ("summary", "select"):
        main([command, path])
        rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("c3")]
        assert "always kept" in rows[0]
    main(["select", path, "-k", "2,3"])
    assert "c3" not in capsys.readouterr().out
    assert "All 2 fits select c0 and c1." in pe.report([idata, idata]).html
