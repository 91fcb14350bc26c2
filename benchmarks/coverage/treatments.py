"""The bias and coverage of a treatment's effect, and how often `confounding` is refused."""

from itertools import product

import pandas as pd

from benchmarks.common import run, show
from simulations.treatments import DESIGNS, PRIORS, trial


def treatments(args):
    for design, prior in product(args.chosen(DESIGNS), PRIORS):
        trials = pd.DataFrame([trial(design, prior, seed) for seed in args.seeds])
        show({(design, prior): trials.mean()}, 2)


if __name__ == "__main__":
    run(__doc__, [treatments])
