"""The support as a linear map of pieces that PyMC and Stan can each sample freely."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from .._types import Array
from ..model.subspace import Subspace, particular_solution


class Piece(NamedTuple):
    kind: str  # "free", "positive", "unit" (from 0 to 1) or "simplex".
    matrix: Array
    start: Array  # A value at which every constraint holds.


class Coordinates(NamedTuple):
    """b = origin + the sum of each piece's matrix times its vector.

    The bounds of the ``walled`` coordinates do not follow from that, and must be imposed.
    """

    origin: Array
    pieces: list[Piece]
    walled: Array


def coordinates(subspace: Subspace) -> Coordinates:
    rows, lower, upper, p = subspace.rows, subspace.lower, subspace.upper, len(subspace.origin)
    origin, walled, eye = np.zeros(p), np.zeros(p, bool), np.eye(p)
    columns: dict[str, list[tuple[Array, float]]] = {"free": [], "positive": [], "unit": []}
    simplexes, centre = [], subspace.centre

    def add(j: int, direction: Array) -> None:
        """Let coordinate j range over its own bounds, and move the others with it."""
        end, size = (lower[j], upper[j] - lower[j]) if lower[j] > -np.inf else (upper[j], -np.inf)
        kind = "free" if np.isinf(end) else "unit" if np.isfinite(size) else "positive"
        end, size = (
            (0.0, 1.0) if kind == "free" else (end, size if kind == "unit" else np.sign(size))
        )
        origin[:] += end * direction
        columns[kind].append((size * direction, (centre[j] - end) / size))

    for j in np.flatnonzero(~subspace.tied):
        add(int(j), eye[j])
    count, label = connected_components((rows != 0) @ (rows != 0).T) if len(rows) else (0, ())
    for A in (rows[label == part] for part in range(count)):
        members, target = np.flatnonzero(A.any(axis=0)), A @ subspace.origin
        own = A[:, members]
        if not subspace.limited[members].any():
            origin[members] += particular_solution(own, target)
            for direction in linalg.qr(own.T)[0][:, len(A) :].T:
                columns["free"].append((direction @ eye[members], 0.0))
        elif (corner := _corner(own, lower[members], upper[members])) is not None:
            sizes = (target[0] - own[0] @ corner) / own[0]
            origin[members] += corner
            shares = (centre[members] - corner) / sizes
            simplexes.append(Piece("simplex", eye[:, members] * sizes, shares))
            walled[members] = (corner + sizes < lower[members]) | (corner + sizes > upper[members])
        else:  # Some members make up for the others: if possible, those that have no bound.
            preference = np.where(subspace.limited[members], 1e-6, 1) / np.linalg.norm(own, axis=0)
            order = members[linalg.qr(own * preference, mode="r", pivoting=True)[1]]
            basis = order[: len(A)]
            inverse = eye[:, basis] @ np.linalg.inv(A[:, basis])
            origin += inverse @ target
            walled[basis] = subspace.limited[basis]
            for j in order[len(A) :]:
                add(int(j), eye[j] - inverse @ A[:, j])
    pieces = [
        Piece(kind, np.column_stack([c for c, _ in found]), np.array([s for _, s in found]))
        for kind, found in columns.items()
        if found
    ]
    return Coordinates(origin, pieces + simplexes, walled)


def _corner(A: Array, lower: Array, upper: Array) -> Array | None:
    """The bounds from which one row's members share out a fixed total, if they do."""
    for sign in (1, -1) if len(A) == 1 else ():
        if np.isfinite(corner := np.where(sign * A[0] > 0, lower, upper)).all():
            return corner
    return None
