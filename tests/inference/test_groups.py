"""Groups and odds under the point mass, against draws from the prior weighted by the likelihood."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from support import MCSES, assert_means, beta, fit, mcse

import proxeb_arviz as pe
from proxeb_arviz.priors.spike_slab import sampler as spike_slab
from proxeb_arviz.results.container import read_fit

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings(
        "ignore::proxeb_arviz.DataWarning", "ignore::proxeb_arviz.NoSignalWarning"
    ),
]


def table():
    """The factor, the pair and the column ``level`` all resemble each other."""
    rng, site = np.random.default_rng(0), np.array([0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 3])
    X = pd.DataFrame(rng.normal(size=(14, 3)) + site[:, None] / 2, columns=["a", "b", "level"])
    return X.assign(site=np.array(list("pqrs"))[site]), 0.5 * site + rng.normal(size=14)


@pytest.mark.parametrize(
    ("family", "sampled", "flat"),
    [
        ("gaussian", False, ()),
        ("gaussian", True, ()),
        ("gaussian", True, ("level",)),
        ("bernoulli", True, ()),
    ],
)
def test_a_factor_and_a_group_with_their_own_odds(family, sampled, flat):
    (X, y), rng, count = table(), np.random.default_rng(1), 600_000
    y = y if family == "gaussian" else 1.0 * (y > np.median(y))
    prior = pe.SpikeSlab(0.4, groups={"pair": ["a", "b"]}, odds={"pair": 0.5, "site": 3})
    settings = {"family": family, "unpenalized": flat, "theta": "sample" if sampled else 1.5}
    settings |= {"sigma": 1.0} if family == "gaussian" else {}
    idata = fit(X, y, prior=prior, draws=5000, **settings)
    penalty, columns = read_fit(idata).model.prior, idata.constant_data["X"].values
    W = (columns - columns.mean(axis=0)) / columns.std(axis=0)

    theta = np.full(count, 1.5)
    if sampled:
        theta = penalty.theta_floor + rng.exponential(1 / penalty.theta_rate, count)
    b, level = np.zeros((count, 6)), rng.normal(0, 2, count)
    for own, odds in (([0, 1], 0.5), ([2], 1), ([3, 4, 5], 3)):
        way = rng.normal(size=(count, len(own)))
        way /= np.linalg.norm(way, axis=1, keepdims=True)
        if len(own) == 3:  # Even over the rows, and not over the indicators.
            way = way @ np.linalg.inv(np.linalg.qr(W[:, own] / np.sqrt(14))[1]).T
        included = rng.logistic(size=count) < np.log(odds * 0.4 / 0.6)
        b[:, own] = way * (included * rng.exponential(1 / theta))[:, None]
    if flat:
        b[:, 2] = rng.normal(size=count)
    if family == "gaussian":
        log_weight = (
            -np.sum((y - y.mean() - b @ W.T) ** 2, axis=1) / 2 + len(flat) * b[:, 2] ** 2 / 2
        )
    else:
        linear = b @ W.T + level[:, None]
        log_weight = special.log_expit((2 * y - 1) * linear).sum(axis=1) + level**2 / 8

    def quantities(b):
        return np.concatenate([b, np.abs(b), b[..., [0, 3] if flat else [0, 2, 3]] != 0], axis=-1)

    mass, ours = special.softmax(log_weight), quantities(beta(idata) * columns.std(axis=0))
    mean = mass @ quantities(b)
    error = np.sqrt(mass**2 @ (quantities(b) - mean) ** 2)
    z = (ours.mean(axis=(0, 1)) - mean) / np.hypot(mcse(ours), error)
    assert np.abs(z).max() < MCSES, z.round(1)


@pytest.mark.parametrize("layout", ["gram", "sparse", "focus"])
def test_odds_tell_identical_columns_apart_in_their_own_ratio(layout, monkeypatch):
    if layout == "focus":
        monkeypatch.setattr(
            spike_slab.PointMassGibbs, "plan", lambda *_: {"steps": 2, "focus": [0]}
        )
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 40))
    X[:, 1], y = X[:, 0], X[:, 0] + rng.normal(size=30)
    X = sparse.csr_array(X) if layout == "sparse" else X
    on = beta(fit(X, y, prior=pe.SpikeSlab(odds={"x1": 4}), draws=4000)) != 0
    assert_means((4.0 * (on[..., 0] & ~on[..., 1]) - (on[..., 1] & ~on[..., 0]))[..., None], 0)


def test_odds_leave_the_prior_number_of_effects_nearly_as_it_is():
    """The reference sums the prior over every support. Only the odds' ratios should matter."""
    X, y = np.random.default_rng(0).normal(size=(2, 20, 10))
    supports, counts = np.array(list(itertools.product([0, 1], repeat=10))), []
    for odds in (None, 1e-6 * np.repeat([1, 20], 5)):
        prior = read_fit(fit(X, y[:, 0], prior=pe.SpikeSlab(odds=odds), draws=5)).model.prior
        by_count = np.append(0, np.cumsum(prior.log_odds()))[supports.sum(axis=1)]
        mass = special.softmax(by_count + supports @ prior.own_odds())
        counts.append(np.bincount(supports.sum(axis=1), mass))
    np.testing.assert_allclose(counts[1], counts[0], rtol=0.3)


def test_a_factor_gives_way_to_a_coarser_one_and_to_a_column_that_explain_as_much():
    rng = np.random.default_rng(0)
    site = rng.integers(0, 24, 6000)
    height = rng.normal(size=24)[site]
    X = pd.DataFrame({"site": site, "region": site % 3}).astype("category").assign(height=height)
    y = (site % 3 == 0) + height + rng.normal(size=6000)
    idata = fit(X, y, prior=pe.SpikeSlab(), draws=1000, check_convergence=True)
    chosen = pe.select_groups(idata)["selected"].to_series()
    assert chosen.to_dict() == {"site": False, "region": True, "height": True}
