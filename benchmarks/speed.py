"""The whole call against susieR, and sampling and reductions against the first release.

python benchmarks/speed.py [susie] [gibbs] [reductions] [adaptive] [columns] [huge] --data FOLDER

Every figure is in CPU seconds on one thread, at the default settings, with compilation left out.
The release is checked out from git, and each side runs in a process of its own.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from common import parser, show, timed, worst_ess

import proxeb_arviz as pe

RELEASE, ROOT = "7501824", Path(__file__).resolve().parents[1]
SETTINGS = {"cores": 1, "random_seed": 1, "progressbar": False}


def measure(X, y, prior, runs, reductions=(), ess=False, **settings):
    """The best of some runs. This is what each side's process does."""

    def cpu(call):
        return timed(call, time.process_time)

    warnings.simplefilter("ignore", pe.DataWarning)
    fit = {"prior": getattr(pe, prior)(), **SETTINGS, **settings}
    small = pe.fit(*pe.datasets.simulate_study1(100, 40, random_seed=0)[:2], **fit)
    for name in reductions:
        getattr(pe, name)(small)
    best = {}
    for _ in range(runs):
        idata = None  # So that two sets of draws are never held at once.
        with warnings.catch_warnings(record=True) as doubts:
            seconds, idata = cpu(lambda: pe.fit(X, y, **fit))
        times = {name: cpu(lambda n=name, i=idata: getattr(pe, n)(i))[0] for name in reductions}
        best = {name: min(t, best.get(name, t)) for name, t in {"fit": seconds, **times}.items()}
    best["converged"] = not any(d.category is pe.ConvergenceWarning for d in doubts)
    scales = {name: float(idata.calibration[name]) for name in ("sigma", "theta")}
    return best | ({"ESS": worst_ess(idata), **scales} if ess else {})


@cache
def release(commit=RELEASE):
    folder = Path(tempfile.gettempdir(), f"proxeb-{commit}")
    if not folder.exists():
        folder.mkdir()
        files = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "proxeb_arviz"])
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
    return folder


def apart(source, *arguments, **options):
    code = (
        "import json, pickle, sys, speed; a, o = pickle.load(sys.stdin.buffer); "
        "print(json.dumps(speed.measure(*a, **o)))"
    )
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment = (
        os.environ | threads | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT / 'benchmarks'}"}
    )
    given = pickle.dumps((arguments, options))
    return json.loads(
        subprocess.check_output([sys.executable, "-P", "-c", code], input=given, env=environment)
    )


def by_turns(*calls, rounds=3):
    """Each call's best times. The calls take turns, so that a busy spell slows them alike."""
    results = [[call() for call in calls] for _ in range(rounds)]
    return [{key: min(r[key] for r in own) for key in own[0]} for own in zip(*results, strict=True)]


def both(*arguments, **options):
    return by_turns(*(partial(apart, side, *arguments, **options) for side in (ROOT, release())))


def study1(n, p):
    return pe.datasets.simulate_study1(n, p, random_seed=0)[:2]


def susie(args):
    from susie import susie

    for n, p in ((200, 500), (200, 5000), (2000, 2000), (5000, 10_000)):
        (X, y), runs = study1(n, p), 3 if n * p < 1e7 else 1
        ours = apart(ROOT, X, y, "SpikeSlab", runs, ["select"])
        theirs = min(susie(X, y).seconds for _ in range(runs))
        show(
            {
                f"{n} x {p}": ours
                | {"susieR": theirs, "ratio": (ours["fit"] + ours["select"]) / theirs}
            }
        )


def gibbs(args):
    """The worst coefficient's ESS over the time of a whole fit, and of one with fixed scales."""
    problems = {"diabetes": pe.datasets.load_diabetes()}
    problems |= {
        f"{n} x {p}": study1(n, p) for n, p in ((500, 200), (200, 500), (200, 5000), (2000, 2000))
    }
    for name, (X, y) in problems.items():
        runs, row = 5 if X.size < 5e5 else 1, {}
        ours, old = both(X, y, "Laplace", runs, ess=True)
        fixed = {name: ours.pop(name) for name in ("sigma", "theta")} | {"check_convergence": False}
        pairs = {"whole": (ours, old), "fixed": both(X, y, "Laplace", runs, ess=True, **fixed)}
        for kind, (new, old) in pairs.items():
            row |= {f"{kind}, s": new["fit"], f"{kind}, release": old["fit"]}
            row[f"{kind}, ratio"] = new["ESS"] / new["fit"] * old["fit"] / old["ESS"]
        show({name: row | {"converged": ours["converged"]}})


def reductions(args):
    names = ["summary", "select", "diagnose"]
    ours, old = both(*study1(200, 5000), "Laplace", 1, names)
    show({n: {"ours": ours[n], "release": old[n], "ratio": old[n] / ours[n]} for n in names})


def adaptive(args):
    from designs import simulate

    problems = {"genotypes": simulate("E", 0, None)[:2]}
    if args.data:
        files = {"join": args.data / "riboflavin_yield.csv", "columns": "y", "transpose": True}
        table = pe.read_table(args.data / "riboflavin_genes.csv.gz", **files)
        problems["riboflavin"] = table.drop(columns="y").to_numpy(), table["y"].to_numpy()
    for name, (X, y) in problems.items():
        ours, old = both(X, y, "AdaptiveLaplace", 1)
        show({name: ours | {"release": old["fit"], "ratio": old["fit"] / ours["fit"]}})


def columns(args):
    options = {"draws": 250, "check_convergence": False}
    for prior in ("Laplace", "SpikeSlab"):
        calls = (partial(apart, ROOT, *study1(200, p), prior, 1, **options) for p in (2000, 20_000))
        few, many = (best["fit"] for best in by_turns(*calls))
        show({prior: {"2,000": few, "20,000": many, "ratio": many / few}})


def huge(args):
    import resource

    import psutil

    pe.fit(*study1(100, 40), prior=pe.SpikeSlab(), **SETTINGS)
    before, rng = psutil.Process().memory_info().rss, np.random.default_rng(0)
    X = rng.standard_normal((1000, 100_000))
    y = X[:, :10] @ np.linspace(0.3, 0.8, 10) + rng.standard_normal(1000)
    seconds, idata = timed(
        lambda: pe.fit(X, y, prior=pe.SpikeSlab(), **SETTINGS), time.process_time
    )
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
    parts = {part.__name__: part for part in (susie, gibbs, reductions, adaptive, columns, huge)}
    options = parser(__doc__, data=True)
    options.add_argument("parts", nargs="*", default=list(parts))
    args = options.parse_args()
    for part in args.parts:
        parts[part](args)
