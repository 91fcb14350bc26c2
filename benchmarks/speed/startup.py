"""Wall time of first and later fits, beside ArviZ's import and PyMC."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.common import show

FIT = ("-m", "proxeb_arviz", "demo", "--format", "csv")  # The diabetes fit alone.
PYMC_FIT = """
import pymc as pm, proxeb_arviz.datasets as datasets
X, y = (part.to_numpy() for part in datasets.load_diabetes())
with pm.Model():
    pm.Normal("y", X @ pm.Laplace("beta", 0, 230, shape=10), 54, observed=y - y.mean())
    pm.sample(progressbar=False, random_seed=1)
"""


MODELS = ["default", "spike and slab", "logistic spike and slab"]
THREE_FITS = """
import time, proxeb_arviz as pe
fit, (X, y) = pe.fit, pe.datasets.load_diabetes()
wide, spike = pe.datasets.simulate_study1(200, 500, random_seed=0)[:2], {"prior": pe.SpikeSlab()}
for data, model in (((X, y), {}), (wide, spike), ((X, y > 140), spike | {"family": "bernoulli"})):
    start = time.perf_counter()
    fit(*data, random_seed=1, progressbar=False, **model)
    print(time.perf_counter() - start)
"""


def first_fits():
    """Seconds for each model in turn, in one process whose cache starts empty."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        command = [sys.executable, "-P", "-W", "ignore", "-c", THREE_FITS]
        return np.array(subprocess.check_output(command, env=environment).split(), float)


def seconds(*arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    show({"seconds": dict(zip(MODELS, first_fits(), strict=True))})
    with tempfile.TemporaryDirectory() as empty:
        os.environ |= {
            "NUMBA_CACHE_DIR": f"{empty}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={empty}/pytensor",
        }
        seconds("-c", "import arviz, pymc")  # So that neither pays for reading the disk.
        first, pymc = seconds(*FIT), seconds("-c", PYMC_FIT)
        pairs = [(seconds(*FIT), seconds("-c", "import arviz")) for _ in range(7)]
    later, bare = map(min, zip(*pairs, strict=True))
    print(f"first fit {first:.1f} s, PyMC's first fit {pymc:.1f} s, ratio {first / pymc:.2f}")
    print(f"later fit {later:.2f} s, import arviz {bare:.2f} s, ratio {later / bare:.2f}")
    print(f"proxeb --help {seconds('-m', 'proxeb_arviz', '--help'):.2f} s")
