"""A fit's request, as an attribute and some variables of its ``constant_data``."""

import json
from collections.abc import Collection
from typing import Any

import xarray as xr

from ...data.formulas.observing import KeptFormula
from ...data.request import NOT_KEPT, Request
from ..fit import Fit
from .arrays import ArrayStore
from .values import Unstorable, read_value, write_value


def with_request(constants: xr.Dataset, fit: Fit, request: Request) -> xr.Dataset:
    """Add the request to the constants. Its seed is left out, as the fit's attributes have that."""
    store = ArrayStore(fit)
    kept = {}
    not_kept = []
    for name, value in request.changed(random_seed=None).arguments.items():
        store.argument = name
        try:
            kept[name] = write_value(value, store)
        except Unstorable:
            not_kept.append(name)
    record = json.dumps({"kept": kept, "not_kept": not_kept})
    return constants.assign(store.variables).assign_attrs(request=record)


def recorded_argument(fit: Fit, name: str) -> Any:
    """Read one argument of a fit's request. It is None if that was left out or was not kept."""
    constants = fit.groups.get("constant_data", xr.Dataset())
    kept = json.loads(constants.attrs.get("request", "{}")).get("kept", {})
    return read_value(kept[name], ArrayStore(fit, constants.variables)) if name in kept else None


def recorded_request(fit: Fit, but: Collection[str] = ()) -> Request | None:
    """Read the request of a fit, if it has one. The arguments in ``but`` are left unread."""
    constants = fit.groups["constant_data"]
    if "request" not in constants.attrs:
        return None
    record = json.loads(constants.attrs["request"])
    store = ArrayStore(fit, constants.variables)
    arguments: dict[str, Any] = dict.fromkeys(record["not_kept"], NOT_KEPT)
    for name, value in record["kept"].items():
        is_read = value is None or name not in but
        arguments[name] = read_value(value, store) if is_read else NOT_KEPT
    if isinstance(arguments["X"], str):  # Whatever wrote the file, its formula is not trusted.
        arguments["X"] = KeptFormula(arguments["X"])
    return Request.of(**arguments).changed(random_seed=fit.seed)
