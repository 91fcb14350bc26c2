"""Saving and loading containers, as NetCDF that either ArviZ generation reads."""

import json
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import _checks
from .._types import Container
from ..errors import InputError
from .compat import groups_of, make_container
from .layout import FORMAT_VERSION

PathLike = str | os.PathLike[str]

_CHUNK = 2**19  # Values in one chunk on disk.


@contextmanager
def _staging(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """The real target, and a scratch file beside it, from which a rename is atomic."""
    target = Path(path).expanduser().resolve()
    if target.is_dir() or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(
            f"Cannot write {path}: it is {'a folder' if target.is_dir() else 'read-only'}."
        )
    try:
        folder = tempfile.TemporaryDirectory(prefix=".proxeb-", dir=target.parent)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror} ({target.parent}).") from error
    with folder as scratch:
        yield target, Path(scratch) / "new.nc"


def check_writable(path: PathLike) -> None:
    with _staging(path):
        pass


def save(idata: Container, path: PathLike) -> Path:
    """Write a fit to a NetCDF file, and return its path.

    The file is replaced in one step, so a save that fails or is interrupted leaves the old one
    whole. Variables are compressed where a sample shows that it pays, which draws seldom do.
    """
    groups = groups_of(idata)
    attrs = {**idata.attrs, "format_version": FORMAT_VERSION}
    with _staging(path) as (target, scratch):
        xr.Dataset(attrs=_storable(attrs)).to_netcdf(scratch, engine="netcdf4")
        for name, group in groups.items():
            group = group.drop_encoding()
            group.attrs = _storable(group.attrs)
            encoding = {key: _encoding(variable) for key, variable in group.data_vars.items()}
            group.to_netcdf(scratch, mode="a", group=name, engine="netcdf4", encoding=encoding)
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    return Path(path)


def _storable(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes that NetCDF cannot hold, such as a user's dict or None, become JSON text."""

    def plain(value: Any) -> bool:
        array = np.asarray(
            value if isinstance(value, int | float | np.generic | np.ndarray) else None
        )
        return isinstance(value, str) or (array.dtype.kind in "iuf" and array.ndim <= 1)

    return {k: v if plain(v) else json.dumps(v, default=str) for k, v in attrs.items()}


def _encoding(variable: xr.DataArray) -> dict[str, Any]:
    if variable.ndim == 0 or variable.size == 0 or variable.dtype.kind not in "biuf":
        return {}
    # Chunks span every draw of a few coefficients, which is how the reductions read.
    chunks, room = [], _CHUNK
    for size in variable.shape:
        chunks.append(max(1, min(size, room)))
        room //= chunks[-1]
    encoding = {"chunksizes": tuple(chunks), "fletcher32": True}
    corner = variable[tuple(slice(max(1, int(4096 ** (1 / variable.ndim)))) for _ in chunks)].values
    raw = np.ascontiguousarray(corner).reshape(-1, 1).view(np.uint8)
    for shuffle, data in ((False, raw.tobytes()), (True, raw.T.tobytes())):
        if variable.nbytes > 4096 and len(zlib.compress(data, 1)) < 0.75 * len(data):
            return {**encoding, "zlib": True, "complevel": 1, "shuffle": shuffle}
    return encoding


def load(path: PathLike, lazy: bool = False) -> Container:
    """Read a saved fit, or any other ArviZ NetCDF file.

    By default everything is read and the file is closed. With ``lazy=True`` the draws stay on disk
    as Dask arrays, and the reductions read them a few coefficients at a time.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {path}.")
    if lazy:
        _checks.optional_import("dask.array", "dask")
    opened: dict[str, xr.Dataset] = {}
    try:
        opened = xr.open_groups(file, engine="netcdf4", chunks={} if lazy else None)
        attrs = dict(opened["/"].attrs)
        _check_version(attrs, path)
        groups = {
            name.lstrip("/"): _as_saved(group if lazy and "draw" in group.dims else group.load())
            for name, group in opened.items()
            if name != "/"
        }
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged, or is not a NetCDF file "
            f"({getattr(error, 'strerror', None) or error})."
        ) from error
    finally:
        if not lazy:
            for group in opened.values():
                group.close()
    if not groups:
        raise InputError(f"{path} is a NetCDF file, but it holds no ArviZ groups.")
    return make_container(groups, attrs)


def _as_saved(group: xr.Dataset) -> xr.Dataset:
    """Labels as Python strings again, where the reader made fixed-width ones."""
    text = {name: c.astype(object) for name, c in group.coords.items() if c.dtype.kind == "U"}
    return group.assign_coords(text)


def _check_version(attrs: Mapping[str, Any], path: PathLike) -> None:
    version = attrs.get("format_version", FORMAT_VERSION)
    if not isinstance(version, Integral) or int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            "this release reads. Upgrade proxeb_arviz."
        )
