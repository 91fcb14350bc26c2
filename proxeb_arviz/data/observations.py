"""Rows that are numeric, finite and paired with their response."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.types import Array
from ..advice import use
from ..errors import DataWarning, InputError, Notice, listing
from .encoding import Encoding
from .interpretation import as_classes, as_numbers, interpret, is_plain_number, zero_or_one
from .preparation import Preparation
from .sides import CARRIED, READERS, Sides, as_counts, beside, have_weight, read_sides
from .tables import CODES, Table, as_label, as_table, not_among


@dataclass(frozen=True)
class Observations:
    """X may share memory with the caller's data, so nothing writes to it."""

    X: Any  # An array of any real type, or a CSC matrix.
    Y: Array  # A column for each response.
    sides: dict[str, Any]
    labels: Array
    encoding: Encoding
    notices: list[Notice] = field(default_factory=list)
    classes: tuple[list[str], ...] = ()  # For each yes-or-no response, the labels of 0 and 1.
    responses: tuple[str, ...] = ()  # Their names.

    @property
    def net(self) -> Array:
        """The responses less any offset."""
        return self.Y - self.sides["offset"][:, None] if "offset" in self.sides else self.Y

    @cached_property
    def counts(self) -> Array | None:
        given = self.sides.get("sampling_weights")
        return None if given is None else as_counts(given)

    @cached_property
    def weights(self) -> Array | None:
        """Of each row in least squares: its precision, times how often it counts."""
        if self.counts is None:
            return self.sides.get("weights")
        return self.counts * self.sides.get("weights", 1.0)


class Faults:
    """Missing and infinite values, counted by column."""

    def __init__(self) -> None:
        self.missing: dict[str, int] = {}
        self.infinite: dict[str, int] = {}
        self.rows = 0

    def scan(self, columns: dict[str, Any], n: int) -> Array:
        """Count the faults in some columns, and return which rows have a missing value."""
        incomplete = np.zeros(n, bool)
        for name, column in columns.items():
            absent = np.asarray(pd.isna(column))
            incomplete |= absent
            _add(self.missing, name, int(absent.sum()))
            if column.dtype.kind == "f":
                _add(self.infinite, name, int(np.isinf(column).sum()))
        self.rows += int(incomplete.sum())
        return incomplete

    def absorb(self, other: "Faults") -> None:
        for mine, theirs in ((self.missing, other.missing), (self.infinite, other.infinite)):
            for name, count in theirs.items():
                _add(mine, name, count)
        self.rows += other.rows

    def emptied(self) -> InputError:
        if not self.missing:
            return InputError("No rows are left: each has a weight of zero.")
        worst = max(self.missing, key=self.missing.__getitem__)
        return InputError(
            f"No rows are left, because of the missing values in {_tally(self.missing)}. Fill them "
            "in, or leave out the emptiest columns, as with " + use(drop=worst) + "."
        )

    def verdict(self, missing: str, remedy: str = "") -> list[Notice]:
        """Raise, or say what was dropped."""
        if self.infinite:
            raise InputError(f"Infinite values in {_tally(self.infinite)}. Correct or remove them.")
        if not self.missing:
            return []
        if missing == "raise":
            remedy = remedy or "Fill them in, or drop those rows with " + use(missing="drop") + "."
            raise InputError(f"Missing values (NaN) in {_tally(self.missing)}. " + remedy)
        rows = f"{self.rows} row{'s' if self.rows > 1 else ''}"
        return [
            Notice(DataWarning, f"Dropped {rows} with missing values in {_tally(self.missing)}.")
        ]


def _add(counts: dict[str, int], name: str, count: int) -> None:
    if count:
        counts[name] = counts.get(name, 0) + count


def _tally(counts: dict[str, int]) -> str:
    worst = sorted(counts.items(), key=lambda item: -item[1])
    rest = f" and {len(worst) - 10} more columns" if len(worst) > 10 else ""
    return ", ".join(f"{name!r} ({count})" for name, count in worst[:10]) + rest


def suspect_columns(X: Any, names: list[str]) -> dict[str, Array]:
    """The columns of a matrix that may hold NaN or infinity, found without copying it."""
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(~np.isfinite(X.sum(axis=0, dtype=float)))
    return {
        names[j]: X[:, [j]].toarray()[:, 0] if sparse.issparse(X) else X[:, j] for j in suspects
    }


def bare_matrix(table: Table) -> Any:
    """The table's numbers, unless its columns have to be read one by one."""
    values = table.values
    if not isinstance(values, pd.DataFrame):
        return values
    dtypes = set(values.dtypes)
    if all(isinstance(d, pd.SparseDtype) and d.fill_value == 0 and d.kind in "iuf" for d in dtypes):
        return sparse.csc_array(values.sparse.to_coo(), dtype=float)
    if all(map(is_plain_number, dtypes)):
        return values.to_numpy(dtype=dtypes.pop() if len(dtypes) == 1 else float)
    return None


def named_sides(table: Table, sides: Sides) -> dict[str, Encoding]:
    """Those that new rows can take from a column of the same name."""
    labels = {key: as_label(sides[key].given, table.names) for key in sides.keys() & CARRIED}
    return {key: Encoding([label], True) for key, label in labels.items() if label and table.named}


def observe(
    X: Any, responses: list[Any], sides: Sides, missing: str, intercept: bool, two_classes: bool
) -> Observations:
    """Check the data at the door. A response, or a side, may name a column of X."""
    table = as_table(X, row_dim=next(iter(getattr(responses[0], "dims", ())), None))
    n, outcomes = table.values.shape[0], []
    for given in responses:
        name, column, table = beside(table, given, "y")
        values = as_classes(column) if two_classes else as_numbers(name, column, "The response")
        outcomes.append((name, values))
    others, table = read_sides(table, sides)
    if not table.names or n == 0:
        raise InputError(
            f"X has {n} rows and {len(table.names)} predictor columns; it needs some of each."
        )

    matrix = bare_matrix(table)
    if matrix is None:
        columns = {name: interpret(name, table.values[name]) for name in table.names}
    else:
        columns = suspect_columns(matrix, table.names)
    faults, scanned = Faults(), dict(columns)
    for position, (name, values) in enumerate([*outcomes, *others.values()]):
        scanned[f"{name} (argument {position + 2})" if name in scanned else name] = values
    keep = ~faults.scan(scanned, n)
    notices = faults.verdict(missing)
    keep &= have_weight(others, n)
    if not keep.any():
        raise faults.emptied()

    rows = slice(None) if keep.all() else keep
    if matrix is None:
        columns = {name: column[rows] for name, column in columns.items()}
        encoding = Encoding.learn(columns, table.named, intercept)
        matrix = encoding.matrix(columns)
        dtypes = table.values.dtypes
        notices += encoding.notices([f for f in encoding.levels if dtypes[f] != "category"])
    else:
        encoding = Encoding(table.names, table.named)
        matrix = matrix if keep.all() else matrix[keep]
    ys, classes = tuple(values[rows] for _, values in outcomes), ()
    if two_classes:
        ys, classes = zip(*(zero_or_one(name, y[rows]) for name, y in outcomes), strict=True)
    kept = {key: values[rows].copy() for key, (_, values) in others.items()}
    labels = row_labels(table.rows, n)[rows]
    encoding = replace(encoding, sides=named_sides(table, sides), titles=titles_of(others))
    Y, names = np.column_stack(ys), tuple(name for name, _ in outcomes)
    return Observations(matrix, Y, kept, labels, encoding, notices, classes, names)


def titles_of(sides: dict[str, tuple[str, Any]]) -> dict[str, str]:
    return {key: name for key, (name, _) in sides.items() if key in READERS and name != key}


def row_labels(index: pd.Index | None, n: int) -> Array:
    """Labels that NetCDF can hold and xarray can align: the user's if they are unique."""
    if index is None or not index.is_unique:
        return np.arange(n)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM":
        return index.to_numpy(copy=True)
    text = np.array([str(label) for label in index], dtype=object)
    return text if len(set(text)) == n else np.arange(n)


def new_table(X: Any, encoding: Encoding) -> Table:
    """New data, which may be a single row."""
    width = len(encoding.names if encoding.recipe else encoding.columns)
    if isinstance(X, pd.Series) and set(encoding.columns) <= set(map(str, X.index)):
        X = X.to_frame().T.infer_objects()  # One row of a frame.
    elif isinstance(X, dict) and all(np.ndim(value) == 0 for value in X.values()):
        X = [X]
    elif not hasattr(X, "columns") and np.ndim(X) == 1 and len(X) == width > 1:
        X = [list(X)]
    for name, codes in X.attrs.get(CODES, {}).items() if isinstance(X, pd.DataFrame) else ():
        # Few rows may all have labelled values, in a column that was fitted as numbers.
        if name in X and name not in encoding.levels and X[name].isin(codes).all():
            X = X.assign(**{name: X[name].map(codes).astype(float)})
    return as_table(X, row_dim="obs")


def new_rows(table: Table, encoding: Encoding) -> tuple[Any, Array]:
    """The matrix and row labels of new data. Columns are matched by name if both have names."""
    if encoding.is_applied_to(table):
        kept = Preparation() if encoding.recipe else encoding.preparation
        encoding = Encoding(encoding.names, True, preparation=kept)
    n, wanted, preparation = table.values.shape[0], encoding.columns, encoding.preparation
    if table.named and (encoding.named or set(wanted) <= set(table.names)):
        absent = not_among(wanted, table.names)
        if absent:
            raise InputError(f"The new data lack the columns {listing(absent)}.")
        order = pd.Index(table.names).get_indexer(pd.Index(wanted))
        framed = isinstance(table.values, pd.DataFrame)
        table = table._replace(values=table.values[wanted] if framed else table.values[:, order])
    elif len(table.names) != len(wanted):
        raise InputError(f"The fit has {len(wanted)} columns, and the new data {len(table.names)}.")

    if preparation.changes_values:
        values = table.values.toarray() if sparse.issparse(table.values) else table.values
        frame = preparation.apply(pd.DataFrame(values).set_axis(wanted, axis=1))
        table = table._replace(values=frame)
    matrix = bare_matrix(table) if encoding.is_identity else None
    if matrix is None:
        columns = encoding.read(pd.DataFrame(table.values).set_axis(wanted, axis=1))
        _require_complete(columns, n)
        matrix = encoding.matrix(columns)
    _require_complete(suspect_columns(matrix, encoding.names), n)
    return matrix, row_labels(table.rows, n)


def new_side(table: Table, encoding: Encoding, key: str, given: Any) -> Array | None:
    """A side of new rows: as given, or else from the columns that gave it in the fit."""
    if given is not None:
        name, column, _ = beside(table, given, key)
    elif (own := encoding.sides.get(key)) and not not_among(own.columns, table.names):
        own = replace(own, preparation=Preparation(encoding.preparation.missing_codes))
        name, column = key, pd.Series(new_rows(table, own)[0].sum(axis=1))
    else:
        return None
    _require_complete({name: (values := READERS[key](name, column))}, len(values))
    return values


def _require_complete(columns: dict[str, Any], n: int) -> None:
    faults = Faults()
    faults.scan(columns, n)
    faults.verdict("raise", "Fill them in, or leave those rows out.")
