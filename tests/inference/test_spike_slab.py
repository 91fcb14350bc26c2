"""The sampler of the point mass, against enumeration of every support."""

import itertools
import json

import numpy as np
import pytest
from scipy import integrate, sparse, special
from support import RAW, assert_means, beta, codes, fit

import proxeb_arviz as pe
from proxeb_arviz.priors.spike_slab import sampler as spike_slab
from proxeb_arviz.priors.spike_slab.slab import slab_mass
from simulations.calibration.sampled_scales import smallest_pvalue

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings(
        "ignore::proxeb_arviz.DataWarning", "ignore::proxeb_arviz.NoSignalWarning"
    ),
]


def data(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = (
        (rng.normal(size=(n, p)) + 1.3 * rng.normal(size=(n, 1)))
        * np.linspace(1, 1.6, p)
        * np.sqrt(3 / n)
    )
    return X, X[:, 0] - 0.3 * X[:, 1] + 0.7 * rng.normal(size=n)


def grid(dimension, reach):
    line = np.linspace(-1, 1, {0: 1, 1: 4000, 2: 500, 3: 110}[dimension])
    axis, width = reach * np.sinh(5 * line) / np.sinh(5), 5 * reach * np.cosh(5 * line) / np.sinh(5)
    points = np.array(np.meshgrid(*[axis] * dimension)).reshape(dimension, len(line) ** dimension).T
    cells = np.prod(np.meshgrid(*[width * 2 / max(1, len(line) - 1)] * dimension), axis=0)
    return points, np.ravel(cells)


def features(b):
    return np.concatenate([b != 0, b, b**2, b[..., :1] * b[..., 1:]], axis=-1)


def enumerated(p, log_likelihood, support_prior, slab, row=None, flat=()):
    """E[features], by a grid on each support. ``slab(norm, d)`` need not be normalised."""
    total, moments = 0.0, 0.0
    penalized, row = np.setdiff1d(range(p), flat), np.zeros(p) if row is None else np.array(row)
    for chosen in itertools.product([False, True], repeat=len(penalized)):
        columns = [*penalized[list(chosen)], *flat]
        tied, span = [j for j in columns if row[j]], np.eye(p)[:, columns]
        if len(tied) == 1 and tied[0] not in flat:
            continue
        if tied:  # The last tied column makes up for the others.
            span[tied[-1]] = -row[columns] / row[tied[-1]]
            span = np.delete(span, columns.index(tied[-1]), axis=1)
        slabs = span[penalized][:, span[penalized].any(axis=0)]
        points, cells = grid(slabs.shape[1], 20)
        constant = cells @ np.exp(-np.abs(points @ slabs.T).sum(axis=1))
        points, cells = grid(span.shape[1], 8)
        b = points @ span.T
        density = np.exp(log_likelihood(b)) * slab(
            np.abs(b[:, penalized]).sum(axis=1), slabs.shape[1]
        )
        mass = cells * density * support_prior(sum(chosen), len(penalized)) / constant
        values = features(b)
        values[:, :p] = np.isin(range(p), columns) & span.any(axis=1)
        total, moments = total + mass.sum(), moments + mass @ values
    return moments / total


def check(X, y, expected, **settings):
    b = beta(fit(X, y, draws=10_000, **RAW, **settings))
    values = features(b)
    varies = np.ptp(values, axis=(0, 1)) > 0
    assert_means(values[..., varies], expected[varies])
    np.testing.assert_allclose(values[0, 0, ~varies], expected[~varies])
    return b


FIXED = {"prior": pe.SpikeSlab(0.3), "sigma": 0.8, "theta": 1.5}


def fixed(X, y, extra=lambda b: 0, **options):
    return enumerated(
        X.shape[1],
        lambda b: -0.5 * np.sum((y - b @ X.T) ** 2, axis=1) / 0.8**2 + extra(b),
        lambda k, p: 0.3**k * 0.7 ** (p - k),
        lambda norm, d: 1.5**d * np.exp(-1.5 * norm),
        **options,
    )


@pytest.mark.parametrize("layout", ["gram", "columns", "sparse"])
def test_inclusion_and_moments_in_each_layout(layout, monkeypatch):
    monkeypatch.setattr(spike_slab, "_SMALL_GRAM", 0)
    X, y = data(8 if layout == "gram" else 2, 3)
    X[0, 2] = 0.0
    check(sparse.csr_array(X) if layout == "sparse" else X, y, fixed(X, y), **FIXED)


def test_identical_columns_share_an_effect_equally():
    X, y = data(8, 3)
    X[:, 2], y = X[:, 0], y + X[:, 0]
    expected = fixed(X, y)
    assert expected[0] == pytest.approx(expected[2])
    check(X, y, expected, **FIXED)


@pytest.mark.parametrize(
    ("row", "flat"),
    [([1, 1, 1, 1], ()), ([1, -2, 0.5, 0], ()), ([1, 2, 0, 1], (3,)), ([1, 2, 1, 0], (3,))],
)
def test_under_a_sum_to_zero(row, flat):
    X, y = data(8, 4)
    constraint = pe.HardConstraint(row)
    b = check(
        X, y, fixed(X, y, row=row, flat=flat), constraints=constraint, unpenalized=flat, **FIXED
    )
    assert np.abs(b @ row).max() < 1e-12


@pytest.mark.quick
def test_with_an_unpenalised_column():
    X, y = data(8, 3)
    check(X, y, fixed(X, y, flat=(1,)), unpenalized=1, **FIXED)


@pytest.mark.parametrize("constraint", ["none", "soft", "hard"])
def test_with_the_share_theta_and_sigma_all_sampled(constraint):
    X, y = data(8, 3)
    spread = np.sqrt(y @ y / 8)
    rate, sigma = 0.8 * spread / np.sqrt(np.mean(X**2)), np.linspace(0.01, 8, 2000)
    sums = np.geomspace(0.1, 1e6, 3000)
    prior = sigma * np.exp(-((sigma / spread) ** 2))
    table = special.logsumexp(np.log(prior / sigma**8) - sums[:, None] / (2 * sigma**2), axis=1)

    def log_likelihood(b):
        soft = -0.5 * ((b.sum(axis=1) - 1) / 0.3) ** 2 * (constraint == "soft")
        return np.interp(np.log(np.sum((y - b @ X.T) ** 2, axis=1)), np.log(sums), table) + soft

    expected = enumerated(
        3,
        log_likelihood,
        lambda k, p: special.beta(1 + 0.03 * p + k, 1 + p - k),
        lambda norm, d: special.gamma(d + 1) / (norm + rate) ** (d + 1),
        row=[1, 2, 1] if constraint == "hard" else None,
    )
    given = {"none": (), "soft": pe.sum_to_one(tau=0.3), "hard": pe.HardConstraint([1, 2, 1])}
    check(X, y, expected, prior=pe.SpikeSlab(), constraints=given[constraint])


def test_including_everything_is_the_laplace_prior():
    X, y = data(8, 3)
    likelihood = lambda b: -0.5 * np.sum((y - b @ X.T) ** 2, axis=1) / 0.8**2  # noqa: E731
    expected = enumerated(3, likelihood, lambda k, p: k == p, lambda norm, d: np.exp(-1.5 * norm))
    check(X, y, expected, **FIXED | {"prior": pe.SpikeSlab(1)})


@pytest.mark.parametrize(
    ("a", "h", "rate"),
    [(1, 0, 1), (4, -9, 0.5), (1, 14, 12), (2, -1, 20), (1e-12, 0.2, 1), (1, 3, 40)],
)
def test_the_bayes_factor_is_its_integral(a, h, rate):
    halves = [
        integrate.quad(
            lambda t, s=sign: rate / 2 * np.exp(-a * t * t / 2 + (s * h - rate) * t), 0, np.inf
        )[0]
        for sign in (1, -1)
    ]
    np.testing.assert_allclose(
        slab_mass(a, h, rate, 0.0), [np.log(sum(halves)), halves[0] / sum(halves)], atol=1e-8
    )


@pytest.mark.parametrize(("constraint", "n"), [("none", 6), ("sum to zero", 20)])
@pytest.mark.parametrize("prior", ["Laplace", "spike and slab"])
def test_simulation_based_calibration(prior, constraint, n):
    assert smallest_pvalue(prior, constraint, n, 100) > 1e-4


@pytest.mark.parametrize("layout", ["gram", "columns"])
@pytest.mark.parametrize("focus", [[0], [1, 2]])
def test_any_focus_leaves_the_draws_exact(focus, layout, monkeypatch):
    monkeypatch.setattr(spike_slab, "_SMALL_GRAM", 0)
    plan = {"steps": 2, "focus": focus, "joint": 1 / len(focus)}
    monkeypatch.setattr(spike_slab.PointMassGibbs, "plan", lambda *_: plan)
    X, y = data(8 if layout == "gram" else 2, 3)
    check(X, y, fixed(X, y), **FIXED)


def test_effects_with_no_look_alike_are_seldom_moved_together():
    X, y, _ = pe.datasets.simulate_study1(300, 400, snr=5, random_seed=0)
    assert json.loads(fit(X, y, prior=pe.SpikeSlab()).attrs["sampler_plan"])["joint"] < 1


def test_the_focus_holds_the_look_alikes_of_an_effect():
    X, y, _ = pe.datasets.simulate_study1(150, 1500, random_seed=0)
    X[:, 1400] = X[:, 10]
    idata = fit(X, y, prior=pe.SpikeSlab(), draws=500)
    plan = json.loads(idata.attrs["sampler_plan"])
    assert {10, 1400} <= set(plan["focus"])
    assert len(plan["focus"]) < 750
    assert plan["joint"] == 1
    assert_means(1.0 * (beta(idata)[..., [10]] != 0) - (beta(idata)[..., [1400]] != 0), 0)


@pytest.mark.parametrize("theta", [0.2, "sample"])
def test_a_pair_whose_difference_may_matter_is_in_as_often_as_it_should_be(theta, monkeypatch):
    """The reference integrates along the pair's sum and difference, as their ridge is narrow."""
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.normal(size=(30, 2)))[0]
    X, y = Q @ [[3, 3], [0.1, -0.1]], Q @ [0.5, 3.6]
    rate, line = 0.8 * np.sqrt(y @ y / 30 / np.mean(X**2)), np.linspace(-1, 1, 1500)
    rate = max(rate, 0.8 / np.sqrt(np.mean(X**2)))
    total, difference = (x.ravel() for x in np.meshgrid(2 * line, 60 * line))
    cell = line[1] - line[0]
    supports = [
        (np.zeros((1, 2)), 0, 1.0),
        (np.outer(3 * line, [1, 0]), 1, 3 * cell),
        (np.outer(3 * line, [0, 1]), 1, 3 * cell),
        (np.column_stack([total / 2 + difference, total / 2 - difference]), 2, 120 * cell**2),
    ]
    mass, moments = [], []
    for b, d, volume in supports:
        norm = np.abs(b).sum(axis=1)
        slab = 0.2**d * np.exp(-0.2 * norm)
        if theta == "sample":
            slab = special.gamma(d + 1) * rate / (norm + rate) ** (d + 1)
        likelihood = np.exp(b @ (X.T @ y) - 0.5 * np.sum(b @ (X.T @ X) * b, axis=1))
        weight = volume * likelihood * slab / 2**d * 0.3**d * 0.7 ** (2 - d)
        mass, moments = [*mass, weight.sum()], [*moments, weight @ features(b)]
    assert 0.02 < mass[3] / sum(mass) < 0.98
    plan = {"steps": 1, "pairs": [[0, 1]]}
    monkeypatch.setattr(spike_slab.PointMassGibbs, "plan", lambda *_: plan)
    check(X, y, sum(moments) / sum(mass), prior=pe.SpikeSlab(0.3), sigma=1.0, theta=theta)


@pytest.mark.parametrize(("p", "gap", "sign"), [(300, 1e-2, 1), (3000, 1e-4, -1)])
def test_two_near_copies_whose_difference_matters_are_found(p, gap, sign):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, p))
    y = X[:, 1] + X[:, 5] + rng.normal(size=200)
    X[:, 1] = sign * (X[:, 0] + gap * X[:, 1])
    selected = pe.select(fit(X, y, prior=pe.SpikeSlab()))["selected"].values
    assert np.flatnonzero(selected).tolist() == [0, 1, 5]


COLLAPSING = {"steps": 1, "exchanges": 6, "included": 2}


@pytest.mark.parametrize(
    "case",
    [pytest.param("plain", marks=pytest.mark.quick), "splits", "flat", "sum", "soft", "focus"],
)
def test_collapsed_moves_alone_are_exact(case, monkeypatch):
    plan = COLLAPSING | ({"focus": [0, 2]} if case == "focus" else {})
    monkeypatch.setattr(spike_slab.PointMassGibbs, "plan", lambda *_: plan)
    monkeypatch.setattr(spike_slab, "sweep", spike_slab.measure)  # That moves nothing.
    monkeypatch.setattr(spike_slab, "_SMALL_GRAM", 0)
    X, y = data(2 if case == "focus" else 8, 4 if case == "sum" else 3)
    reference, settings = {}, {}
    if case == "splits":  # One column stands for the sum of the others.
        X[:, 2] = (X[:, 0] - X[:, 1]) / 2 + 0.1 * X[:, 2]
        y = y + 2 * (X[:, 0] - X[:, 1])
    elif case == "flat":
        reference, settings = {"flat": (1,)}, {"unpenalized": 1}
    elif case == "sum":
        reference, settings = (
            {"row": [0, 0, 1, 2]},
            {"constraints": pe.HardConstraint([0, 0, 1, 2])},
        )
    elif case == "soft":
        reference = {"extra": lambda b: -0.5 * ((b.sum(axis=1) - 1) / 0.3) ** 2}
        settings = {"constraints": pe.sum_to_one(tau=0.3)}
    check(X, y, fixed(X, y, **reference), **FIXED, **settings)


@pytest.mark.parametrize("case", ["background", "logistic clusters", "groups and odds"])
def test_collapsed_moves_go_with_other_parts_of_a_model(case, monkeypatch):
    X, y = data(60, 6)
    X, y = 4 * X, y + 2 * X[:, 0]
    settings = {"prior": pe.SpikeSlab(background=True)}
    if case == "logistic clusters":
        y, settings = y > 0, {"prior": pe.SpikeSlab(), "clusters": np.arange(60) % 10}
    elif case == "groups and odds":
        settings = {"prior": pe.SpikeSlab(groups=[[4, 5]], odds={"x1": 5.0, "x2": 0.3})}
    found = []
    for plan in (COLLAPSING, {"steps": 2}):
        monkeypatch.setattr(spike_slab.PointMassGibbs, "plan", lambda *_, plan=plan: plan)
        found.append(features(beta(fit(X, y, draws=6000, **settings))))
    varies = np.ptp(found[1], axis=(0, 1)) > 0
    assert_means((found[0] - found[1])[..., varies], 0)


@pytest.mark.slow
def test_a_spectrum_of_near_copies_mixes():
    rng = np.random.default_rng(0)
    peaks = np.exp(-0.5 * ((np.arange(60) - np.linspace(0, 60, 14)[:, None]) / 7) ** 2)
    X = rng.normal(size=(150, 14)) @ peaks + 0.002 * rng.normal(size=(150, 60))
    y = 30 * (X[:, 20] - 2 * X[:, 24] + X[:, 28]) + rng.normal(size=150)
    idata = fit(X, y, prior=pe.SpikeSlab(background=False), draws=None, check_convergence=True)
    assert json.loads(idata.attrs["sampler_plan"])["exchanges"] > 0
    assert "mixing" not in codes(idata)
