"""Tall data beside R's standard tool for each family, in CPU seconds on one thread.

The plain call is timed whole, with its checks. Give R a fast BLAS, such as OpenBLAS.
"""

import json
import re
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil

import proxeb_arviz as pe
from benchmarks.common import PRIORS, QUIET, run, show, timed
from benchmarks.peers.r import run_r, save_columns
from simulations.designs import tall

#: What R is asked, for each family.
PEERS = {
    "bernoulli": "glm(y ~ X, family = binomial)",
    "poisson": "glm(y ~ X, family = poisson)",
    "negative_binomial": "MASS::glm.nb(y ~ X)",
    "ordinal": "MASS::polr(factor(y) ~ X, Hess = TRUE)",
    "student_t": "MASS::rlm(y ~ X)",
    "cox": "survival::coxph(survival::Surv(y, event) ~ X)",
}
_IN_R = """
X <- matrix(readBin("X", "double", {n} * {p}), {n})
y <- readBin("y", "double", {n})
event <- readBin("event", "double", {n})
invisible(lapply(c("MASS", "survival"), loadNamespace))
seconds <- system.time({call})
writeBin(seconds[[1]] + seconds[[2]], "out")
"""
ROWS = 100_000


def theirs(data):
    X, y, _, told = data
    told = dict(told)
    script = _IN_R.format(n=len(X), p=X.shape[1], call=PEERS[told["family"]])
    with tempfile.TemporaryDirectory() as folder:
        save_columns(folder, X=X, y=y, event=told.get("event", y))
        return run_r(script, folder).item()


def ours(data, prior):
    """The seconds, and what a draw of the expansion was worth: NaN if the rows were sampled."""
    settings = dict(data.told) | {"prior": prior, "cores": 1, "random_seed": 1, **QUIET}
    seconds, idata = timed(lambda: pe.fit(data.X, data.y, **settings), time.process_time)
    return seconds, json.loads(idata.attrs["sampler_plan"]).get("expansion_efficiency", np.nan)


def on_the_rows(data, prior):
    with mock.patch("proxeb_arviz.fitting.tall._FEWEST_ROWS", np.inf):
        return ours(data, prior)[0]


def compile_for(family):
    for prior in PRIORS.values():
        ours(tall(family, 5000, 0, 10), prior)


def beside_r(args):
    for family in args.chosen(PEERS):
        compile_for(family)
        rows = []
        for seed in args.seeds:
            data = tall(family, ROWS, seed)
            rows.append(
                {"R": theirs(data)} | {name: ours(data, PRIORS[name])[0] for name in PRIORS}
            )
        seconds = pd.DataFrame(rows)
        ratios = seconds.div(seconds["R"], axis=0)
        table = {"seconds": seconds.median(), "over R": ratios.median(), "slowest": ratios.max()}
        show({(family, name): row for name, row in table.items()})


def million(args):
    """Ten times the rows. The peak is what the fit adds to the data, with its own copy of X."""
    for family in args.chosen(PEERS):
        compile_for(family)
        few, many = (tall(family, n, args.first_seed) for n in (ROWS, 10 * ROWS))
        for name, prior in PRIORS.items():
            base, _ = ours(few, prior)
            seconds, peak = _with_peak(partial(ours, many, prior))
            row = {
                "seconds": seconds,
                "growth": seconds / base,
                "peak over X": peak / many.X.nbytes,
            }
            show({(family, name): row})


def _with_peak(call):
    """The call's seconds, and how far the process's resident memory rose. It needs Linux."""
    Path("/proc/self/clear_refs").write_text("5")
    before = psutil.Process().memory_info().rss
    seconds, _ = call()
    peak = re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    return seconds, 1024 * int(peak[1]) - before


def smaller(args):
    """Logistic fits over those that sample the rows. A low level makes the events rare."""
    compile_for("bernoulli")
    for prior in PRIORS.values():
        on_the_rows(tall("bernoulli", 1000, 0), prior)
    for n, p, level in [
        (1000, 10, 0),
        (1000, 100, 0),
        (2000, 50, 0),
        (2000, 50, -4),
        (10_000, 50, 0),
    ]:
        for name, prior in PRIORS.items():
            sets = [tall("bernoulli", n, seed, p, level) for seed in args.seeds]
            seconds, efficiency = np.transpose([ours(data, prior) for data in sets])
            ratios = seconds / [on_the_rows(data, prior) for data in sets]
            row = {"seconds": np.median(seconds), "efficiency": np.median(efficiency)}
            row |= {"over the rows'": np.median(ratios), "slowest": ratios.max()}
            show({(n, p, level, name): row})


if __name__ == "__main__":
    run(__doc__, [beside_r, million, smaller], sets=3)
