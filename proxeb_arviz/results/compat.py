"""The only module that knows how ArviZ 0.23 and 1.x differ."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, Container
from ..errors import InputError

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x once a day.
    import arviz as az

LEGACY = az.__version__.startswith("0.")


#: ArviZ 1.x would otherwise follow the user's ``data.sample_dims``.
_SAMPLE_DIMS: dict[str, Any] = {} if LEGACY else {"sample_dims": ["chain", "draw"]}


def make_container(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Container:
    if LEGACY:
        return az.InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def groups_of(container: Container) -> dict[str, xr.Dataset]:
    """Every group as a Dataset, from either kind of container. A bare Dataset is a posterior."""
    if isinstance(container, xr.DataTree):
        nodes = (node for node in container.subtree if node is not container)
        groups = {node.relative_to(container): node.to_dataset() for node in nodes}
        return groups or {"posterior": container.to_dataset()}
    if isinstance(container, xr.Dataset):
        return {"posterior": container}
    if type(container).__name__ == "InferenceData":
        return {name: container[name] for name in container.groups()}
    raise InputError(
        "Expected an ArviZ container, as pe.fit and pe.load return; got "
        f"{type(container).__name__}."
    )


def set_group(container: Container, name: str, group: xr.Dataset) -> None:
    if isinstance(container, xr.DataTree):
        container[name] = xr.DataTree(group)
    elif name in container.groups():
        setattr(container, name, group)
    else:
        container.add_groups({name: group})


_numba_lock = threading.RLock()


@contextmanager
def _without_numba() -> Iterator[None]:
    """0.23 would compile helpers anew in each process, for seconds, and gain nothing."""
    if not LEGACY:
        yield
        return
    with _numba_lock:
        before, az.Numba.numba_flag = az.Numba.numba_flag, False
        try:
            yield
        finally:
            az.Numba.numba_flag = before


def _dataset(values: Array) -> xr.Dataset:
    return xr.Dataset({"x": (("chain", "draw", "item"), values)})


def _unit(values: Array) -> Array:
    """A power of two near each item's range. ArviZ takes a range under 1e-15 for a constant."""
    return 2.0 ** np.frexp(np.ptp(values, axis=(0, 1)))[1]


def _diagnostic(function: Any, values: Array, **options: Any) -> Array:
    """An ArviZ diagnostic of each item of a (chain, draw, item) array, whatever its units."""
    if not values.shape[-1]:
        return np.zeros(0)
    if values.dtype != bool:
        values = values / _unit(values)
    # ArviZ works an item at a time, so each is made contiguous.
    items = np.ascontiguousarray(np.moveaxis(values, -1, 0), dtype=float)
    with _without_numba(), np.errstate(all="ignore"):
        result = function(_dataset(np.moveaxis(items, 0, -1)), **options, **_SAMPLE_DIMS)
    return result["x"].values.astype(float)


def ess(values: Array, method: str) -> Array:
    tails = {"prob": (0.05, 0.95)} if method == "tail" else {}  # The default differs.
    return _diagnostic(az.ess, values, method=method, **tails)


def rhat(values: Array) -> Array:
    """Rank-normalised split R-hat. ArviZ gives NaN for one chain, so that is halved first."""
    if len(values) == 1:
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half, -1)
    return _diagnostic(az.rhat, values)


def summary(values: Array, ci_prob: float | None, ci_kind: str | None) -> pd.DataFrame:
    """``az.summary`` of each item, unrounded, with ArviZ's own defaults for the interval."""
    unit = _unit(values)
    options = (
        {"hdi_prob": ci_prob}
        if LEGACY
        else {"ci_prob": ci_prob, "ci_kind": ci_kind, **_SAMPLE_DIMS}
    )
    with _without_numba(), np.errstate(all="ignore"):
        table = pd.DataFrame(az.summary(_dataset(values / unit), round_to="none", **options))
    for column in table:
        if not column.startswith(("ess", "r_hat")):
            table[column] *= unit
    if LEGACY and ci_kind == "eti":
        tail = (1 - (ci_prob or az.rcParams["stats.ci_prob"])) / 2
        interval = [column for column in table if column.startswith("hdi")]
        table[interval] = np.quantile(values, [tail, 1 - tail], axis=(0, 1)).T
        table = table.rename(columns=lambda column: column.replace("hdi", "eti"))
    return table
