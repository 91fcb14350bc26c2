"""Each kind of term in a column with gaps, and the errors of its imputed fit.

The column x lacks 30% of its values, by chance or more often where the response is high. Nothing is
penalised, so each coefficient's posterior should be centred on its true value.
"""

import warnings

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy import special, stats

import proxeb_arviz as pe
from simulations.responses import respond

ROWS = 500
FAMILIES = ["gaussian", "student_t", "bernoulli", "binomial", "poisson", "negative_binomial"]
FAMILIES += ["ordinal", "cox"]
TERMS = ["product", "square", "spline", "transformed", "codes", "strata", "slopes", "treatment"]
CAUSES = ["chance", "response"]
ACCEPTED = ["leverage", "confounding", "random_slopes"]  # So that no data set is left out.
_SPLINE = "bs(x, knots=[0], degree=2, lower_bound=-2.5, upper_bound=2.5)"


def _spline(x):
    """The formula's three columns, for values that are within its bounds."""
    return model_matrix(f"0 + {_SPLINE}", pd.DataFrame({"x": x})).to_numpy()


def predictors(term, family, rng):
    """A table, its formula, the columns that have true effects, and other arguments."""
    w, noise = rng.normal(size=(2, ROWS))
    x = 0.6 * w + 0.8 * noise
    table, shared, settings = pd.DataFrame({"w": w, "x": x}), 0.0, {}
    if term == "product":
        table["z"] = z = 1.0 * (rng.random(ROWS) < 0.5)
        formula, columns = "x * z", {"x": (x, -0.4), "z": (z, 0.3), "x:z": (x * z, 0.8)}
    elif term == "square":
        formula, columns = "x + I(x ** 2)", {"x": (x, 0.3), "I(x ** 2)": (x**2, 0.3)}
    elif term == "spline":
        table["x"] = x = 4.8 * stats.norm.cdf(x) - 2.4
        made = zip(_spline(x).T, [1.2, -0.8, 1.0], strict=True)
        formula, columns = _SPLINE, {f"{_SPLINE}[{k}]": own for k, own in enumerate(made, 1)}
    elif term == "transformed":
        table["x"] = np.exp(x)
        formula, columns = "log(x)", {"log(x)": (x, 0.6)}
    elif term == "codes":
        table["x"] = code = np.array([1.0, 3.0, 2.0])[np.digitize(x, [-0.5, 0.5])]
        formula, columns = "C(x)", {"C(x)[T.2]": (code == 2, 1.0), "C(x)[T.3]": (code == 3, -0.3)}
    elif term == "strata":  # Only Cox has strata. The other families take them as a factor.
        centre = np.arange(ROWS) % 5
        table["x"] = x = x + centre / 2 - 1
        table["centre"], shared = np.array([*"abcde"])[centre], 0.4 * np.cos(2 * centre)
        formula, columns = "x + centre", {"x": (x, 0.6)}
        if family == "cox":
            formula, settings = "x", {"strata": "centre"}
    elif term == "slopes":
        table["id"], visit = np.divmod(np.arange(ROWS), 10)
        table["visit"] = visit = (visit - 4.5) / 3
        own = rng.normal(size=(3, ROWS // 10))[:, table["id"]]
        table["x"] = x = 0.8 * x + 0.6 * own[0]
        shared = 0.5 * own[1] + 0.5 * own[2] * visit
        formula, columns = "x + visit + (1 + visit | id)", {"x": (x, 0.6)}
    else:
        table["drug"] = drug = 1.0 * (1.5 * x + rng.logistic(size=ROWS) > 0)
        table["v"] = rng.normal(size=ROWS) + drug
        formula, columns = "x + drug + v", {"x": (x, 0.6), "drug": (drug, 0.0)}
        settings = {"treatment": "drug"}
    columns["w"] = w, 0.3
    linear = shared + sum(values * effect for values, effect in columns.values())
    truth = {name: effect for name, (_, effect) in columns.items()}
    return table, f"y ~ w + {formula}", linear - linear.mean(), truth, settings


def errors(family, term, cause, seed, draws=200):
    """Each coefficient's error in posterior sds, and whether its 95% interval covers."""
    rng = np.random.default_rng([FAMILIES.index(family), TERMS.index(term), seed])
    table, formula, linear, truth, settings = predictors(term, family, rng)
    if family == "bernoulli":
        table["y"], of_response = respond("binomial", linear, rng, trials=1)[0], {}
    else:
        table["y"], of_response = respond(family, linear, rng)
    drives = stats.zscore(stats.rankdata(table["y"])) if cause == "response" else 0.0
    table["x"] = table["x"].mask(rng.random(ROWS) < special.expit(drives - 0.9))
    flat = [name for name in truth if name != "drug"]
    if term == "strata" and family != "cox":
        flat.append("centre")
    with warnings.catch_warnings(action="ignore"):
        idata = pe.fit(
            formula, table, family=family, missing="impute", unpenalized=flat, theta=1.0,
            draws=draws, chains=2, accept=ACCEPTED, random_seed=seed, cores=1, progressbar=False,
            **settings, **of_response,
        )  # fmt: skip
    beta = idata.posterior["beta"].sel(coef=list(truth)).values.reshape(-1, len(truth))
    lower, upper = np.quantile(beta, [0.025, 0.975], axis=0)
    true = np.array(list(truth.values()))
    found = {"error": (beta.mean(axis=0) - true) / beta.std(axis=0)}
    found["covers"] = (lower < true) & (true < upper)
    return pd.DataFrame(found).assign(family=family, term=term, cause=cause, coef=list(truth))
