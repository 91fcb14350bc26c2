"""The draws under random effects, against references that share no code with the sampler."""

import itertools

import numpy as np
import pytest
from scipy import sparse, special, stats
from support import MCSES, assert_means, beta, fit, mcse

import proxeb_arviz as pe
from proxeb_arviz.model.random.random_effects import BACKGROUND_SHAPE
from proxeb_arviz.priors.spike_slab import sampler as spike_slab
from proxeb_arviz.results.container import read_fit
from simulations.calibration.families import MIXED, smallest_pvalue

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings(
        "ignore::proxeb_arviz.DataWarning", "ignore::proxeb_arviz.NoSignalWarning"
    ),
]

N = 12
SCHOOL, ROOM, RATER = (
    np.arange(N) // 6,
    np.array([0, 0, 0, 1, 1, 1, 2, 2, 3, 3, 3, 3]),
    np.arange(N) % 3,
)
KINSHIP = 0.7 ** np.abs(np.subtract.outer(np.arange(N), np.arange(N)))
SOURCES = {
    "clusters": {"clusters": {"room": ROOM}},
    "nested": {"clusters": {"school": SCHOOL, "room": ROOM}},
    "crossed": {"clusters": {"rater": RATER, "room": ROOM}},
    "kinship": {"kinship": KINSHIP},
    "background": {"background": True},
    "all": {"clusters": {"room": ROOM}, "kinship": KINSHIP, "background": True},
}


def small(family):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(N, 2)) + rng.normal(size=(4, 2))[ROOM]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    y = 0.5 * X[:, 0] + 0.7 * rng.normal(size=4)[ROOM] + rng.normal(size=N)
    return X, 1.0 * (y > np.median(y)) if family == "bernoulli" else y - y.mean()


def roots(X, given, weights, intercept):
    """For each source, a matrix that turns independent normals into the rows' effects."""
    found = [np.eye(codes.max() + 1)[codes] for codes in given.get("clusters", {}).values()]
    shares = weights / weights.sum()
    centring = np.eye(len(X)) - intercept * shares
    others = [np.linalg.cholesky(given["kinship"])] if "kinship" in given else []
    for root in (centring @ root for root in others + [X] * ("background" in given)):
        found.append(root / np.sqrt(shares @ np.sum(root**2, axis=1)))
    return found


def by_importance(X, y, family, given, model, inclusion, weights):
    """Draws from the prior, weighted by the likelihood: their quantities' means, and the errors.

    A small sigma would give a few draws all the weight, so there the effects are integrated out.
    """
    rng, intercept = np.random.default_rng(0), model.design.intercept
    count = 300_000 if family == "bernoulli" else 60_000
    b = rng.laplace(0, 1 / 2, (count, 2)) * (rng.random((count, 2)) < inclusion)
    level = rng.normal(0, 2, count) * intercept
    fixed, sds, log_weight = b @ X.T + level[:, None], [], level**2 / 8
    linear, sources = fixed.copy(), roots(X, given, weights, intercept)
    for k, root in enumerate(sources):
        shape = BACKGROUND_SHAPE if "background" in given and k == len(sources) - 1 else 1
        sds.append(model.random.sd_scale * np.sqrt(2 * rng.gamma(shape / 2, size=count)))
        linear += sds[-1][:, None] * (rng.normal(size=(count, root.shape[1])) @ root.T)
        log_weight[sds[-1] < model.random.sd_floor] = -np.inf
    if family == "bernoulli":
        log_weight += special.log_expit((2 * y - 1) * linear) @ weights
    else:
        shared = np.tensordot(np.square(sds).T, [root @ root.T for root in sources], 1)
        sds.append(model.likelihood.sigma_scale * np.sqrt(rng.exponential(size=count)))
        trust = rng.gamma(2, 1 / 2, (count, N)) if family == "student_t" else 1
        noise = sds[-1][:, None] ** 2 / (weights * trust)
        V = shared + noise[..., None] * np.eye(N)
        gaps = np.stack([y - fixed, y - linear - rng.normal(0, np.sqrt(noise))], axis=-1)
        solved = np.linalg.solve(V, gaps)
        log_weight -= (np.vecdot(gaps[..., 0], solved[..., 0]) + np.linalg.slogdet(V)[1]) / 2
        linear += (shared @ solved)[..., 1]
    values = quantities(b, np.column_stack(sds), linear)
    mass = special.softmax(log_weight)
    mean = mass @ values
    return mean, np.sqrt(mass**2 @ (values - mean) ** 2)


def quantities(b, sds, linear):
    return np.concatenate([b, np.abs(b), sds, linear[..., ::4], np.abs(linear[..., ::4])], axis=-1)


def check(family, sources, inclusion, intercept=True, weights=None, change=lambda X: X, **settings):
    (X, y), given = small(family), SOURCES[sources]
    prior = (
        pe.SpikeSlab(inclusion, background="background" in given) if inclusion < 1 else pe.Laplace()
    )
    idata = fit(
        change(X),
        y,
        family=pe.StudentT(4) if family == "student_t" else family,
        prior=prior,
        theta=2.0,
        standardize=False,
        intercept=intercept,
        weights=weights,
        draws=4000,
        **{name: given[name] for name in given.keys() - {"background"}},
        **settings,
    )
    drawn, mu = idata.posterior, pe.predict(idata)["mu"].values
    sds = [
        drawn["random_sd"].values,
        *([drawn["sigma"].values[..., None]] if "sigma" in drawn else []),
    ]
    linear = special.logit(mu.clip(1e-15, 1 - 1e-15)) if family == "bernoulli" else mu
    values = quantities(beta(idata), np.concatenate(sds, axis=-1), linear)
    weights = np.ones(N) if weights is None else weights
    mean, error = by_importance(X, y, family, given, read_fit(idata).model, inclusion, weights)
    z = (values.mean(axis=(0, 1)) - mean) / np.hypot(mcse(values), error)
    assert np.abs(z).max() < MCSES, z.round(1)


@pytest.mark.parametrize("sources", SOURCES)
@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "student_t"])
def test_each_family_and_source_under_the_spike_and_slab(family, sources):
    check(family, sources, 0.5)


@pytest.mark.parametrize("update", ["coordinate", "block"])
@pytest.mark.parametrize(
    ("family", "sources"),
    [("gaussian", "clusters"), ("gaussian", "nested"), ("bernoulli", "kinship")],
)
def test_under_the_laplace_prior(family, sources, update):
    check(family, sources, 1, sampler=pe.Gibbs(update))


@pytest.mark.parametrize("sources", ["clusters", "kinship", "background", "all"])
def test_with_weights_sparse_columns_or_no_intercept(sources):
    weights = np.linspace(0.5, 2, N)
    check("gaussian", sources, 0.5, sources in ("kinship", "all"), weights, sparse.csr_array)


@pytest.mark.parametrize(
    ("family", "sources"), [("gaussian", "background"), ("bernoulli", "nested")]
)
def test_columns_outside_the_focus_follow_the_weights(family, sources, monkeypatch):
    monkeypatch.setattr(spike_slab.PointMassGibbs, "plan", lambda *_: {"steps": 2, "focus": [1]})
    check(family, sources, 0.5)


@pytest.mark.parametrize(
    "sources", [pytest.param("clusters", marks=pytest.mark.quick), "kinship", "crossed"]
)
def test_inclusion_is_that_of_enumeration_with_the_effects_integrated_out(sources):
    """Here the clusters dwarf the noise, and the first column is constant within them."""
    rng, n = np.random.default_rng(1), 48
    room, rater = np.arange(n) // 6, np.arange(n) % 4
    given = {
        "clusters": {"clusters": {"room": room}},
        "crossed": {"clusters": {"room": room, "rater": rater}},
        "kinship": {"kinship": np.kron(np.eye(8), 0.99 + 0.01 * np.eye(6))},
    }[sources]
    X = np.column_stack([rng.normal(size=8)[room], rng.normal(size=n) + rng.normal(size=8)[room]])
    y = X @ [3, 0.25] + 4 * rng.normal(size=8)[room] + rng.normal(size=n)
    settings = {"prior": pe.SpikeSlab(0.5), "sigma": 1.0, "theta": 0.5, "standardize": False}
    idata = fit(X, y, **settings, **given, draws=5000)
    scale, basis = read_fit(idata).model.random.sd_scale, np.linalg.svd(np.ones((n, 1)))[0][:, 1:]
    covariances = [basis.T @ R @ R.T @ basis for R in roots(X, given, np.ones(n), True)]
    axes = [np.append(0, np.linspace(-a, a, 200)) for a in (15, 1.5)]
    masses = [np.append(1, stats.laplace.pdf(x[1:], 0, 2) * (x[2] - x[1])) for x in axes]
    b, prior = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2), np.outer(*masses[::-1]).ravel()
    data, v, total = basis.T @ np.column_stack([X, y]), np.column_stack([-b, np.ones(len(b))]), 0
    for sds in itertools.product(np.geomspace(0.002, 4 * scale, 40), repeat=len(covariances)):
        V = np.eye(n - 1) + sum(sd**2 * C for sd, C in zip(sds, covariances, strict=True))
        energy = (
            np.sum(v @ (data.T @ np.linalg.solve(V, data)) * v, axis=1) + np.linalg.slogdet(V)[1]
        )
        mass = prior * np.exp(-energy / 2) * np.prod(stats.norm.pdf(sds, 0, scale) * sds)
        total += np.append(mass @ np.column_stack([b != 0, b]), mass.sum() * np.array([sds[0], 1]))
    first = idata.posterior["random_sd"].values[..., :1]
    assert_means(np.concatenate([beta(idata) != 0, beta(idata), first], -1), total[:-1] / total[-1])


@pytest.mark.parametrize(("family", "prior", "n", "related"), [MIXED[2], MIXED[4]])
def test_simulation_based_calibration(family, prior, n, related):
    assert smallest_pvalue(family, prior, n, 100, related=related) > 1e-4


@pytest.mark.parametrize("family", ["gaussian", "bernoulli"])
def test_crossed_factors_and_a_kinship_against_nuts(family):
    import pymc as pm

    rng, n = np.random.default_rng(0), 90
    rows, X = np.arange(n), rng.normal(size=(n, 3))
    given = {
        "clusters": {"a": rows // 6, "b": rows % 5},
        "kinship": 0.8 ** np.abs(rows - rows[:, None]),
    }
    sources = roots(X, given, np.ones(n), True)
    y = (
        X[:, 0]
        + sum(0.6 * root @ rng.normal(size=root.shape[1]) for root in sources)
        + rng.normal(size=n)
    )
    y = y if family == "gaussian" else 1 * (y > np.median(y))
    scale = {"sigma": 1.0} if family == "gaussian" else {}
    ours = fit(X, y, family=family, theta=2.0, standardize=False, draws=3000, **given, **scale)
    with pm.Model():
        sd = pm.HalfNormal("random_sd", read_fit(ours).model.random.sd_scale, shape=3)
        linear = pm.Flat("intercept") + X @ pm.Laplace("beta", 0, 1 / 2, shape=3)
        for k, root in enumerate(sources):
            linear += sd[k] * pm.math.dot(root, pm.Normal(f"z{k}", shape=root.shape[1]))
        pm.Normal("y", linear, 1, observed=y) if scale else pm.Bernoulli(
            "y", logit_p=linear, observed=y
        )
        settings = {"chains": 2, "cores": 1, "target_accept": 0.9, "progressbar": False}
        theirs = pm.sample(
            1500, tune=500, random_seed=1, compute_convergence_checks=False, **settings
        )
    a, b = (
        np.concatenate([d["beta"], d["random_sd"], d["intercept"].values[..., None]], axis=-1)
        for d in (ours.posterior, theirs.posterior)
    )
    a, b = (np.concatenate([x, x**2], axis=-1) for x in (a, b))
    z = (a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / np.hypot(mcse(a), mcse(b))
    assert np.abs(z).max() < MCSES, z.round(1)
