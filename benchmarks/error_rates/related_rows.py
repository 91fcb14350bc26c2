"""False discoveries under random slopes and repeated events, and the refusals that guard them."""

import warnings

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.agreement.mixed_models import by_lme4
from benchmarks.common import QUIET, run, show
from simulations.designs import varying_slopes
from simulations.events import COX, episodes
from simulations.findings import would_be_refused


def insisted(formula, frame, seed):
    given = {"prior": pe.SpikeSlab(), "accept": "random_slopes", "random_seed": seed}
    with warnings.catch_warnings(action="ignore"):
        return pe.fit(formula, frame, **given, **QUIET)


def outcome(term, frame, seed):
    idata = insisted(f"y ~ . + {term}", frame, seed)
    selected = pe.select(idata)["selected"].values
    return {
        "power": selected[:3].mean(),
        "FDR": selected[3:].sum() / max(1, selected.sum()),
        "refused": would_be_refused(idata, "random_slopes"),
    }


def slopes(args):
    varying = " + ".join(f"x{j}" for j in range(3, 11))
    cases = {
        "told": (f"({varying} | id)", 0.5),
        "untold": ("(1 | id)", 0.5),
        "no slope varies": ("(1 | id)", 0.0),
    }
    rows = {
        name: pd.DataFrame(
            [outcome(term, varying_slopes(seed, sd), seed) for seed in args.seeds]
        ).mean()
        for name, (term, sd) in cases.items()
    }
    show(rows)


def noise_by_time(args):
    """On pbcseq, ten columns of noise for each person are crossed with time."""
    frame, *_ = by_lme4("pbcseq", "lb ~ yr + (yr | id)")
    rows = {"(1 | id)": [], "(yr | id)": []}
    for seed in range(args.sets):
        people = np.random.default_rng(seed).normal(size=(frame["id"].max() + 1, 10))
        columns = pd.DataFrame(people[frame["id"]]).add_prefix("z")
        for term, found in rows.items():
            formula = f"lb ~ yr * ({' + '.join(columns)}) + {term}"
            idata = insisted(formula, frame.join(columns), seed)
            chosen = pe.select(idata)["selected"].to_series().drop("yr").any()
            refused = would_be_refused(idata, "random_slopes")
            found.append({"runs that select noise": chosen, "refused": refused})
    show({term: pd.DataFrame(found).sum() for term, found in rows.items()})


def repeats(args):
    rows = {}
    for prior in (pe.Laplace(), pe.SpikeSlab()):
        found = []
        for seed in range(args.sets):
            frame = episodes(np.random.default_rng(seed))
            given = {"event": "event", "entry": "start", "prior": prior, "draws": 250, **COX}
            try:
                pe.fit(frame.drop(columns="person"), "stop", **given)
                asked = False
            except pe.InputError as error:
                asked = "repeated_events" in str(error)
            idata = pe.fit(frame, "stop", clusters="person", **given)
            selected = pe.select(idata)["selected"].values
            false_share = selected[3:].sum() / max(1, selected.sum())
            found.append({"asked": asked, "power": selected[:3].mean(), "FDR": false_share})
        table = pd.DataFrame(found)
        rows[type(prior).__name__] = {**table.mean(), "its error": table["FDR"].sem()}
    show(rows)


if __name__ == "__main__":
    run(__doc__, [slopes, noise_by_time, repeats])
