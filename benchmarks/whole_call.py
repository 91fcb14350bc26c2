"""A default fit and decision against LassoCV; two cores against one; a sweep against its pass."""

import json
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from common import QUIET, show, timed
from sklearn.linear_model import LassoCV

import proxeb_arviz as pe
from proxeb_arviz._jit import aligned_copy


@numba.njit(fastmath=True, nogil=True)
def bare_passes(matrix, vector, dot, count):
    """A sweep's arithmetic on the matrix, with no draw."""
    for _ in range(count):
        for j in range(len(matrix)):
            change = 1e-9
            if dot:
                for i in range(len(vector)):
                    change += 1e-12 * matrix[j, i] * vector[i]
            for i in range(len(vector)):
                vector[i] += change * matrix[j, i]


def stages(idata):
    return json.loads(idata.attrs["timings"])


def whole_call(X, y):
    runs = []
    for seed in range(8):  # Interleaved, so that the machine's mood affects both alike.
        fitting, idata = timed(lambda s=seed: pe.fit(X, y, random_seed=s, progressbar=False))
        selecting = timed(lambda i=idata: pe.select(i))[0]
        peer = timed(lambda: LassoCV(cv=5).fit(X, y))[0]
        runs.append(
            {**stages(idata), "select": selecting, "total": fitting + selecting, "LassoCV": peer}
        )
    row = {name: np.median([run[name] for run in runs[1:]]) for name in runs[0]}
    return row | {"ratio": row["total"] / row["LassoCV"]}


def sampling(X, y):
    def seconds(cores):
        settings = {
            "sigma": 1,
            "theta": 18,
            "sampler": pe.Gibbs("coordinate"),
            "tune": 0,
            "thin": 20,
        }
        return stages(pe.fit(X, y, draws=500, cores=cores, **settings, **QUIET))["sampling"]

    def passes(cores):
        """The same four jobs with no sampler in them, to show what this machine's cores allow."""
        wide = X.shape[1] > X.shape[0]
        matrix = aligned_copy(X.T if wide else X.T @ X)
        vectors = [aligned_copy(np.ones(min(X.shape))) for _ in range(4)]
        with ThreadPoolExecutor(cores) as pool:
            return timed(
                lambda: list(pool.map(lambda v: bare_passes(matrix, v, wide, 10_000), vectors))
            )[0]

    runs = [(seconds(1), seconds(2), passes(1), passes(2)) for _ in range(10)]
    one, two, bare_one, bare_two = np.min(runs, axis=0)
    return {
        "two cores / one": one / two,
        "the same for bare passes": bare_one / bare_two,
        "sweep, us": one / 0.04,
        "pass, us": bare_one / 0.04,
        "sweep / pass": one / bare_one,
    }


if __name__ == "__main__":
    data = {
        f"{n} x {p}": pe.datasets.simulate_study1(n, p, random_seed=0)[:2]
        for n, p in ((200, 500), (500, 200))
    }
    show({name: whole_call(*pair) for name, pair in data.items()})
    show({name: sampling(*pair) for name, pair in data.items()})
