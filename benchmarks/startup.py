"""Wall time of whole processes: the demo's first and later runs, beside ArviZ's and PyMC's."""

import os
import subprocess
import sys
import tempfile
import time

FIT = ("-m", "proxeb_arviz", "demo", "--format", "csv")  # The diabetes fit alone.
PYMC_FIT = """
import pymc as pm, proxeb_arviz.datasets as datasets
X, y = (part.to_numpy() for part in datasets.load_diabetes())
with pm.Model():
    pm.Normal("y", X @ pm.Laplace("beta", 0, 230, shape=10), 54, observed=y - y.mean())
    pm.sample(progressbar=False, random_seed=1)
"""


def seconds(*arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ |= {
            "NUMBA_CACHE_DIR": f"{empty}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={empty}/pytensor",
        }
        seconds("-c", "import arviz, pymc")  # So that neither pays for reading the disk.
        first, pymc = seconds(*FIT), seconds("-c", PYMC_FIT)
        wide = seconds("-m", "proxeb_arviz", "demo")
        pairs = [(seconds(*FIT), seconds("-c", "import arviz")) for _ in range(7)]
    later, bare = map(min, zip(*pairs, strict=True))
    print(f"first fit {first:.1f} s, PyMC's first fit {pymc:.1f} s, ratio {first / pymc:.2f}")
    print(f"then the whole demo, which compiles the spike and slab, {wide:.1f} s")
    print(f"later fit {later:.2f} s, import arviz {bare:.2f} s, ratio {later / bare:.2f}")
    print(f"proxeb --help {seconds('-m', 'proxeb_arviz', '--help'):.2f} s")
