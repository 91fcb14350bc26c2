"""What is done to a table before it is encoded, and so must be done to new rows too."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from .compositions import with_log_proportions


def numeric_codes(codes: Iterable[str]) -> set[float]:
    """The codes that are numbers."""
    found = set()
    for code in codes:
        with suppress(ValueError):
            found.add(float(code))
    return found


class Preparation(NamedTuple):
    """Missing codes become NaN, and then some columns of counts become log proportions."""

    missing_codes: tuple[str, ...] = ()
    real_codes: tuple[str, ...] = ()  # Usual spellings of missing that a file's reader must keep.
    counts: tuple[str, ...] = ()
    pseudocount: float = 0.5

    @property
    def changes_values(self) -> bool:
        return bool(self.missing_codes or self.counts)

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.missing_codes:
            codes = [*self.missing_codes, *numeric_codes(self.missing_codes)]
            frame = frame.mask(frame.isin(codes))
        if self.counts:
            frame = with_log_proportions(frame, list(self.counts), self.pseudocount)
        return frame


class Unprepared(NamedTuple):
    """A table to fit, with the preparation that the fit applies and remembers."""

    frame: Any
    preparation: Preparation
