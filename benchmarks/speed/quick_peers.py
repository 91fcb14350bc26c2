"""The spike and slab beside the quickest tools for selection: their time, power and errors.

It needs abess, and R with varbvs and susieR. Times are CPU seconds on one thread, without
compilation or loading. Inclusion probabilities go through our rule at a rate of 0.05. abess states
no rate, and chooses its size by the extended BIC.
"""

import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import abess
import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import run, show, timed
from benchmarks.peers.r import run_r, save_columns
from proxeb_arviz.decisions.rates import longest_list
from simulations.designs import lettered, tall, ten_effects

_IN_R = """
X <- matrix(readBin("X", "double", {n} * {p}), {n})
y <- readBin("y", "double", {n})
invisible(lapply(c("varbvs", "susieR"), loadNamespace))
set.seed(1)
seconds <- system.time(fit <- suppressWarnings(suppressMessages({call})))
writeBin(unname(c(seconds[[1]] + seconds[[2]], fit$pip)), "out")
"""
#: varbvs is at its quickest, with three prior odds and no first round of fits.
_VARBVS = (
    "varbvs::varbvs(X, NULL, y, '{family}', logodds = log10(c(2, 10, 30) / ncol(X)), "
    "initialize.params = FALSE, verbose = FALSE)"
)
_CAREFUL_VARBVS = "varbvs::varbvs(X, NULL, y, verbose = FALSE)"
_SUSIE = "susieR::susie(X, y, L = 10)"
_VERSIONS = """
writeLines(sapply(c("varbvs", "susieR"), function(p) paste(p, packageVersion(p))), "versions")
writeBin(0, "out")
"""


def in_r(call, X, y):
    with tempfile.TemporaryDirectory() as folder:
        save_columns(folder, X=X, y=y)
        out = run_r(_IN_R.format(n=len(X), p=X.shape[1], call=call), folder)
    return out[0], longest_list(1 - out[1:], 0.05)


def ours(X, y, logistic):
    def run():
        family = "bernoulli" if logistic else "gaussian"
        settings = {"cores": 1, "random_seed": 1, "progressbar": False}
        idata = pe.fit(X, y, family=family, prior=pe.SpikeSlab(), **settings)
        return pe.select(idata)["selected"].values

    return timed(run, time.process_time)


def best_subset(X, y, logistic):
    kind = abess.LogisticRegression if logistic else abess.LinearRegression
    model = kind(support_size=range(min(31, X.shape[1])), ic_type="ebic", thread=1)
    return timed(lambda: model.fit(X, y).coef_ != 0, time.process_time)


DESIGNS = {
    "200 x 500": lambda seed: lettered("A", seed),
    "1,000 x 5,000": lambda seed: pe.datasets.simulate_study1(1000, 5000, random_seed=seed),
    "Real genotypes": lambda seed: lettered("E", seed),
    "Logistic, 500 x 1,000": lambda seed: ten_effects("bernoulli", 500, 1000, seed),
    "Logistic, 2,000 x 50": lambda seed: tall("bernoulli", 2000, seed),
    "Logistic, 10,000 x 50": lambda seed: tall("bernoulli", 10_000, seed),
}


def compare(design, seeds):
    logistic = design.startswith("Logistic")
    varbvs = _VARBVS.format(family="binomial" if logistic else "gaussian")
    methods = {
        "ours": lambda X, y: ours(X, y, logistic),
        "varbvs": lambda X, y: in_r(varbvs, X, y),
        "abess": lambda X, y: best_subset(X, y, logistic),
    }
    if not logistic:
        methods["susieR"] = lambda X, y: in_r(_SUSIE, X, y)
    if design == "Real genotypes":  # Only here does the quick setting make many errors.
        methods["varbvs, in full"] = lambda X, y: in_r(_CAREFUL_VARBVS, X, y)
    ours(*DESIGNS[design](0)[:2], logistic)  # It compiles.
    rows = []
    for seed in seeds:
        X, y, beta = DESIGNS[design](seed)[:3]
        results = {name: method(X, y) for name, method in methods.items()}
        for name, (seconds, chosen) in results.items():
            false = np.sum(chosen & (beta == 0)) / max(1, chosen.sum())
            ratio = results["ours"][0] / seconds
            rows.append((name, seconds, ratio, chosen[beta != 0].mean(), false))
    table = pd.DataFrame(rows, columns=["method", "seconds", "ratio", "TPR", "FDR"])
    summary = table.groupby("method", sort=False).agg(
        seconds=("seconds", "median"),
        ours_over_it=("ratio", "median"),
        at_the_worst=("ratio", "max"),
        TPR=("TPR", "mean"),
        FDR=("FDR", "mean"),
    )
    print(f"{design}, over {len(seeds)} data sets")
    show(summary.T.to_dict())


def peers(args):
    with tempfile.TemporaryDirectory() as scratch:
        run_r(_VERSIONS, scratch)
        print(Path(scratch, "versions").read_text() + f"abess {version('abess')}\n")
    for design in args.chosen(DESIGNS):
        compare(design, args.seeds)


if __name__ == "__main__":
    run(__doc__, [peers], sets=10)
