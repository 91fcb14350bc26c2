"""The command line, the clock and the tables that every script shares."""

import argparse
import logging
import re
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe

QUIET = {"progressbar": False, "check_convergence": False}
PAPER = {"prior": pe.Laplace(), "family": "gaussian"}
RAW = {"intercept": False, "standardize": False}

PRIORS = {"Laplace": pe.Laplace(), "spike and slab": pe.SpikeSlab()}


def parser(description, sets=30):
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    options.add_argument("--data", type=Path, help="the folder of the files in docs/accuracy.md")
    options.add_argument("--sets", type=int, default=sets, help="data sets of each design")
    options.add_argument("--first-seed", type=int, default=1000, help="tuning used those below 100")
    options.add_argument("--only", default="", help="a pattern that the cases' names must match")
    return options


def run(description, parts, sets=30, options=None):
    """Run the parts that the command line names, or else all, with BLAS on one thread.

    Each is given the arguments. Of those, ``seeds`` has a seed for each data set, and ``chosen``
    keeps the names that match ``--only``.
    """
    by_name = {part.__name__: part for part in parts}
    options = options or parser(description, sets)
    options.add_argument("parts", nargs="*", help=f"any of: {', '.join(by_name)}")
    args = options.parse_args()
    args.seeds = range(args.first_seed, args.first_seed + args.sets)
    args.chosen = lambda names: [name for name in names if re.search(args.only, name)]
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    with threadpool_limits(1):
        for name in args.parts or by_name:
            by_name[name](args)


def timed(call, clock=time.perf_counter):
    start = clock()
    result = call()
    return clock() - start, result


def cpu(call, *arguments, **settings):
    """The CPU seconds of one call."""
    return timed(lambda: call(*arguments, **settings), time.process_time)[0]


def by_turns(*calls, rounds=3):
    """The least of each call's seconds. They take turns, so that a busy spell slows them alike."""
    return np.min([[call() for call in calls] for _ in range(rounds)], axis=0)


def rates_of(selected, real):
    power = selected[real].mean() if real.any() else np.nan
    return {"TPR": power, "FDR": selected[~real].sum() / max(1, selected.sum())}


def worst_ess(idata, methods=("bulk", "tail")):
    beta = idata.posterior["beta"].values
    draws = xr.Dataset({"x": (("chain", "draw", "coef"), beta[..., np.ptp(beta, axis=(0, 1)) > 0])})
    tails = {"tail": {"prob": (0.05, 0.95)}}
    return min(float(az.ess(draws, method=m, **tails.get(m, {}))["x"].min()) for m in methods)


def show(rows, digits=3):
    print(
        pd.DataFrame(rows).T.to_string(
            float_format=lambda x: f"{x:.0f}" if abs(x) >= 1000 else f"{x:.{digits}g}"
        ),
        "\n",
        flush=True,
    )


def show_means(rows):
    """Each figure's mean and standard error, for each value of the rows' "case"."""
    table = pd.DataFrame(rows).groupby("case", sort=False)
    show(table.mean().join(table.sem(), rsuffix=" se").T.to_dict(), digits=4)
