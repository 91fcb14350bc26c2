"""Each source of random effects as columns Z, whose coefficients are independent normals.

Under the design's weights, one source's columns are orthogonal to each other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..._runtime.resources import densified, require_memory
from ..design import Design
from ..linalg import algebra
from .random_effects import RandomEffects

_NEGLIGIBLE = 1e-9  # A variance that is this share of the largest.


class RandomSource(NamedTuple):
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
    sources: list[RandomSource]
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
        for child, child_codes in coded:
            for parent, parent_codes in coded:
                above = np.zeros(child_codes.max() + 1, int)
                above[child_codes] = parent_codes
                if parent != child and (above[child_codes] == parent_codes).all():
                    found.append((parent, child, indicators(above)))
        return found


def indicators(codes: Array, values: Array | None = None) -> Any:
    """A column for each code, which holds 1 in its rows, or else their ``values``."""
    values = np.ones(len(codes)) if values is None else values
    return sparse.csc_array((values, (np.arange(len(codes)), codes)))


def mixed_rows(
    design: Design,
    random: RandomEffects,
    compress: bool,
    shaped: Callable[[Array], Array],
) -> MixedRows:
    """Build the rows of a model with random effects, and the columns of each source.

    If the likelihood is a quadratic that never changes, it may ``compress`` and rotate the rows.
    ``shaped`` turns rows of independent normals into effects such as a background may have.
    """
    alone = compress and len(random.names) == 1 and not random.blocks
    live, unit, _ = design.placement
    m = design.n if random.joins_rows or not compress else design.data.matrix.shape[0]
    require_memory(5 * m * len(live), "Dense copies of X for random effects", "Use fewer columns.")
    if alone and random.background:  # Sufficient statistics will do, with a row for the intercept.
        X = np.vstack([design.data.matrix.columns(np.arange(len(live))), np.zeros(len(live))])
        y = np.append(design.data.target, 0.0)
        weights = np.ones(len(X))
        ones = np.append(np.zeros(len(X) - 1), np.sqrt(design.total_weight))
        intercept = RandomSource("intercept", sparse.csc_array(ones[:, None]))
    else:
        X = design.rows("A random effect").X[:, live]
        X = densified(X, "X", "Use fewer columns.").astype(float, copy=False)
        X -= design.centres[live]
        X *= unit
        y = design.net - design.intercept * design.y_mean
        weights = design.row_weights
        one_cluster = np.zeros(design.n, int)
        intercept = RandomSource("intercept", indicators(one_cluster), one_cluster)
    sources = [intercept] if design.intercept else []
    unseen = None
    for k in range(len(random.factors)):
        codes = random.codes[:, k]
        if k in random.intercepts:
            sources.append(RandomSource("cluster_effect", indicators(codes), codes))
        else:
            sources.append(RandomSource("cluster_effect", indicators(codes, random.slopes[:, k])))
    if random.related:
        root = _kinship_root(random.kinship, weights, design.intercept)
        sources.append(RandomSource("kinship_effect", root, basis=root))
    if random.background:
        basis, unseen = _background(design, shaped)
        sources.append(RandomSource("background", algebra.product(X, basis), basis=basis))
    rows = MixedRows(X, y, weights, sources, unseen=unseen)
    return _rotated(rows) if alone else rows


def _leading(gram: Array) -> tuple[Array, Array]:
    """Return the roots of a Gram matrix's sizeable eigenvalues, and their eigenvectors."""
    values, vectors = algebra.eigh(gram)
    kept = values > _NEGLIGIBLE * values[-1]
    return np.sqrt(values[kept]), vectors[:, kept]


def _kinship_root(kinship: Array, weights: Array, intercept: bool) -> Array:
    """Factorise the kinship as Z Z', scaled so that an average row has unit variance.

    An intercept takes out what all rows share. Negative variances, from rounding, are dropped.
    """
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
    """Find a basis of the background's directions that some row sees, which are at most n.

    The second result fills in the other directions from noise. It is None if there are none.
    """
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

    basis = factor * shaped(V.T).T
    some_are_unseen = len(sizes) < W.any(axis=0).sum()
    return basis, unseen if some_are_unseen else None


def _rotated(rows: MixedRows) -> MixedRows:
    """Rotate the rows to one for each of the last source's columns, and compress the rest."""
    *intercepts, main = rows.sources
    root = np.sqrt(rows.weights)[:, None]
    sizes = np.sqrt(rows.squares[-1])
    p = rows.X.shape[1]
    block = np.column_stack([rows.X, rows.y, *(source.Z.toarray() for source in intercepts)])
    block *= root
    norms = np.linalg.norm(block, axis=0)
    axes = main.Z * root / sizes
    along = axes.T @ block
    block -= axes @ along
    remains = np.linalg.norm(block, axis=0) > 1e-7 * norms
    block = block if remains.all() else block[:, remains]
    block /= norms[remains]
    if len(block) > block.shape[1] > 0:
        block = algebra.triangle(block)
    rest = np.zeros((len(block) * remains.any(), len(norms)))
    rest[:, remains] = block[: len(rest)] * norms[remains]
    block = np.vstack([along, rest])
    sources = [source._replace(Z=sparse.csc_array(block[:, -1:])) for source in intercepts]
    diagonal = sparse.csc_array(sparse.eye_array(len(block), len(sizes)) * sizes)
    sources.append(main._replace(Z=diagonal))
    X = np.ascontiguousarray(block[:, :p])
    y = block[:, p].copy()
    return replace(rows, X=X, y=y, weights=np.ones(len(X)), sources=sources, rotated=True)
