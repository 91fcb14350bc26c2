"""The ``predict`` subcommand: table the predictions of new rows, and say what they are."""

from argparse import Namespace
from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from .._common import checks
from .._common.doubt import announce
from .._common.refusal import accepted_codes, refuse_grave
from ..decisions.scale import response_of
from ..prediction.new_rows import new_rows
from ..prediction.predict import predictions
from ..results.fit import Fit
from . import data
from .new_rows import named_in, predictable_rows, read_new_rows

_VALUES = 2**23  # Draws times rows held at once.


def prediction_table(fit: Fit, args: Namespace) -> pd.DataFrame:
    """Predict each row of the file, with intervals. An incomplete row's cells are left empty."""
    tail = (1 - checks.fraction("--ci-prob", args.ci_prob)) / 2
    columns = {c.name: getattr(args, c.name) for c in data.ROW_COLUMNS if c.for_new_rows}
    frame = read_new_rows(fit, args, named_in(columns))
    complete = predictable_rows(fit, frame, columns)
    rows = new_rows(fit, frame[complete], columns, fit.seed)
    refuse_grave(rows.doubts, accepted_codes(args.accept))
    announce(rows.doubts)

    has_numbers = fit.model.likelihood.response.holds == "numbers"
    chances = ["survival"] if fit.competing is None else ["survival", "risk"]
    values_per_row = fit.beta[..., 0].size * (1 + len(np.atleast_1d(args.times or [])))
    values_per_row *= max(1, len(fit.model.likelihood.categories))
    size = max(1, _VALUES // values_per_row)
    parts = []
    count = len(rows.labels)
    for index in np.split(np.arange(count), range(size, count, size)):
        result = predictions(fit, rows.at(index), times=args.times)
        parts.append(_summarised(result, tail, has_numbers, chances))
    table = pd.concat(parts).set_axis(np.flatnonzero(complete))
    return table.reindex(range(len(frame))).set_axis(frame.index.rename("row"))


def column_meanings(fit: Fit, columns: Collection[str], prob: float) -> str:
    """Say what each column of the ``prediction_table`` is."""
    response = response_of(fit)
    interval = f"{100 * prob:g}% interval"
    family = fit.model.likelihood
    if family.categories:
        parts = [f"probability_LEVEL is the probability that {response} is at that level"]
    else:
        parts = [
            f"mean is {family.prediction_words(response)}",
            "map is the same at the point estimate",
        ]
    if any(name.startswith("survival_") for name in columns):
        parts.append("survival_TIME is the probability of no event by that time")
    if any(name.startswith("risk_") for name in columns):
        parts.append("risk_TIME is that of the event itself, allowing for the competing one")
    parts.append(f"a name with _lower or _upper is an end of the {interval} of that column")
    if "y_lower" in columns:
        parts.append(f"y_lower to y_upper is the {interval} for one new value of {response}")
    return f"Here {'; '.join(parts)}."


def _summarised(
    result: xr.Dataset, tail: float, has_numbers: bool, chances: list[str]
) -> pd.DataFrame:
    """Reduce draws to means and intervals. Only a numeric response gets a predictive interval."""

    def interval(name: str, draws: xr.DataArray) -> dict[str, np.ndarray]:
        lower, upper = np.quantile(draws.values, [tail, 1 - tail], axis=(0, 1))
        return {f"{name}_lower": lower, f"{name}_upper": upper}

    def mean(name: str) -> xr.DataArray:
        given = result.get(f"{name}_mean")
        return result[name].mean(("chain", "draw")) if given is None else given

    if "category" in result.dims:
        table = {}
        for level in result["category"].values:
            chance = result["mu"].sel(category=level)
            table[f"probability_{level}"] = mean("mu").sel(category=level).values
            table |= interval(f"probability_{level}", chance)
        return pd.DataFrame(table)

    table = {"map": result["mu_map"].values, "mean": mean("mu").values}
    table |= interval("mean", result["mu"])
    if "y" in result and has_numbers:
        table |= interval("y", result["y"])
    for kind in chances if "time" in result.dims else ():
        for time in np.unique(result["time"]):
            name = f"{kind}_{time:g}"
            place = np.argmax(result["time"].values == time)
            table[name] = mean(kind).isel(time=place).values
            table |= interval(name, result[kind].isel(time=place))
    return pd.DataFrame(table)
