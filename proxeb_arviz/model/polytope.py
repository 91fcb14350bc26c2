"""Whether equalities and bounds leave any room, by linear programming."""

import numpy as np
from scipy import optimize, sparse

from .._types import Array

#: A margin this small, as a share of a coordinate's own range or size, is no room at all.
NO_ROOM = 1e-9


def _sizes(A: Array, b: Array, lower: Array, upper: Array) -> Array:
    """A natural unit for each coordinate, so that the solver's tolerances do not depend on ours."""
    weight = np.abs(A) / np.abs(A).max(axis=1, keepdims=True)
    ends = np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)
    reach = np.abs(b) / np.abs(A).max(axis=1)
    reach = np.where(reach > 0, reach, (weight * ends).max(axis=1))
    reach = np.where(reach > 0, reach, reach.max() or 1.0)
    with np.errstate(divide="ignore"):
        return np.minimum((reach[:, None] / weight).min(axis=0), upper - lower)


def deepest_point(A: Array, b: Array, lower: Array, upper: Array) -> tuple[Array, float]:
    """A point with A x = b that is far inside the bounds, and its margin.

    Each column must be in some row, and each lower bound under its upper one. The margin is
    negative if the constraints conflict.
    """
    size, p = _sizes(A, b, lower, upper), A.shape[1]
    norms = np.abs(A * size).max(axis=1)
    limits, both = np.concatenate([-lower / size, upper / size]), sparse.eye_array(p, format="csr")
    walls = sparse.hstack([sparse.vstack([-both, both]), np.ones((2 * p, 1))], format="csr")
    finite = np.flatnonzero(np.isfinite(limits))
    found = optimize.linprog(
        np.append(np.zeros(p), -1.0),
        walls[finite] if len(finite) else None,
        limits[finite] if len(finite) else None,
        np.column_stack([A * size / norms[:, None], np.zeros(len(A))]),
        b / norms,
        [(None, None)] * p + [(None, 0.5)],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    return (found.x[:p] * size, float(found.x[p])) if found.status == 0 else (np.zeros(p), -np.inf)
