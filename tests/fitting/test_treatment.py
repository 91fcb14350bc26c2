"""A treatment's effect, protected from confounders that the prior would shrink away."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from slips import assert_refused
from support import assert_means, assert_same_posterior, beta, codes, fit

import proxeb_arviz as pe
from simulations.treatments import trial

PRIORS = {"laplace": pe.Laplace(), "spike and slab": pe.SpikeSlab()}


def cohort(n=400, p=30, on_treatment=0.6, seed=0):
    """Eight columns predict the dose well, and the response weakly. The dose does nothing."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    common = X.iloc[:, :8].sum(axis=1)
    X["dose"] = on_treatment * common + rng.normal(size=n)
    return X, 0.15 * common + X["x20"] + rng.normal(size=n)


X, Y = cohort()


@pytest.fixture(scope="module", params=PRIORS)
def protected(request):
    return fit(X, Y, treatment="dose", prior=PRIORS[request.param], draws=1000)


def test_the_effect_is_near_that_of_least_squares_on_every_column(protected):
    D = np.column_stack([X, np.ones(len(X))])
    estimate, (squares,), *_ = np.linalg.lstsq(D, Y)
    error = np.sqrt(squares / (len(D) - D.shape[1]) * np.linalg.inv(D.T @ D)[-2, -2])
    draws = protected.posterior["beta"].sel(coef="dose")
    assert abs(draws.mean() - estimate[-2]) < error / 2
    assert 0.8 < draws.std() / error < 1.1


def test_the_fit_is_that_with_the_score_as_an_unpenalised_column():
    settings = {"sigma": 1.0, "theta": 10.0, "draws": 2000}
    told = fit(X, Y, treatment="dose", **settings)
    wider = X.assign(score=X.to_numpy() @ told.calibration["propensity_direction"].values[0])
    with pytest.MonkeyPatch.context() as patch:  # The score would itself be taken for a treatment.
        patch.setattr("proxeb_arviz.diagnostics.confounding._MOST_FLAT", 0)
        by_hand = fit(wider, Y, unpenalized=["dose", "score"], random_seed=2, **settings)
    assert_same_posterior(told, by_hand.isel(coef=slice(-1)))
    ours, theirs = pe.predict(told, X[:5]), pe.predict(by_hand, wider[:5])
    np.testing.assert_allclose(ours["mu_map"], theirs["mu_map"], atol=1e-4)
    assert_means(ours["mu"].values - theirs["mu"].values, 0)


def test_the_score_is_no_predictor_and_the_treatment_leads_the_report(protected, tmp_path):
    assert protected.posterior["coef"].values.tolist() == list(X)
    assert pe.summary(protected).index.tolist() == list(X)
    pe.report(protected, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert 'class="headline">The effect of the treatment dose is' in page
    assert "causal only if" in page


def test_a_saved_fit_is_extended_and_predicts_as_before(protected, tmp_path):
    loaded = pe.load(pe.save(protected, tmp_path / "fit.nc"))
    longer = pe.extend(loaded, 1000)
    assert longer.posterior["propensity_effect"].shape == (4, 2000, 1)
    np.testing.assert_array_equal(beta(longer)[:, :1000], beta(protected))
    mu = pe.predict(longer, X[:5])["mu"].values
    np.testing.assert_allclose(mu[:, :1000], pe.predict(protected, X[:5])["mu"])
    assert_means(mu[:, :1000] - mu[:, 1000:], 0)


def test_a_randomised_treatment_gets_no_score():
    trial_X, y = cohort(on_treatment=0)
    told, plain = (fit(trial_X, y, **{name: "dose"}) for name in ("treatment", "unpenalized"))
    np.testing.assert_array_equal(beta(told), beta(plain))


@pytest.mark.parametrize("prior", PRIORS)
def test_a_confounded_column_that_is_only_unpenalised_is_refused(prior):
    given = {"unpenalized": "dose", "prior": PRIORS[prior]}
    plain = assert_refused("confounding", "use treatment='dose'", X, Y, **given)
    assert "confounding" in codes(plain)


def test_a_factor_has_a_score_for_each_level_and_its_interactions_join_none():
    arm = pd.cut(X["dose"], [-np.inf, -1, 1, np.inf], labels=[*"abc"]).astype(str)
    table = X.drop(columns="dose").assign(arm=arm, y=Y)
    idata = fit("y ~ . + arm:x25", table, treatment="arm", prior=pe.SpikeSlab())
    direction = idata.calibration["propensity_direction"].to_pandas()
    assert not direction.filter(like="arm").to_numpy().any()
    assert direction.iloc[-1].filter(regex="^x[0-7]$").gt(0).all()


def test_a_treatment_that_is_given_to_whole_clusters_is_not_fitted_by_their_columns():
    rng = np.random.default_rng(0)
    site = np.arange(400) // 20
    table = pd.DataFrame(rng.normal(size=(20, 30))[site]).add_prefix("x").assign(arm=site % 2)
    y = rng.normal(size=20)[site] + rng.normal(size=400) + 2 * table["x0"]
    idata = fit(table, y, treatment="arm", clusters=site, prior=pe.SpikeSlab())
    assert "propensity_effect" not in idata.posterior


def test_a_sparse_matrix_gives_the_same_fit():
    dense, thin = (
        fit(data, Y.to_numpy(), treatment=30, sigma=1.0, theta=10.0)
        for data in (X.to_numpy(), sparse.csr_array(X))
    )
    maps = [idata.point_estimate["beta_map"] for idata in (dense, thin)]
    np.testing.assert_allclose(*maps, atol=0.02)


def test_a_treatment_that_other_columns_determine_is_refused_or_doubted():
    with pytest.raises(pe.InputError, match="can be worked out from"):
        fit(X.assign(dose=X["x0"] + X["x1"]), Y, treatment="dose")
    with pytest.warns(pe.DataWarning, match="Few rows that are alike differ"):
        fit(X.assign(dose=X["x0"] + X["x1"] + X["dose"] / 10), Y, treatment="dose")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treatment": "does"}, "Did you mean 'dose'"),
        ({"treatment": "k"}, "the same in every row"),
        ({"constraints": pe.nonnegative("x0")}, "would break the constraints"),
        ({"keep_rows": False}, "needs every row in memory"),
    ],
)
def test_what_cannot_be_protected_is_refused(settings, message):
    with pytest.raises(pe.InputError, match=message):
        fit(X.assign(k=1.0), Y, **{"treatment": "dose"} | settings)


@pytest.mark.thorough
def test_the_interval_covers_where_an_unpenalised_one_does_not():
    """With a true coverage of 0.93, under 15 of 20 has a chance of 1 in 500."""
    found = pd.DataFrame([trial("weak", "spike-slab", seed) for seed in range(20)]).sum()
    assert found["plain coverage"] < 5
    assert found["told coverage"] >= 15
