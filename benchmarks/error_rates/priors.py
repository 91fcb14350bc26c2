"""Each prior's error rates and coverage on the lettered designs, beside other libraries.

"set" is for 95% credible sets, and "rated" for sets at an error rate of 5% over all of them.
"untold" is the spike and slab without the design's clusters or kinship, and with its survey weights
as `weights`. The whole run takes hours. With --keep, each result is saved and is not run again.
"""

import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import proxeb_arviz as pe
from benchmarks.common import QUIET, parser, show
from benchmarks.peers.selection import PEERS, decorrelated
from simulations.designs import DESIGNS, lettered

PRIORS = {
    "spike-slab": pe.SpikeSlab,
    "background": lambda: pe.SpikeSlab(background=True),
    "untold": lambda: pe.SpikeSlab(background=False),
    "laplace": pe.Laplace,
    "adaptive": pe.AdaptiveLaplace,
}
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


def ours(method, X, y, beta, told):
    if method == "untold":
        told = {"family": told.get("family", "gaussian"), "weights": told.get("sampling_weights")}
    accepted = ["sampling_weights", "leverage"]  # So that no data set is left out.
    start, prior = time.process_time(), PRIORS[method]()
    idata = pe.fit(X, y, prior=prior, cores=1, random_seed=1, accept=accepted, **told, **QUIET)
    decision = pe.select(idata)
    result = {"seconds": time.process_time() - start, "chosen": decision["selected"].values}
    result["sigma"] = float(idata.calibration.get("sigma", 1.0))
    if isinstance(prior, pe.SpikeSlab):
        for name, settings in {"set": {}, "rated": {"fdr": 0.05}}.items():
            found = pe.credible_sets(idata, **settings)
            result[name] = members_of(found, found["set"].values)
        codes = {finding.code for finding in pe.diagnose(idata)}
        result["inclusion"], result["mixed"] = decision["inclusion"].values, "mixing" not in codes
        result["advised"] = bool(codes & {"clusters", "background", "sampling_weights"})
    else:
        found = pe.select_groups(idata)
        result["set"] = members_of(found, found["group"].values[found["selected"].values])
    if beta.any():
        draws = idata.posterior["beta"] + idata.posterior.get("background", 0)
        low, high = np.quantile(draws.values[..., beta != 0], [0.025, 0.975], axis=(0, 1))
        result["coverage"] = np.mean((low <= beta[beta != 0]) & (beta[beta != 0] <= high))
    return result


def score(method, X, y, beta, told=(), room=10):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if method in PEERS:
            result = PEERS[method](*decorrelated(X, y, dict(told)), room)
            chosen = at_five_percent(1 - result["inclusion"])
        else:
            result = ours(method, X, y, beta, dict(told))
            chosen = np.flatnonzero(result.pop("chosen"))
    real = beta != 0
    result["FDR"] = np.sum(~real[chosen]) / max(1, len(chosen))
    for name in result.keys() & {"set", "rated"}:
        result |= set_scores(name, result.pop(name), real)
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
    result = score(method, *lettered(design, seed, args.data), DESIGNS[design][1])
    if kept:
        args.keep.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(result, default=float))
    return result


def means(results):
    """Each figure's mean, and the standard errors of the rates."""
    row = {}
    rates = [kind + rate for kind in ("", "set ", "rated ") for rate in ("power", "FDR")]
    for name in (*rates, "coverage", "sigma", "mixed", "advised", "seconds"):
        if values := [result[name] for result in results if name in result]:
            row[name] = np.mean(values)
            if "FDR" in name or "power" in name:
                row[f"{name} se"] = np.std(values, ddof=1) / np.sqrt(len(values))
    return row


def main():
    options = parser(__doc__, sets=100)
    options.add_argument("--designs", default="ABCDEFGKLMNOP")
    options.add_argument("--methods", nargs="+", default=[*PRIORS, *PEERS])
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
