"""Numbers that stand for a missing value, known by how they stand apart from their column."""

import numpy as np

from ..._common.doubt import Doubt
from ..._common.refusal import grave_doubt
from ..._common.types import Array
from ...advice import use

_RUNS = [int(digit * length) for digit in "789" for length in range(2, 11)]
_NINES = [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 97, 98, 997, 998, 9997, 9998]
_LIMITS = [32767, 32768, 65535, 2**31 - 1, 2**31]
_SIZES = np.array([9, *_RUNS, *_NINES, *_LIMITS], np.float32)
_CODES = np.unique(np.r_[-_SIZES, np.float32(-1), _SIZES])

# The gap between a code and a column's other values is measured in the range of those.
_GAP_BELOW_GRADES = 1.5  # Below a few grades, -1 may well be one more.
_GAP_OF_REPEATED_NEGATIVE = 0.2
_GAP_OF_LONE_NEGATIVE = 0.5
_MOST_GRADES = 5
_KINDRED_SIZE = 0.75  # Codes go together, as 97, 98 and 99 do, if they are this near in size.

_FEWEST_REPEATS = 3  # Of a code that is known only by where it lies.
_GAP_OF_ANY_CODE = 3.0
_MOST_CODES = 3  # In one column, such as "refused", "not known" and "not asked".
_MOST_CODED = 0.4  # Of the rows.
_FEWEST_VALUES = 10  # A column with fewer may hold doses, which are often far apart.
_FEWEST_GRADES = 3
_LAST_DIGIT = 9

_MOST_ZEROS = 0.25  # Of the rows. More are a group of their own, such as the untreated.
_DISTINCT_SHARE = 0.8  # Of the values of a short column that is a measurement.
_ONE_SD_EACH_WAY = (0.16, 0.5, 0.84)
_CLEAR_OF_ZERO = 1.75  # The median over the width of that span, so 3.5 sds.
_LEAST_SHARE_OF_MEDIAN = 0.25  # For the smallest value that is not zero.


def is_usual_code(values: Array) -> Array:
    """Whether each is a usual code for missing, also after a round trip through float32."""
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32)
    # np.isin would loop over the codes, each time that it was asked about one column.
    return _CODES.take(np.searchsorted(_CODES, rounded), mode="clip") == rounded


def _stands_apart(values: Array, code: float) -> bool:
    """Whether a usual code at one end of a column is far from the column's other values."""
    alike = (
        is_usual_code(values) & (np.abs(values) >= _KINDRED_SIZE * abs(code)) & (values * code > 0)
    )
    alike &= np.abs(values) > 9 if abs(code) > 9 else values == code
    rest, times = np.unique(values[~alike], return_counts=True)
    if len(rest) < 2 or rest[0] < code < rest[-1]:
        return False
    gap = np.abs(rest - code).min() / (rest[-1] - rest[0])
    if code < 0 <= rest[0]:
        if len(rest) <= _MOST_GRADES:
            return bool(gap > _GAP_BELOW_GRADES)
        return bool(gap > (_GAP_OF_REPEATED_NEGATIVE if alike.sum() > 1 else _GAP_OF_LONE_NEGATIVE))
    if abs(code) > 100:
        return bool(gap >= 1)
    # Sparse counts reach 9 or 99 by chance, so a small code must be repeated or farther out.
    sparse = times.max() > times.sum() / 2 and rest[times.argmax()] == 0 and len(rest) > 2
    is_repeated = gap >= 1 and alike.sum() >= 3 and not sparse
    is_far = gap >= 3 and times.max() <= times.sum() / 2
    return bool(is_repeated or is_far)


def _is_far_heap(distinct: Array, times: Array) -> bool:
    """Whether the last few of some sorted values are repeated, and far from all the others."""
    for count in range(1, _MOST_CODES + 1):
        rest = distinct[:-count]
        if len(rest) < _FEWEST_VALUES:
            return False
        is_far = abs(distinct[-count] - rest[-1]) >= _GAP_OF_ANY_CODE * np.ptp(rest)
        is_repeated = times[-count:].max() >= _FEWEST_REPEATS
        if is_far and is_repeated:
            return bool(times[-count:].sum() <= _MOST_CODED * times.sum())
    return False


def _is_off_the_scale(distinct: Array, times: Array) -> bool:
    """Whether some sorted values are consecutive grades, then a hole, and then a few more."""
    holes = np.flatnonzero(np.abs(np.diff(distinct)) != 1)
    if not len(holes) or (distinct % 1).any():
        return False
    n_grades = holes[0] + 1
    beyond = times[n_grades:]
    is_heap = len(beyond) <= _MOST_CODES and beyond.max() > _FEWEST_REPEATS
    return bool(_FEWEST_GRADES <= n_grades < _FEWEST_VALUES and is_heap)


def is_coded(values: Array, end: float, are_grades: bool = False) -> bool:
    """Whether a column's least or greatest value seems to be a code for missing.

    Among other numbers than ``grades``, a hole in the scale is only suspect before a 9. Cars have
    3, 4, 5, 6 or 8 cylinders.
    """
    if is_usual_code(np.array(end)) and _stands_apart(values, end):
        return True
    if end == 0 or np.sum(values == end) < _FEWEST_REPEATS:
        return False
    distinct, times = np.unique(values, return_counts=True)
    if end == distinct[0]:
        distinct, times = distinct[::-1], times[::-1]
    may_be_grades = are_grades or end == _LAST_DIGIT
    return _is_far_heap(distinct, times) or (may_be_grades and _is_off_the_scale(distinct, times))


def code_doubt(code: float, place: str, elsewhere: str = "") -> Doubt:
    value = int(code) if code % 1 == 0 else float(f"{code:.6g}")
    return grave_doubt(
        "missing_code",
        f"The value {value} in {place} is far from the other values and looks like a code for "
        "missing." + (f" It is also in {elsewhere}." if elsewhere else ""),
        "If it is one, use " + use(na=value) + " and " + use(missing="drop") + ".",
    )


def code_doubts(values: Array, place: str, are_grades: bool = False) -> list[Doubt]:
    """Doubt a code at either end of one column."""
    ends = (values.min(), values.max())
    return [code_doubt(end, place) for end in ends if is_coded(values, end, are_grades)]


def zeros_stand_apart(values: Array) -> bool:
    """Whether a few zeros lie far below a measurement that keeps well clear of zero."""
    rest = values[values != 0]
    if len(rest) < (1 - _MOST_ZEROS) * len(values):
        return False
    if len(np.unique(rest)) < min(15, _DISTINCT_SHARE * len(rest)):
        return False
    low, median, high = np.quantile(rest, _ONE_SD_EACH_WAY)
    are_small_counts = median < 40 and not (rest % 1).any() and rest.var() > 0.5 * median
    if are_small_counts:  # Those often have spare zeros.
        return False
    return bool(
        median > _CLEAR_OF_ZERO * (high - low) and rest.min() > _LEAST_SHARE_OF_MEDIAN * median
    )
