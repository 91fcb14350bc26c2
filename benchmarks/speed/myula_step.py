"""The compiled MYULA step against NumPy loops, in CPU time. NumPy is best on one thread."""

import json
import time

import numpy as np
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe
from benchmarks.common import QUIET, RAW, show, timed

THETA, THIN = 15.0, 10


def numpy_loop(X, y, moreau, step, steps, gram):
    """The recursion as the paper writes it; with ``gram``, on a precomputed X'X."""
    rng, p = np.random.default_rng(0), X.shape[1]
    H, c, b, kept = X.T @ X, X.T @ y, np.zeros(p), np.empty((steps // THIN, p))
    spread = np.sqrt(2 * step)
    for i in range(steps):
        gradient = H @ b - c if gram else X.T @ (X @ b - y)
        nearest = np.sign(b) * np.maximum(np.abs(b) - moreau * THETA, 0)
        b = b - step * (gradient + (b - nearest) / moreau) + spread * rng.standard_normal(p)
        if i % THIN == 0:
            kept[i // THIN] = b
    return kept


def compare(X, y, steps):
    def ours():
        settings = {"sampler": pe.MYULA(preconditioner=None), "chains": 1, "tune": 0, "thin": THIN}
        return pe.fit(X, y, sigma=1, theta=THETA, draws=steps // THIN, **settings, **RAW, **QUIET)

    plan = json.loads(ours().attrs["sampler_plan"])

    def peer(gram, threads):
        with threadpool_limits(threads):
            numpy_loop(X, y, plan["moreau"], plan["step"], 5000, gram)

    calls = {
        "ours": (ours, steps),
        "plain": (lambda: peer(False, 1), 5000),
        "Gram": (lambda: peer(True, 1), 5000),
        "plain, default threads": (lambda: peer(False, None), 5000),
    }
    micros = dict.fromkeys(calls, np.inf)
    for _ in range(8):  # Interleaved, so that the machine's mood affects all alike.
        for name, (call, count) in calls.items():
            time.sleep(0.2)  # Idle BLAS threads spin for a while.
            micros[name] = min(micros[name], timed(call, time.process_time)[0] / count * 1e6)
    own = micros.pop("ours")
    return {"ours, us": own, **{f"over {name}": value / own for name, value in micros.items()}}


if __name__ == "__main__":
    X, y = (part.to_numpy() for part in pe.datasets.load_diabetes())
    rows = {"diabetes": compare(X, (y - y.mean()) / y.std(), 2_000_000)}
    for n, p in ((500, 200), (200, 500)):
        rows[f"{n} x {p}"] = compare(*pe.datasets.simulate_study1(n, p, random_seed=0)[:2], 50_000)
    show(rows)
