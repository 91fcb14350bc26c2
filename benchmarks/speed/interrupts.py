"""The longest that Ctrl-C would have to wait, at any moment of a large fit.

A timer signals twenty times a second. Python handles those signals exactly when it would handle
Ctrl-C, so the longest gap between two is the longest wait. Needs Linux or macOS.
"""

import signal
import time
import traceback
import warnings

import numpy as np
from scipy import sparse

import proxeb_arviz as pe
from benchmarks.common import QUIET

SHORT = {"draws": 10, "tune": 5, "theta": pe.SAPG(40, warmup=5), "chains": 2, **QUIET}
CASES = {
    "3,000 x 2,500": ((3000, 2500), {}),
    "2,000 x 5,000": ((2000, 5000), {"constraints": pe.sum_to_zero()}),
    "1,400 x 3,000, MYULA": ((1400, 3000), {"sampler": "myula", "prior": pe.AdaptiveLaplace()}),
    "300,000 x 200": ((300_000, 200), {}),
    "50,000 x 1,500, sparse": ((50_000, 1500), {}),
    "200 x 50, thin 300,000": ((200, 50), {"thin": 300_000, "draws": 2}),
}


def longest_wait(call):
    last, worst = time.perf_counter(), (0.0, "")

    def tick(_, frame):
        nonlocal last, worst
        if (gap := time.perf_counter() - last) > worst[0]:
            ours = [f for f in traceback.extract_stack(frame) if "proxeb_arviz" in f.filename]
            worst = gap, ours[-1].name if ours else ""
        last = time.perf_counter()

    signal.signal(signal.SIGALRM, tick)
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    call()
    signal.setitimer(signal.ITIMER_REAL, 0)
    return worst


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    for name, (shape, settings) in CASES.items():
        X = (
            sparse.random_array(shape, density=0.05, rng=rng)
            if "sparse" in name
            else rng.normal(size=shape)
        )
        y = X @ np.eye(1, shape[1])[0] * 3 + rng.normal(size=shape[0])
        start = time.perf_counter()
        wait, where = longest_wait(lambda: pe.fit(X, y, random_seed=1, **SHORT | settings))  # noqa: B023
        total = time.perf_counter() - start
        print(f"{name:24} {total:5.0f} s; longest wait {wait:.2f} s, in {where}", flush=True)
