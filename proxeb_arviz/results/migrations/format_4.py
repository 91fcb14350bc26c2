"""From format 4 to format 5, which spells out what older files left to a default."""

import json
from typing import Any

import numpy as np

from ..._common.doubt import data_doubt
from ..._common.types import Array
from ..._runtime.random import stream
from ...data.problem import Problem
from ...imputation.imputer import Imputer, RowLikelihood
from ...imputation.sample import Sample
from ..draws import Groups
from ..fit import Fit

_FILLING_ROUNDS = 10
_TOLL = 12.0  # In log odds, for each multiple of the noise's variance that it stood in for.


def from_format_4(groups: Groups) -> Groups:
    """The request is not added here. ``recovered_request`` works it out when it is needed."""
    posterior = groups["posterior"]
    attrs: dict[str, Any] = {"decision_rule": "gates", "adaptations": "[]", **posterior.attrs}
    attrs["format_version"] = 5
    parts = json.loads(attrs["parts"])
    if parts["likelihood"]["kind"] == "Cox":
        parts["likelihood"].setdefault("ties", "breslow")
    if "scores" in parts:
        kept = float(groups["calibration"]["noise_widening"])
        parts["scores"].setdefault(
            "whole_widening", kept * (1 + parts["scores"].get("toll", 0) / _TOLL)
        )
    settings = json.loads(attrs["settings"])
    settings.setdefault("standardize", bool((groups["constant_data"]["coef_scale"] != 1).any()))
    encoding = json.loads(attrs["encoding"])
    if "formula" in encoding:
        response = encoding["formula"]["text"].partition("~")[0].strip()
        encoding["titles"] = {**encoding.get("titles", {}), "y": response}
    records = {"parts": parts, "settings": settings, "encoding": encoding}
    if "data_findings" not in attrs:  # The earliest files are from before rows were checked.
        doubts = map(data_doubt, json.loads(attrs["data_warnings"]))
        records["data_findings"] = [doubt.to_json() for doubt in doubts]
        attrs["rows_unchecked"] = 1
    attrs |= {name: json.dumps(record) for name, record in records.items()}
    return groups | {"posterior": posterior.assign_attrs(attrs)}


def completed_table(problem: Problem) -> Array:
    """The table of an imputed fit. Older files lack it, so there the predictors fill each other."""
    gaps = problem.gaps
    assert gaps is not None
    if gaps.completed is not None:
        return gaps.completed
    sample = Sample(problem)
    imputer = Imputer(sample, sample.first_guess(), 1, stream(0, "imputation"))
    _, n, p = imputer.added.shape
    flat = RowLikelihood(np.zeros((1, p)), np.zeros((1, n)), lambda _, linear: 0 * linear)
    for _ in range(_FILLING_ROUNDS):
        imputer.redraw(flat, tuning=False)
    return imputer.table[0]


def has_unchecked_rows(fit: Fit) -> bool:
    """Whether a fit holds rows that no check has seen, so that ``diagnose`` should look now."""
    return "rows_unchecked" in fit.attrs and fit.model.design.X is not None and not fit.foreign
