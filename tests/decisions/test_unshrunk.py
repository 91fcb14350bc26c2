"""With the prior's pull taken out, an estimate is what the likelihood alone would give."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import MCSES, beta, fit, regression

import proxeb_arviz as pe
from proxeb_arviz.cli import main
from proxeb_arviz.decisions import cavity
from simulations import designs

ESTIMATES = ["estimate", "lower", "upper"]


@pytest.mark.parametrize(
    ("centre", "sd"), [(0.0, 1.0), (0.7, 0.3), (-3.0, 2.0), (30.0, 5.0), (9, 0.01)]
)
def test_the_moments_agree_with_quadrature_and_lead_back_to_the_normal(centre, sd):
    t = np.linspace(min(centre - 12 * sd, -40), max(centre + 12 * sd, 40), 800_001)
    density = np.exp(-np.abs(t) + stats.norm.logpdf(t, centre, sd))
    density /= integrate.trapezoid(density, t)
    mean = integrate.trapezoid(t * density, t)
    variance = integrate.trapezoid((t - mean) ** 2 * density, t)
    reached = cavity.posterior_moments(np.array([centre]), np.array([sd]))
    np.testing.assert_allclose(np.ravel(reached), [mean, variance], rtol=1e-6, atol=1e-9)
    found = cavity.cavity_sd(*reached)
    np.testing.assert_allclose(found, sd, rtol=1e-4)
    np.testing.assert_allclose(
        cavity.cavity_centre(reached[0], found), centre, rtol=1e-4, atol=1e-9
    )


def least_squares(X, y):
    """Estimates and 95% intervals at a sigma of 1."""
    centred = X - X.mean(axis=0)
    covariance = np.linalg.inv(centred.T @ centred)
    estimate = covariance @ centred.T @ y
    return estimate[:, None] + np.outer(np.sqrt(covariance.diagonal()), [0, -1.959964, 1.959964])


def assert_gives(expected, X, y, **settings):
    tables = [
        pe.effects(fit(X, y, sigma=1.0, draws=2000, random_seed=seed, **settings))[ESTIMATES]
        for seed in range(12)
    ]
    error = stats.sem(tables, axis=0) + 1e-6
    z = (np.mean(tables, axis=0) - expected) / error
    assert np.abs(z).max() < stats.t.isf(stats.norm.sf(MCSES), 11), z.round(1)


@pytest.mark.parametrize("theta", [12.0, 1e7], ids=["a strong prior", "one that swamps the data"])
def test_orthogonal_columns_get_least_squares_back(theta):
    rng = np.random.default_rng(0)
    X = np.linalg.qr(np.c_[np.ones(100), rng.normal(size=(100, 4))])[0][:, 1:] * [10, 20, 5, 10]
    y = X @ [0.6, 0.1, 0, -0.05] + rng.normal(size=100)
    assert_gives(least_squares(X, y), X, y, theta=theta)


@pytest.mark.parametrize("unpenalized", [(), [0]])
def test_clear_effects_of_correlated_columns_get_least_squares_back(unpenalized):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1)) + 0.5 * rng.normal(size=(200, 3))
    y = X @ [2.0, -2.0, 1.5] + rng.normal(size=200)
    assert_gives(least_squares(X, y), X, y, theta=10.0, unpenalized=unpenalized)


def test_the_posteriors_own_numbers_are_there_on_request(small):
    table = pe.effects(small, shrunk=True)
    expected = np.quantile(beta(small), [0.5, 0.025, 0.975], axis=(0, 1))
    np.testing.assert_allclose(table[ESTIMATES].T, expected)
    assert table["shrunk"].all()
    assert not pe.effects(small)["shrunk"].any()


@pytest.mark.parametrize(
    ("settings", "shrunk"),
    [
        ({"constraints": pe.nonnegative("c0")}, ["c0"]),
        ({"prior": pe.GroupLaplace([["c0", "c1"]])}, ["c0", "c1"]),
        ({"prior": pe.SpikeSlab(), "unpenalized": "c4"}, ["c0", "c1", "c2", "c3"]),
        ({"prior": pe.ElasticNet()}, ["c0", "c1", "c2", "c3", "c4"]),
    ],
)
def test_what_cannot_be_freed_is_the_posteriors_and_says_so(settings, shrunk):
    idata = fit(*regression(), **settings)
    table = pe.effects(idata)
    assert table.index[table["shrunk"]].tolist() == shrunk
    own = pe.effects(idata, shrunk=True)
    np.testing.assert_array_equal(table.loc[shrunk, ESTIMATES], own.loc[shrunk, ESTIMATES])
    assert "are shrunk" in pe.report(idata).html
    assert "shrunk" in pe.plot_intervals(idata, forest=True).get_xlabel()


def test_the_command_and_the_forest_plot_show_the_tables_numbers(small, tmp_path, capsys):
    path = str(pe.save(small, tmp_path / "fit.nc"))
    for flags, shrunk in (([], False), (["--shrunk"], True)):
        main(["effects", path, "--format", "csv", *flags])
        first = capsys.readouterr().out.splitlines()[1].split(",")
        expected = pe.effects(small, shrunk=shrunk)[ESTIMATES].iloc[0]
        np.testing.assert_allclose(np.array(first[1:4], float), expected)
    points = pe.plot_intervals(small, forest=True).collections[1].get_offsets()[:, 0]
    np.testing.assert_allclose(points, pe.effects(small)["estimate"][:2])


RESPONSES = {
    "gaussian": lambda rng, linear: (linear + rng.normal(size=len(linear)), {}),
    "student_t": lambda rng, linear: (linear + rng.standard_t(3, len(linear)), {}),
    "bernoulli": lambda rng, linear: (rng.logistic(linear) > 0, {}),
    "ordinal": lambda rng, linear: (np.digitize(rng.logistic(linear), [-1, 0, 1.5]), {}),
    "binomial": lambda rng, linear: (rng.binomial(4, stats.logistic.cdf(linear)), {"trials": 4}),
    "poisson": lambda rng, linear: (rng.poisson(np.exp(linear)), {}),
    "negative_binomial": lambda rng, linear: (
        rng.negative_binomial(3, 3 / (3 + np.exp(linear))),
        {},
    ),
    "cox": lambda rng, linear: (
        rng.exponential(np.exp(-linear)),
        {"event": rng.random(len(linear)) < 0.7},
    ),
}


def coverage(family, shape, sets, **options):
    """Each data set's share of real effects that are covered."""
    shares = []
    for seed in range(sets):
        rng = np.random.default_rng([seed, 3])
        X, _, truth, _ = designs.planted(
            rng, rng.normal(size=shape), designs.sizes(rng, 5, 0.3, 0.8)
        )
        y, columns = RESPONSES[family](rng, X @ truth)
        table = pe.effects(
            fit(X, y, family=family, prior=pe.Laplace(), draws=500, cores=1, **columns), **options
        )
        ends = table[["lower", "upper"]].to_numpy()[truth != 0]
        lower, upper = (ends if table["measure"].iloc[0] == "effect" else np.log(ends)).T
        shares.append(np.mean((lower <= truth[truth != 0]) & (truth[truth != 0] <= upper)))
    return shares


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")
@pytest.mark.parametrize("family", RESPONSES)
def test_real_effects_are_covered_in_every_family(family):
    shares = coverage(family, (200, 50), 16)
    assert np.mean(shares) + 2 * stats.sem(shares) > 0.9


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")
def test_real_effects_are_covered_in_wide_data_where_the_posterior_misses_them():
    shares = coverage("gaussian", (100, 400), 10)
    assert np.mean(shares) + 2 * stats.sem(shares) > 0.9
    assert np.mean(coverage("gaussian", (100, 400), 4, shrunk=True)) < 0.5
