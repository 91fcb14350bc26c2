"""Other libraries' results as groups of labelled draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._types import Array
from ..errors import InputError
from ..results.compat import groups_of


def as_dataset(arrays: Mapping[str, Any]) -> xr.Dataset:
    """Arrays of shape (chain, draw, ...), with their other dimensions named as ArviZ does."""
    variables = {}
    for name, value in arrays.items():
        array = np.asarray(value)
        if array.ndim < 2:
            raise InputError(
                f"Draws of {name!r} must be shaped (chain, draw, ...); got {array.shape}."
            )
        dims = ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(array.ndim - 2)))
        variables[name] = (dims, array)
    try:
        dataset = xr.Dataset(variables)
    except ValueError as error:
        raise InputError(
            f"Every variable's draws must be shaped (chain, draw, ...): {error}"
        ) from error
    return dataset.assign_coords({dim: np.arange(size) for dim, size in dataset.sizes.items()})


def _from_pystan(fit: Any) -> dict[str, Array]:
    """PyStan puts the draws last, interleaves the chains, and may have kept the warm-up."""
    warmup = -(-fit.num_warmup // fit.num_thin) if fit.save_warmup else 0
    arrays = {}
    for name, dims in zip(fit.param_names, fit.dims, strict=True):
        if 0 not in dims:
            values = fit[name].reshape(*dims, -1, fit.num_chains)
            arrays[name] = np.moveaxis(values, (-1, -2), (0, 1))[:, warmup:]
    return arrays


def stan_groups(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """By Stan's convention, ``log_lik`` is the pointwise log-likelihood."""
    if "log_lik" not in draws:
        return {"posterior": draws}
    return {"posterior": draws.drop_vars("log_lik"), "log_likelihood": draws[["log_lik"]]}


def foreign_groups(other: Any) -> dict[str, xr.Dataset]:
    if hasattr(other, "param_names") and hasattr(other, "num_chains"):
        return stan_groups(as_dataset(_from_pystan(other)))
    if hasattr(other, "draws_xr"):  # CmdStanPy
        return stan_groups(other.draws_xr())
    if hasattr(other, "get_samples"):  # NumPyro
        return {"posterior": as_dataset(other.get_samples(group_by_chain=True))}
    if isinstance(other, xr.DataArray):
        return {"posterior": other.to_dataset(name=other.name or "beta")}
    if isinstance(other, np.ndarray):
        return {"posterior": as_dataset({"beta": other})}
    if isinstance(other, dict):
        return {"posterior": as_dataset(other)}
    groups = groups_of(other)
    if "posterior" not in groups:
        raise InputError("The other fit has no posterior group.")
    return groups
