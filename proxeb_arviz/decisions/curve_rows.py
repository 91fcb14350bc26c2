"""One row in a table of effects for each curve, whose columns mean nothing one by one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.types import Array
from .._common.words import number
from ..data.encoding.gaps import encoded
from ..errors import InputError
from ..prediction.fitted_table import fitted_table, seen_values
from ..results.fit import Fit


class CurveRow(NamedTuple):
    """A predictor's effect at its upper quartile, against that at its lower one."""

    column: str  # Of the user's table.
    members: list[str]  # The coefficients that are made from that column alone.
    weights: Array  # How much each of their columns grows between the quartiles.
    quartiles: Array

    @property
    def comparison(self) -> str:
        lower, upper = map(number, self.quartiles)
        return f"{upper} against {lower}"


def quartiles_of(values: Array) -> Array:
    """The lower and the upper quartile; or if those are tied, the quartiles of the values."""
    quartiles = np.quantile(values, [0.25, 0.75])
    return quartiles if np.ptp(quartiles) else np.quantile(np.unique(values), [0.25, 0.75])


def curve_rows(fit: Fit | None) -> dict[str, CurveRow]:
    """The rows by their names. A fit that cannot make its columns again has none."""
    names = {} if fit is None else fit.problem.encoding.curved
    if fit is None or not names:
        return {}
    encoding = fit.problem.encoding
    places = [encoding.columns.index(column) for column in names]
    try:
        table = fitted_table(fit, "A curve")
        pair = table[[0, 0]]
        pair[:, places] = np.transpose([quartiles_of(seen_values(fit, table, j)) for j in places])
        (growth,) = np.diff(encoded(pair, encoding), axis=0)
    except InputError:
        return {}
    growth = pd.Series(growth, encoding.names)
    members = encoding.own_terms
    return {
        name: CurveRow(column, members[column], growth[members[column]].to_numpy(), pair[:, j])
        for (column, name), j in zip(names.items(), places, strict=True)
    }


def row_names(coefficients: pd.Index, rows: dict[str, CurveRow]) -> pd.Series:
    """The name of the row that stands for each coefficient."""
    of_members = {member: name for name, row in rows.items() for member in row.members}
    return pd.Series([of_members.get(name, name) for name in coefficients], coefficients, object)
