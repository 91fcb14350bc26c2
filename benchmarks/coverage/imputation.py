"""Error rates, coverage and cost with missing predictors; and bias, for each kind of term."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import pandas as pd

from benchmarks.common import run, show
from simulations.gaps import DESIGNS, trial
from simulations.imputed_terms import CAUSES, FAMILIES, TERMS, errors


def rates(args):
    for design in args.chosen(DESIGNS):
        trial(design, 0, draws=10)  # It compiles.
        trials = [trial(design, seed) for seed in args.seeds]
        tables = {name: pd.DataFrame([own[name] for own in trials]) for name in trials[0]}
        ratios = tables["imputed"]["seconds"] / tables["whole"]["seconds"]
        rows = {(design, name): table.mean().to_dict() for name, table in tables.items()}
        rows[design, "imputed"] |= {"median ratio": ratios.median(), "largest": ratios.max()}
        show(rows)


def _in_brief(found, by):
    """Coverage, and the largest mean error of any coefficient with its standard error."""
    bias = found.groupby([*dict.fromkeys([by, "term"]), "coef"])["error"].agg(["mean", "sem"])
    worst = bias.loc[bias["mean"].abs().groupby(by).idxmax()].reset_index().set_index(by)
    table = worst[["mean", "sem"]].set_axis(["worst bias", "its error"], axis=1)
    return table.assign(coverage=found.groupby(by)["covers"].mean())


def terms(args):
    cells = [(f, t, CAUSES[s % 2], s) for s, f, t in product(args.seeds, FAMILIES, TERMS)]
    with ProcessPoolExecutor() as pool:
        found = pd.concat(pool.map(errors, *zip(*cells, strict=True)), ignore_index=True)
    for by in ("term", "cause", "family"):
        show(_in_brief(found, by).T.to_dict())
    print(found.pivot_table("covers", "family", "term").round(2).to_string())


if __name__ == "__main__":
    run(__doc__, [rates, terms])
