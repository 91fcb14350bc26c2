"""Matched sets, coarse times, competing events and repeated events, and how each is fitted."""

from itertools import combinations

import numpy as np
import pandas as pd

import proxeb_arviz as pe

COX = {"family": "cox", "random_seed": 1, "cores": 1, "progressbar": False}


def matched(rng, count=200, size=6, cases=3):
    """An odds ratio of 3."""
    X = rng.normal(size=(count, size, 2))
    subsets = np.array(list(combinations(range(size), cases)))
    scores = np.log(3) * X[:, subsets, 0].sum(axis=-1) + rng.gumbel(size=(count, len(subsets)))
    event = np.zeros((count, size), int)
    np.put_along_axis(event, subsets[scores.argmax(axis=1)], 1, axis=1)
    frame = pd.DataFrame(X.reshape(-1, 2), columns=["a", "b"])
    return frame.assign(set=np.repeat(np.arange(count), size), event=event.ravel(), time=1)


def coarse(rng, n=1000, unit=1.0):
    """A hazard ratio of 3, with times that are rounded up to a unit, and follow-up to time 3."""
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    visit, last = np.ceil(rng.exponential(3.0 ** -frame["a"]) / unit), round(3 / unit)
    return frame.assign(time=np.minimum(visit, last), event=1 * (visit <= last))


def fit_tied(frame, **settings):
    strata = "set" if "set" in frame else None
    return pe.fit(frame, "time", event="event", strata=strata, **COX, **settings)


def hazards(X):
    return 0.3 * np.exp(0.7 * X["x0"]), 0.5 * np.exp(0.6 * X["x0"] - 0.5 * X["x1"])


def cohort(rng, n=600, p=6):
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    waits = np.column_stack([rng.uniform(1, 8, n), *(rng.exponential(1 / h) for h in hazards(X))])
    return X.assign(time=waits.min(axis=1), status=waits.argmin(axis=1))


def fit_competing(frame, **settings):
    kinds = {"event": frame["status"] == 1, "competing": frame["status"] == 2}
    return pe.fit(frame, "time", **kinds, **COX, **settings)


def episodes(rng, people=200, p=20):
    """Three of the columns have an effect, and each person has a gamma frailty of variance 1."""
    X = pd.DataFrame(rng.normal(size=(people, p))).add_prefix("x")
    rates = 1.5 * np.exp(0.5 * X.iloc[:, :3].sum(axis=1)) * rng.exponential(size=people)
    rows = []
    for person, rate in enumerate(rates):
        events = np.sort(rng.uniform(0, 2, rng.poisson(2 * rate)))
        rows += [(person, *span) for span in zip([0, *events], [*events, 2], strict=True)]
    frame = pd.DataFrame(rows, columns=["person", "start", "stop"])
    return frame.assign(event=frame["stop"] < 2).join(X, on="person")
