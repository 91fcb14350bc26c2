"""Every kind of model runs with its indices checked, and as plain Python."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import released
from support import beta, fit, regression

import proxeb_arviz as pe

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings("ignore::proxeb_arviz.ProxEBWarning"),
]


def kinds():
    """The released kinds, and each row-by-row family under the moves that they leave out."""
    X, y = regression(30)
    X = X.assign(site=list("abcde") * 6, arm=list("xyz") * 10)
    count = y.abs().round()
    families = {
        "student_t": (y, {}),
        "bernoulli": (y > y.median(), {}),
        "binomial": (count, {"trials": 12}),
        "negative_binomial": (count, {}),
        "cox": (count + 1, {"event": np.arange(30) % 4 > 0}),
    }
    found = released.kinds()
    for family, (response, columns) in families.items():
        settings = {"family": family, "prior": pe.SpikeSlab(), "clusters": "site", **columns}
        found[f"clustered_{family}"] = X, response, settings
    wide, z = regression(40, 320)
    found["focused"] = wide, z, {"prior": pe.SpikeSlab()}
    found["bounded"] = X.iloc[:, :5], y > 0, {"family": "bernoulli", "constraints": pe.simplex()}
    return found


@pytest.mark.parametrize("kind", kinds())
def test_every_kind_fits_extends_and_is_summarised(kind):
    X, y, settings = kinds()[kind]
    idata = fit(X, y, **settings, draws=12, tune=20, chains=2)
    code = {"prior": released.RIDGE} if kind == "custom" else {}
    longer = pe.extend(idata, 4, progressbar=False, **code)
    assert np.isfinite(beta(longer)).all()
    assert np.isfinite(pe.summary(longer)["mean"]).all()


@pytest.mark.parametrize("kind", ["locus", "constraints", "mala", "clusters", "cox"])
def test_a_fit_runs_as_python_on_an_empty_cache(kind, tmp_path):
    test = f"{__file__}::test_every_kind_fits_extends_and_is_summarised[{kind}]"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-m",
        "thorough",
        "-p",
        "no:cacheprovider",
        test,
    ]
    outcome = subprocess.run(
        command, env=environment, cwd=Path(__file__).parents[1], capture_output=True, text=True
    )
    assert "1 passed" in outcome.stdout, outcome.stdout
    assert not list(tmp_path.iterdir())
