"""The false discovery rate and the power that ``select`` achieves over simulated data sets.

Each design has three promises, and the last tests show that a spoilt prior or rule breaks them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from support import chosen, fit

import proxeb_arviz as pe
from proxeb_arviz.decisions import rates
from proxeb_arviz.priors.spike_slab import penalty
from simulations.designs import Data, autoregressive, clustered, planted, sizes
from simulations.messy import (
    NOISY,
    noisy_large_rows,
    one_huge_effect,
    ordinary,
    series,
    small_effects_everywhere,
)

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning"),
]

STATED = 0.05
DATA_SETS = 60
ERRORS = 2  # A promise is broken when the mean misses it by this many standard errors.


def wide(rng):
    return planted(rng, autoregressive(rng, 100, 400), sizes(rng, 5, 0.4, 0.9))


def few_rows(rng):
    return planted(rng, autoregressive(rng, 30, 100), sizes(rng, 3, 0.8, 1.4))


def pure_noise(rng):
    return planted(rng, autoregressive(rng, 20, 60), [])


def few_clusters(rng):
    cluster = np.arange(100) // 5
    X = 0.95 * rng.normal(size=(20, 60))[cluster] + 0.3 * rng.normal(size=(100, 60))
    X, y, beta, _ = planted(rng, X, sizes(rng, 2, 0.8, 1.2))
    return Data(X, y + 2 * rng.normal(size=20)[cluster], beta, (("clusters", cluster),))


def skewed_noise(rng):
    X, _, beta, told = planted(rng, autoregressive(rng, 150, 200), sizes(rng, 5, 0.3, 0.7))
    return Data(X, X @ beta + rng.exponential(size=len(X)), beta, told)


def yes_or_no(rng):
    X, _, beta, _ = planted(rng, autoregressive(rng, 300, 60), sizes(rng, 4, 0.5, 1.2))
    return Data(X, X @ beta + rng.logistic(size=len(X)) > 0, beta, (("family", "bernoulli"),))


def many_middling(rng):
    """Many coefficients are in doubt, so it is the rate's budget that ends the list."""
    return planted(rng, rng.normal(size=(150, 45)), sizes(rng, 10, 0.15, 0.3))


#: The least share of the true effects that must be found in each design.
POWER = {
    wide: 0.85,
    few_rows: 0.5,
    pure_noise: 0.0,
    clustered: 0.85,
    few_clusters: 0.3,
    skewed_noise: 0.85,
    yes_or_no: 0.85,
    many_middling: 0.3,
}


class Trial(NamedTuple):
    idata: object
    real: np.ndarray


def trials(design, count=DATA_SETS):
    for seed in range(count):
        X, y, beta, told = design(np.random.default_rng([seed, 1]))
        idata = fit(X, y, prior=pe.SpikeSlab(), draws=250, cores=1, **dict(told))
        yield Trial(idata, beta != 0)


@cache
def wide_trials():
    return list(trials(wide))


def exceeds(values, limit):
    return np.mean(values) - ERRORS * np.std(values) / np.sqrt(len(values)) > limit


def broken_promises(design, fitted):
    false, missed, believed = [], [], []
    for idata, real in fitted:
        selected = pe.select(idata, fdr=STATED)["selected"].values
        false.append(np.sum(selected & ~real) / max(selected.sum(), 1))
        missed.append(np.sum(real & ~selected) / max(real.sum(), 1))
        believed.append(float((idata.posterior["beta"] != 0).mean()) - real.mean())
    promises = {
        "rate": exceeds(false, STATED),
        "power": exceeds(missed, 1 - POWER[design]),
        # The posterior must not give effects to an eighth of the columns more than have them.
        "sparsity": exceeds(believed, 1 / 8),
    }
    return {name for name, broken in promises.items() if broken}


@pytest.mark.parametrize("design", POWER, ids=lambda design: design.__name__)
def test_the_rate_the_power_and_the_sparsity_hold(design):
    broken = broken_promises(design, wide_trials() if design is wide else trials(design))
    # Where no effect is much above the noise, the data cannot show how many there are.
    assert broken <= ({"sparsity"} if design is many_middling else set())


@pytest.mark.parametrize(
    ("constant", "design"),
    [("_PER_SURPLUS_COLUMN", pure_noise), ("_BESIDE_RANDOM", few_clusters)],
)
def test_a_prior_that_does_not_lean_to_few_effects_is_noticed(constant, design, monkeypatch):
    monkeypatch.setattr(penalty, constant, 0.0)
    assert "sparsity" in broken_promises(design, trials(design, 40))


def test_a_prior_whose_slab_is_far_too_wide_is_noticed(monkeypatch):
    monkeypatch.setattr(penalty, "_SLAB", 1e4)
    assert "power" in broken_promises(few_rows, trials(few_rows))


@pytest.mark.parametrize(("factor", "promise"), [(0.25, "rate"), (100, "power")])
def test_a_rule_that_misjudges_each_chance_of_error_is_noticed(factor, promise, monkeypatch):
    sound = rates.longest_list
    monkeypatch.setattr(rates, "longest_list", lambda own, fdr: sound(factor * own, fdr))
    assert promise in broken_promises(wide, wide_trials())


def test_a_budget_of_four_times_the_rate_is_noticed(monkeypatch):
    sound = rates.longest_list
    monkeypatch.setattr(rates, "longest_list", lambda own, fdr: sound(own, 4 * fdr))
    assert "rate" in broken_promises(many_middling, trials(many_middling))


def achieved(design, count, **settings):
    """Each data set's share of false selections, of missed effects, and of intervals that miss."""
    shares = []
    for seed in range(count):
        X, y, beta, _ = design(np.random.default_rng([seed, 1]))
        table = pe.effects(fit(X, y, draws=400, cores=1, **settings))
        real = beta != 0
        selected = table["role"].to_numpy() == "selected"
        covers = ((table["lower"] <= beta) & (beta <= table["upper"])).to_numpy()
        false = np.sum(selected & ~real) / max(selected.sum(), 1)
        shares.append((false, 1 - selected[real].mean(), 1 - covers[real].mean()))
    return np.transpose(shares)


@pytest.mark.parametrize("prior", [None, pe.SpikeSlab()], ids=["plain", "spike and slab"])
@pytest.mark.parametrize("design", NOISY, ids=lambda design: design.__name__)
def test_a_call_that_names_no_noise_holds_its_rates_in_messy_data(design, prior):
    false, missed, uncovered = achieved(design, 24, prior=prior)
    assert not exceeds(false, 0.07)
    assert not exceeds(missed, 0.1)
    assert not exceeds(uncovered, 0.1)


@pytest.mark.parametrize("design", [noisy_large_rows, series], ids=lambda design: design.__name__)
def test_one_noise_scale_would_be_noticed(design):
    false, _, _ = achieved(design, 12, prior=pe.SpikeSlab(), family="gaussian")
    assert exceeds(false, 0.07)


def test_small_effects_everywhere_are_not_taken_for_a_few_large_ones():
    false, missed, _ = achieved(small_effects_everywhere, 8)
    assert not exceeds(false, 0.07)
    assert not exceeds(missed, 0.1)


def test_one_huge_effect_does_not_hide_the_others():
    false, missed, _ = achieved(one_huge_effect, 24, prior=pe.SpikeSlab())
    assert not exceeds(false, STATED)
    assert not exceeds(missed, 0.45)  # Under one slab, over 0.6 are missed.


def test_sound_data_are_seldom_adapted():
    adapted = [
        bool(set(chosen(fit(*design(np.random.default_rng([seed, 1]))[:2], draws=100))) - {"prior"})
        for design in (ordinary, wide, few_rows)
        for seed in range(30)
    ]
    assert not exceeds(adapted, 0.05)
