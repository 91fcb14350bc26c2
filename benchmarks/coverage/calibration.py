"""Simulation-based calibration of the samplers. A p-value allows for the quantities tested."""

from itertools import product

import proxeb_arviz as pe
from benchmarks.common import run
from simulations.calibration import families, fixed_scales, sampled_scales


def _report(*case, pvalue):
    print(*case, f"p = {pvalue:.3f}", sep="; ", flush=True)


def priors(args):
    cases = product(fixed_scales.PRIORS, fixed_scales.CONSTRAINTS, ("coordinate", "block"))
    for seed, (prior, constraint, update) in enumerate(cases):
        n = (6, 3)[seed // 2 % 2 ^ seed // 8 % 2]  # With 3 rows, the kernels for p > n run.
        sampler = pe.Gibbs(update)
        pvalue = fixed_scales.smallest_pvalue(prior, constraint, sampler, args.sets, n, seed=seed)
        _report(prior, constraint, update, n, pvalue=pvalue)
    oversmoothed = pe.MYULA(moreau_ratio=100)
    wrong = fixed_scales.smallest_pvalue("Laplace", "none", oversmoothed, args.sets, thin=200)
    print(f"MYULA, oversmoothed on purpose: p = {wrong:.1e}")


def scales(args):
    for seed, case in enumerate(
        product(sampled_scales.PRIORS, sampled_scales.CONSTRAINTS, (20, 6))
    ):
        _report(*case, pvalue=sampled_scales.smallest_pvalue(*case, args.sets, seed))


def _of_families(cases, args):
    for seed, (*case, related) in enumerate(cases):
        if args.chosen([case[0]]):
            plans = []
            pvalue = families.smallest_pvalue(*case, args.sets, seed, related, plans)
            expanded = sum("expansion_efficiency" in plan for plan in plans)
            _report(*case, *related, f"{expanded} expanded", pvalue=pvalue)


def likelihoods(args):
    _of_families([*families.LATENT, *families.COUNTED, *families.ORDERED], args)


def random_effects(args):
    _of_families([*families.MIXED, *families.SLOPES], args)


def tall(args):
    _of_families(families.EXPANDED, args)


if __name__ == "__main__":
    run(__doc__, [priors, scales, likelihoods, random_effects, tall], sets=200)
