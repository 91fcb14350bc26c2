"""The diabetes data, and simulators for the paper's studies."""

from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from .._types import Array
from ..errors import InputError

__all__ = ["Simulated", "load_diabetes", "simulate_study1", "simulate_study2"]


class Simulated(NamedTuple):
    """A data set, and the coefficients behind it. The noise has sd 1, and there is no intercept."""

    X: Array
    y: Array
    beta: Array


def load_diabetes(scaled: bool = True) -> tuple[pd.DataFrame, pd.Series]:
    """Ten baseline measurements of 442 patients, and the disease's progression a year later.

    The data are those of Efron, Hastie, Johnstone and Tibshirani (2004), "Least Angle Regression",
    as scikit-learn distributes them. As there, each column is centred and has norm 1, unless
    ``scaled`` is False.
    """
    with (resources.files(__package__) / "diabetes.csv").open() as file:
        X = pd.read_csv(file, comment="#", dtype=float)
    y = X.pop("progression")
    if scaled:
        X = (X - X.mean()) / (X.std(ddof=0) * np.sqrt(len(X)))
    return X, y


def _respond(X: Array, beta: Array, rng: np.random.Generator) -> Simulated:
    X = X * (np.sqrt(len(X)) / np.linalg.norm(X, axis=0))
    return Simulated(X, X @ beta + rng.normal(size=len(X)), beta)


def simulate_study1(
    n: int = 500,
    p: int = 200,
    *,
    correlation: float = 0.4,
    snr: float = 3.0,
    random_seed: Any = None,
) -> Simulated:
    """The paper's Study 1: ten alternating signals among AR(1) predictors of norm sqrt(n).

    The signals sit at columns 10, 30, ..., 190, or are spread evenly if p is smaller than that.
    Their sizes fall in the ratio 1.4 to 0.5, scaled to the population signal-to-noise ratio.
    """
    n, p = _checks.count("n", n, 2), _checks.count("p", p, 10)
    if not -1 < correlation < 1:
        raise InputError(f"correlation must be between -1 and 1; got {correlation!r}.")
    rng = np.random.default_rng(random_seed)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    gap = 20 if p > 190 else p // 10
    where, sizes = gap // 2 + gap * np.arange(10), np.linspace(1.4, 0.5, 10) * (-1) ** np.arange(10)
    variance = sizes @ correlation ** np.abs(np.subtract.outer(where, where)) @ sizes
    beta = np.zeros(p)
    beta[where] = sizes * np.sqrt(_checks.positive("snr", snr) / variance)
    return _respond(X, beta, rng)


def simulate_study2(replicate: int = 0) -> Simulated:
    """One of the paper's Study 2 data sets: 200 by 100, with eight signals that sum to one."""
    rng = np.random.default_rng(31_000_000 + _checks.count("replicate", replicate, 0))
    beta = np.zeros(100)
    beta[:8] = 1, 0.8, 0.6, 0.4, -0.8, -0.5, -0.3, -0.2
    return _respond(rng.normal(size=(200, 100)), beta, rng)
