"""Pairing the rows of two tables by their labels."""

import warnings

import pandas as pd

from ..data.tables import normal_text
from ..errors import DataWarning, InputError, listing
from .dialect import option


def as_keys(labels: pd.Index | pd.Series) -> pd.Index:
    """Labels as text, so that a number is the same key however it was stored."""
    text = (normal_text(str(label)) for label in labels)
    return pd.Index(
        [key[:-2] if key.endswith(".0") and key[:-2].isdigit() else key for key in text]
    )


def joined(main: pd.DataFrame, other: pd.DataFrame, path: str, report: list[str]) -> pd.DataFrame:
    """The rows of the first that the second has too. Several may share one row of the second."""
    ours, theirs = as_keys(main.index), as_keys(other.index)
    real = ~theirs.isin(["", "nan", "NA", "None"])
    other, theirs = other[real], theirs[real]
    if len(twice := theirs[theirs.duplicated() & theirs.isin(ours)].unique()):
        raise InputError(f"In {path}, more than one row has the label {listing(twice, 5)}.")
    matched = ours.isin(theirs)
    if not matched.any():
        raise InputError(
            f"No row of {path} matches: its labels are {listing(theirs, 3)}, and the first table's "
            f"are {listing(ours, 3)}. Check "
            + option("row_labels")
            + " and "
            + option("transpose")
            + "."
        )
    if both := [name for name in other if name in main]:
        raise InputError(f"Both tables have {listing(both)}. Drop it with " + option("drop") + ".")
    report.append(
        f"{matched.sum()} of {len(main)} rows matched in {path}, which gave {listing(other)}"
    )
    if len(spare := theirs[~theirs.isin(ours)]):
        report.append(f"its rows {listing(spare, 5)} matched none")
    if not matched.all():
        message = (
            f"{(~matched).sum()} of {len(main)} rows are not in {path}, and were left out: "
            f"{listing(ours[~matched], 10)}. Check their labels if they should match."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    unique = ~theirs.duplicated()
    taken = other[unique].iloc[theirs[unique].get_indexer(ours[matched])]
    parts = [part.reset_index(drop=True) for part in (main[matched], taken)]
    return pd.concat(parts, axis=1).set_axis(main.index[matched])
