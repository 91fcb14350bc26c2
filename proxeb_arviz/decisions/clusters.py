"""Clusters of strongly correlated predictors, found without a p-by-p matrix."""

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from .._resources import require_memory
from .._types import Array
from ..model.matrix import Matrix

_BLOCK = 2**21


def correlated_clusters(matrix: Matrix, usable: Array, least: float) -> tuple[list[Array], Array]:
    """The clusters of several columns, by average linkage, and a sign for every column.

    Two clusters can only merge if some pair across them is as correlated as ``least``. So the
    connected parts of that graph are found first, and each is clustered alone.
    """
    p, index = matrix.shape[1], np.flatnonzero(usable)
    part = np.arange(p)
    for rows in np.array_split(index, -(-len(index) * max(matrix.shape) // _BLOCK)):
        row, column = np.nonzero((np.abs(matrix.correlations(rows)) >= least) & usable)
        edges = sparse.coo_array((np.ones(len(row)), (part[rows[row]], part[column])), (p, p))
        part = connected_components(edges, directed=False)[1][part]

    clusters, sign = [], np.ones(p)
    for label in np.flatnonzero(np.bincount(part) > 1):
        members = np.flatnonzero(part == label)
        require_memory(
            3 * len(members) ** 2, "Clustering", "Raise min_correlation, or give groups."
        )
        cosine = matrix.subset(members).correlations(np.arange(len(members)))
        tree = hierarchy.linkage(squareform((1 - np.abs(cosine)).clip(0), checks=False), "average")
        flat = hierarchy.fcluster(tree, 1 - least, "distance")
        for cluster in np.flatnonzero(np.bincount(flat) > 1):
            inside = np.flatnonzero(flat == cluster)
            block = cosine[np.ix_(inside, inside)]
            signs = np.where(block[np.abs(block).sum(axis=1).argmax()] < 0, -1.0, 1.0)
            sign[members[inside]] = signs * signs[0]
            clusters.append(members[inside])
    return clusters, sign
