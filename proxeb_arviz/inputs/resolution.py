"""From the user's constraints to the support of a model."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import InputError
from ..model.support import Support
from .columns import ColumnIndex, by_name
from .constraints import Bounds, Each, HardConstraint, SoftConstraint, Sum
from .feasibility import Demand, region

#: Says which columns are penalised. Only constraints that name no columns need to ask.
Penalized = Callable[[], Array]


def _rows(A: Any, index: ColumnIndex, penalized: Penalized, what: str) -> Array:
    if not isinstance(A, Sum):
        rows = index.matrix(A, 0.0, f"{what}'s A")
    elif A.columns is None:
        rows = np.ones((1, len(index.names))) * (penalized() if A.penalized else 1)
    else:
        rows = index.mask(A.columns, what)[None].astype(float)
    if not rows.any():
        raise InputError(f"{what} involves no column: its A is empty or all zeros.")
    return rows


def _per_row(value: Any, A: Any, count: int, name: str) -> Array:
    if (
        isinstance(value, pd.Series)
        and isinstance(A, pd.DataFrame)
        and not value.index.equals(A.index)
    ):
        if set(value.index) != set(A.index) or not A.index.is_unique:
            raise InputError(f"{name} and A have different row labels.")
        value = value[A.index]
    array = np.array(np.nan if value is None else value, dtype=float).ravel()
    if len(array) != count and np.ndim(value) > 0:
        raise InputError(f"{name} has {len(array)} values, but A has {count} rows.")
    return np.broadcast_to(array, count)


def _limit(given: Any, none: float, index: ColumnIndex, penalized: Penalized, what: str) -> Array:
    """One bound for each column, where ``none`` is the infinity that sets no limit."""
    if isinstance(given, Each):
        return np.where(index.mask(given.columns, what), given.value, none)
    if given is None:
        return np.full(len(index.names), none)
    mapping = by_name(given)
    if mapping is None and np.ndim(given) == 0:
        return np.where(penalized(), _end(given, none, what), none)
    if mapping is None and np.shape(given) != (len(index.names),):
        raise InputError(
            f"{what} has shape {np.shape(given)}, but there are {len(index.names)} columns. Give "
            "one number, a value for each column, or a mapping by column name."
        )
    ends = np.full(len(index.names), none)
    for key, value in zip(index.names, given, strict=True) if mapping is None else mapping.items():
        ends[index.find(key, what)] = _end(value, none, what)
    return ends


def _end(value: Any, none: float, what: str) -> float:
    try:
        end = none if value is None else float(value)
    except (TypeError, ValueError):
        end = np.nan
    if np.isnan(end) or end == -none:
        raise InputError(f"{what} must be a number, or {none} or None for no limit; got {value!r}.")
    return end


def _flattened(given: Any) -> Iterator[tuple[int, Any]]:
    """Each constraint, with its place in the user's list. The parts of a simplex share one."""
    items = given if isinstance(given, Iterable) else () if given is None else [given]
    for place, item in enumerate(items):
        yield from ((place, part) for part in (item if isinstance(item, tuple | list) else [item]))


def resolve(
    given: Any, index: ColumnIndex, penalized: Penalized, idle: Array
) -> tuple[Support, Array, bool]:
    """The support, the columns that are held at zero, and whether a sum runs over every column.

    The ``idle`` columns say nothing, and are held at zero whatever the constraints.
    """
    p, items = len(index.names), list(_flattened(given))
    soft, numbers, demands = [np.zeros((0, p))], [np.zeros((3, 0))], []
    for place, item in items:
        which = f" (constraint {place})" * (len(items) > 1)
        if isinstance(item, HardConstraint):
            A = _rows(item.A, index, penalized, "A hard constraint")
            targets = _per_row(item.b if np.any(item.b) else 0.0, item.A, len(A), "b")
            for row, (a, target) in enumerate(zip(A, targets, strict=True)):
                kind = "the sum" if isinstance(item.A, Sum) else f"row {row} of the equality"
                demands.append(Demand.equality(f"{kind} with target {target:g}{which}", a, target))
        elif isinstance(item, Bounds):
            lower = _limit(item.lower, -np.inf, index, penalized, "The lower bound")
            upper = _limit(item.upper, np.inf, index, penalized, "The upper bound")
            demands.append(Demand.bounds(f"the lower bounds{which}", lower, np.full(p, np.inf)))
            demands.append(Demand.bounds(f"the upper bounds{which}", np.full(p, -np.inf), upper))
        elif isinstance(item, SoftConstraint):
            soft.append(_rows(item.A, index, penalized, "A soft constraint"))
            parts = {"b": item.b, "tau": item.tau, "kappa": item.kappa}.items()
            numbers.append(np.array([_per_row(v, item.A, len(soft[-1]), k) for k, v in parts]))
        else:
            raise InputError(
                "constraints must be HardConstraint or SoftConstraint objects, or Bounds; got "
                f"{item!r}."
            )
    ends = (np.where(idle, 0.0, end) for end in (-np.inf, np.inf))
    demands.append(Demand.bounds("the rule that keeps a constant column at zero", *ends))
    A, b, lower, upper, _ = region(demands, np.array(index.names, object))
    zero = (lower == 0) & (upper == 0)
    lower[zero], upper[zero] = -np.inf, np.inf
    limits = (lower, upper) if np.isfinite([lower, upper]).any() else (None, None)
    target, tau, kappa = np.hstack(numbers)
    support = Support(A, np.vstack(soft), target, tau, kappa, b if b.any() else None, *limits)
    sums = [item.A for _, item in items if isinstance(getattr(item, "A", None), Sum)]
    return support, zero, any(A.columns is None and not A.penalized for A in sums)
