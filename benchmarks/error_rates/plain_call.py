"""What the plain call, and the plain spike and slab, achieve when nothing is told to them.

A design is a name from simulations/messy.py, or a letter. "cost" is the CPU time over that of a fit
that names the same prior and normal noise, and takes no background. Coverage is that of `effects`.
"""

import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe
from benchmarks.common import QUIET, parser, show, timed
from simulations.designs import lettered
from simulations.messy import MESSY

BY_NAME = {design.__name__: design for design in MESSY}
CALLS = {"plain": {}, "spike-slab": {"prior": pe.SpikeSlab()}}


def fitted(X, y, **arguments):
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return timed(
            lambda: pe.fit(X, y, cores=1, random_seed=1, **QUIET, **arguments), time.process_time
        )


def trial(design, call, seed, args):
    if design in BY_NAME:
        X, y, beta, told = BY_NAME[design](np.random.default_rng([seed, 2]))
    else:
        X, y, beta, told = lettered(design, seed, args.data)
    try:
        seconds, idata = fitted(X, y, **dict(told), **CALLS[call])
    except pe.InputError:
        return {"refused": True}
    table = pe.effects(idata)
    selected = table["role"].to_numpy() == "selected"
    real = beta != 0
    truth = np.exp(beta) if table["measure"].iloc[0] != "effect" else beta
    covered = ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()
    choices = {choice["code"] for choice in json.loads(idata.attrs.get("adaptations", "[]"))}
    result = {"refused": False, "FDR": np.sum(selected & ~real) / max(1, selected.sum())}
    if real.any():
        result |= {"power": selected[real].mean(), "coverage": covered[real].mean()}
    result["adapted"] = bool(choices - {"prior", "family"})
    if args.cost:
        has_zeros = idata.attrs["decision_rule"] != "gates"
        named = {"prior": pe.SpikeSlab(background=False) if has_zeros else pe.Laplace()}
        result["cost"] = seconds / fitted(X, y, **{"family": "gaussian", **dict(told), **named})[0]
    return result


def main():
    options = parser(__doc__)
    options.add_argument("--designs", nargs="+", default=list(BY_NAME))
    options.add_argument("--calls", nargs="+", default=list(CALLS))
    options.add_argument("--cost", action="store_true", help="also time a fit that names all")
    args = options.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.sets)
    rows = {}
    with ProcessPoolExecutor() as pool:
        for design in args.designs:
            for call in args.calls:
                tasks = [pool.submit(trial, design, call, seed, args) for seed in seeds]
                results = pd.DataFrame([task.result() for task in tasks], dtype=float)
                row = results.mean().to_dict() | {"FDR se": results["FDR"].sem()}
                if args.cost:  # The first fit of each process also loads its compiled code.
                    row |= {"cost": results["cost"].median(), "slowest": results["cost"][2:].max()}
                rows[design, call] = row
    show(rows)


if __name__ == "__main__":
    main()
