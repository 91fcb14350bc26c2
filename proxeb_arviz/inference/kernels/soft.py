"""Soft constraints as a term of their own, for chains in which sigma moves and they must not.

Given None, each of these helpers compiles to nothing.
"""

from typing import Any, NamedTuple

from ..._common.types import Array
from ..._runtime.compiling import helper
from ...model.layouts import Layout, inner, refresh, shift, slope, value_and_virial


class Soft(NamedTuple):
    layout: Layout
    diagonal: Array
    at_zero: float  # The term's value where every coefficient is zero.
    cache: Array  # One chain's own.


@helper
def soft_slope(soft: Soft | None, j: Any) -> float:
    if soft is None:
        return 0.0
    return slope(soft.layout, soft.cache, j)


@helper
def soft_inner(soft: Soft | None, j: Any, other: Any) -> float:
    if soft is None:
        return 0.0
    return soft.diagonal[j] if j == other else inner(soft.layout, j, other)


@helper
def soft_shift(soft: Soft | None, j: Any, change: float) -> None:
    if soft is not None:
        shift(soft.layout, soft.cache, j, change)


@helper
def soft_refresh(soft: Soft | None, b: Array) -> None:
    if soft is not None:
        refresh(soft.layout, b, soft.cache, len(soft.diagonal))


@helper
def soft_values(soft: Soft | None, b: Array) -> tuple[float, float, float]:
    """The term's value, its virial, and its value at zero."""
    if soft is None:
        return 0.0, 0.0, 0.0
    value, virial = value_and_virial(soft.layout, b, soft.cache)
    return value, virial, soft.at_zero
