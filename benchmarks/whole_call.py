"""A default fit and decision against LassoCV; two cores against one; a sweep against its pass."""

import json

import numba
import numpy as np
from common import QUIET, fastest, show, timed
from sklearn.linear_model import LassoCV

import proxeb_arviz as pe
from proxeb_arviz._jit import aligned_copy


@numba.njit(fastmath=True)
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

    one, two = np.min([(seconds(1), seconds(2)) for _ in range(12)], axis=0)
    wide = X.shape[1] > X.shape[0]
    matrix, vector = aligned_copy(X.T if wide else X.T @ X), aligned_copy(np.ones(min(X.shape)))
    bare = fastest(lambda: bare_passes(matrix, vector, wide, 2000)) / 2000
    sweep = one / 40_000
    return {
        "two cores / one": one / two,
        "sweep, us": sweep * 1e6,
        "pass, us": bare * 1e6,
        "sweep / pass": sweep / bare,
    }


if __name__ == "__main__":
    data = {
        f"{n} x {p}": pe.datasets.simulate_study1(n, p, random_seed=0)[:2]
        for n, p in ((200, 500), (500, 200))
    }
    show({name: whole_call(*pair) for name, pair in data.items()})
    show({name: sampling(*pair) for name, pair in data.items()})
