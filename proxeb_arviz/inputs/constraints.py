"""Linear constraints as users state them: by column name, in the columns' own units."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._aliases import Columns, Combinations, Numbers
from .._types import Array
from ..errors import InputError
from ..model.support import Support
from .columns import ColumnIndex, finite_array


class _Sum(NamedTuple):
    """A row of ones over some columns, or over all of them."""

    columns: Any


def _rows(A: Any, index: ColumnIndex, what: str) -> Array:
    if not isinstance(A, _Sum):
        rows = index.matrix(A, 0.0, f"{what}'s A")
    elif A.columns is None:
        rows = np.ones((1, len(index.names)))
    else:
        rows = index.mask(A.columns, what)[None].astype(float)
    if not rows.any():
        raise InputError(f"{what} involves no column: its A is empty or all zeros.")
    return rows


@dataclass(frozen=True)
class HardConstraint:
    """``A @ beta = 0``, in every draw.

    Parameters
    ----------
    A : array, mapping, list of mappings or DataFrame
        One row or several, keyed by column name unless it is an array. Rows may overlap or repeat.
    b : float
        Must be zero. For any other target use ``SoftConstraint``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> equal = pe.HardConstraint({"bmi": 1, "s5": -1})
    >>> idata = pe.fit(X, y, constraints=equal, random_seed=1)
    >>> pe.summary(idata).loc[["bmi", "s5"], "mean"].round(6).nunique()
    1
    """

    A: Combinations
    b: Numbers = 0.0

    def __post_init__(self) -> None:
        if finite_array(self.b, "b").any():
            raise InputError(
                "A hard constraint must have b = 0. Off the origin the prior's normalising "
                "constant has no closed form in theta, so theta could not be calibrated. Use "
                "SoftConstraint(A, b, tau=...) with a small tau."
            )


@dataclass(frozen=True)
class SoftConstraint:
    """``A @ beta ~ Normal(b, tau)``: the relation enters as one more observation.

    Parameters
    ----------
    A : array, mapping, list of mappings or DataFrame
        As for ``HardConstraint``.
    b : float or sequence
        The target of each row.
    tau : float or sequence, optional
        The standard deviation of each row, in the units of ``b``.
    kappa : float or sequence, optional
        In place of ``tau``: each row's curvature as a multiple of the data's largest. Zero switches
        the row off, but keeps its direction for the audits.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> known = pe.SoftConstraint({"bmi": 1}, 500, tau=5)
    >>> idata = pe.fit(X, y, constraints=known, random_seed=1)
    >>> round(pe.summary(idata).loc["bmi", "mean"].item(), -1)
    500.0
    """

    A: Combinations
    b: Numbers
    tau: Numbers | None = None
    kappa: Numbers | None = None

    def __post_init__(self) -> None:
        if (self.tau is None) == (self.kappa is None):
            raise InputError(
                "A soft constraint needs exactly one of tau, the standard deviation of A @ beta "
                "around b, and kappa, its strength relative to the data (10 is firm)."
            )
        finite_array(self.b, "b")
        if self.tau is not None and (finite_array(self.tau, "tau") <= 0).any():
            raise InputError(f"tau must be positive; got {self.tau!r}.")
        if self.kappa is not None and (finite_array(self.kappa, "kappa") < 0).any():
            raise InputError(f"kappa cannot be negative; got {self.kappa!r}.")


Constraint = HardConstraint | SoftConstraint


def sum_to_zero(columns: Columns | None = None) -> HardConstraint:
    """The coefficients of these columns, by default all, sum to zero exactly.

    Parameters
    ----------
    columns : column names, optional
        By default it is every column.

    Returns
    -------
    HardConstraint
        Pass it to ``fit`` as ``constraints``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> idata = pe.fit(X, y, constraints=pe.sum_to_zero(["s1", "s2"]), random_seed=1)
    >>> total = idata.posterior["beta"].sel(coef=["s1", "s2"]).sum("coef")
    >>> bool(abs(total).max() < 1e-9)
    True
    """
    return HardConstraint(_Sum(columns))


def sum_to_one(
    columns: Columns | None = None, tau: Numbers | None = None, kappa: Numbers | None = None
) -> SoftConstraint:
    """The coefficients of these columns, by default all, sum to about one; see SoftConstraint.

    Parameters
    ----------
    columns : column names, optional
        By default it is every column.
    tau : float, optional
        The standard deviation of the sum around one.
    kappa : float, optional
        In place of ``tau``, the constraint's strength relative to the data.

    Returns
    -------
    SoftConstraint
        Pass it to ``fit`` as ``constraints``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> idata = pe.fit(X, y, constraints=pe.sum_to_one(["s1", "s2"], tau=0.1), random_seed=1)
    >>> total = idata.posterior["beta"].sel(coef=["s1", "s2"]).sum("coef")
    >>> round(float(total.mean()), 1)
    1.0
    """
    return SoftConstraint(_Sum(columns), 1.0, tau, kappa)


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


def resolve(given: Any, index: ColumnIndex) -> tuple[Support, bool]:
    """All the rows, and whether a sum was left to run over every column."""
    given = () if given is None else given
    items = list(given) if isinstance(given, Iterable) else [given]
    none = np.zeros((0, len(index.names)))
    hard, soft, numbers = [none], [none], [np.zeros((3, 0))]
    for item in items:
        if isinstance(item, HardConstraint):
            hard.append(_rows(item.A, index, "A hard constraint"))
        elif isinstance(item, SoftConstraint):
            soft.append(_rows(item.A, index, "A soft constraint"))
            parts = {"b": item.b, "tau": item.tau, "kappa": item.kappa}.items()
            numbers.append(np.array([_per_row(v, item.A, len(soft[-1]), k) for k, v in parts]))
        else:
            raise InputError(
                f"constraints must be HardConstraint or SoftConstraint objects; got {item!r}."
            )
    target, tau, kappa = np.hstack(numbers)
    covers_all = any(isinstance(item.A, _Sum) and item.A.columns is None for item in items)
    return Support(np.vstack(hard), np.vstack(soft), target, tau, kappa), covers_all
