"""The logistic and the t likelihood: speed, selection and prediction.

python benchmarks/families.py [speed] [outliers] [selection] [real] [--sets N]

Speed is the worst coefficient's ESS per CPU second of a whole call on one core, with compilation
left out, and the scales fixed at their fitted values for both samplers.
"""

import logging
import warnings

import numpy as np
from common import QUIET, parser, show, show_means
from scipy import special
from sklearn import datasets
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe

PRIORS = {"Laplace": pe.Laplace(), "SpikeSlab": pe.SpikeSlab()}


def logistic_study(n, p, seed, extra=0):
    """Study 1's effects as log odds, with some extra rows to hold out."""
    rng = np.random.default_rng([seed, n])
    X, _, beta = pe.datasets.simulate_study1(n + extra, p, random_seed=rng)
    return X, 1 * (rng.logistic(size=n + extra) < X @ beta), beta


def with_outliers(seed, share):
    rng = np.random.default_rng([seed, 25])
    X, y, beta = pe.datasets.simulate_study1(500, 200, random_seed=rng)
    rows = rng.permutation(500)[: int(500 * share)]
    y[rows] += 25 * rng.choice([-1, 1], len(rows))
    return X, y, beta


def speed(args):
    import pymc as pm
    from versus_nuts import against_nutpie

    problems = {
        "logistic 1,000 x 200": (*logistic_study(1000, 200, 0)[:2], "bernoulli"),
        "logistic 300 x 500": (*logistic_study(300, 500, 0)[:2], "bernoulli"),
        "breast cancer": (*datasets.load_breast_cancer(return_X_y=True), "bernoulli"),
        "t, Study 1": (*with_outliers(0, 0.05)[:2], "student_t"),
    }
    for name, (X, y, family) in problems.items():
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        found = pe.fit(X, y, family=family, random_seed=0, **QUIET).calibration
        fixed = {"family": family, "theta": float(found["theta"])}
        with pm.Model() as model:
            linear = pm.Flat("level") + X @ pm.Laplace(
                "beta", 0, 1 / fixed["theta"], shape=X.shape[1]
            )
            if family == "bernoulli":
                pm.Bernoulli("y", logit_p=linear, observed=y)
            else:
                fixed |= {"family": pe.StudentT(found["nu"]), "sigma": float(found["sigma"])}
                pm.StudentT("y", nu=float(found["nu"]), mu=linear, sigma=fixed["sigma"], observed=y)
        show({name: against_nutpie(X, y, fixed, model)})


def selection_scores(idata, beta):
    chosen, real = pe.select(idata)["selected"].values, beta != 0
    low, high = np.quantile(idata.posterior["beta"].values[..., real], [0.025, 0.975], axis=(0, 1))
    return {
        "power": chosen[real].mean(),
        "FDR": chosen[~real].sum() / max(1, chosen.sum()),
        "coverage": np.mean((low <= beta[real]) & (beta[real] <= high)),
    }


def outliers(args):
    rows = []
    for seed in range(1000, 1000 + args.sets):
        for share in (0.05, 0):
            X, y, beta = with_outliers(seed, share)
            for family in ("student_t", "gaussian"):
                idata = pe.fit(X, y, family=family, cores=1, random_seed=1, **QUIET)
                rows.append({"case": f"{share:.0%}, {family}", **selection_scores(idata, beta)})
    show_means(rows)


def held_out(X, y, train, test):
    """Each method's name, its fit if it is ours, and its log loss on the test rows."""

    def loss(chance):
        return -np.mean(special.xlogy(y[test], chance) + special.xlog1py(1 - y[test], -chance))

    for name, prior in PRIORS.items():
        idata = pe.fit(
            X[train], y[train], family="bernoulli", prior=prior, cores=1, random_seed=1, **QUIET
        )
        thinned = idata.sel(draw=slice(None, None, 4))
        yield name, idata, loss(pe.predict(thinned, X[test])["mu"].values.mean(axis=(0, 1)))
    Z = (X - X[train].mean(axis=0)) / np.where(X[train].std(axis=0) > 0, X[train].std(axis=0), 1)
    options = {"solver": "liblinear", "scoring": "neg_log_loss", "intercept_scaling": 10}
    peer = LogisticRegressionCV(Cs=np.geomspace(0.005, 5, 20), l1_ratios=[1], **options)
    yield "L1 by CV", peer.fit(Z[train], y[train]), loss(peer.predict_proba(Z[test])[:, 1])


def selection(args):
    rows = []
    for n, p in ((1000, 200), (300, 500)):
        for seed in range(1000, 1000 + args.sets):
            X, y, beta = logistic_study(n, p, seed, extra=1000)
            for name, fitted, loss in held_out(X, y, slice(n), slice(n, None)):
                if name in PRIORS:
                    scores = selection_scores(fitted, beta)
                else:
                    kept = fitted.coef_[0] != 0
                    scores = {"power": kept[beta != 0].mean(), "FDR": np.mean(beta[kept] == 0)}
                rows.append({"case": f"{n} x {p}, {name}", **scores, "log loss": loss})
    show_means(rows)


def real(args):
    digits, label = datasets.load_digits(return_X_y=True)
    pair = np.isin(label, (3, 8))
    data = {
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "digits, 3 or 8": (digits[pair], 1 * (label[pair] == 8)),
    }
    folds, rows = StratifiedKFold(5, shuffle=True, random_state=0), []
    for title, (X, y) in data.items():
        for train, test in folds.split(X, y):
            losses = held_out(X, y, train, test)
            rows += [{"case": f"{title}, {name}", "log loss": loss} for name, _, loss in losses]
    show_means(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, outliers, selection, real)}
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=list(parts))
    options.add_argument("--sets", type=int, default=40)
    args = options.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    with threadpool_limits(1):
        for part in args.parts:
            parts[part](args)
