"""Putting another library's posterior in our layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._types import Container
from ..errors import InputError, listing
from ..results.container import read_fit, with_records
from ..results.fit import SAMPLE_DIMS
from .matching import match
from .sources import foreign_groups

_SHARED = ("observed_data", "constant_data", "calibration", "point_estimate")
_OF_ANY_MODEL = ("missing_code", "identifier", "leverage")


def align(
    other: Any,
    like: Container,
    var_name: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    intercept_name: str | None = None,
) -> Container:
    """Give another fit of the same data our fit's names, scale, MAP and geometry.

    Every reduction then runs on the other fit's draws. Its coefficients must be in the same units
    as the X that ``like`` was given. The MAP stays ours, which ``attrs["map_source"]`` records; if
    the other prior is very different, consider ``select(..., anchor="median")``.

    Parameters
    ----------
    other : object
        An ArviZ container or Dataset, as from PyMC, nutpie, bambi or ``read_cmdstan``; a
        PyStan, CmdStanPy or NumPyro result; or a dict of arrays shaped (chain, draw, ...).
    like : Container
        A fit of ours.
    var_name : str, list or mapping, optional
        The coefficient vector, or a scalar variable for each coefficient. By default it is
        ``beta``, or else the only thing that fits. Names are matched where both fits have them, and
        positions only where one has none.
    intercept_name : str, optional
        By default ``intercept`` or ``Intercept``. Scalars named ``sigma`` and ``nu`` are kept
        too, for predictions.

    Returns
    -------
    Container
        The other fit's draws in our layout.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> theirs = {"w": idata.posterior["beta"].values}
    >>> pe.align(theirs, like=idata).attrs["aligned_from"]
    'dict: w, by position'
    """
    fit, groups = read_fit(like), foreign_groups(other)
    source, names = groups["posterior"], fit.problem.encoding.names
    source = source[[name for name, v in source.items() if set(SAMPLE_DIMS) <= set(v.dims)]]
    if not source.data_vars:
        raise InputError("The other posterior has no variable with the dimensions chain and draw.")
    scalars = [name for name, variable in source.items() if variable.ndim == 2]
    if intercept_name is not None and intercept_name not in scalars:
        raise InputError(
            f"{intercept_name!r} is not among the scalar variables {listing(scalars)}."
        )
    options = [n for n in ("intercept", "Intercept") if n in scalars and n not in names]
    extras = {"intercept": intercept_name or next(iter(options), None)}
    extras |= {name: name for name in ("sigma", "nu") if name in scalars and name not in names}
    extras = {ours: theirs for ours, theirs in extras.items() if theirs is not None}
    found = match(
        source,
        names,
        fit.problem.encoding.named,
        var_name,
        {*options, *map(str, extras.values())},
    )

    coords = {dim: source[dim].values for dim in SAMPLE_DIMS}
    variables = {"beta": found.draws.astype(float)}
    variables |= {
        ours: source[theirs].variable.transpose(*SAMPLE_DIMS).astype(float)
        for ours, theirs in extras.items()
    }
    library = source.attrs.get("inference_library", type(other).__name__)
    attrs = fit.attrs | {
        "aligned_from": f"{library}: {found.how}",
        "map_source": "borrowed from the proxeb_arviz fit that this was aligned to",
    }
    if fit.model.prior.point_mass and variables["beta"].all():  # These draws have no zeros.
        attrs["decision_rule"] = "gates"
    records = {name: fit.records[name] for name in ("settings", "parts", "encoding")}
    findings = [f for f in fit.records.get("data_findings", ()) if f["code"] in _OF_ANY_MODEL]
    records |= {"data_warnings": [], "data_findings": findings}
    aligned = {
        "posterior": xr.Dataset(variables, {**coords, "coef": fit.names}),
        **{name: fit.groups[name] for name in _SHARED if name in fit.groups},
    }
    if "sample_stats" in groups:
        aligned["sample_stats"] = groups["sample_stats"]
    for name in ("log_likelihood", "posterior_predictive"):
        if name in groups and "observed_data" in aligned:
            aligned |= _pointwise(name, groups, aligned["observed_data"]["y"])
    return with_records(aligned, attrs, records)


def _pointwise(name: str, groups: dict[str, xr.Dataset], y: xr.DataArray) -> dict[str, xr.Dataset]:
    """The group under our names, if just one of its variables runs over our observations."""
    fitting = [
        v
        for v in groups[name].values()
        if v.ndim == 3 and v.size == y.size * np.prod([v.sizes[d] for d in SAMPLE_DIMS])
    ]
    if len(fitting) != 1:
        return {}
    seen = groups.get("observed_data", xr.Dataset()).get(fitting[0].name)
    if seen is not None and not np.allclose(
        seen.values.ravel(), y.values, rtol=1e-5, atol=1e-6 * float(y.std())
    ):
        raise InputError(
            "The other fit observed a different response, or the same in another order."
        )
    values = fitting[0].transpose(*SAMPLE_DIMS, ...)
    own = {dim: values[dim].values for dim in SAMPLE_DIMS}
    return {
        name: xr.Dataset(
            {"y": ((*SAMPLE_DIMS, "obs"), values.data.astype(float))},
            {**own, "obs": y["obs"].values},
        )
    }
