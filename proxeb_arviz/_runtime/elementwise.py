"""The functions of ``elementary``, applied in place to a whole matrix.

Without AVX-512, NumPy's own take one double at a time, and are several times as slow.
"""

import numpy as np

from .._common.types import Array
from .compiling import bind, routine
from .elementary import exp, log, softplus
from .structs import Grid, Struct, Vector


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
