"""Each cell of the manual's table of features: a yes runs, and a no is refused with a reason."""

import re
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from support import beta, fit, regression

import proxeb_arviz as pe

pytestmark = [pytest.mark.manual, pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning")]

X, Y = regression()
X = X.to_numpy()
Z = [6.0, -1.5, 0.5, 1.0, 0.2]
RIDGE = pe.CustomPrior(value=lambda b: b @ b / 2, prox=lambda v, t: v / (1 + t), degree=2)

MODELS = {
    "Laplace": {"prior": pe.Laplace()},
    "Spike and slab": {"prior": pe.SpikeSlab()},
    "Adaptive": {"prior": pe.AdaptiveLaplace()},
    "Elastic net": {"prior": pe.ElasticNet("estimate")},
    "Group": {"prior": pe.GroupLaplace({"first": [0, 1]})},
    "Custom": {"prior": RIDGE, "sampler": "mala"},
    "Yes or no": {"family": "bernoulli"},
    "Student's t": {"family": "student_t"},
    "Counts: Poisson": {"family": "poisson"},
    "Counts: negative binomial": {"family": "negative_binomial"},
    "Counts: binomial": {"family": "binomial", "trials": 20},
    "Cox": {"family": "cox", "event": np.arange(60) % 4 > 0},
    "Ordinal": {"family": "ordinal"},
}


def sums(y):
    return pe.SufficientStatistics(X.T @ X, X.T @ y, y @ y, 60, x_mean=X.mean(0), y_mean=y.mean())


def repeated_lazily(y):
    """Enough rows for a likelihood to be nearly normal."""
    jitter = np.random.default_rng(0).normal(0, 0.5, (30 * len(X), X.shape[1]))
    return da.from_array(np.tile(X, (30, 1)) + jitter), da.from_array(np.tile(y, 30))


def table(y):
    return {f"x{j}": column for j, column in enumerate(X.T)} | {"y": y}


def code_of(idata):
    return RIDGE if "CustomPrior" in idata.attrs["settings"] else None


def validated(idata):
    return pe.validate(idata, folds=2, prior=code_of(idata))


FEATURES = {
    "Weights": lambda go, y: go(weights=np.arange(60) % 3 + 1),
    "Unpenalised columns": lambda go, y: go(weights=np.arange(60) % 3 + 1, unpenalized=4),
    "Sampling weights": lambda go, y: go(sampling_weights=np.linspace(1, 2, 60)),
    "Clusters": lambda go, y: go(clusters=np.arange(60) % 12),
    "Random slopes": lambda go, y: go("y ~ . + (x0 | id)", table(y) | {"id": np.arange(60) % 12}),
    "A treatment": lambda go, y: go(treatment=2),
    "Imputation": lambda go, y: go(np.where(np.eye(60, 5), np.nan, X), y, missing="impute"),
    "Kinship": lambda go, y: go(kinship=np.eye(60) + np.kron(np.eye(15), np.ones((4, 4)))),
    "Formulas": lambda go, y: go("y ~ x0 * x1 + x2", table(y)),
    "Offsets": lambda go, y: go(offset=np.linspace(0, 1, 60)),
    "LOO": lambda go, y: pe.add_log_likelihood(go()),
    "Effects": lambda go, y: pe.effects(go()),
    "Contrasts": lambda go, y: pe.contrast(go(), "x0"),
    "Curves": lambda go, y: go(curves=True),
    "Competing events": lambda go, y: go(competing=np.arange(60) % 8 == 0),
    "Validation": lambda go, y: validated(go()),
    "The log prior": lambda go, y: pe.add_log_prior(idata := go(), prior=code_of(idata)),
    "Sparse matrices": lambda go, y: go(sparse.csr_array(X), y),
    "Dask data left unloaded": lambda go, y: go(*repeated_lazily(y)),
    "Sufficient statistics": lambda go, y: go(sums(y), None),
    "Summary statistics": lambda go, y: go(pe.SummaryStatistics(Z, np.corrcoef(X.T), 60), None),
    "Soft constraints": lambda go, y: go(constraints=pe.sum_to_one(tau=0.5)),
    "Sums to zero": lambda go, y: go(constraints=pe.sum_to_zero()),
    "Other exact totals": lambda go, y: go(constraints=pe.sum_to_one()),
    "Sign constraints": lambda go, y: go(constraints=pe.nonnegative()),
    "Other bounds": lambda go, y: go(constraints=pe.Bounds(upper=0.5)),
    "Sampled sigma": lambda go, y: go(sigma="sample"),
    "Sampled theta": lambda go, y: go(theta="sample"),
    "MYULA and MALA": lambda go, y: go(sampler="myula"),
    "The threshold rule": lambda go, y: pe.select(go(), k=2),
    "A false discovery rate": lambda go, y: pe.select(go(), fdr=0.05),
    "Export to PyMC": lambda go, y: pe.to_pymc(go()),
    "Export to Stan": lambda go, y: pe.to_stan(go()),
}


def cells():
    page = (Path(__file__).parents[1] / "docs" / "choosing.md").read_text("utf-8")
    lines = re.search(r"(?ms)^\| Feature .*?\n$", page)[0].splitlines()
    head, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return {
        (feature.lower(), name): row[j]
        for row in rows
        for feature in row[0].split(", ")
        for j, name in enumerate(head)
        if j
    }


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("feature", FEATURES)
def test_the_table_says_what_combines(feature, model):
    y = np.asarray(np.median(Y) < Y, float) if model == "Yes or no" else np.asarray(Y)
    y = np.digitize(y, [2.0, 4.0]) if model == "Ordinal" else y
    y = np.abs(y).round() if model.startswith("Co") else y

    def go(X=X, y=y, **settings):
        idata = fit(X, y, **MODELS[model] | {"draws": 50, "tune": 50, "chains": 2} | settings)
        assert np.isfinite(beta(idata)).all()
        return idata

    try:
        FEATURES[feature](go, y)
        outcome = "yes", ""
    except pe.InputError as error:
        outcome = "no", str(error)
    assert cells()[feature.lower(), model.partition(":")[0]] == outcome[0], outcome[1]
