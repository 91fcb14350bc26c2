"""The compiled MYULA step against NumPy loops, in CPU time on one BLAS thread."""

import json
import time

import numpy as np
from common import QUIET, RAW, fastest, show, timed
from threadpoolctl import threadpool_limits

import proxeb_arviz as pe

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

    plan = json.loads(timed(ours)[1].attrs["sampler_plan"])
    row = {"ours, us": fastest(ours, 3, time.process_time) / steps * 1e6}
    for name, gram in (("plain", False), ("Gram", True)):
        scales = (plan["moreau"], plan["step"], 10_000, gram)
        row[f"{name}, us"] = (
            fastest(lambda s=scales: numpy_loop(X, y, *s), 3, time.process_time) * 100
        )
        row[f"over {name}"] = row[f"{name}, us"] / row["ours, us"]
    return row


if __name__ == "__main__":
    X, y = (part.to_numpy() for part in pe.datasets.load_diabetes())
    with threadpool_limits(1):
        rows = {"diabetes": compare(X, (y - y.mean()) / y.std(), 4_000_000)}
        for n, p in ((500, 200), (200, 500)):
            rows[f"{n} x {p}"] = compare(
                *pe.datasets.simulate_study1(n, p, random_seed=0)[:2], 100_000
            )
    show(rows)
