"""The functions of ``elementary``, applied to a whole matrix.

Without AVX-512, NumPy's own take one double at a time, and are several times as slow.
"""

import numpy as np

from .._common.types import Array
from .compiling import bind, routine
from .elementary import exp, log, softplus
from .structs import Grid, Struct, Vector

_FACTORS = 512  # In one product. Each is at most 2, so it stays finite.


class _Task(Struct):
    values: Grid
    scratch: Vector  # As long as a row.


@routine
def _exp(task: _Task) -> None:
    for i in range(len(task.values)):
        row = task.values[i]
        for k in range(len(row)):
            row[k] = exp(row[k])


@routine
def _log(task: _Task) -> None:
    for i in range(len(task.values)):
        row = task.values[i]
        for k in range(len(row)):
            row[k] = log(row[k])


@routine
def _softplus(task: _Task) -> None:
    small = task.scratch
    for i in range(len(task.values)):
        row = task.values[i]
        for k in range(len(row)):
            small[k] = exp(-abs(row[k]))
        for k in range(len(row)):
            row[k] = softplus(row[k], small[k])


class _Sums(Struct):
    values: Grid
    weights: Vector  # Of each row.
    small: Vector  # These three are as long as a row.
    products: Vector
    sums: Vector


@routine
def _sum_softplus(task: _Sums) -> None:
    """A softplus is max(x, 0) + log(1 + e^-|x|). Rows of weight 1 share their logarithms."""
    small, products, sums = task.small, task.products, task.sums
    for i in range(len(task.values)):
        row, weight = task.values[i], task.weights[i]
        for k in range(len(row)):
            small[k] = exp(-abs(row[k]))
        if weight == 1.0:
            for k in range(len(row)):
                sums[k] += 0.5 * (row[k] + abs(row[k]))
                products[k] *= 1.0 + small[k]
        else:
            for k in range(len(row)):
                sums[k] += weight * softplus(row[k], small[k])
        if i % _FACTORS == 0 or i == len(task.values) - 1:
            for k in range(len(row)):
                sums[k] += log(products[k])
                products[k] = 1.0


def softplus_sums(values: Array, weights: Array) -> Array:
    """Sum log(1 + e^x) down each column, with these weights for the rows."""
    small, sums = np.zeros((2, values.shape[1]))
    weights = np.ascontiguousarray(weights)
    task = _Sums(values=values, weights=weights, small=small, products=small + 1, sums=sums)
    bind(_sum_softplus, task)()
    return sums


def exp_in_place(values: Array) -> Array:
    bind(_exp, _Task(values=values))()
    return values


def log_in_place(values: Array) -> Array:
    """The values must be positive."""
    bind(_log, _Task(values=values))()
    return values


def softplus_in_place(values: Array) -> Array:
    bind(_softplus, _Task(values=values, scratch=np.empty(values.shape[1])))()
    return values
