"""From a fit to its container and back, in any format. See ``docs/container.md``."""

import json
from collections import defaultdict
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .. import families, priors  # noqa: F401  A file may name any of their parts.
from .._common.adaptation import Adaptation
from .._common.types import Container
from ..data.checks.dropped import Dropped
from ..data.encoding.encoding import Encoding
from ..data.encoding.gaps import Gaps
from ..data.problem import Problem
from ..data.treatment import Treatment
from ..errors import InputError, listing, sliced_away
from ..finemapping.z_scores import Scores
from ..inference.sapg import Calibration
from ..model.design import Design
from ..model.family.likelihood import Likelihood
from ..model.model import Model
from ..model.noise.pattern import NoisePattern
from ..model.parts import Part, Slot
from ..model.prior.penalty import Penalty
from ..model.random.random_effects import RandomEffects
from ..model.support.support import Support
from .centred import as_sampled, as_the_formula_means
from .competing import as_prefixed, competing_groups
from .draws import (
    CODE_HANDLE,
    FIXED_GROUPS,
    SAMPLE_DIMS,
    Groups,
    in_fitted_order,
    is_ours,
    positions,
)
from .fit import Fit, PointEstimate
from .groups import groups_of, make_container
from .migrations.upgrade import upgraded
from .request.record import with_request

#: The attributes that are JSON text, which is what NetCDF can hold of nested values.
RECORDS = (
    "settings", "parts", "encoding", "sampler_plan", "sampler_traits", "chain_state", "timings",
    "parameters", "data_warnings", "data_findings", "dropped", "adaptations",
)  # fmt: skip
_ORDER = ("observed_data", *FIXED_GROUPS)
_BY_ROW = (
    "X", "y", "weights", "sampling_weights", "cluster_index", "cluster_slope", "kinship",
    "incomplete", "completed", "relative_variance", "outlier_variance",
)  # fmt: skip
_SPARSE = ("value", "row", "column")


def write_fit(fit: Fit) -> Container:
    model = fit.model
    groups = defaultdict[Any, dict[Slot, Any]](dict)
    parts = {}
    for part in fit.parts:
        parts[part.role], variables = part.write(model.design.placement)
        for slot, value in variables.items():
            groups[slot.group][slot] = value
    labels = {
        "coef": fit.groups["posterior"].indexes["coef"],
        "obs": fit.problem.labels,
        "cluster": np.array(model.random.clusters, object),
        "source": np.array(model.random.names, object),
        "pair": np.array(model.random.pairs, object),
        "predictor": np.array(fit.problem.encoding.columns, object),
        "iteration": np.arange(len(fit.calibration.path)),
    }
    written = {name: _dataset(groups[name], labels) for name in sorted(groups, key=_ORDER.index)}
    written["constant_data"] = positions(written["constant_data"])
    if fit.request is not None:
        written["constant_data"] = with_request(written["constant_data"], fit, fit.request)
    if model.likelihood.is_discrete and "observed_data" in written:
        written["observed_data"] = written["observed_data"].astype(np.int64)
    records = fit.records | {
        "parts": parts,
        "encoding": fit.problem.encoding.record(),
        "dropped": [asdict(dropped) for dropped in fit.problem.dropped],
        "adaptations": [adaptation._asdict() for adaptation in fit.problem.adaptations],
    }
    if fit.competing is not None:
        written |= as_prefixed(groups_of(write_fit(fit.competing)))
    return with_records(fit.groups | written, fit.attrs, records)


def _dataset(values: dict[Slot, Any], labels: dict[str, Any]) -> xr.Dataset:
    variables = dict[str, Any]()
    attrs = {}
    for (name, dims, *_), value in values.items():
        if isinstance(value, str):
            attrs[name] = value
        elif sparse.issparse(value):
            entries = value.tocoo()
            pieces = zip(_SPARSE, (entries.data, entries.row, entries.col), strict=True)
            variables |= {f"{name}_{piece}": ("entry", array) for piece, array in pieces}
        elif name == "sufficient_X":
            variables[name] = dims, np.ascontiguousarray(value)
        else:  # A copy, because the caller may still own X.
            variables[name] = dims, np.array(value, float if name == "X" else None, order="C")
    used = {dim for slot in values for dim in slot.dims}
    return xr.Dataset(variables, {dim: labels[dim] for dim in labels if dim in used}, attrs)


def with_records(groups: Groups, attrs: dict[str, Any], records: dict[str, Any]) -> Container:
    """Build a container whose attributes include the records, as JSON.

    The root and the posterior both carry them, since slicing can drop the root's.
    """
    attrs = {**attrs, **{name: json.dumps(record) for name, record in records.items()}}
    groups = as_the_formula_means(groups, records["encoding"].get("centring", ()))
    return make_container({**groups, "posterior": groups["posterior"].assign_attrs(attrs)}, attrs)


def own_groups(idata: Container) -> Groups:
    groups = groups_of(idata)
    if not is_ours(groups):
        raise InputError(
            "This needs the data and calibration that pe.fit stores. For another library's fit, "
            "first call pe.align(other, like=our_fit)."
        )
    return as_sampled(upgraded(groups))


def read_fit(idata: Container, prior: Any = None) -> Fit:
    """Rebuild a fit from its container, in any format.

    A file holds no code, so a ``CustomPrior`` must be given again as ``prior``.
    """
    given = own_groups(idata)
    attrs = dict(given["posterior"].attrs)
    records = {name: json.loads(attrs.pop(name)) for name in RECORDS if name in attrs}
    groups = in_fitted_order(given, _other_labels(records["parts"]))
    names = _coefficients(groups, records["settings"]["coefficients"])
    rows = _fitted_rows(groups)
    encoding = Encoding.from_record(
        records["encoding"], names, records["settings"]["intercept"], attrs.get(CODE_HANDLE)
    )
    if encoding.names != names:
        raise sliced_away("coefficients")

    def variable(where: str, name: str) -> Any:
        group = groups.get(where, xr.Dataset())
        if name in _BY_ROW and rows is None:
            return None
        if f"{name}_value" in group:
            values, *index = (group[f"{name}_{piece}"].values for piece in _SPARSE)
            return sparse.csc_array((values, index), (len(rows), len(names)))
        if name not in group:
            return group.attrs.get(name)
        values = group.variables[name].values
        if where == "observed_data":
            return values.astype(float, copy=False)
        return values if values.ndim else values.item()

    def read(kind: type[Part]) -> Any:
        if kind.role not in records["parts"]:
            return None
        return kind.read(records["parts"][kind.role], variable, ~variable("constant_data", "fixed"))

    random = read(RandomEffects) or RandomEffects()
    model = Model(read(Design), read(Likelihood), read(Penalty), read(Support), random)
    if prior is not None:
        model = replace(model, prior=model.prior.with_code(prior))
    homes = {"coef": given["posterior"], "obs": given.get("observed_data", xr.Dataset())}
    order = {dim: group.indexes[dim] for dim, group in homes.items() if dim in group.indexes}
    dropped = [Dropped(**record) for record in records["dropped"]]
    problem = Problem(
        model,
        encoding,
        rows,
        dropped=dropped,
        summaries=read(Scores),
        treatment=read(Treatment),
        gaps=read(Gaps),
        pattern=read(NoisePattern),
        adaptations=tuple(Adaptation(**record) for record in records["adaptations"]),
    )
    fit = Fit(problem, read(Calibration), read(PointEstimate), groups, attrs, records, order)
    of_competing = competing_groups(given)
    if of_competing is None:
        return fit
    return replace(fit, competing=read_fit(make_container(of_competing, {})))


def fit_if_ours(idata: Container, var_name: str | None = None) -> Fit | None:
    """Read the fit, unless the draws in question are another library's or another variable's."""
    is_our_beta = is_ours(groups_of(idata)) and var_name in (None, "beta")
    return read_fit(idata) if is_our_beta else None


def _other_labels(parts: dict[str, Any]) -> dict[str, pd.Index]:
    """The labels of the dimensions that only some fits have, in their fitted order."""
    labels = {}
    if "random" in parts:
        random = RandomEffects.read(parts["random"], lambda *_: None, None)
        labels = {"cluster": random.clusters, "source": random.names, "pair": random.pairs}
    if "gaps" in parts:
        labels["predictor"] = parts["gaps"]["columns"]
    return {dim: pd.Index(labels[dim]) for dim in labels}


def _coefficients(groups: Groups, count: int) -> list[str]:
    """Return the coefficients' names, after checking that every group holds them all."""
    names, dims = groups["posterior"].indexes["coef"], groups["posterior"]["beta"].dims
    if dims != (*SAMPLE_DIMS, "coef"):
        raise InputError(
            f"beta must have the dimensions chain, draw and coef, not {listing(dims)}."
        )
    same = all(groups[name].indexes["coef"].equals(names) for name in FIXED_GROUPS)
    if not (same and names.is_unique and len(names) == count):
        raise sliced_away("coefficients")
    return list(map(str, names))


def _fitted_rows(groups: Groups) -> Any:
    """The labels of the rows, or None unless they are all there."""
    constants = groups["constant_data"]
    labels = groups.get("observed_data", xr.Dataset()).indexes.get("obs")
    if labels is None or not labels.is_unique or len(labels) != constants["n_obs"]:
        return None
    return labels.to_numpy() if labels.equals(constants.indexes.get("obs", labels)) else None
