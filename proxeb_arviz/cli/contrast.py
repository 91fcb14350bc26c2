"""The ``contrast`` subcommand: table adjusted means, their differences and their ratios."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common import checks
from .._common.types import Container
from ..contrasts.contrast import contrast
from ..decisions.scale import mean_words
from ..results.container import read_fit
from ..results.draws import SAMPLE_DIMS
from ..results.fit import Fit
from .new_rows import named_in, predictable_rows, read_new_rows

_BESIDE = ("offset", "trials", "strata", "weights")


def contrast_of(idata: Container, args: Namespace) -> xr.Dataset:
    fit = read_fit(idata)
    beside: dict[str, Any] = {name: getattr(args, name) for name in _BESIDE}
    rows = None
    if args.file is not None:
        frame = read_new_rows(fit, args, [*named_in(beside), *filter(None, [args.by])])
        rows = frame[predictable_rows(fit, frame, beside)]
    values = None if args.values is None else args.values.split(",")
    options = {"by": args.by, "time": args.time, "shrunk": args.shrunk, "accept": args.accept}
    return contrast(idata, args.column, rows, values=values, **options, **beside)


def contrast_table(found: xr.Dataset, prob: float) -> pd.DataFrame:
    """A row for each quantity, value and subgroup, with its median and its interval."""
    tail = (1 - checks.fraction("--ci-prob", prob)) / 2
    parts = {}
    for name, draws in found.items():
        draws = draws.rename({"comparison": "value"} if "comparison" in draws.dims else {})
        index = draws.isel(chain=0, draw=0).to_series().index
        values = draws.transpose(*SAMPLE_DIMS, *index.names).values.reshape(-1, len(index))
        quantiles = np.quantile(values, [0.5, tail, 1 - tail], axis=0).T
        parts[name] = pd.DataFrame(quantiles, index, ["estimate", "lower", "upper"])
    return pd.concat(parts, names=["quantity"])


def contrast_meanings(fit: Fit, found: xr.Dataset, prob: float) -> str:
    what = mean_words(fit, found.attrs.get("time"))
    parts = [f"mean is the {what}, on average, if every row had that {found.attrs['column']}"]
    if "restricted_mean" in found:
        parts.append("restricted_mean is the mean time until then without an event")
    if "difference" in found:
        parts.append(f"a difference or a ratio is against {found['value'].values[0]}")
    return f"Here {'; '.join(parts)}. Each is a median, with its {100 * prob:g}% interval."
