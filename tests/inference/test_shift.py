"""A chain that is given other values in X draws from the posterior of those values."""

from dataclasses import replace

import numpy as np
import pytest
from support import COUNTED, MCSES, beta, classification, counted, features, fit, mcse, regression

import proxeb_arviz as pe
from proxeb_arviz._common.refusal import REFUSALS
from proxeb_arviz._runtime.random import stream
from proxeb_arviz.fitting.options import Options, execution
from proxeb_arviz.inference.sampler import sample
from proxeb_arviz.inference.shift import Shift
from proxeb_arviz.results.container import read_fit

pytestmark = pytest.mark.filterwarnings("ignore::proxeb_arviz.DataWarning")

SPIKE = {"prior": pe.SpikeSlab(background=False)}
NORMAL = {"family": "gaussian", "sigma": 1.0}
SITES = {"clusters": np.arange(80) % 10}
CASES = {
    "sweeps": (regression(80, correlation=0.9), NORMAL),
    "weights": (regression(80), NORMAL | {"sampling_weights": 1.0 + np.arange(80) % 3}),
    "block": (regression(80), NORMAL | {"sampler": pe.Gibbs("block")}),
    "wide block": (regression(12, 20), NORMAL | {"sampler": pe.Gibbs("block")}),
    "sum to zero": (regression(80), NORMAL | {"constraints": pe.sum_to_zero()}),
    "spike": (regression(80), NORMAL | SPIKE),
    "clusters": (regression(80), NORMAL | SITES),
    "background": (regression(80), NORMAL | {"prior": pe.SpikeSlab(background=True)}),
    "logistic": (classification(), {"family": "bernoulli"}),
    "cox": (counted("cox"), COUNTED["cox"](80) | SPIKE),
    "counts in clusters": (counted("poisson"), COUNTED["poisson"](80) | SITES),
}


@pytest.mark.parametrize("case", CASES)
def test_a_chain_follows_new_values(case):
    """Some rows' predictors are swapped, which leaves the scales and so the prior as they are."""
    (X, y), settings = CASES[case]
    settings = settings | {"theta": 1.0, "standardize": False, "draws": 1500}
    settings["accept"] = REFUSALS
    order = np.arange(len(X))
    order[:10] = order[:10][::-1]
    first = read_fit(fit(X.to_numpy()[order], np.asarray(y), **settings))
    model = replace(first.model, design=replace(first.model.design, is_imputed=True))
    options = Options.restore(first.records["settings"], execution(1, 1, False))
    plan = options.sampler.plan(model.posterior, first.mode, options.run)
    kernel = options.sampler.kernel(model.posterior, first.mode, plan)
    chains = kernel.start_chains(first.mode, [stream(2, "chain", c) for c in range(4)])
    placement = model.design.placement
    sample(kernel, chains, placement, options.run, 50, 1)
    for chain in chains:
        chain.follow(Shift(model, X.to_numpy() - model.design.X))
    ours = features(sample(kernel, chains, placement, options.run, 50, 1500).beta)
    theirs = features(beta(fit(X, y, **settings)))
    gap = ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))
    assert (np.abs(gap) < MCSES * np.hypot(mcse(ours), mcse(theirs))).all()
    stale = features(first.beta.values)
    moved = ours.mean(axis=(0, 1)) - stale.mean(axis=(0, 1))
    assert (np.abs(moved) > MCSES * np.hypot(mcse(ours), mcse(stale))).any()
