"""The worst coefficient's ESS per CPU second, against NUTS on the same posterior.

Each sampler's whole call is timed, warm-up included and compilation left out, on one core. The
data are centred and standardised first, and sigma and theta are fixed at their fitted values.
"""

import numpy as np
import nutpie
import pymc as pm
from scipy import linalg

import proxeb_arviz as pe
from benchmarks.common import PAPER, QUIET, RAW, run, show, worst_ess
from benchmarks.peers.nuts import DRAWS, against_nutpie, rate
from simulations.designs import ten_effects
from simulations.real import real_data


def problems(folder):
    def standardised(X, y):
        return np.asarray((X - X.mean()) / X.std(ddof=0)), np.asarray(y - y.mean())

    def study1(*shape, **settings):
        return pe.datasets.simulate_study1(*shape, random_seed=0, **settings)[:2]

    found = {
        "diabetes": (*standardised(*pe.datasets.load_diabetes()), {}),
        "AR(1) 0.99": (*study1(500, 200, correlation=0.99), {}),
        "500 x 200": (*study1(500, 200), {}),
        "200 x 500": (*study1(200, 500), {}),
        "kappa 10": (
            *pe.datasets.simulate_study2()[:2],
            {"constraints": pe.sum_to_one(kappa=10), "sigma": 1},
        ),
    }
    for name, data in real_data(folder).items():
        if name != "prostate":
            X, y = standardised(*data)
            zero = {"constraints": pe.HardConstraint(1 / data[0].std(ddof=0).to_numpy())}
            found[name] = (X, y, zero if name == "combo" else {})
    return found


def pymc_model(X, y, fitted, gram):
    sigma, theta = (float(fitted.calibration[name]) for name in ("sigma", "theta"))
    constants = fitted.constant_data
    with pm.Model() as model:
        if "hard_A" in constants:
            span = linalg.null_space(constants["hard_A"].values)
            beta = pm.Deterministic("beta", span @ pm.Flat("free", shape=span.shape[1]))
            pm.Potential("prior", -theta * abs(beta).sum())
        else:
            beta = pm.Laplace("beta", 0, 1 / theta, shape=X.shape[1])
        if "soft_tau" in constants:
            pm.Normal("sum", beta.sum(), constants["soft_tau"].item(), observed=1.0)
        if gram:
            pm.Potential("y", beta @ (X.T @ y / sigma**2 - (X.T @ X / (2 * sigma**2)) @ beta))
        else:
            pm.Normal("y", X @ beta, sigma, observed=y)
    return model


def compare(X, y, settings):
    repeats = 3 if X.shape[1] < 50 else 1
    fitted = pe.fit(X, y, random_seed=0, **PAPER | settings, **RAW, **QUIET)
    fixed = {**settings, **{name: fitted.calibration[name] for name in ("sigma", "theta")}}

    def ours(seed, draws=DRAWS):
        return pe.fit(X, y, draws=draws, cores=1, random_seed=seed, **fixed, **RAW, **QUIET)

    row = {"ours": rate(ours, repeats)}
    models = {name: pymc_model(X, y, fitted, name == "Gram") for name in ("design", "Gram")}
    compiled = {name: nutpie.compile_pymc_model(model) for name, model in models.items()}

    def peer(name, seed, draws=DRAWS, **options):
        quiet = {"progress_bar": False, "save_warmup": False}
        return nutpie.sample(
            compiled[name], draws=draws, chains=4, cores=1, seed=seed, **quiet, **options
        )

    for name in models:
        peer(name, 0, draws=5, tune=5)
        row[f"nutpie {name}"] = rate(lambda seed, name=name: peer(name, seed), repeats)
    better = max(models, key=lambda name: row[f"nutpie {name}"])
    if X.shape[1] < X.shape[0]:  # With p > n its adaptation takes many minutes.
        low_rank = {"low_rank_modified_mass_matrix": True}
        row["nutpie low-rank"] = rate(lambda seed: peer(better, seed, **low_rank), repeats)
    row["ratio"] = row["ours"] / max(speed for name, speed in row.items() if name != "ours")
    row["ours, sd ESS"] = worst_ess(fitted, ["sd"]) / worst_ess(fitted)
    return row


def normal(args):
    found = problems(args.data)
    for name in args.chosen(found):
        show({name: compare(*found[name])})


def families(args):
    for family in args.chosen(["bernoulli", "student_t", "poisson", "negative_binomial", "cox"]):
        X, y, _, told = ten_effects(family, 400, 300, args.first_seed)
        order = np.argsort(-y)
        X, y = X[order], y[order]
        settings = {"family": family} | {name: values[order] for name, values in told[1:]}
        first = pe.fit(X, y, draws=10, random_seed=1, **settings, **QUIET)
        settings["theta"] = float(first.calibration["theta"])
        if family == "cox":  # The rows are in order, and no times are tied.
            with pm.Model() as model:
                linear = X @ pm.Laplace("beta", 0, 1 / settings["theta"], shape=X.shape[1])
                risks = pm.math.log(pm.math.cumsum(pm.math.exp(linear)))
                pm.Potential("y", (1.0 * settings["event"]) @ (linear - risks))
        else:
            model = pe.to_pymc(first)
        show({family: against_nutpie(X, y, settings, model)})


def simplex(args):
    """Five real weights among columns correlated at 0.7, with 250 rows."""
    for p in (20, 200):
        rng = np.random.default_rng(p)
        X = np.sqrt(0.3) * rng.normal(size=(250, p)) + np.sqrt(0.7) * rng.normal(size=(250, 1))
        y = X[:, :5] @ [0.35, 0.25, 0.2, 0.15, 0.05] + 0.2 * rng.normal(size=250)
        with pm.Model() as model:
            beta = pm.Dirichlet("beta", np.ones(p))
            pm.Potential("y", beta @ (X.T @ y / 0.2**2 - (X.T @ X / (2 * 0.2**2)) @ beta))
        settings = {"constraints": pe.simplex(), "sigma": 0.2, **RAW}
        show({f"simplex of {p}": against_nutpie(X, y, settings, model)})


if __name__ == "__main__":
    run(__doc__, [normal, families, simplex])
