"""A response that is one of two labels."""

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import InputError, listing
from .interpretation import as_levels


def as_classes(column: pd.Series) -> pd.Categorical:
    """Its labels in order: as declared, numbers by size, and text by the alphabet."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return as_levels(column)
    column = column.infer_objects()
    if column.dtype.kind in "iuf":
        if column.isin([np.inf, -np.inf]).any():
            raise InputError("Infinite values in the response. Correct or remove them.")
        return as_levels(column.astype(object).astype("category"))
    levels = as_levels(column)
    return levels.reorder_categories(sorted(levels.categories, key=str.casefold))


def with_event_last(column: pd.Series, event: str) -> pd.Categorical:
    classes = as_classes(column)
    if event not in classes.categories:
        raise InputError(f"The event {event!r} is not one of {listing(classes.categories)}.")
    return classes.reorder_categories([*classes.categories.drop(event), event])


def zero_or_one(name: str, column: pd.Categorical) -> tuple[Array, list[str]]:
    """1 for the later of its two labels, and those labels."""
    column = column.remove_unused_categories()
    classes = list(column.categories)
    if len(classes) > 2 and pd.to_numeric(pd.Series(classes), errors="coerce").between(0, 1).all():
        raise InputError(
            f"{name!r} holds proportions, and a yes-or-no response needs exactly two classes. Give "
            "each class a row with its count as the weight, or fit the log odds with normal noise."
        )
    if len(classes) != 2:
        counts = np.bincount(column.codes)
        found = ", ".join(f"{label!r} ({n})" for label, n in zip(classes[:8], counts, strict=False))
        raise InputError(
            f"A yes-or-no response needs exactly two classes, but {name!r} has {len(classes)}: "
            + (found if len(classes) <= 8 else listing(classes))
            + (". There is nothing to explain." if len(classes) == 1 else ". Recode it as two.")
        )
    return column.codes.astype(float), classes
