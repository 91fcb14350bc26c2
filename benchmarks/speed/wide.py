"""How a fit grows with its columns, and what an independent draw costs.

Every figure is in CPU seconds on one thread, at the default settings, with compilation left out.
"""

import resource
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import proxeb_arviz as pe
from benchmarks.common import PRIORS, by_turns, cpu, run, show, timed, worst_ess

fit = partial(pe.fit, cores=1, random_seed=1, progressbar=False)


def study1(n, p):
    return pe.datasets.simulate_study1(n, p, random_seed=0)[:2]


def limit(args):
    """One product with X, and how many of those the worst coefficient's independent draw costs."""
    for n, p in ((200, 500), (200, 5000), (200, 20_000)):
        X, y = study1(n, p)
        one = min(cpu(lambda X=X, y=y: [y @ X for _ in range(100)]) for _ in range(5)) / 100
        row = {"one pass, microseconds": 1e6 * one}
        for prior in (pe.Laplace(), pe.SpikeSlab()):
            seconds, idata = timed(partial(fit, X, y, prior=prior), time.process_time)
            often = (idata.posterior["beta"] != 0).mean(("chain", "draw")).values > 0.1
            ess = worst_ess(idata.isel(coef=often), ["bulk"])
            row[f"{type(prior).__name__}, passes"] = seconds / ess / one
        show({f"{n} x {p}": row})


def columns(args):
    for prior in (pe.Laplace(), pe.SpikeSlab()):
        settings = {"prior": prior, "draws": 250, "check_convergence": False}
        few, many = by_turns(
            *(partial(cpu, fit, *study1(200, p), **settings) for p in (2000, 20_000))
        )
        show({type(prior).__name__: {"2,000": few, "20,000": many, "ratio": many / few}})


def huge(args):
    before, rng = psutil.Process().memory_info().rss, np.random.default_rng(0)
    X = rng.standard_normal((1000, 100_000))
    y = X[:, :10] @ np.linspace(0.3, 0.8, 10) + rng.standard_normal(1000)
    seconds, idata = timed(lambda: fit(X, y, prior=pe.SpikeSlab()), time.process_time)
    selecting, decision = timed(lambda: pe.select(idata), time.process_time)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    draws = idata.posterior["beta"].nbytes
    row = {"fit": seconds, "select": selecting, "peak / (data + draws)": peak / (X.nbytes + draws)}
    with tempfile.TemporaryDirectory() as folder:
        size = pe.save(idata, Path(folder, "fit.nc")).stat().st_size
    row |= {
        "file less X, over draws": (size - X.nbytes) / draws,
        "selected": int(decision["selected"].sum()),
    }
    show({"1,000 x 100,000": row})


if __name__ == "__main__":
    for prior in PRIORS.values():  # They compile.
        fit(*study1(100, 400), prior=prior, check_convergence=False)
    run(__doc__, [huge, limit, columns])
