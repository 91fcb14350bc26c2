"""How random effects, imputation and averages grow with the rows."""

import time
import tracemalloc

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import QUIET, run, show
from simulations.gaps import SIZES
from simulations.responses import respond

ON_ONE_CORE = {"progressbar": False, "cores": 1}


def clusters(args, n=1_000_000, p=20, count=10_000):
    rng, rows = np.random.default_rng(0), {}
    X, cluster = rng.normal(size=(n, p)), rng.integers(0, count, n)
    y = X[:, :3].sum(axis=1) + rng.normal(size=count)[cluster] + rng.normal(size=n)
    for name, prior in {"Laplace": pe.Laplace(), "spike and slab": pe.SpikeSlab()}.items():
        pe.fit(X[:500], y[:500], prior=prior, clusters=cluster[:500] % 9, draws=10, **QUIET)
        tracemalloc.start()
        start = time.process_time()
        drawn = pe.fit(X, y, prior=prior, clusters=cluster, random_seed=1, **QUIET).posterior
        rows[name] = {
            "CPU seconds": time.process_time() - start,
            "peak over X": tracemalloc.get_traced_memory()[1] / X.nbytes,
            "draws over X": drawn.nbytes / X.nbytes,
            "share": float(drawn["variance_share"].mean()),
        }
        tracemalloc.stop()
    show(rows)


def slopes(args):
    rng, rows = np.random.default_rng(0), {}
    for n in (1000, 10_000, 100_000):  # The first also compiles.
        person, visit = np.divmod(np.arange(n), 10)
        frame = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x").assign(id=person, t=visit)
        level, trend = rng.normal(size=(2, n // 10))
        frame["y"] = frame["x0"] + level[person] + 0.3 * trend[person] * visit + rng.normal(size=n)
        tracemalloc.start()
        start = time.process_time()
        idata = pe.fit("y ~ . + (t | id)", frame, prior=pe.SpikeSlab(), random_seed=1, **QUIET)
        rows[n] = {
            "CPU seconds": time.process_time() - start,
            "peak MB": tracemalloc.get_traced_memory()[1] / 1e6,
            "draws, MB": idata.posterior.nbytes / 1e6,
        }
        tracemalloc.stop()
    show(rows)


def imputation(args):
    """The plain call's time, as the rows and the incomplete columns grow. Each lacks a tenth."""
    rows = {}
    shapes = [(1000, 2)] * 2  # The first one compiles.
    for n, incomplete in (*shapes, (1000, 8), (4000, 8), (16_000, 8)):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(n, 20))
        y = X[:, :5] @ SIZES + rng.normal(size=n)
        gappy = np.where((rng.random(X.shape) < 0.1) & (np.arange(20) < incomplete), np.nan, X)
        seconds = {}
        for name, table in {"whole": X, "imputed": gappy}.items():
            start = time.process_time()
            pe.fit(table, y, missing="impute", random_seed=1, cores=1, progressbar=False)
            seconds[name] = time.process_time() - start
        rows[n, incomplete] = seconds | {"ratio": seconds["imputed"] / seconds["whole"]}
    show(rows)


def averages(args):
    """Averages over a million new rows, and the prediction of rows that lack a whole column."""
    rng = np.random.default_rng(0)

    def measured(call, *data, **settings):
        tracemalloc.start()
        start = time.process_time()
        call(*data, **settings)
        seconds, (_, peak) = time.process_time() - start, tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return {"seconds": seconds, "MB": peak / 1e6, "table's MB": data[-1].size * 8 / 1e6}

    rows = {}
    X = pd.DataFrame(rng.normal(size=(1_000_000, 10))).add_prefix("x")
    for family in ("gaussian", "bernoulli", "cox"):
        y, settings = respond(family, X["x0"].to_numpy()[:1000], rng)
        idata = pe.fit(X[:1000], y, random_seed=1, **settings, **ON_ONE_CORE)
        rows[f"contrast, {family}"] = measured(pe.contrast, idata, "x0", X)
    X = pd.DataFrame(rng.normal(size=(100_000, 50))).add_prefix("x")
    idata = pe.fit(
        X[:1000], X["x0"][:1000] + rng.normal(size=1000), missing="impute", **ON_ONE_CORE
    )
    rows["predict, with gaps"] = measured(pe.predict, idata, X.assign(x0=np.nan), draws=False)
    show(rows)


if __name__ == "__main__":
    run(__doc__, [clusters, slopes, imputation, averages])
