"""Power, false discoveries and coverage on known designs, beside susieR and our other priors.

python benchmarks/error_rates.py --data FOLDER [--designs ABC] [--methods ...] [--keep FOLDER]

"set" is for 95% credible sets, and "rated" for sets at an error rate of 5% over all of them.
The whole run takes about two CPU hours. With --keep, each result is saved and is not run again.
"""

import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import QUIET, parser, show
from designs import DESIGNS, simulate
from susie import susie

import proxeb_arviz as pe

PRIORS = {"spike-slab": "SpikeSlab", "laplace": "Laplace", "adaptive": "AdaptiveLaplace"}
BINS = [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.001]


def at_five_percent(rates):
    """The longest list whose mean rate is at most 0.05, with no rate of 0.5 or more."""
    order = np.argsort(rates, kind="stable")
    means = np.cumsum(rates[order]) / np.arange(1, len(rates) + 1)
    return order[(means <= 0.05) & (rates[order] < 0.5)]


def members_of(found, labels):
    return [np.flatnonzero(found["membership"].values == label) for label in labels]


def set_scores(name, sets, real):
    worth = [1 / len(members) for members in sets if real[members].any()]
    scores = {f"{name} FDR": (len(sets) - len(worth)) / max(1, len(sets))}
    return scores | ({f"{name} power": sum(worth) / real.sum()} if real.any() else {})


def ours(method, X, y, beta):
    start = time.process_time()
    idata = pe.fit(X, y, prior=getattr(pe, PRIORS[method])(), cores=1, random_seed=1, **QUIET)
    decision = pe.select(idata)
    result = {"seconds": time.process_time() - start, "sigma": float(idata.calibration["sigma"])}
    if method == "spike-slab":
        found = pe.credible_sets(idata)
        labels, result["inclusion"] = found["set"].values, decision["inclusion"].values
        rated = pe.credible_sets(idata, fdr=0.05)
        result |= set_scores("rated", members_of(rated, rated["set"].values), beta != 0)
        result["mixed"] = "mixing" not in {finding.code for finding in pe.diagnose(idata)}
    else:
        found = pe.select_groups(idata)
        labels = found["group"].values[found["selected"].values]
    if beta.any():
        draws = idata.posterior["beta"].values[..., beta != 0]
        low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
        result["coverage"] = np.mean((low <= beta[beta != 0]) & (beta[beta != 0] <= high))
    return np.flatnonzero(decision["selected"].values), members_of(found, labels), result


def score(method, X, y, beta, room=10):
    if method == "susieR":
        fit = susie(X, y, room)
        chosen, sets = at_five_percent(1 - fit.inclusion), fit.sets
        result = {"seconds": fit.seconds, "sigma": fit.sigma, "inclusion": fit.inclusion}
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            chosen, sets, result = ours(method, X, y, beta)
    real = beta != 0
    result["FDR"] = np.sum(~real[chosen]) / max(1, len(chosen))
    result |= set_scores("set", sets, real)
    if real.any():
        result["power"] = real[chosen].sum() / real.sum()
    if (inclusion := result.pop("inclusion", None)) is not None:
        result["bins"] = [
            np.histogram(inclusion, BINS, weights=w)[0].tolist()
            for w in (None, inclusion, 1.0 * real)
        ]
    return result


def trial(design, method, seed, args):
    kept = args.keep and args.keep / f"{design}-{method}-{seed}.json"
    if kept and kept.exists():
        return json.loads(kept.read_text())
    result = score(method, *simulate(design, seed, args.data), DESIGNS[design][1])
    if kept:
        args.keep.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(result, default=float))
    return result


def means(results):
    """Each figure's mean, and the standard errors of the rates."""
    row = {}
    rates = [kind + rate for kind in ("", "set ", "rated ") for rate in ("power", "FDR")]
    for name in (*rates, "coverage", "sigma", "mixed", "seconds"):
        if values := [result[name] for result in results if name in result]:
            row[name] = np.mean(values)
            if "FDR" in name or "power" in name:
                row[f"{name} se"] = np.std(values, ddof=1) / np.sqrt(len(values))
    return row


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--designs", default="ABCDEFG")
    options.add_argument("--methods", nargs="+", default=[*PRIORS, "susieR"])
    options.add_argument("--sets", type=int, default=100)
    options.add_argument(
        "--first-seed", type=int, default=1000, help="the prior was tuned below 60"
    )
    options.add_argument("--keep", type=Path)
    options.add_argument("--workers", type=int)
    args = options.parse_args()
    seeds, rows, bins = range(args.first_seed, args.first_seed + args.sets), {}, {}
    with ProcessPoolExecutor(args.workers) as pool:
        for design in args.designs:
            for method in args.methods:
                tasks = [pool.submit(trial, design, method, seed, args) for seed in seeds]
                results = [task.result() for task in tasks]
                rows[design, method] = means(results)
                if "bins" in results[0]:
                    bins[design, method] = np.sum([result["bins"] for result in results], axis=0)
    show(rows)
    for method in {method for _, method in bins}:
        print(f"{method}: mean inclusion / share that are real (columns), by inclusion")
        parts = {design: b for (design, m), b in bins.items() if m == method}
        for design, (count, stated, real) in {**parts, "all": sum(parts.values())}.items():
            cells = zip(stated / count.clip(1), real / count.clip(1), count, strict=True)
            print(f"{design:>3}", *(f"{a:.3f}/{b:.3f} ({n:.0f})" for a, b, n in cells))


if __name__ == "__main__":
    main()
