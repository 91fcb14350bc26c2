"""The columns of X that are made from one column of the table, for any values of that one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._common.types import Array
from ..data.encoding.encoding import Encoding
from ..data.encoding.gaps import decoded
from ..data.encoding.products import shift_matrix


class Terms:
    """It gives them up to a part that no value of that column changes."""

    def __init__(self, encoding: Encoding, name: str, support: Array | None):
        self.name = name
        #: Their places among the columns of X.
        self.index = np.flatnonzero([name in encoding.sources[coef] for coef in encoding.names])
        names = [encoding.names[k] for k in self.index]
        self.is_itself = names == [name] and name not in encoding.levels
        if self.is_itself:
            return
        self.encoding = _reading(encoding, name)
        self.kept = pd.Index(self.encoding.names).get_indexer(pd.Index(names))
        self.read = pd.Index(encoding.columns).get_indexer(pd.Index(self.encoding.columns))
        self.centring = None
        if encoding.centring:
            centring = shift_matrix(encoding.centring, encoding.names)
            self.centring = centring[self.index][:, self.index].toarray()
        self.support = support
        self.of_support = None
        if support is not None and self.encoding.columns == [name]:
            self.of_support = self._made(support[:, None])

    def __call__(self, values: Array, table: Array, rows: Array) -> Array:
        """Make them along a new last axis, for (chain, candidate, row) values.

        The other columns come from each chain's ``table``.
        """
        if self.is_itself:
            return values[..., None]
        if self.support is not None and self.of_support is not None:
            return self.of_support[np.searchsorted(self.support, values)]
        tried = np.repeat(table[:, None, rows[:, None], self.read], values.shape[1], axis=1)
        tried[..., self.encoding.columns.index(self.name)] = values
        return self._made(tried)

    def _made(self, tried: Array) -> Array:
        X = self.encoding.matrix(decoded(tried.reshape(-1, tried.shape[-1]), self.encoding))
        X = X[:, self.kept] if self.centring is None else X[:, self.kept] @ self.centring
        return X.reshape(*tried.shape[:-1], -1)


def _reading(encoding: Encoding, name: str) -> Encoding:
    """A smaller encoding, which still makes every column that depends on this one."""
    curves = {name: encoding.curves[name]} if name in encoding.curves else {}
    if encoding.recipe is not None:
        return replace(Encoding.by_formula(encoding.recipe.reading(name)), curves=curves)
    levels = {name: encoding.levels[name]} if name in encoding.levels else {}
    return replace(encoding, columns=[name], levels=levels, curves=curves)
