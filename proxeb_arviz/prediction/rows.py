"""The one value that holds rows to predict, whether they are new ones or the fitted ones."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.doubt import Doubt
from .._common.types import Array
from ..model.family.columns import Column
from ..model.family.likelihood import Likelihood
from ..results.fit import Fit
from ..results.request.fitted_data import fitted_columns
from .membership import Membership


class PredictionRows(NamedTuple):
    X: Any
    labels: Array
    #: Those that stand beside X, such as the offset, by the argument that takes each.
    columns: Mapping[str, Column] = MappingProxyType({})
    membership: Membership = Membership({}, {})
    seed: int = 0
    #: If gaps were imputed, X holds the mean of several completions, and these sparse matrices hold
    #: how each differs from it. The draws take the completions in turn.
    deviations: Sequence[Any] = ()
    response: Array | None = None  # If the rows are to be scored. A label is given by its place.
    doubts: Sequence[Doubt] = ()
    keyed_by_label: bool = False  # If so, copies of a row with other values share its random draws.

    @classmethod
    def fitted(cls, fit: Fit, purpose: str) -> "PredictionRows":
        X = fit.model.design.rows(purpose).X
        membership = Membership.fitted(fit.model)
        return cls(X, fit.problem.labels, fitted_columns(fit.model), membership, fit.seed)

    def values(self, name: str) -> Any:
        """The values of one of the ``columns``, or None if the rows lack it."""
        return self.columns[name].values if name in self.columns else None

    def offsets(self, part: slice = slice(None)) -> Any:
        return self.values("offset")[part] if "offset" in self.columns else 0.0

    def keys(self, part: slice = slice(None)) -> list[int]:
        """The number from which each row's random draws come."""
        X = self.X[part]
        return list(row_keys(X[:, :0] if self.keyed_by_label else X, self.labels[part]))

    def held_by(self, family: Likelihood) -> Likelihood:
        """The family, holding these rows' columns in place of the fitted rows'."""
        for declared in family.columns:
            if declared.for_new_rows or self.response is not None:
                family = family.with_column(declared.name, self.columns.get(declared.name))
        return family

    def at(self, index: Array | slice) -> "PredictionRows":
        return self._replace(
            X=self.X[index],
            labels=self.labels[index],
            columns={name: column.at(index) for name, column in self.columns.items()},
            membership=self.membership.at(index),
            deviations=[deviation[index] for deviation in self.deviations],
            response=None if self.response is None else self.response[index],
        )


def row_keys(X: Any, labels: Array) -> Iterator[int]:
    """A number for each row, from its label and its values alone."""
    X = sparse.csr_array(X).sorted_indices() if sparse.issparse(X) else X
    for i, label in enumerate(labels):
        if sparse.issparse(X):
            entries = slice(X.indptr[i], X.indptr[i + 1])
            columns, values = X.indices[entries], X.data[entries]
        else:
            columns = np.arange(X.shape[1])
            values = X[i]
        digest = hashlib.blake2b(str(label).encode(errors="replace") + b"\0", digest_size=16)
        digest.update(np.concatenate([columns[values != 0], values[values != 0]], dtype=float).data)
        yield int.from_bytes(digest.digest())
