"""Checking that hard constraints and bounds can all hold, and naming those that cannot."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..errors import InputError, listing
from ..model.polytope import NO_ROOM, deepest_point
from ..model.subspace import particular_solution, pinned_columns


class Demand(NamedTuple):
    """One equality, or one set of bounds. What it leaves free is zero, or infinite."""

    title: str
    row: Array
    target: float
    lower: Array
    upper: Array

    @classmethod
    def equality(cls, title: str, row: Array, target: float) -> "Demand":
        return cls(title, row, target, *np.outer([-np.inf, np.inf], np.ones(len(row))))

    @classmethod
    def bounds(cls, title: str, lower: Array, upper: Array) -> "Demand":
        return cls(title, np.zeros(len(lower)), 0.0, lower, upper)

    @property
    def columns(self) -> Array:
        return (self.row != 0) | np.isfinite(self.lower) | np.isfinite(self.upper)


class Region(NamedTuple):
    """Where A beta = b within the bounds. The two bounds meet where a coefficient has one value."""

    A: Array
    b: Array
    lower: Array
    upper: Array
    margin: float  # Of the other coefficients: negative if the demands conflict.


def _region(demands: list[Demand], p: int) -> Region:
    rows = [demand for demand in demands if demand.row.any() or demand.target]
    A, b = np.reshape([d.row for d in rows], (-1, p)), np.array([d.target for d in rows], float)
    lower, upper = np.full(p, -np.inf), np.full(p, np.inf)
    for demand in demands:
        np.maximum(lower, demand.lower, out=lower)
        np.minimum(upper, demand.upper, out=upper)
    given = lower == upper
    rest, scale = (
        b - A[:, given] @ lower[given],
        np.abs(b) + np.abs(A[:, given] * lower[given]).sum(1),
    )
    point = np.where(given, lower, 0.0)
    point[~given] = particular_solution(A[:, ~given], rest)
    sizes = np.abs(A * point).sum(axis=1) + scale
    dust = 1e-13 * sizes.max(initial=0)
    if (lower > upper).any() or (np.abs(A @ point - b) > 1e-9 * sizes + dust).any():
        return Region(A, b, lower, upper, -np.inf)
    pinned = np.zeros(p, bool)
    if len(A) and not given.all():
        pinned[~given] = pinned_columns(A[:, ~given])
    point[pinned & (np.abs(A * point).max(axis=0, initial=0) <= dust)] = 0.0
    outside = np.abs(point - point.clip(lower, upper)) > 1e-9 * np.abs(point)
    if outside[pinned].any():
        return Region(A, b, lower, upper, -np.inf)
    lower[pinned] = upper[pinned] = point.clip(lower, upper)[pinned]
    tied, margin = A.any(axis=0) & (lower < upper), 1.0
    if np.isfinite([lower[tied], upper[tied]]).any():
        used, held = A[:, tied].any(axis=1), lower == upper
        rest = (b - A[:, held] @ lower[held])[used]
        margin = deepest_point(A[used][:, tied], rest, lower[tied], upper[tied])[1]
    return Region(A, b, lower, upper, margin)


def region(demands: list[Demand], names: Array) -> Region:
    """What the demands leave. Raise, naming a smallest set in conflict, if that is too little."""
    found = _region(demands, len(names))
    if found.margin > NO_ROOM:
        return found
    limit, culprits = -NO_ROOM if found.margin < -NO_ROOM else NO_ROOM, list(demands)
    for demand in demands:
        others = [other for other in culprits if other is not demand]
        if _region(others, len(names)).margin <= limit:
            culprits = others
    smallest = _region(culprits, len(names))
    shared = smallest.lower > smallest.upper
    shared = shared if shared.any() else np.count_nonzero(smallest.A, axis=0) > 0
    *first, last = (f"{d.title}, on {listing(names[d.columns & shared], 6)}" for d in culprits)
    listed = "; ".join(first) + "; and " * bool(first) + last
    if limit < 0:
        raise InputError(f"These constraints cannot all hold: {listed}. Loosen or remove one.")
    raise InputError(
        f"These constraints leave no freedom, as they hold only on a bound: {listed}. Loosen one, "
        "or fix those coefficients with a HardConstraint."
    )
