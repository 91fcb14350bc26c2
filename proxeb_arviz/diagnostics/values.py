"""Checks of the data's values, which need no model."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from .._common.doubt import Doubt
from .._common.refusal import grave_doubt
from .._common.types import Array
from ..advice import use
from ..data.checks.missing_codes import code_doubt, is_coded, is_usual_code, zeros_stand_apart
from ..data.columns.interpretation import is_identifier_name
from ..errors import listing
from .inspection import FALSE_ALARM, Inspection, data_check

_MOST_COLUMNS = 2000  # To look at one by one.
_LOPSIDED = 1.2
_DISAGREES = 2.0  # In sds, the residual from which a row contradicts the others.
_HIDDEN = 2.5  # The z score from which a column may matter without its far values.
_LARGE_ROW = 2.0  # In sds, how far a large row's typical value lies from its column's mean.
_FEWEST_COLUMNS = 5  # By which to judge the size of a row.
_NARROWEST = 2  # The range of genotypes, of which there may be very many.


def coded_cells(data: Inspection) -> dict[int, float]:
    """The code in each column that seems to hold one."""
    design = data.design
    low, high = data.extremes
    mean = np.append(design.x_mean, data.y.mean())
    variance = np.append(design.x_sd, data.y.std()) ** 2
    # A heap at one end leaves the mean near the other. With two values alone, this ratio is 1.
    with np.errstate(all="ignore"):
        has_third_value = (high - mean) * (mean - low) / variance > 1 + 1e-6
    found = {}
    for end, other in ((low, high), (high, low)):
        is_lopsided = np.abs(end - mean) > _LOPSIDED * np.abs(other - mean)
        is_heap = has_third_value & is_lopsided & (high - low > _NARROWEST)
        suspects = np.flatnonzero((is_usual_code(end) | is_heap) & (low < high))
        for j in suspects[:_MOST_COLUMNS]:
            if is_coded(data.values(j), end[j]):
                found[int(j)] = float(end[j])
    return found


@data_check
def missing_codes(data: Inspection) -> Iterator[Doubt]:
    found = coded_cells(data)
    for code in dict.fromkeys(found.values()):
        first, *others = (j for j in found if found[j] == code)
        rows = np.flatnonzero(data.values(first) == code)
        titles = ([*data.names, "the response"][j] for j in others)
        yield code_doubt(code, f"{data.title(first)}, {data.rows_named(rows)},", listing(titles))


@data_check
def zeros_for_missing(data: Inspection) -> Iterator[Doubt]:
    design = data.design
    if design.n < 15:
        return
    low, high = data.extremes
    clear = np.append(design.x_mean > 1.4 * design.x_sd, data.model.likelihood.additive_noise)
    suspects = np.flatnonzero((low == 0) & (high > 0) & clear)[:_MOST_COLUMNS]
    found = [j for j in suspects if zeros_stand_apart(data.values(j))]
    if found:
        rows = np.flatnonzero(data.values(found[0]) == 0)
        titles = [*data.names, "the response"]
        yield grave_doubt(
            "missing_code",
            f"The value 0 in {data.title(found[0])}, {data.rows_named(rows)}, is far below the "
            "other values and looks like a code for missing."
            + (f" It is also in {listing(titles[j] for j in found[1:])}." if found[1:] else ""),
            "If it is one, mark those cells alone as missing, and use " + use(missing="drop") + ".",
        )


@data_check
def identifiers(data: Inspection) -> Iterator[Doubt]:
    for j, name in enumerate(data.names):
        if is_identifier_name(name):
            values = data.values(j)
            if not (values % 1).any() and len(np.unique(values)) > min(20, 0.9 * len(values)):
                yield grave_doubt(
                    "identifier",
                    f"Column {name!r} looks like an identifier, and not a predictor.",
                    "If it is one, use " + use(drop=name) + ".",
                )


def _isolated(values: Array, columns: int) -> Array:
    """Up to three rows far above all the others, and further than a lognormal tail would reach."""
    if len(np.unique(values)) < 5:  # Indicators and genotypes.
        return np.zeros(0, int)
    lowest, middle, upper = np.quantile(values, [0, 0.5, 0.84])
    if not middle < upper:  # Rare counts.
        return np.zeros(0, int)
    top = np.argsort(-values)[:4]
    distance = values[top] - middle
    reach = np.sqrt(2 * np.log(len(values) * columns)) + 1
    least = max(13, -special.stdtrit(len(values) - 4, FALSE_ALARM / len(values) / columns))
    origin = min(lowest, middle - (upper - middle) / 2)
    for count in range(1, 4 if len(values) >= 40 else 2):
        spread = max(upper - middle, np.delete(values, top[:count]).std())
        if distance[count - 1] > max(3 * distance[count], least * spread):
            far = np.log((values[top[count - 1]] - origin) / (middle - origin))
            if far > reach * np.log((upper - origin) / (middle - origin)):
                return top[:count]
    return np.zeros(0, int)


def _may_mislead(data: Inspection, j: int, rows: Array) -> bool:
    """Whether a column's far values may be slips that move its coefficient.

    They are not if their rows are large in most columns, or agree with the fit of the other rows;
    or if the column shows no effect with them or without them.
    """
    design = data.design
    values = data.rows.X[rows].toarray() if sparse.issparse(data.rows.X) else data.rows.X[rows]
    distances = (np.abs(values - design.x_mean) / np.maximum(design.x_sd, 1e-300))[:, ~design.fixed]
    if distances.shape[1] >= _FEWEST_COLUMNS and np.median(distances, axis=1).min() > _LARGE_ROW:
        return False
    if not data.has_residuals:
        return True
    if j not in data.support:
        return _may_hide_an_effect(data, j, rows)
    return bool(np.abs(data.residuals[rows]).max() > _DISAGREES) or len(rows) > 1


def _may_hide_an_effect(data: Inspection, j: int, rows: Array) -> bool:
    """Whether a column that a sparse fit left out follows its residuals, but for these rows."""
    values = np.delete(data.values(j), rows)
    centred = values - values.mean()
    score = centred @ np.delete(data.residuals, rows)
    return bool(abs(score) > _HIDDEN * np.linalg.norm(centred))


@data_check
def leverage(data: Inspection) -> Iterator[Doubt]:
    design = data.design
    p = len(data.names)
    if design.n < 15:
        return
    low, high = (end[:p] - design.x_mean for end in data.extremes)
    share = (np.maximum(high, -low) / np.maximum(design.x_sd, 1e-300)) ** 2 / design.n
    share[design.fixed] = 0
    coded = coded_cells(data)
    share[list(set(coded) - {p})] = 0
    remedy = "Check it for a slip in entry or units; if it is right, transform the column."
    suspects = np.argsort(-share)[:_MOST_COLUMNS]
    suspects = suspects[share[suspects] > max(0.05, min(0.25, 40 / design.n))]
    found = []
    for j in suspects:
        values = data.values(j)
        rows = _isolated(values if high[j] > -low[j] else -values, p)
        if len(rows):
            found.append((j, rows, values[rows[0]]))
    if found:
        others = [data.names[j] for j, *_ in found[1:]]
        j, rows, value = found[0]
        doubt = grave_doubt if any(_may_mislead(data, *cell[:2]) for cell in found) else Doubt
        yield doubt(
            "leverage",
            f"The value {value:g} in {data.title(j)}, {data.rows_named(rows)}, lies so far from "
            "the others that it has extreme leverage: it all but decides that coefficient."
            + (f" There are such values in {listing(others)} too." if others else ""),
            remedy,
        )
    elif data.has_residuals and data.judged.sum() >= 15 and not coded:
        odds = data.judged * data.leverage / np.maximum(1 - data.leverage, 1e-7)
        second, first = np.argsort(odds)[-2:]
        if odds[first] > max(25 * odds[second], 1):
            doubt = grave_doubt if abs(data.residuals[first]) > _DISAGREES else Doubt
            yield doubt(
                "leverage",
                f"The predictors of {data.rows_named([first])} are unlike any other row's, which "
                f"gives it extreme leverage ({data.leverage[first]:.2f}).",
                "Check it for a slip in entry or units, and try the fit without it.",
            )


@data_check
def two_valued_response(data: Inspection) -> Iterator[Doubt]:
    if data.model.likelihood.additive_noise and data.two_valued and data.design.n > 5:
        low, high = (end[-1] for end in data.extremes)
        yield Doubt(
            "binary_response",
            f"The response has only two values, {low:g} and {high:g}, so its noise is not normal: "
            "the intervals are rough, and predictions can fall outside that range.",
            "Use " + use(family="bernoulli") + ", which is logistic regression.",
        )
