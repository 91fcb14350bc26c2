"""Random effects in a container: from a chain's coefficients, back to them, and at new rows."""

import hashlib
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._common.types import Array
from .._runtime.random import stream
from ..data.new_clusters import NewClusters, cluster_sources, new_clusters
from ..data.problem import Problem
from ..data.slopes import new_slopes
from ..data.tables import NamedTable
from ..errors import InputError
from ..model.family.estimation import Scalars
from ..model.model import Model
from ..model.random_effects import EFFECTS, RandomEffects
from ..model.slopes import SlopeBlock
from .draws import SAMPLE_DIMS


def as_effects(model: Model, u: Array) -> dict[str, Array]:
    """The user's variables, from u along the last axis. The intercept lacks beta's part."""
    term = model.posterior.smooth.rows
    live, unit, width = model.design.placement
    effects = term.effects(u)
    effects["intercept"] = term.origin + effects.get("intercept", 0 * u[..., :1])[..., 0]
    own = effects.get("background")
    if own is not None:
        own *= unit
        if len(live) < width:
            effects["background"] = np.zeros((*own.shape[:-1], width))
            effects["background"][..., live] = own
        effects["intercept"] -= effects["background"] @ model.design.centres
    return effects


def _add_unseen(model: Model, effects: dict[str, Array], sd: Array, rngs: list[Any]) -> None:
    """Draw the background from its prior in the directions that no row sees."""
    unseen = model.mixed_rows.unseen
    if unseen is None:
        return
    live, unit, width = model.design.placement
    where = slice(None) if len(live) == width else live
    size = max(16, 2**18 // width)
    for chain, rng in enumerate(rngs):
        for start in range(0, sd.shape[1], size):
            part = chain, slice(start, start + size)
            noise = sd[part][:, None] * rng.standard_normal((len(sd[part]), len(live)))
            extra = unseen(noise) * unit
            effects["background"][part][:, where] += extra
            effects["intercept"][part] -= extra @ model.design.centres[live]


def as_coefficients(model: Model, draw: xr.Dataset) -> Array:
    """Recover a chain's random coefficients from one draw of the posterior."""
    term, design = model.posterior.smooth.rows, model.design
    if not model.random.names:
        return np.zeros(0)
    effects = {name: stored(model, draw, name).values for name in variables_of(model)}
    if design.intercept:
        total = draw["beta"].values + effects.get("background", 0)
        effects["intercept"] = np.ravel(draw.get("intercept", 0) - term.origin)
        effects["intercept"] = effects["intercept"] + total @ design.centres
    if "background" in effects:
        effects["background"] = design.placement.contract(effects["background"])
    return term.coefficients(effects)


def variables_of(model: Model) -> list[str]:
    """Name the posterior's variables that hold this model's random effects."""
    random = model.random
    present = (random.factors, random.related, random.background)
    return [name for name, is_present in zip(EFFECTS, present, strict=True) if is_present]


def stored(model: Model, posterior: xr.Dataset, name: str) -> xr.DataArray:
    """Return the draws of one kind of random effect, or raise an error if any are missing."""
    dim, random = EFFECTS[name], model.random
    size = {"cluster": len(random.clusters), "obs": model.design.n, "coef": len(model.design.scale)}
    if name in posterior and posterior[name].sizes.get(dim) == size[dim]:
        return posterior[name]
    raise InputError(
        f"This needs the draws of every {name}, which the posterior lacks. Use the whole fit, and "
        "not a part of it or another library's draws."
    )


def posterior_of(
    problem: Problem, u: Array, scalars: Scalars, rngs: list[np.random.Generator]
) -> xr.Dataset:
    """The effects, their spreads and shares, and the intercept but for beta's part."""
    model, random = problem.model, problem.model.random
    sd = np.stack([scalars[name] for name in random.sd_parameters], axis=-1)
    variances = random.variances(scalars)
    effects = as_effects(model, u)
    _add_unseen(model, effects, sd[..., -1], rngs)
    noise = model.likelihood.noise_variance(model.design, scalars)
    variables: dict[str, Any] = {
        "intercept": (SAMPLE_DIMS, effects.pop("intercept")),
        "variance_share": (
            (*SAMPLE_DIMS, "source"),
            variances / (variances.sum(axis=-1) + noise)[..., None],
        ),
        "random_sd": ((*SAMPLE_DIMS, "source"), sd),
        **{name: ((*SAMPLE_DIMS, EFFECTS[name]), values) for name, values in effects.items()},
    }
    coords = {"source": np.array(random.names, object)}
    if random.factors:
        coords["cluster"] = np.array(random.clusters, object)
    if random.pairs:
        correlations = np.stack([scalars[name] for name in random.correlation_parameters], axis=-1)
        variables["random_correlation"] = ((*SAMPLE_DIMS, "pair"), correlations)
        coords["pair"] = np.array(random.pairs, object)
    if random.related:
        coords["obs"] = problem.labels
    return xr.Dataset(variables, coords)


class Membership(NamedTuple):
    """What some rows take from the random effects that relate rows."""

    #: For a variable of the posterior, the matrix that gives each row its effects.
    known: dict[str, Any]
    #: For a source, each row's cluster if the fit never saw it: its label, "" for one of the row's
    #: own, or else None.
    unknown: dict[str, Array]
    doubts: tuple[str, ...] = ()
    slopes: Array | None = None  # What each row multiplies each factor's effect by.
    #: For new rows, a number for each row's cluster of each factor, or -1 for one of its own.
    codes: Mapping[str, Array] = MappingProxyType({})

    @classmethod
    def fitted(cls, model: Model) -> "Membership":
        random, n, known = model.random, model.design.n, {}
        if random.factors:
            places = random.codes + random.starts
            known["cluster_effect"] = _marks(places, random.slopes, len(random.clusters))
        if random.related:
            known["kinship_effect"] = sparse.eye_array(n, format="csr")
        return cls(known, {})

    @classmethod
    def new(cls, model: Model, table: NamedTable, clusters: Any) -> "Membership":
        """A factor's labels are in ``clusters``, or else in the table's columns."""
        random = model.random
        given = cluster_sources(random.factors, table, clusters)
        found = [new_clusters(factor, table, given) for factor in random.factors]
        slopes = new_slopes(random.factors, table) if random.blocks else None
        return cls._of(random, found, slopes, table.values.shape[0])

    @classmethod
    def held_out(cls, random: RandomEffects, own: RandomEffects, n: int) -> "Membership":
        """Place n rows, whose ``own`` sources are the same, among the fitted clusters."""
        found = []
        for k, factor in enumerate(random.factors):
            levels = pd.Index(own.factors[k]["levels"], object)
            places = pd.Index(factor["levels"], object).get_indexer(levels)
            codes = own.codes[:, k]
            found.append(NewClusters(pd.Categorical.from_codes(codes, levels), places[codes], []))
        return cls._of(random, found, own.slopes, n)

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
        known = {}
        if places:
            known["cluster_effect"] = _marks(np.column_stack(places), slopes, len(random.clusters))
        return cls(known, unknown, tuple(dict.fromkeys(doubts)), slopes, codes)

    def is_unseen(self, n: int) -> Array:
        """Mark which of the n rows have an effect that the fit never saw."""
        marks = np.zeros(n, bool)
        for labels in self.unknown.values():
            marks |= pd.notna(labels)
        return marks

    def drawn(
        self, random: RandomEffects, scalars: Scalars, rows: slice, keys: list[int], seed: int
    ) -> Iterator[tuple[int, Array]]:
        """Draws of each unknown effect, with its row. A label's are the same in any call."""
        # How a source's standard normal enters each effect of its block.
        loadings: dict[str, tuple[SlopeBlock, Array]] = {}
        for block in random.blocks:
            root = block.root(scalars)
            loadings |= {name: (block, root[..., j]) for j, name in enumerate(block.names)}
        for source, labels in self.unknown.items():
            sd = scalars[f"random_sd[{source}]"]
            for i, label in enumerate(labels[rows]):
                if label is None:
                    continue
                if source in loadings and self.slopes is not None:
                    block, loading = loadings[source]
                    sd = loading @ self.slopes[rows][i, block.members]
                digest = hashlib.blake2b(repr((source, label or keys[i])).encode(), digest_size=16)
                rng = stream(seed, "cluster", int.from_bytes(digest.digest()))
                yield i, sd * rng.standard_normal(sd.shape[::-1]).T


def _marks(places: Array, slopes: Array | None, width: int) -> Any:
    rows, factors = np.divmod(np.flatnonzero(places >= 0), places.shape[1])
    values = np.ones(len(rows)) if slopes is None else slopes[rows, factors]
    return sparse.csr_array((values, (rows, places[rows, factors])), (len(places), width))
