"""One small fit of each kind of model, as a release saved it.

A release writes its own files with ``python tests/released.py FOLDER [KIND ...]``. They are never
rewritten.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse
from support import beta, features, mcse, regression

import proxeb_arviz as pe

RIDGE = pe.CustomPrior(lambda b: b @ b / 2, lambda v, t: v / (1 + t), degree=2)


def kinds():
    """The data and settings of each."""
    X, y = regression(30)
    wide, z = regression(12, 16)
    short = {"theta": pe.SAPG(100)}
    soft = [pe.sum_to_zero(["c2", "c3"]), pe.sum_to_one(kappa=3)]
    grouped, surveyed = pe.SpikeSlab(odds={"c0": 3}), {"sampling_weights": np.linspace(1, 5, 30)}
    kinship = 0.5 ** np.abs(np.arange(30) - np.arange(30)[:, None])
    count, locus = y.abs().round(), pe.SummaryStatistics([6, -1, 2, 0, 1], X.corr(), 900, 300)
    rows = np.arange(30)
    lives = {"event": rows % 4 > 0, "strata": rows % 2, "entry": 0.5 * (rows % 3 == 0)}
    study = X.assign(c1=X["c1"].mask(rows % 7 == 0), c3=X["c3"] + 9 * X["c0"], id=rows // 5, y=y)
    many, many_y = regression(1000)
    copies = X.assign(c4=X["c0"] + 0.01 * X["c4"])
    drifting = regression(120)[1] + 3 * np.sin(np.arange(120) / 5)
    ends = {"event": rows % 3 == 0, "competing": rows % 3 == 1}
    return {
        "laplace": (X.assign(site=list("abc") * 10, k=1.0), y, {"unpenalized": "site", **short}),
        "constraints": (X, y, {"constraints": soft, "weights": np.linspace(1, 2, 30), **short}),
        "elastic_net": (X, y, {"prior": pe.ElasticNet("estimate"), **short}),
        "group": (X, y, {"prior": pe.GroupLaplace([["c0", "c4"]]), "intercept": False, **short}),
        "adaptive": (wide, z, {"prior": pe.AdaptiveLaplace(), "log_likelihood": True, **short}),
        "custom": (X, y, {"prior": RIDGE, "sampler": "mala", **short}),
        "block": (wide, z, {"sampler": pe.Gibbs("block"), "sigma": 1, "theta": 2}),
        "myula": (X, y, {"sampler": "myula", "constraints": pe.sum_to_one(kappa=10), **short}),
        "mala": (X, y, {"sampler": "mala", "learning_rate": 0.5, "thin": 3, **short}),
        "sparse": (sparse.csr_array(wide.where(wide.abs() > 1, 0.0)), z, short),
        "statistics": (X, y, {"keep_rows": False, **short}),
        "scales": (X, y, {"sigma": "sample", "theta": "sample"}),
        "spike_slab": (wide, z, {"prior": pe.SpikeSlab(), "constraints": soft[0]}),
        "clusters": (X.assign(site=list("abcde") * 6), y, {"clusters": "site", **short}),
        "survey": (X, y > y.median(), {"family": "bernoulli", **surveyed, **short}),
        "kinship": (X.assign(site=list("abc") * 10), y, {"prior": grouped, "kinship": kinship}),
        "background": (wide, z, {"prior": pe.SpikeSlab(background=True)}),
        "poisson": (X, count, {"family": "poisson", "offset": 1.0, **short}),
        "negative_binomial": (X, count, {"family": "negative_binomial", "prior": grouped}),
        "binomial": (X, count, {"family": "binomial", "trials": 12, **short}),
        "cox": (X, count + 1, {"family": "cox", "event": np.arange(30) % 4 > 0, **short}),
        "strata": (X, count + 1, {"family": "cox", **lives, **short}),
        "ordinal": (X, count.clip(2, 4), {"family": "ordinal", "prior": grouped}),
        "study": ("y ~ . + (c4 | id)", study, {"treatment": "c3", "missing": "impute", **short}),
        "locus": (locus, None, {"prior": pe.SpikeSlab()}),
        "tall": (many, many_y.abs().round(), {"family": "poisson", "prior": pe.SpikeSlab()}),
        "near_copies": (copies, y, {"prior": pe.SpikeSlab()}),
        "series": (regression(120)[0], drifting, {}),
        "products": ("y ~ c0 * c1 + c2", X.assign(y=y), short),
        "curves": (X, y, {"curves": ["c0"]}),
        "competing": (X, y.abs(), {"family": "cox", **ends, **short}),
    }


def fitted(kind):
    X, y, settings = kinds()[kind]
    quick = {"draws": 20, "tune": 20, "chains": 2, "check_convergence": False}
    return pe.fit(X, y, random_seed=1, progressbar=False, **quick, **settings)


def outcome(idata, kind):
    """What the fit decides and predicts."""
    X, decision = kinds()[kind][0], pe.select(idata)
    X = kinds()[kind][1] if isinstance(X, str) else X
    offset = kinds()[kind][2].get("offset")
    new = (
        idata.posterior["beta"]
        if kind == "locus"
        else pe.predict(idata, X[:2], offset=offset)["mu"]
    )
    return {
        "selected": decision["selected"].values.astype(int).tolist(),
        **{
            name: decision[name].values.tolist()
            for name in ("activation", "threshold", "false_sign_rate")
            if name in decision
        },
        "prediction": new.values.mean(axis=(0, 1)).tolist(),
    }


def moments(draws):
    """Means of functions of the coefficients that vary, and their Monte Carlo errors."""
    values = features(draws[..., np.ptp(draws, axis=(0, 1)) > 0])
    return {"mean": values.mean(axis=(0, 1)).tolist(), "mcse": mcse(values).tolist()}


def posterior(idata, kind):
    """The moments of a long run, without the draws that a test's shorter one will repeat."""
    code = {"prior": RIDGE} if kind == "custom" else {}
    return moments(beta(pe.extend(idata, 26_000, progressbar=False, **code))[:, 6020:])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, outcomes, posteriors = Path(sys.argv[1]), {}, {}
    for kind in sys.argv[2:] or kinds():
        idata = pe.load(pe.save(fitted(kind), folder / f"{kind}.nc"))
        outcomes[kind] = outcome(idata, kind)
        posteriors[kind] = posterior(idata, kind)
    (folder / "posteriors.json").write_text(json.dumps(posteriors) + "\n")
    (folder / "outcomes.json").write_text(json.dumps(outcomes) + "\n")
