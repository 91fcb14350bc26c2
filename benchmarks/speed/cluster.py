"""A real Dask cluster on loopback: data beyond the workers' memory, and a worker stopped midway."""

import logging
import os
import signal
import threading
from unittest import mock

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import proxeb_arviz as pe
from benchmarks.common import QUIET, run, show, timed
from simulations.designs import tall

ROWS, COLUMNS, PARTITION, LIMIT = 2_400_000, 100, 40_000, 900e6
FAMILIES = ("gaussian", "bernoulli")
SETTINGS = {"random_seed": 1, "draws": 250, **QUIET}


def stop_a_worker(client, after):
    """Kill one of this cluster's own worker processes, without warning."""
    victim = next(iter(client.run(os.getpid).values()))
    timer = threading.Timer(after, os.kill, (victim, signal.SIGKILL))
    timer.start()
    return victim


def local_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    return LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=LIMIT, **options)


def partition(family, number):
    """Some rows, which end with the response. They are made again each time that they are read."""
    X, y, *_ = tall(family, PARTITION, number, COLUMNS)
    return np.column_stack([X + 1000, y])


def on_the_cluster(client, table, family, reference):
    with mock.patch.object(client, "get", wraps=client.get) as passes:
        X, y = table[:, :-1], table[:, -1]
        seconds, fit = timed(lambda: pe.fit(X, y, family=family, **SETTINGS))
    gap = fit.point_estimate["beta_map"] - reference.point_estimate["beta_map"]
    in_sds = abs(gap) / reference.posterior["beta"].std(("chain", "draw"))
    row = {
        "seconds": seconds,
        "passes": passes.call_count,
        "MAP's gap, in sds": float(in_sds.max()),
    }
    return row, fit


def one_fit(args):
    for family in args.chosen(FAMILIES):
        parts = [dask.delayed(partition)(family, k) for k in range(ROWS // PARTITION)]
        table = da.vstack(
            [da.from_delayed(part, (PARTITION, COLUMNS + 1), float) for part in parts]
        )
        whole = table.compute()
        reference = pe.fit(whole[:, :-1], whole[:, -1], family=family, **SETTINGS)
        del whole
        print(f"{table.nbytes / 1e9:.1f} GB, or {table.nbytes / LIMIT:.1f} times a worker's memory")
        with local_cluster() as cluster, Client(cluster) as client:
            calm, first = on_the_cluster(client, table, family, reference)
            victim = stop_a_worker(client, calm["seconds"] / 3)
            stopped, second = on_the_cluster(client, table, family, reference)
            assert victim not in client.run(os.getpid).values()
        stopped["same draws"] = first.posterior["beta"].equals(second.posterior["beta"])
        show({(family, "calm"): calm, (family, "a worker stopped"): stopped})


def many_fits(args):
    sets = [pe.datasets.simulate_study1(random_seed=seed)[:2] for seed in args.seeds]
    local, expected = timed(lambda: pe.fit_many(sets, **SETTINGS))
    with local_cluster() as cluster, Client(cluster) as client:
        stop_a_worker(client, local / 2)
        fits = pe.fit_many(sets, executor=client, reduce=pe.select, **SETTINGS)
    same = sum(fits[key].equals(pe.select(fit)) for key, fit in expected.items())
    print(f"With a worker stopped, {same} of {len(sets)} fits are the same.")


if __name__ == "__main__":
    run(__doc__, [one_fit, many_fits])
