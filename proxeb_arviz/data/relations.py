"""How the rows are related: their clusters and their kinship, checked and matched to the rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._common.types import Array
from .._runtime.resources import require_memory
from .._runtime.waiting import interruptibly
from ..errors import InputError, listing
from ..model.family.columns import Column, RowColumn
from ..model.random_effects import RandomEffects
from .columns import finite_array, mirrored
from .formulas.syntax import RandomTerm
from .interpretation import level_name
from .row_columns import CLUSTERS, Given, Lookup
from .slopes import SLOPE, block_members, slope_column
from .tables import NamedTable, as_label, column_name, library_of

_OTHER_SOURCES = ("kinship", "background")


def _by_name(clusters: Any) -> dict[str, Any]:
    """Split the ``clusters`` argument into factors, by name.

    Labels repeat, so a list of distinct strings is taken to hold names of columns.
    """
    if clusters is None:
        return {}
    if isinstance(clusters, Mapping):
        return {column_name(name): labels for name, labels in clusters.items()}
    if hasattr(clusters, "columns"):
        return {column_name(name): clusters[name] for name in clusters.columns}
    if isinstance(clusters, list | tuple):
        text = [item for item in clusters if isinstance(item, str)]
        several = all(isinstance(item, str) or np.ndim(item) for item in clusters)
        items = list(clusters) if several and len(set(text)) == len(text) else [clusters]
    else:
        items = list(clusters.T) if len(getattr(clusters, "shape", ())) == 2 else [clusters]
    found = {}
    for k, item in enumerate(items):
        name = item if isinstance(item, str) else getattr(item, "name", None)
        if library_of(item) == "dask" or not isinstance(name, str) or name in found:
            name = f"cluster{k + 1}" if len(items) > 1 else "cluster"
        found[name or "cluster"] = item
    return found


class Relations(NamedTuple):
    factors: dict[str, list[str]]  # The columns of each, whose combinations are its clusters.
    columns: dict[str, Any]
    kinship: Any
    with_slopes: list[RandomTerm]

    @classmethod
    def of(cls, clusters: Any, kinship: Any, terms: list[RandomTerm]) -> "Relations":
        """Check the arguments. ``terms`` are a formula's random terms."""
        columns = _by_name(clusters)
        factors = {name: [name] for name in columns}
        factors |= {":".join(term.clusters): term.clusters for term in terms}
        taken = factors.keys() & _OTHER_SOURCES
        if taken:
            raise InputError(f"Clusters cannot be called {listing(taken)}. Rename that column.")
        with_slopes = [term for term in terms if term.slopes]
        for term in with_slopes:  # An intercept that is in a block is not also fitted alone.
            name = ":".join(term.clusters)
            if term.intercept or not (name in columns or RandomTerm(term.clusters) in terms):
                factors.pop(name, None)
        named = {name: name for term in terms for name in term.clusters}
        square = None if kinship is None else _square(kinship)
        return cls(factors, named | columns, square, with_slopes)

    @property
    def given(self) -> dict[str, Given]:
        """The columns to take from the table: each factor's labels, and places in the kinship."""
        given = {
            f"clusters {name}": Given(CLUSTERS, source) for name, source in self.columns.items()
        }
        for name in (name for term in self.with_slopes for name in term.slopes):
            given[f"slope {name}"] = Given(SLOPE, Lookup(partial(slope_column, name)))
        if self.kinship is not None:
            given["kinship"] = Given(RowColumn("kinship"), Lookup(partial(_places, self.kinship)))
        return given

    def _factor(
        self, columns: list[str], taken: dict[str, Column], singles: bool
    ) -> tuple[Any, Array]:
        """Describe the factor that these columns make, and give each row's level in it."""
        name = ":".join(columns)
        labels = combined([taken[f"clusters {column}"].values for column in columns])
        if len(labels.categories) in (1, 1 if singles else len(labels)):
            how = "the same" if len(labels.categories) == 1 else "a different"
            raise InputError(
                f"Every row is in {how} cluster of {name!r}, so their effects cannot be told from "
                "the rest of the model. Give a label that some rows share."
            )
        factor = {
            "name": name,
            "columns": columns,
            "required": all(as_label(self.columns[column], ()) for column in columns),
            "levels": list(labels.categories),
        }
        return factor, labels.codes.astype(np.int32)

    def effects(self, taken: dict[str, Column], background: bool, singles: bool) -> RandomEffects:
        """The random effects of the rows kept. ``singles`` allows a cluster for each row."""
        sources = []  # Each is a factor, the rows' places in it, and what they multiply it by.
        for columns in self.factors.values():
            factor, codes = self._factor(columns, taken, singles)
            sources.append((factor, codes, np.ones(len(codes))))
        for number, term in enumerate(self.with_slopes):
            factor, codes = self._factor(term.clusters, taken, singles=False)
            factor |= {"block": number, "correlated": term.correlated}
            sources += [(own, codes, values) for own, values in block_members(term, factor, taken)]
        factors = [factor for factor, _, _ in sources]
        names = pd.Index([factor["name"] for factor in factors])
        if not names.is_unique:
            raise InputError(
                f"Two random terms both have the effect {listing(names[names.duplicated()])}. "
                "Write them as one, or give the second no intercept, as in (0 + time | id)."
            )
        random = RandomEffects(factors, self.kinship is not None, background)
        if sources:
            random = replace(random, codes=np.column_stack([codes for _, codes, _ in sources]))
        if self.with_slopes:
            random = replace(random, slopes=np.column_stack([values for *_, values in sources]))
        if self.kinship is not None:
            places = taken["kinship"].values.astype(int)
            kinship = _checked(np.asarray(self.kinship)[np.ix_(places, places)])
            random = replace(random, kinship=kinship)
        return random


def combined(columns: list[pd.Categorical]) -> pd.Categorical:
    """The combinations that occur. A row that lacks any label has none."""
    labels = columns[0]
    for other in columns[1:]:
        size = len(other.categories)
        pairs = np.where(
            labels.isna() | other.isna(), -1, labels.codes * np.int64(size) + other.codes
        )
        found = pd.Categorical(pairs)
        found = found.remove_categories([-1]) if (pairs < 0).any() else found
        names = [
            f"{labels.categories[k // size]}:{other.categories[k % size]}" for k in found.categories
        ]
        if len(set(names)) < len(names):
            raise InputError("Joined by ':', two different clusters have one label. Rename some.")
        labels = found.rename_categories(names)
    return labels.remove_unused_categories()


def refuse_no_noise(random: RandomEffects, y: Array) -> None:
    for factor, codes in zip(random.factors, np.atleast_2d(random.codes).T, strict=False):
        one = np.empty(len(factor["levels"]))
        one[codes] = y
        if np.ptp(y) and np.array_equal(one[codes], y):
            raise InputError(
                f"The response never varies within a cluster of {factor['name']!r}. Fit one row "
                "for each cluster instead."
            )


def _square(kinship: Any) -> Any:
    """Check a kinship's shape. Return an array, or a DataFrame labelled alike on both axes."""
    if isinstance(kinship, str):
        raise InputError(
            "kinship must be a matrix, and not a name. Read a file with pe.read_table."
        )
    if isinstance(kinship, xr.DataArray) and kinship.ndim == 2:
        kinship = kinship.to_pandas() if kinship.indexes else kinship.values
    shape = np.shape(kinship)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"kinship must be a square matrix; got shape {shape}.")
    require_memory(
        6 * shape[0] ** 2, "The kinship", "If it only marks families, give them as clusters."
    )
    dense = kinship.toarray() if sparse.issparse(kinship) else kinship
    with suppress(TypeError, ValueError):  # What is not numbers is refused next.
        dense = mirrored(np.asarray(dense, float))
    values = finite_array(dense, "kinship")
    if not isinstance(kinship, pd.DataFrame):
        return values
    rows, columns = map(_as_text, (kinship.index, kinship.columns))
    numbered = _as_text(pd.RangeIndex(len(rows)))
    if set(rows) != set(columns):  # A table's default numbering says nothing.
        rows = columns if rows.equals(numbered) else rows
        columns = rows if columns.equals(numbered) else columns
    if not rows.is_unique:
        raise InputError(f"kinship has the label {listing(rows[rows.duplicated()], 4)} twice.")
    odd = set(rows) ^ set(columns)
    if odd:
        raise InputError(
            f"kinship's rows and columns have different labels: {listing(sorted(odd), 4)}."
        )
    return pd.DataFrame(values[:, columns.get_indexer(rows)], rows, rows)


def _as_text(labels: pd.Index) -> pd.Index:
    return pd.Index([level_name(label) or "" for label in labels], dtype=object)


def _is_numbered(labels: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2 and so on, as a table has when it was given none."""
    return _as_text(labels).equals(_as_text(pd.RangeIndex(len(labels))))


def _places(kinship: Any, table: NamedTable) -> Column:
    """Find each row's position in the kinship: by label if both have labels, or else by order."""
    n = table.values.shape[0]
    if isinstance(kinship, pd.DataFrame) and table.rows is not None:
        return _places_by_label(kinship.index, table.rows)
    if len(kinship) != n:
        raise InputError(f"X has {n} rows but kinship has {len(kinship)}; they must match.")
    if isinstance(kinship, pd.DataFrame) and not _is_numbered(kinship.index):
        doubt = (
            "kinship has labels but the rows of X have none, so they are paired by position. Give "
            "X the same labels, or if the order is right, pass kinship.to_numpy() to silence this."
        )
        return Column("kinship", np.arange(n), (doubt,))
    return Column("kinship", np.arange(n))


def _places_by_label(labels: pd.Index, rows: pd.Index) -> Column:
    remedy = (
        "Label both alike, by name, or pass kinship.to_numpy() if they are meant to be paired by "
        "position."
    )
    places = labels.get_indexer(_as_text(rows))
    if (places < 0).any():
        raise InputError(
            f"kinship lacks the row labels {listing(rows[places < 0], 4)}; its own are "
            f"{listing(labels, 4)}. {remedy}"
        )
    may_be_in_order = len(labels) == len(rows) and _is_numbered(labels)
    if may_be_in_order and not rows.is_unique:
        raise InputError(
            f"X repeats the row labels {listing(rows[rows.duplicated()].unique(), 4)}, and kinship "
            f"is only numbered from 0, so it is unclear how to pair their rows. {remedy}"
        )
    if np.array_equal(places, np.arange(len(labels))):
        return Column("kinship", places)
    if _is_numbered(rows) or may_be_in_order:
        numbered = "X" if _is_numbered(rows) else "kinship"
        doubt = (
            f"The rows of {numbered} are only numbered from 0, so it is a guess that X and kinship "
            f"are to be matched by label, as they were. {remedy}"
        )
        return Column("kinship", places, (doubt,))
    return Column("kinship", places)


def _rounding_step(values: Array) -> float:
    """Find the power of ten to which the values were rounded, or 0 if they were not."""
    for decimals in range(7):
        step = 10.0**-decimals
        if np.allclose(values / step, np.round(values / step), 0, 1e-4):
            return step
    return 0.0


def _checked(kinship: Array) -> Array:
    """Check that a kinship is a covariance, to within its rounding, and make it symmetric.

    Rounding to a step of d moves the eigenvalues by up to about 0.6 d sqrt(n).
    """
    n = len(kinship)
    diagonal = kinship.diagonal()
    size = diagonal.mean()
    if size <= 0 or diagonal.min() < 0:
        raise InputError(
            "kinship must be a covariance, whose diagonal is positive. Distances are not one."
        )
    step = min(_rounding_step(kinship[:50]), 0.03 * size)
    gaps = np.abs(kinship - kinship.T)
    if gaps.max() > 1.01 * step + 1e-4 * size:
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"kinship is not symmetric: for rows {i} and {j}, counting from 0, it holds "
            f"{kinship[i, j]:g} and {kinship[j, i]:g}."
        )
    kinship = (kinship + kinship.T) / 2
    if np.ptp(kinship[~np.eye(n, dtype=bool)]) + np.ptp(diagonal) <= 1e-9 * size:
        raise InputError(
            "kinship relates every pair of rows alike, so its effects cannot be told from the rest "
            "of the model. Leave it out."
        )
    try:
        slack = 0.05 * size + 0.7 * step * np.sqrt(n)
        interruptibly(n**3, np.linalg.cholesky, kinship + slack * np.eye(n))
    except np.linalg.LinAlgError:
        raise InputError(
            "kinship is not positive semidefinite: it gives some combination of the rows a "
            "variance further below zero than rounding explains. Check that it is a covariance, "
            "and that no entries were set to zero."
        ) from None
    return kinship
