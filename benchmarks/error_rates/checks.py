"""How often each check of the data warns, mends or refuses, rightly and wrongly."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import proxeb_arviz as pe
from benchmarks.common import run, show
from simulations.faults import FAULTY, SOUND, look_alikes, precise_among_vague
from simulations.findings import CODES, warned
from simulations.real import real_data


def trial(name, seed):
    make = SOUND[name] if name in SOUND else FAULTY[name][1]
    idata, found = warned(*make(np.random.default_rng(seed)))
    present = True
    if idata is None:
        return found, present, np.nan
    if make in (look_alikes, precise_among_vague):  # Only some data sets show the fault.
        selected = pe.select(idata)["selected"].values
        present = selected[8:].any() if make is look_alikes else not selected[0]
    return found, present, float(idata.calibration["signal_pvalue"])


def checks(args):
    for kinds in (SOUND, FAULTY):
        for name in kinds.keys() - args.chosen(kinds):
            del kinds[name]
    seeds = args.seeds
    with ProcessPoolExecutor() as pool:
        results = {
            name: list(pool.map(trial, [name] * len(seeds), seeds)) for name in SOUND | FAULTY
        }
    alarms = {}
    for name in SOUND:
        rates = {code: np.mean([code in found for found, *_ in results[name]]) for code in CODES}
        alarms[name] = {"any": np.mean([bool(found) for found, *_ in results[name]]), **rates}
    alarms["all sound data"] = pd.DataFrame(alarms).mean(axis=1).to_dict()
    show(alarms, 3)
    refusals = [
        (name, found) for name in SOUND for found, *_ in results[name] if "refused" in found
    ]
    print(f"Refused: {len(refusals)} of {len(SOUND) * len(seeds)} sound data sets. {refusals}")
    for name, (code, _) in FAULTY.items():
        hits = [code in found for found, present, _ in results[name] if present]
        print(f"{name:32} {code:16} {sum(hits)} of {len(hits)}")
    if null := results.get("rare columns, lognormal noise"):
        share = np.mean([pvalue < 0.05 for *_, pvalue in null])
        print(f"\nsignal_pvalue is under 0.05 on {share:.0%} of the sets with rare columns.")
    for name, data in {"diabetes": pe.datasets.load_diabetes(), **real_data(args.data)}.items():
        print(f"{name}: {', '.join(sorted(warned(*data)[1])) or 'quiet'}")


if __name__ == "__main__":
    run(__doc__, [checks], sets=60)
