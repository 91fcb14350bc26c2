"""Any argument of ``fit`` as JSON and arrays, and back. Reading one never runs code from a file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..._common.doubt import Doubt
from ...data.checks.dropped import Dropped
from ...data.columns.events import Equals
from ...data.constraints.constraints import Bounds, Each, HardConstraint, SoftConstraint, Sum
from ...data.encoding.preparation import Preparation, Unprepared
from ...data.formulas.observing import KeptFormula
from ...data.from_sums import SufficientStatistics
from ...data.request import NOT_KEPT
from ...data.tables.named_table import NamedTable, Unlabelled
from ...families.student_t.family import StudentT
from ...finemapping.correlations import Correlations
from ...finemapping.ld_matrix import Reading
from ...finemapping.summary_statistics import MatchedSummaries
from ...inference.sampler import Sampler, from_settings
from ...inference.sapg import SAPG
from ...model.family.likelihood import Likelihood
from ...model.prior.prior import Prior
from ...priors.adaptive import AdaptiveLaplace
from ...priors.elastic_net import ElasticNet
from ...priors.group_laplace import GroupLaplace
from ...priors.laplace import Laplace
from ...priors.spike_slab.prior import SpikeSlab
from .arrays import ArrayStore, Record
from .frames import plain_scalar, read_frame, read_index, write_frame, write_index

#: The only classes that a file can have built, apart from families and samplers.
_CLASSES = (
    Laplace, AdaptiveLaplace, ElasticNet, GroupLaplace, SpikeSlab, StudentT, SAPG,
    HardConstraint, SoftConstraint, Bounds, Sum, Each,
    Unprepared, Preparation, NamedTable, Unlabelled, Equals, KeptFormula,
    SufficientStatistics, MatchedSummaries, Correlations, Reading, Dropped,
)  # fmt: skip
_BY_NAME: dict[str, Any] = {kind.__name__: kind for kind in _CLASSES}


class Unstorable(Exception):
    """The value is code, or holds some."""


def write_value(value: Any, store: ArrayStore) -> Any:
    """Describe a value as JSON. Any but a scalar or a list becomes a record that has a "kind"."""

    def each(values: Iterable[Any]) -> list[Any]:
        return [write_value(item, store) for item in values]

    if type(value) is str:  # Such as each of very many columns' names.
        return value
    if isinstance(value, Correlations):
        value = value.compact()
    if type(value) in _CLASSES or isinstance(value, Likelihood):
        kind = "family" if isinstance(value, Likelihood) else "object"
        given = {name: write_value(item, store) for name, item in _fields_of(value).items()}
        return {"kind": kind, "class": type(value).__name__, "fields": given}
    if isinstance(value, Sampler):
        return {"kind": "sampler", "settings": value.settings()}
    if isinstance(value, Doubt):
        return {"kind": "doubt", **value.to_json()}
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index | xr.DataArray):
        return _write_labelled(value, store)
    if isinstance(value, Mapping):
        return {"kind": "mapping", "keys": each(value), "values": each(value.values())}
    if isinstance(value, tuple):
        return {"kind": "tuple", "items": each(value)}
    if value is NOT_KEPT or isinstance(value, Prior | Iterator) or callable(value):
        raise Unstorable
    if sparse.issparse(value):
        return {"kind": "array", **store.write(value)}
    if hasattr(value, "__array__") and not np.isscalar(value):
        array = np.asarray(value)
        if array.dtype.kind in "biuf" and array.ndim:
            return {"kind": "array", **store.write(array)}
        return write_value(array.tolist(), store)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return each(value)
    return plain_scalar(value)


def read_value(record: Any, store: ArrayStore) -> Any:
    def each(records: Iterable[Any]) -> list[Any]:
        return [read_value(item, store) for item in records]

    if isinstance(record, list):
        return each(record)
    if not isinstance(record, dict):
        return record
    match record["kind"]:
        case "object" | "family":
            is_family = record["kind"] == "family"
            kind = Likelihood.named(record["class"]) if is_family else _BY_NAME[record["class"]]
            return kind(**dict(zip(record["fields"], each(record["fields"].values()), strict=True)))
        case "sampler":
            return from_settings(record["settings"])
        case "doubt":
            return Doubt.from_json(record)
        case "mapping":
            return dict(zip(each(record["keys"]), each(record["values"]), strict=True))
        case "tuple":
            return tuple(each(record["items"]))
        case "array":
            return store.read(record)
    return _read_labelled(record, store)


def _fields_of(value: Any) -> dict[str, Any]:
    """The arguments that would build a dataclass or a named tuple again."""
    if not is_dataclass(value):
        return value._asdict()
    return {item.name: getattr(value, item.name) for item in fields(value) if item.init}


def _write_labelled(value: Any, store: ArrayStore) -> Record:
    if isinstance(value, pd.Index):
        return {"kind": "index", **write_index(value, store)}
    if isinstance(value, xr.DataArray):
        indexes = {
            dim: write_index(value.indexes[dim], store)
            for dim in value.dims
            if dim in value.indexes
        }
        values = write_value(value.values, store)
        return {"kind": "data array", "dims": value.dims, "indexes": indexes, "values": values}
    index = write_index(value.index, store)
    if isinstance(value, pd.Series):
        values = write_frame(value.to_frame(name=0), store)
        return {"kind": "series", "name": write_value(value.name, store), "index": index, **values}
    columns = write_index(value.columns, store)
    return {"kind": "frame", "columns": columns, "index": index, **write_frame(value, store)}


def _read_labelled(record: Record, store: ArrayStore) -> Any:
    if record["kind"] == "index":
        return read_index(record, store)
    if record["kind"] == "data array":
        indexes = {dim: read_index(index, store) for dim, index in record["indexes"].items()}
        return xr.DataArray(read_value(record["values"], store), indexes, record["dims"])
    frame = read_frame(record, store).set_axis(read_index(record["index"], store))
    if record["kind"] == "series":
        return frame[0].rename(read_value(record["name"], store))
    return frame.set_axis(read_index(record["columns"], store), axis=1)
