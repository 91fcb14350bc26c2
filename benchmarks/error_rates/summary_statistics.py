"""Fine-mapping from z scores and a panel's correlations, beside susieR's susie_rss."""

from pathlib import Path

import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import QUIET, parser, run, show
from benchmarks.peers.susie import susie_rss
from simulations.loci import PEOPLE, locus


def ours(z, ld, n, panel, background=None):
    given = pe.SummaryStatistics(z, ld, n, panel)
    prior = pe.SpikeSlab(background=background)
    idata = pe.fit(given, prior=prior, cores=1, random_seed=1, **QUIET)
    names = [f"x{j}" for j in range(len(z))]  # One that does not vary in the panel is left out.
    return idata, pe.credible_sets(idata)["membership"].reindex(coef=names, fill_value=-1).values


def tally(membership, real):
    sets = [membership == k for k in range(membership.max() + 1)]
    worth = [1 / members.sum() for members in sets if real[members].any()]
    return {"sets": len(sets), "false": len(sets) - len(worth), "power": sum(worth) / real.sum()}


def loci(args, polygenic=False):
    for panel in args.panels:
        rows = {"ours": [], "susie_rss": [], "ours, untold": []}
        options = f", R_finite = {panel}" if panel else ""
        for seed in args.seeds:
            z, ld, real = locus(seed, args.data, panel or None, polygenic, args.genotypes)
            if not args.no_peer:
                rows["susie_rss"].append(tally(susie_rss(z, ld, PEOPLE, options)[1], real))
            for name, told in {"ours": panel or None, "ours, untold": None}.items():
                if name == "ours" or (panel and args.untold):
                    try:
                        idata, membership = ours(z, ld, PEOPLE, told, polygenic or None)
                    except pe.InputError:
                        rows[name].append({"refused": True})
                        continue
                    codes = {finding.code for finding in pe.diagnose(idata)}
                    said = {code: code in codes for code in ("ld_mismatch", "panel_size", "mixing")}
                    rows[name].append(tally(membership, real) | said)
        totals = {name: pd.DataFrame(rows[name]).sum() for name in rows if rows[name]}
        for total in totals.values():
            total["power"] /= args.sets
        show({f"{panel or 'the study'}: {name}": total for name, total in totals.items()})


def polygenic(args):
    loci(args, polygenic=True)


if __name__ == "__main__":
    options = parser(__doc__, sets=100)
    options.add_argument("--panels", type=int, nargs="+", default=[300, 500, 2000, 0])
    options.add_argument("--genotypes", type=Path, help="a .npy file, with a row for each person")
    options.add_argument("--no-peer", action="store_true")
    options.add_argument("--untold", action="store_true", help="also fit without the panel's size")
    run(__doc__, [loci, polygenic], options=options)
