import json

import numpy as np
import pytest
from support import (
    BOUNDED,
    DENSITIES,
    EXPORTED,
    FAMILIES,
    MCSES,
    SAMPLED,
    assert_same_draws,
    fit,
    mcse,
    regression,
)

import proxeb_arviz as pe


def test_no_text_of_the_users_reaches_the_program():
    X, y = regression()
    code, data = pe.to_stan(fit(X.rename(columns={"c0": "a; } model { /*"}), y))
    assert code == pe.to_stan(fit(X, y)).code
    np.testing.assert_allclose(json.loads(json.dumps(data))["X"], X - X.mean())


@pytest.mark.stan
@pytest.mark.parametrize("case", EXPORTED | DENSITIES)
def test_stan_agrees_with_gibbs(case):
    import stan

    ours = fit(*regression(), theta=8, draws=4000, **(EXPORTED | DENSITIES)[case])
    trace = stan.build(*pe.to_stan(ours), random_seed=1).sample(
        num_chains=4, num_samples=4000, save_warmup=True
    )
    fits = {"stan": pe.align(trace, like=ours), "gibbs": ours}
    if case == "unconstrained":
        fits["myula"] = fit(*regression(), theta=8, sampler="myula", draws=10_000)
        recomputed = pe.add_log_likelihood(pe.align(trace, like=ours))
        np.testing.assert_allclose(fits["stan"].log_likelihood["y"], recomputed.log_likelihood["y"])
    table = pe.compare_table(fits)
    print(f"\n{case}\n{table.to_string()}")
    assert list(table["agrees"]) == [True, True, False][: len(fits)]


@pytest.mark.stan
@pytest.mark.parametrize("case", ["scales", "statistics"])
def test_stan_agrees_with_sampled_scales(case):
    import stan

    ours = fit(*regression(25, 4), draws=4000, **SAMPLED[case])
    trace = stan.build(*pe.to_stan(ours), random_seed=1).sample(num_chains=4, num_samples=4000)
    theirs = pe.align(trace, like=ours)
    assert pe.compare_fits({"gibbs": ours, "stan": theirs})["agrees"].all()
    a, b = (
        np.stack([f.posterior["sigma"], f.posterior["intercept"] ** 2], -1) for f in (ours, theirs)
    )
    assert (abs(a.mean((0, 1)) - b.mean((0, 1))) < MCSES * np.hypot(mcse(a), mcse(b))).all()
    assert theirs.sample_stats["diverging"].shape == (4, 4000)


@pytest.mark.stan
@pytest.mark.parametrize("case", FAMILIES)
def test_stan_agrees_with_the_other_families(case):
    import stan

    data, settings = FAMILIES[case]
    ours = fit(*data(), draws=4000, **settings)
    trace = stan.build(*pe.to_stan(ours), random_seed=1).sample(num_chains=4, num_samples=2000)
    theirs, recomputed = pe.align(trace, ours), pe.add_log_likelihood(pe.align(trace, ours))
    assert_same_draws(ours, theirs)
    np.testing.assert_allclose(
        theirs.log_likelihood["y"], recomputed.log_likelihood["y"], atol=1e-8
    )


@pytest.mark.stan
@pytest.mark.parametrize("case", BOUNDED)
@pytest.mark.filterwarnings("ignore::proxeb_arviz.DataWarning")
def test_stan_agrees_under_bounds_and_targets(case):
    import stan

    ours = fit(*regression(30), draws=4000, constraints=BOUNDED[case], theta=2)
    trace = stan.build(*pe.to_stan(ours), random_seed=1).sample(num_chains=4, num_samples=2000)
    assert_same_draws(ours, pe.align(trace, ours))
