"""Bringing a container of an older format up to date. Nothing is removed."""

import json

import numpy as np
import pandas as pd

from ..data.encoding import Encoding
from ..data.tables import default_names
from .arrangement import Groups, is_ours, positions

FORMAT_VERSION = 2


def upgraded(groups: Groups) -> Groups:
    if is_ours(groups) and "parts" not in groups["posterior"].attrs:
        return _from_format_1(groups)
    return groups


def _from_format_1(groups: Groups) -> Groups:
    """Format 1 named no parts, and had no ridge, fitted order or named chain state."""
    posterior, constants, calibration = (
        groups[n] for n in ("posterior", "constant_data", "calibration")
    )

    def old(name: str) -> dict:
        return json.loads(posterior.attrs.get(name, "{}"))

    settings, encoding, plan = old("settings"), old("encoding"), old("sampler_plan")
    prior, rate = settings["prior"], settings["learning_rate"]
    parts = {
        "design": {"kind": "Design", "intercept": settings["intercept"]},
        "likelihood": {
            "kind": "Loss" if rate else "Normal",
            "requested": rate**-0.5 if rate else settings["sigma"],
        },
        "prior": {
            "kind": "CallbackPenalty" if prior["custom"] else "Penalty",
            "estimate_ratio": prior["estimate_ratio"],
            "adaptive": prior["name"] == "AdaptiveLaplace",
        },
        "support": {"kind": "Support"},
        "calibration": {"kind": "Calibration"},
        "estimate": {"kind": "PointEstimate"},
    }
    if counts := old("log_proportions"):
        encoding["preparation"] = {
            "counts": counts["columns"],
            "pseudocount": counts["pseudocount"],
        }
    records = {"parts": parts, "encoding": encoding}
    if plan:  # An aligned fit has none.
        smooths, adapts = "moreau" in plan, settings["sampler"].get("update") == "auto"
        states = old("chain_state")
        for state in states:
            step, state["tuned_steps"] = state.pop("pace")
            state |= {"step_size": step} if step else {}
        plan = {"slow_columns" if key == "traders" else key: value for key, value in plan.items()}
        traits = (["smooths"] if smooths else []) + (["adapts"] if adapts else [])
        records |= {"sampler_plan": plan, "chain_state": states, "sampler_traits": traits}  # type: ignore[dict-item]

    if "X_value" in constants and "obs" in groups["observed_data"].dims:
        constants = constants.assign_coords(obs=groups["observed_data"]["obs"])
    if "coef" in constants.dims:  # The names tell the order, even if another reader changed it.
        names = constants.indexes["coef"]
        fitted = Encoding.from_record(encoding, names, settings["intercept"]).names
        place = pd.Index(fitted if encoding["named"] else default_names(len(names))).get_indexer(
            names
        )
        constants = (
            constants.assign(coef_position=("coef", place)) if (place >= 0).all() else constants
        )
    attrs = {"format_version": FORMAT_VERSION, **{n: json.dumps(r) for n, r in records.items()}}
    return groups | {
        "posterior": posterior.assign_attrs(attrs),
        "constant_data": positions(constants),
        "calibration": calibration.assign(penalty_ridge=np.sign(calibration["penalty_weight"])),
    }
