"""What rows to predict take from the random effects: known ones, and draws of unseen ones."""

import hashlib
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from .._common.doubt import Doubt
from .._common.types import Array
from .._runtime.random import stream
from ..data.grouping.slope_columns import new_slopes
from ..data.tables.named_table import NamedTable
from ..model.family.estimation import Scalars
from ..model.model import Model
from ..model.random.random_effects import RandomEffects
from ..model.random.slope_blocks import SlopeBlock
from .new_clusters import NewClusters, cluster_sources, new_clusters


class Membership(NamedTuple):
    """What some rows take from the random effects that relate rows."""

    #: For a variable of the posterior, the matrix that gives each row its effects.
    known: dict[str, Any]
    #: For a source, each row's cluster if the fit never saw it: its label, "" for one of the row's
    #: own, or else None.
    unknown: dict[str, Array]
    doubts: tuple[Doubt, ...] = ()
    slopes: Array | None = None  # What each row multiplies each factor's effect by.
    #: For new rows, a number for each row's cluster of each factor, or -1 for one of its own.
    codes: Mapping[str, Array] = MappingProxyType({})
    places: Array | None = None  # Of each row's clusters among the fitted ones, or -1.

    @classmethod
    def fitted(cls, model: Model) -> "Membership":
        random, n, known = model.random, model.design.n, {}
        places = None
        if random.factors:
            places = random.codes + random.starts
            known["cluster_effect"] = _marks(places, random.slopes, len(random.clusters))
        if random.related:
            known["kinship_effect"] = sparse.eye_array(n, format="csr")
        return cls(known, {}, slopes=random.slopes, places=places)

    @classmethod
    def new(cls, model: Model, table: NamedTable, clusters: Any) -> "Membership":
        """A factor's labels are in ``clusters``, or else in the table's columns.

        A fold gives as ``clusters`` those of the whole fit, in its own rows.
        """
        random = model.random
        if isinstance(clusters, RandomEffects):
            return cls._held_out(random, clusters)
        given = cluster_sources(random.factors, table, clusters)
        found = [new_clusters(factor, table, given) for factor in random.factors]
        slopes = new_slopes(random.factors, table) if random.blocks else None
        return cls._of(random, found, slopes, table.values.shape[0])

    @classmethod
    def _held_out(cls, fitted: RandomEffects, held: RandomEffects) -> "Membership":
        """Place rows whose sources are the fitted ones among the fitted clusters."""
        found = []
        for k, factor in enumerate(fitted.factors):
            levels = pd.Index(held.factors[k]["levels"], object)
            places = pd.Index(factor["levels"], object).get_indexer(levels)
            codes = held.codes[:, k]
            found.append(NewClusters(pd.Categorical.from_codes(codes, levels), places[codes], []))
        return cls._of(fitted, found, held.slopes, len(held.codes))

    @classmethod
    def _of(
        cls, random: RandomEffects, clusters: list[NewClusters], slopes: Array | None, n: int
    ) -> "Membership":
        unknown = {"kinship": np.full(n, "", object)} if random.related else {}
        places = []
        doubts = []
        codes = {}
        for factor, start, found in zip(random.factors, random.starts, clusters, strict=True):
            places.append(np.where(found.places < 0, -1, found.places + start))
            texts: Any = np.array([*found.labels.categories, ""], object)[found.labels.codes]
            texts[found.places >= 0] = None
            unknown[factor["name"]] = texts
            codes[":".join(factor["columns"])] = found.labels.codes
            doubts += found.doubts
        stacked = np.column_stack(places) if places else None
        known = {}
        if stacked is not None:
            known["cluster_effect"] = _marks(stacked, slopes, len(random.clusters))
        return cls(known, unknown, tuple(dict.fromkeys(doubts)), slopes, codes, stacked)

    def with_slopes(self, slopes: Array) -> "Membership":
        """Give the rows other values in the columns of their random slopes."""
        assert self.places is not None
        marks = _marks(self.places, slopes, self.known["cluster_effect"].shape[1])
        return self._replace(known=self.known | {"cluster_effect": marks}, slopes=slopes)

    def at(self, index: Array | slice) -> "Membership":
        return self._replace(
            known={name: marks[index] for name, marks in self.known.items()},
            unknown={source: labels[index] for source, labels in self.unknown.items()},
            slopes=None if self.slopes is None else self.slopes[index],
            codes={name: codes[index] for name, codes in self.codes.items()},
            places=None if self.places is None else self.places[index],
        )

    def is_unseen(self, n: int) -> Array:
        """Mark which of the n rows have an effect that the fit never saw."""
        marks = np.zeros(n, bool)
        for labels in self.unknown.values():
            marks |= pd.notna(labels)
        return marks

    def drawn(
        self,
        random: RandomEffects,
        scalars: Scalars,
        rows: slice,
        keys: list[int] | None,
        seed: int,
    ) -> Iterator[tuple[int, Array]]:
        """Draws of each unknown effect, with its row. A label's are the same in any call.

        With no ``keys`` they are for a mean. Every cluster then gets the same, evenly spread.
        """
        # How a source's standard normal enters each effect of its block.
        loadings: dict[str, tuple[SlopeBlock, Array]] = {}
        for block in random.blocks:
            root = block.root(scalars)
            loadings |= {name: (block, root[..., j]) for j, name in enumerate(block.names)}
        for source, labels in self.unknown.items():
            sd = scalars[f"random_sd[{source}]"]
            evenly = _even_normals(sd.shape, source) if keys is None else None
            for i, label in enumerate(labels[rows]):
                if label is None:
                    continue
                if source in loadings and self.slopes is not None:
                    block, loading = loadings[source]
                    sd = loading @ self.slopes[rows][i, block.members]
                if keys is None:
                    yield i, sd * evenly
                    continue
                digest = hashlib.blake2b(repr((source, label or keys[i])).encode(), digest_size=16)
                rng = stream(seed, "cluster", int.from_bytes(digest.digest()))
                yield i, sd * rng.standard_normal(sd.shape[::-1]).T


def _even_normals(shape: tuple[int, ...], source: str) -> Array:
    """The standard normal's quantiles, in an order that is the source's own."""
    size = int(np.prod(shape))
    order = np.random.default_rng(list(source.encode(errors="replace"))).permutation(size)
    return special.ndtri((order + 0.5) / size).reshape(shape)


def _marks(places: Array, slopes: Array | None, width: int) -> Any:
    rows, factors = np.divmod(np.flatnonzero(places >= 0), places.shape[1])
    values = np.ones(len(rows)) if slopes is None else slopes[rows, factors]
    return sparse.csr_array((values, (rows, places[rows, factors])), (len(places), width))
