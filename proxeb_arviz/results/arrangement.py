"""Undoing what xarray lets a user do to a container: sort it, transpose it, or drop a dimension."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, sliced_away

LIBRARY = "proxeb_arviz"

#: The attribute by which a fit finds its formula's own code. It is never saved.
CODE_HANDLE = "formula_code"

Groups = dict[str, xr.Dataset]

#: The groups that describe a fit and have no draws.
FIXED_GROUPS = ("constant_data", "calibration", "point_estimate")
_CORE = ("posterior", "observed_data", *FIXED_GROUPS)
_LEADING = ("chain", "draw", "obs", "row", "hard_constraint", "soft_constraint")


def is_ours(groups: Groups) -> bool:
    """Whether this is a fit of ours, or another library's that was aligned to one."""
    whole = all(name in groups for name in ("posterior", *FIXED_GROUPS))
    return whole and "settings" in groups["posterior"].attrs


def with_sample_dims(group: xr.Dataset) -> xr.Dataset:
    """The group with its chain back as a dimension, if selecting one chain dropped that."""
    if "chain" in group.coords and "chain" not in group.dims:
        drawn = {n: v.expand_dims("chain") for n, v in group.items() if "draw" in v.dims}
        return group.drop_vars(["chain", *drawn]).assign(drawn)
    return group


def positions(constants: xr.Dataset) -> xr.Dataset:
    """The constants with each label's place, from which the fitted order can be restored."""
    dims = [dim for dim in ("coef", "obs") if dim in constants.dims]
    new = {f"{d}_position": (d, np.arange(constants.sizes[d])) for d in dims}
    return constants.assign({name: new[name] for name in new if name not in constants})


def require_one_run(groups: Groups) -> None:
    if any("chain" in groups[name].dims for name in FIXED_GROUPS):
        raise InputError(
            "This container joins the calibrations of several runs. Use pe.extend for more draws "
            "of one fit, or pe.compare_fits to set two side by side."
        )
    if any("coef" not in groups[name].indexes for name in ("posterior", *FIXED_GROUPS)):
        raise sliced_away("coefficients")


def in_fitted_order(groups: Groups) -> Groups:
    """The groups with their coefficients, rows and dimensions in the order of the fit."""
    require_one_run(groups)
    constants, order = groups["constant_data"], {}
    for dim in ("coef", "obs"):
        if dim in constants.indexes:
            place = constants.get(f"{dim}_position")
            index = constants.indexes[dim]
            order[dim] = index if place is None else index[np.argsort(place.values)]
    arranged = {name: with_sample_dims(group) for name, group in groups.items()}
    for name in (name for name in _CORE if name in groups):
        group = reordered(arranged[name], order)
        if any(v.dims != _in_order(v.dims) for v in group.variables.values()):
            group = group.transpose(*_LEADING, ..., missing_dims="ignore")
        arranged[name] = group
    return arranged


def _in_order(dims: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sorted(dims, key=lambda dim: (*_LEADING, dim).index(dim)))


def reordered(group: xr.Dataset, order: Mapping[str, pd.Index]) -> xr.Dataset:
    """The group with these dimensions in these orders, where it has just the same labels."""
    for dim, wanted in order.items():
        index = group.indexes.get(dim)
        if index is None or len(index) != len(wanted) or index.equals(wanted):
            continue
        if index.is_unique and wanted.is_unique and wanted.isin(index).all():
            group = group.isel({dim: index.get_indexer(wanted)})
    return group
