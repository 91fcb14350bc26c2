"""The draws of the count families and the Cox model, against references that share no code."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from support import MCSES, beta, fit, mcse

import proxeb_arviz as pe
from proxeb_arviz.families.cox.family import Cox
from proxeb_arviz.priors.spike_slab import sampler as spike_slab
from proxeb_arviz.results.container import read_fit
from simulations.calibration.families import COUNTED, smallest_pvalue

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings(
        "ignore::proxeb_arviz.DataWarning", "ignore::proxeb_arviz.NoSignalWarning"
    ),
]

# With so few events, the likelihood is far from any quadratic.
FAMILIES = ["poisson", "negative_binomial", "binomial", "cox"]
X = np.array(
    [[2, 0, 0, 1, 0, -1, 0, 2.5], [1.5, 0, 0.5, 1, 0, 0, -1, 1.5], [0, 1, 0, 0, 1, 0, 0, 0]]
).T
Y, TRIALS = np.array([3, 0, 1, 0, 0, 1, 0, 2]), np.array([4, 2, 1, 3, 1, 5, 2, 2])
TIME, EVENT = np.array([1, 5, 3, 3, 4, 3, 0.5, 2]), np.array([1, 0, 1, 0, 1, 1, 0, 1])
OFFSET, WEIGHTS, SITE = np.sin(np.arange(8)) / 2, np.linspace(0.5, 1.5, 8), np.arange(8) // 2


def data(family):
    side = {"binomial": {"trials": TRIALS}, "cox": {"event": EVENT}}.get(family, {})
    if family == "cox":  # Saved fits may keep Breslow's rule. Efron's has tests of its own.
        return {"y": TIME, "family": Cox(ties="breslow"), **side}
    return {"y": Y, "family": family, **side}


def log_likelihood(family, linear, alpha):
    if family == "cox":
        risks = np.exp(linear) @ (WEIGHTS * (TIME[:, None] <= TIME)).T
        return (linear - np.log(risks)) @ (WEIGHTS * EVENT)
    if family == "binomial":
        return stats.binom.logpmf(Y, TRIALS, special.expit(linear)) @ WEIGHTS
    if family == "poisson":
        return stats.poisson.logpmf(Y, np.exp(linear)) @ WEIGHTS
    return (
        stats.nbinom.logpmf(Y, alpha[:, None], 1 / (1 + np.exp(linear) / alpha[:, None])) @ WEIGHTS
    )


def quantities(b, linear, scales):
    logs = [np.log(scale)[..., None] for scale in scales]
    values = np.concatenate([b, np.tanh(linear[..., :2]), *logs], axis=-1)
    return np.concatenate([values, values**2, np.exp(-4 * np.abs(b))], axis=-1)


def by_importance(family, model, share, root, count=400_000):
    """Draws from the prior, weighted by the likelihood: their quantities' means, and the errors."""
    rng, prior, scales = np.random.default_rng(0), model.prior, []
    theta = np.full(count, prior.theta)
    if prior.theta_rate:
        scales.append(theta := prior.theta_floor + rng.exponential(1 / prior.theta_rate, count))
    b = rng.laplace(size=(count, 3)) / theta[:, None] * (rng.random((count, 3)) < share)
    level = rng.standard_t(3, count) * (family != "cox")
    linear = b @ (X - WEIGHTS @ X / WEIGHTS.sum()).T + level[:, None] + OFFSET
    alpha = (1e-5 + rng.exponential(size=count)) ** -2
    scales += [alpha] if family == "negative_binomial" else []
    if root is not None:
        scales.append(sd := model.random.sd_scale * np.abs(rng.normal(size=count)))
        linear += sd[:, None] * rng.normal(size=(count, root.shape[1])) @ root.T
    with np.errstate(all="ignore"):
        fits = np.nan_to_num(log_likelihood(family, linear.clip(-50, 50), alpha), nan=-np.inf)
    mass = special.softmax(fits - stats.t.logpdf(level, 3))
    values = quantities(b, linear, scales)
    return mass @ values, np.sqrt(mass**2 @ (values - mass @ values) ** 2)


def check(family, share=1, columns=X, root=None, **settings):
    prior = pe.SpikeSlab(share) if share < 1 else pe.Laplace()
    fixed = {"theta": 1.0, "offset": OFFSET, "weights": WEIGHTS, "standardize": False}
    fixed["accept"] = "sampling_weights"  # The weights are not whole.
    idata = fit(columns, **data(family), prior=prior, draws=5000, **fixed | settings)
    drawn, mu = idata.posterior, pe.predict(idata)["mu"].values
    scales = [np.squeeze(drawn[n].values) for n in ("theta", "alpha", "random_sd") if n in drawn]
    values = quantities(
        beta(idata), (special.logit if family == "binomial" else np.log)(mu), scales
    )
    mean, error = by_importance(family, read_fit(idata).model, share, root)
    z = (values.mean(axis=(0, 1)) - mean) / np.hypot(mcse(values), error)
    assert np.abs(z).max() < MCSES, z.round(1)


@pytest.mark.parametrize("update", ["coordinate", "block"])
@pytest.mark.parametrize("family", FAMILIES)
def test_under_the_laplace_prior(family, update):
    check(family, sampler=pe.Gibbs(update))


@pytest.mark.parametrize("family", FAMILIES)
def test_under_the_spike_and_slab_with_theta_sampled(family):
    # The third column separates the last times, and that long tail takes many steps to cross.
    check(family, 0.5, theta="sample", thin=10 if family == "cox" else 1)


@pytest.mark.parametrize("share", [0.5, 1])
@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_with_sparse_columns(family, share):
    check(family, share, sparse.csr_array(X))


@pytest.mark.parametrize("family", FAMILIES)
def test_with_clusters(family):
    check(family, 0.5, root=np.eye(4)[SITE], clusters=SITE)


def test_with_a_kinship():
    kinship = 0.6 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    root = (np.eye(8) - (shares := WEIGHTS / WEIGHTS.sum())) @ np.linalg.cholesky(kinship)
    check("poisson", root=root / np.sqrt(shares @ np.sum(root**2, axis=1)), kinship=kinship)


def test_columns_outside_the_focus_and_pairs(monkeypatch):
    plan = {"steps": 2, "focus": [0, 1], "pairs": [[0, 1]]}
    monkeypatch.setattr(spike_slab.PointMassGibbs, "plan", lambda *_: plan)
    check("poisson", 0.5, theta="sample")


@pytest.mark.parametrize(
    "prior", [pytest.param(pe.Laplace(), marks=pytest.mark.quick), pe.SpikeSlab(0.5)]
)
def test_under_a_sum_to_zero_the_draws_are_those_of_quadrature(prior):
    settings = {"theta": 1.0, "intercept": False, "standardize": False, "draws": 5000}
    idata = fit(
        X[:, 1:], Y, family="poisson", prior=prior, constraints=pe.sum_to_zero(), **settings
    )
    t = np.append(0, np.linspace(-6, 6, 4000))
    slab = stats.laplace.pdf(t[1:], 0, 1 / 2) * (t[2] - t[1])
    mass = np.append(isinstance(prior, pe.SpikeSlab), slab)
    mass *= stats.poisson.pmf(Y, np.exp(t[:, None] * (X[:, 1] - X[:, 2]))).prod(axis=1)
    values = beta(idata)[..., :1] ** [1, 2]
    z = (values.mean(axis=(0, 1)) - mass @ t[:, None] ** [1, 2] / mass.sum()) / mcse(values)
    assert np.abs(z).max() < MCSES, z


def test_a_factor_enters_whole_as_often_as_under_latent_weights():
    """With one trial a row, the binomial is the logistic model, which has another sampler."""
    frame, settings = pd.DataFrame({"x": X[:, 0], "site": list("abcabcab")}), {"theta": 0.7}
    settings |= {"prior": pe.SpikeSlab(0.5), "draws": 5000}
    sides = ({"family": "binomial", "trials": 1}, {"family": "bernoulli"})
    a, b = (beta(fit(frame, 1 * (Y > 0), **side, **settings)) for side in sides)
    a, b = (np.concatenate([own, own**2, own != 0], axis=-1) for own in (a, b))
    z = (a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / np.hypot(mcse(a), mcse(b))
    assert np.abs(z).max() < MCSES, z.round(1)


def test_sapg_finds_the_theta_of_the_logistic_model():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 30))
    y = 1 * (rng.logistic(size=60) < X[:, :4].sum(axis=1))
    sides = ({"family": "binomial", "trials": 1}, {"family": "bernoulli"})
    # Here one run's own error is about half the spread between runs, so that spread is used.
    a, b = (
        np.array(
            [fit(X, y, **side, draws=1, random_seed=k).calibration["theta"] for k in range(10)]
        )
        for side in sides
    )
    assert abs(a.mean() - b.mean()) < MCSES * np.sqrt((a.var(ddof=1) + b.var(ddof=1)) / 10)


@pytest.mark.parametrize("case", COUNTED[1::3], ids=str)
def test_simulation_based_calibration(case):
    assert smallest_pvalue(*case[:3], 150, related=case[3]) > 0.001
