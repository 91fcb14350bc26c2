"""The worst coefficient's ESS per CPU second, for us and for nutpie on the same posterior."""

import time

import nutpie

import proxeb_arviz as pe
from benchmarks.common import PAPER, QUIET, timed, worst_ess

DRAWS = 2000


def rate(sample, repeats):
    """The best of a few runs, each with its own seed."""
    runs = (timed(lambda s=seed: sample(s), time.process_time) for seed in range(1, repeats + 1))
    return max(worst_ess(idata) / seconds for seconds, idata in runs)


def against_nutpie(X, y, settings, model):
    """Our rate, nutpie's at its better metric where both are affordable, and the ratio."""
    compiled = nutpie.compile_pymc_model(model)

    def ours(seed, draws=DRAWS):
        return pe.fit(X, y, draws=draws, cores=1, random_seed=seed, **PAPER | settings, **QUIET)

    def peer(seed, draws=DRAWS, **options):
        quiet = {"progress_bar": False, "save_warmup": False}
        return nutpie.sample(
            compiled, draws=draws, chains=4, cores=1, seed=seed, **quiet, **options
        )

    ours(1, 5), peer(0, 5, tune=5)
    row = {"ours": rate(ours, 1), "nutpie": rate(peer, 1)}
    if X.shape[1] < X.shape[0]:  # With p > n its adaptation takes many minutes.
        row["low-rank"] = rate(lambda seed: peer(seed, low_rank_modified_mass_matrix=True), 1)
    return row | {"ratio": row["ours"] / max(row["nutpie"], row.get("low-rank", 0))}
