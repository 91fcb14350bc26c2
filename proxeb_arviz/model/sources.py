"""Each source of random effects as columns Z, whose coefficients are independent normals.

Under the design's weights, one source's columns are orthogonal to each other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.types import Array
from .._runtime.resources import require_memory
from . import algebra
from .design import Design
from .random_effects import RandomEffects

_NEGLIGIBLE = 1e-9  # A variance that is this share of the largest.


class Source(NamedTuple):
    variable: str  # Of the posterior.
    Z: Any  # Sparse if no two columns share a row.
    codes: Array | None = None  # Each observation's column, if it has just one.
    basis: Array | None = None  # From the coefficients to the user's effects, if those differ.


@dataclass(frozen=True)
class MixedRows:
    """Rows whose linear predictor is X b plus each source's Z u. An intercept is the first source.

    If they are ``rotated``, the last source has a row for each coefficient. So with it integrated
    out the rows are still independent, and only their weights depend on its variance.
    """

    X: Array
    y: Array
    weights: Array
    sources: list[Source]
    rotated: bool = False
    #: Makes the background in the directions that no row sees, from its own noise.
    unseen: Callable[[Array], Array] | None = None

    @cached_property
    def parts(self) -> list[slice]:
        """Where each source's coefficients are among them all."""
        ends = np.cumsum([0, *(source.Z.shape[1] for source in self.sources)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def squares(self) -> list[Array]:
        return [(source.Z * source.Z).T @ self.weights for source in self.sources]

    def times(self, u: Array, count: int | None = None) -> Array:
        """Z u, summed over the first ``count`` sources."""
        total = np.zeros((len(self.X), *u.shape[1:]))
        for source, part in zip(self.sources[:count], self.parts, strict=False):
            total += source.Z @ u[part]
        return total

    def nested(self) -> list[tuple[int, int, Any]]:
        """Each parent and child among the sources, and the matrix that gives a child its parent."""
        found = []
        coded = [(k, s.codes) for k, s in enumerate(self.sources) if s.codes is not None]
        for child, own in coded:
            for parent, theirs in coded:
                above = np.zeros(own.max() + 1, int)
                above[own] = theirs
                if parent != child and (above[own] == theirs).all():
                    found.append((parent, child, indicators(above)))
        return found


def indicators(codes: Array) -> Any:
    return sparse.csc_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def mixed_rows(
    design: Design,
    random: RandomEffects,
    normal: bool,
    shaped: Callable[[Array], Array],
) -> MixedRows:
    """``shaped`` turns rows of independent normals into effects such as a background may have."""
    alone = normal and len(random.names) == 1
    (live, unit, _) = design.placement
    m = design.n if random.joins_rows or not normal else design.data.matrix.shape[0]
    require_memory(5 * m * len(live), "Dense copies of X for random effects", "Use fewer columns.")
    if alone and random.background:  # Sufficient statistics will do, with a row for the intercept.
        X = np.vstack([design.data.matrix.columns(np.arange(len(live))), np.zeros(len(live))])
        y = np.append(design.data.target, 0.0)
        weights = np.ones(len(X))
        ones = np.sqrt(design.total_weight) * (np.arange(len(X)) == len(X) - 1)
        level = Source("intercept", sparse.csc_array(ones[:, None]))
    else:
        X = design.rows("A random effect").X[:, live]
        X = X.toarray() if sparse.issparse(X) else X.astype(float, copy=False)
        X -= design.centres[live]
        X *= unit
        y = design.net - design.intercept * design.y_mean
        weights = design.row_weights
        level = Source("intercept", indicators(first := np.zeros(design.n, int)), first)
    sources = [level] if design.intercept else []
    unseen = None
    for codes in random.codes.T if random.factors else ():
        sources.append(Source("cluster_effect", indicators(codes), codes))
    if random.related:
        root = _kinship_root(random.kinship, weights, design.intercept)
        sources.append(Source("kinship_effect", root, basis=root))
    if random.background:
        basis, unseen = _background(design, shaped)
        sources.append(Source("background", algebra.product(X, basis), basis=basis))
    rows = MixedRows(X, y, weights, sources, unseen=unseen)
    return _rotated(rows) if alone else rows


def _leading(gram: Array) -> tuple[Array, Array]:
    values, vectors = algebra.eigh(gram)
    kept = values > _NEGLIGIBLE * values[-1]
    return np.sqrt(values[kept]), vectors[:, kept]


def _kinship_root(kinship: Array, weights: Array, intercept: bool) -> Array:
    """An intercept takes what all rows share. Negative variances, from rounding, are dropped."""
    shares = weights / weights.sum()
    if intercept:
        means = kinship @ shares
        kinship = kinship - means - means[:, None] + shares @ means
    root = np.sqrt(shares)[:, None]
    sizes, vectors = _leading(root * kinship * root.T)
    return vectors * (sizes / np.linalg.norm(sizes)) / root


def _background(
    design: Design, shaped: Callable[[Array], Array]
) -> tuple[Array, Callable[[Array], Array] | None]:
    """Only the directions that some row sees are sampled, of which there are at most n."""
    matrix = design.data.matrix
    W = shaped(matrix.columns(np.arange(matrix.shape[1])))
    if len(W) < W.shape[1]:
        sizes, vectors = _leading(algebra.product(W, W.T))
        V = algebra.product(W.T, vectors / sizes)
    else:
        sizes, V = _leading(algebra.product(W.T, W))
    factor = np.sqrt(design.total_weight) / np.linalg.norm(sizes)

    def unseen(noise: Array) -> Array:
        return factor * shaped(noise - noise @ V @ V.T)

    return factor * shaped(V.T).T, unseen if len(sizes) < W.any(axis=0).sum() else None


def _rotated(rows: MixedRows) -> MixedRows:
    """Along the last source's columns, and then as few rows as hold the rest."""
    *levels, main = rows.sources
    root = np.sqrt(rows.weights)[:, None]
    sizes = np.sqrt(rows.squares[-1])
    p = rows.X.shape[1]
    block = np.column_stack([rows.X, rows.y, *(level.Z.toarray() for level in levels)])
    block *= root
    norms = np.linalg.norm(block, axis=0)
    axes = main.Z * root / sizes
    along = axes.T @ block
    block -= axes @ along
    left = np.linalg.norm(block, axis=0) > 1e-7 * norms
    block = block if left.all() else block[:, left]
    block /= norms[left]
    if len(block) > block.shape[1] > 0:
        block = algebra.triangle(block)
    rest = np.zeros((len(block) * left.any(), len(norms)))
    rest[:, left] = block[: len(rest)] * norms[left]
    block = np.vstack([along, rest])
    sources = [level._replace(Z=sparse.csc_array(block[:, -1:])) for level in levels]
    sources.append(
        main._replace(Z=sparse.csc_array(sparse.eye_array(len(block), len(sizes)) * sizes))
    )
    X = np.ascontiguousarray(block[:, :p])
    y = block[:, p].copy()
    return replace(rows, X=X, y=y, weights=np.ones(len(X)), sources=sources, rotated=True)
