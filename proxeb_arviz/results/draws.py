"""The draws that a reduction acts on, read a few coefficients at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._common.types import Array, Container
from ..data.tables import column_names
from ..errors import InputError, listing
from .arrangement import with_sample_dims
from .compat import ess, groups_of

_BLOCK = 2**20  # Values read at once.
FEWEST_DRAWS = 4  # For ArviZ to estimate an ESS.


def blocks(draws: xr.DataArray) -> Iterator[tuple[slice, Array]]:
    """Slices of the last dimension, each with its values. Lazy draws are never read whole."""
    width = max(1, _BLOCK // (draws.shape[0] * draws.shape[1]))
    if draws.chunks is not None:  # A chunk that was split would be read again for each part.
        width = max(width, min(draws.chunks[2][0], 32 * width))
    for start in range(0, draws.shape[2], width):
        part = slice(start, start + width)
        yield part, np.asarray(draws.variable[:, :, part].values, dtype=float)


def each(draws: xr.DataArray, statistic: Callable[[Array], Array]) -> Array:
    """A statistic of each coefficient, along the last axis."""
    return np.concatenate([statistic(values) for _, values in blocks(draws)], axis=-1)


def project(draws: xr.DataArray, directions: Any) -> Array:
    """The draws of ``directions @ beta``, with shape (chain, draw, direction)."""
    out = np.zeros((draws.shape[0] * draws.shape[1], directions.shape[0]))
    for part, values in blocks(draws):
        out += values.reshape(len(out), -1) @ directions[:, part].T
    return out.reshape(*draws.shape[:2], -1)


def coefficient_draws(idata: Container, var_name: str | None = None) -> xr.DataArray:
    """A vector variable of any posterior, as (chain, draw, coef) with names that are strings."""
    posterior = groups_of(idata).get("posterior")
    if posterior is None:
        raise InputError("The container has no posterior group.")
    name = var_name or "beta"
    if name not in posterior.data_vars:
        raise InputError(
            f"The posterior has no variable {name!r}. Say which of {listing(posterior.data_vars)} "
            "holds the coefficients, with var_name."
        )
    variable = with_sample_dims(posterior[[name]])[name]
    rest = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if len(rest) != 1 or variable.ndim != 3:
        raise InputError(
            f"{name!r} must have the dimensions chain, draw and one more; it has "
            f"{listing(variable.dims)}."
        )
    if variable.sizes["draw"] < FEWEST_DRAWS:
        raise InputError(
            f"At least {FEWEST_DRAWS} draws a chain are needed; got {variable.sizes['draw']}."
        )
    names = np.array(column_names(variable[rest[0]].values), dtype=object)
    data = variable.variable.transpose("chain", "draw", rest[0]).data
    return xr.DataArray(data, {"coef": names}, ("chain", "draw", "coef"))


def count_true(events: Array) -> Array:
    """Along the draws of a (chain, draw, item) array. This is the quickest way."""
    return events.view(np.uint8).sum(axis=1, dtype=np.uint16 if events.shape[1] < 2**16 else int)


def share_and_error(events: Array) -> tuple[Array, Array]:
    """How often each item of a (chain, draw, item) array is true, and the Monte Carlo error."""
    total = events.shape[0] * events.shape[1]
    share = count_true(events).sum(axis=0) / total
    variance = share * (1 - share) * total / (total - 1)  # Zero for an indicator that is constant.
    error = np.sqrt(variance / ess(events, "mean"))
    return share, error
