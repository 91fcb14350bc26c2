"""Draws by way of the expansion, against quadrature and against the sampler of the rows."""

import numpy as np
import pytest
from support import MCSES, assert_means, beta, fit, mcse
from tall_data import FAMILIES, efficiency, tall

import proxeb_arviz as pe

SLOW = pytest.mark.slow
THOROUGH = pytest.mark.thorough


def on_the_rows(monkeypatch, *data, **settings):
    with monkeypatch.context() as patch:
        patch.setattr("proxeb_arviz.fitting.tall._FEWEST_ROWS", np.inf)
        idata = fit(*data, **settings)
    assert efficiency(idata) is None
    return idata


def assert_same_posterior(first, second):
    """In the first three moments of every variable, and in the log density's spread."""
    assert list(first.posterior) == list(second.posterior)

    def quantities(idata):
        lp = idata.sample_stats["lp"].values
        values = [variable.values for variable in idata.posterior.values()]
        return np.dstack([*values, beta(idata) != 0, np.abs(lp - lp.mean())])

    a, b = quantities(first), quantities(second)
    varies = (a.std(axis=(0, 1)) > 0) & (b.std(axis=(0, 1)) > 0)
    a, b = (((x - b.mean(axis=(0, 1)))[..., varies] / b.std(axis=(0, 1))[varies]) for x in (a, b))
    a, b = (np.dstack([x, np.abs(x), np.tanh(x) ** 3]) for x in (a, b))
    z = (a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / np.hypot(mcse(a), mcse(b))
    assert np.nanmax(np.abs(z)) < MCSES, z.round(1)


def test_a_skewed_posterior_matches_quadrature_which_its_expansion_does_not():
    rng = np.random.default_rng(0)
    x = 1.0 * (np.arange(2000) < 200)
    y = rng.permutation(np.arange(200) < 30), rng.permutation(np.arange(1800) < 60)
    given = {"family": "poisson", "theta": 1.0, "standardize": False, "draws": 10_000}
    idata = fit(x[:, None], 1.0 * np.concatenate(y), **given)
    assert efficiency(idata) > 0.25

    a, b = np.meshgrid(np.linspace(-5, -2, 600), np.linspace(-0.5, 3.5, 600))
    energy = 1800 * np.exp(a) + 200 * np.exp(a + b) - 90 * a - 30 * b + np.abs(b)
    mass = np.exp(energy.min() - energy)

    def moments(a, b):
        return np.stack([a, b, a + b, (a + 3.4) ** 2, (a + b + 1.9) ** 2, (a + b + 1.9) ** 3], -1)

    drawn = moments(idata.posterior["intercept"].values, beta(idata)[..., 0])
    expected = np.tensordot(mass, moments(a, b)) / mass.sum()
    assert_means(drawn, expected)
    mode = idata.point_estimate["intercept_map"].item(), idata.point_estimate["beta_map"].item()
    np.testing.assert_allclose(mode, np.log([61 / 1800, 29 / 200 / (61 / 1800)]), atol=1e-6)
    assert abs(sum(mode) - expected[2]) > 3 * MCSES * mcse(drawn)[2]  # The expansion's mean.


CASES = [
    pytest.param(
        family, prior, marks=SLOW if (family, prior) == ("ordinal", "laplace") else THOROUGH
    )
    for family in FAMILIES
    for prior in ("laplace", "spike and slab")
]


@pytest.mark.parametrize(("family", "prior"), CASES)
def test_each_family_has_the_posterior_that_its_rows_give(family, prior, monkeypatch):
    X, y, given = tall(family, 1200, level=-1.0)
    given |= {"theta": 6.0} if prior == "laplace" else {"prior": pe.SpikeSlab()}
    expanded = fit(X, y, **given, draws=4000)
    assert efficiency(expanded) > 0.25
    assert_same_posterior(expanded, on_the_rows(monkeypatch, X, y, **given, draws=1500))


@pytest.mark.parametrize(
    ("family", "fitted_as"),
    [
        pytest.param("poisson", "negative_binomial", marks=THOROUGH),
        pytest.param("gaussian", "student_t", marks=SLOW),
    ],
)
def test_a_skewed_parameter_of_the_family_is_expanded_too(family, fitted_as, monkeypatch):
    X, y, given = tall("poisson", 1200)
    if family == "gaussian":
        y = X[:, 0] + given["offset"] + np.random.default_rng(1).normal(size=1200)
    given |= {"family": fitted_as, "prior": pe.SpikeSlab()}
    fits = fit(X, y, **given, draws=4000), on_the_rows(monkeypatch, X, y, **given, draws=1500)
    assert efficiency(fits[0]) > 0.25
    for idata in fits:  # Alpha has no mean.
        for name in {"alpha", "nu"} & set(idata.posterior):
            idata.posterior[name] = np.log(idata.posterior[name])
    assert_same_posterior(*fits)


PAIRS = {
    "a sum and a sign": {"constraints": [pe.sum_to_zero([2, 3]), pe.nonnegative([1])]},
    "a soft constraint": {"constraints": pe.sum_to_one(tau=0.2), "theta": "sample"},
    "groups, and no intercept": {"prior": pe.GroupLaplace([[2, 3]]), "intercept": False},
    "a treatment": {"treatment": 1, "prior": pe.SpikeSlab()},
    "sampling weights": {"sampling_weights": 1.0 + np.arange(1500) % 3, "unpenalized": 0},
}


@THOROUGH
@pytest.mark.filterwarnings("ignore::proxeb_arviz.DataWarning")
@pytest.mark.parametrize("pair", PAIRS)
def test_it_goes_with_other_features(pair, monkeypatch):
    X, y, given = tall("bernoulli")
    given |= PAIRS[pair]
    if given.get("prior") != pe.SpikeSlab():
        given.setdefault("theta", 6.0)
    expanded = fit(X, y, **given, draws=4000)
    assert efficiency(expanded) > 0.25
    assert_same_posterior(expanded, on_the_rows(monkeypatch, X, y, **given, draws=1500))


@pytest.mark.parametrize("family", ["bernoulli", "student_t", "cox"])
@pytest.mark.slow
def test_the_map_is_that_of_the_rows_even_far_from_the_maximum_likelihood(family, monkeypatch):
    X, y, given = tall(family)
    given |= {"theta": 60.0, "draws": 20}
    expanded, direct = fit(X, y, **given), on_the_rows(monkeypatch, X, y, **given)
    assert efficiency(expanded) > 0.25
    for name in ("beta_map", "intercept_map"):
        found, expected = (idata.point_estimate[name] for idata in (expanded, direct))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)
    assert (expanded.point_estimate["beta_map"] == 0).any()


@pytest.mark.filterwarnings("ignore:One threshold")
def test_collinear_columns_are_expanded_too(monkeypatch):
    X, y, given = tall("poisson")
    X = np.column_stack([X, X[:, 0] - X[:, 3]])
    given |= {"theta": 6.0, "draws": 1000}
    expanded = fit(X, y, **given)
    assert efficiency(expanded) > 0.9
    assert_same_posterior(expanded, on_the_rows(monkeypatch, X, y, **given))


def test_a_column_with_few_events_keeps_the_sampler_of_the_rows():
    X, y, given = tall("bernoulli", 3000)
    rare = np.isin(np.arange(3000), [*np.flatnonzero(y)[:3], *np.flatnonzero(1 - y)[:30]])
    quick = {"draws": 10, "theta": 1.0}
    assert efficiency(fit(X, y, **given, **quick)) > 0.9
    assert efficiency(fit(np.c_[X, rare], y, **given, **quick)) is None


def test_weights_that_belie_the_pilot_are_given_up(monkeypatch):
    X, y, given = tall("bernoulli")
    given |= {"theta": 1.0, "draws": 50}
    monkeypatch.setattr("proxeb_arviz.inference.tall.correction.efficiency_of", lambda _: 0.1)
    idata = fit(X, y, **given)
    assert efficiency(idata) is None
    expected = on_the_rows(monkeypatch, X, y, **given).point_estimate["beta_map"]
    np.testing.assert_allclose(idata.point_estimate["beta_map"], expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["negative_binomial", "cox"])
@pytest.mark.slow
def test_a_saved_fit_goes_on_and_no_draw_depends_on_the_cores(family, tmp_path):
    X, y, given = tall(family, 5000)
    idata = fit(X, y, **given, prior=pe.SpikeSlab(), draws=500, cores=1)
    again = fit(X, y, **given, prior=pe.SpikeSlab(), draws=500, cores=2)
    np.testing.assert_array_equal(beta(idata), beta(again))
    longer = pe.extend(pe.load(pe.save(idata, tmp_path / "fit.nc")), 500, progressbar=False)
    assert efficiency(longer) == efficiency(idata)
    assert_same_posterior(idata, longer.isel(draw=slice(500, None), missing_dims="ignore"))
    assert "importance resampling" in pe.report(longer)._repr_html_()
