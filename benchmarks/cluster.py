"""A real Dask cluster on loopback: data beyond the workers' memory, and a worker stopped midway."""

import logging
import os
import signal
import threading
import time

import dask.array as da
import numpy as np
from common import QUIET, timed
from distributed import Client, LocalCluster

import proxeb_arviz as pe

ROWS, COLUMNS, BLOCK, LIMIT = 8_000_000, 100, 40_000, 700e6
SETTINGS = {"random_seed": 1, **QUIET}


def stop_a_worker(client, after):
    """Kill one of this cluster's own worker processes, without warning."""
    victim = next(iter(client.run(os.getpid).values()))
    timer = threading.Timer(after, os.kill, (victim, signal.SIGKILL))
    timer.start()
    return victim


def report(label, seconds, fit, reference):
    gap = float(abs(fit.point_estimate["beta_map"] - reference.point_estimate["beta_map"]).max())
    same = bool((pe.select(fit)["selected"] == pe.select(reference)["selected"]).all())
    print(
        f"{label}: {seconds:.1f} s; MAP within {gap:.1e} of the in-memory one; same selection: "
        f"{same}"
    )
    assert same
    assert gap < 1e-6


def main():
    rng = da.random.default_rng(0)
    X = rng.standard_normal((ROWS, COLUMNS), chunks=(BLOCK, COLUMNS)) + 1000
    y = X[:, 0] - 0.5 * X[:, 1] + 0.01 * X[:, 2] + rng.standard_normal(ROWS, chunks=BLOCK)
    whole = np.empty(X.shape)
    da.store(X, whole)
    reference = pe.fit(whole, y.compute(), **SETTINGS)
    del whole
    print(
        f"{X.nbytes / 1e9:.1f} GB of data, {X.nbytes / (2 * LIMIT):.1f} times both workers' "
        "memory limits"
    )

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=LIMIT, **options) as cluster,
        Client(cluster) as client,
    ):
        seconds, fit = timed(lambda: pe.fit(X, y, **SETTINGS))
        report("on the cluster", seconds, fit, reference)
        victim = stop_a_worker(client, seconds / 3)
        report("with a worker stopped", *timed(lambda: pe.fit(X, y, **SETTINGS)), reference)
        assert victim not in client.run(os.getpid).values()

        sets = [pe.datasets.simulate_study1(random_seed=seed)[:2] for seed in range(24)]
        local, expected = timed(lambda: pe.fit_many(sets, **SETTINGS))
        client.wait_for_workers(2)
        time.sleep(1)
        stop_a_worker(client, local)
        seconds, fits = timed(
            lambda: pe.fit_many(sets, executor=client, reduce=pe.select, **SETTINGS)
        )
        same = sum(fits[key].equals(pe.select(fit)) for key, fit in expected.items())
        print(f"fit_many with a worker stopped: {seconds:.1f} s; {same} of {len(sets)} identical")
        assert same == len(sets)


if __name__ == "__main__":
    main()
