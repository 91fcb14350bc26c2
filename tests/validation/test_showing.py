"""A validation takes the place of the in-sample figures, for its own fit alone."""

import numpy as np
import pytest
from cohorts import cohort, fitted, scores
from matplotlib.figure import Figure

import proxeb_arviz as pe


@pytest.fixture(scope="module")
def by_folds():
    return pe.validate(fitted("bernoulli"), folds=2, draws=20)


def test_the_report_gives_the_validated_scores_and_no_others(by_folds):
    page = pe.report(fitted("bernoulli"), validation=by_folds).html
    assert f"2-fold cross-validation, the AUC is {scores(by_folds)['auc']:.3g} (95%" in page
    assert f"<td>Brier score</td><td>{scores(by_folds)['brier']:.3g}</td>" in page
    assert "folds is the share" in page
    assert "We validated the predictions by 2-fold" in page
    assert "in sample" not in page
    assert "also fitted" not in page


def test_the_plot_draws_the_new_rows():
    idata, new = fitted("gaussian"), cohort("gaussian", seed=1, n=30)
    ax = pe.plot_fit(idata, validation=pe.validate(idata, new), ax=Figure().add_subplot())
    predicted, observed = ax.lines[0].get_data()
    np.testing.assert_allclose(observed, new["outcome"])
    np.testing.assert_allclose(predicted, pe.predict(idata, new, draws=False)["mu_mean"])


def test_a_validation_goes_only_with_its_own_fit(by_folds):
    for show in (pe.report, pe.plot_fit):
        with pytest.raises(pe.InputError, match="is of another fit"):
            show(fitted("gaussian"), validation=by_folds)
        with pytest.raises(pe.InputError, match="is no validation"):
            show(fitted("bernoulli"), validation=True)
    with pytest.raises(pe.InputError, match="one fit has two"):
        pe.report(fitted("bernoulli"), validation=[by_folds, by_folds])
    fits = {"plain": fitted("gaussian"), "logistic": fitted("bernoulli")}
    page = pe.report(fits, validation=[by_folds]).html
    assert page.index("in sample") < page.index("<h2>logistic") < page.index("Validated by")
