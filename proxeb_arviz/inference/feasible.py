"""Bringing a point into the support."""

import numpy as np

from .._common.types import Array
from .._runtime.compiling import bind, routine
from .._runtime.interrupts import LONG, interruptibly
from .._runtime.structs import Struct, Vector
from ..model.feasible_set import Subspace
from ..model.penalty import Penalty
from ..model.posterior import Posterior
from ..model.proximal import ProximalMap


class _Projection(Struct):
    prox: ProximalMap
    v: Vector
    out: Vector


@routine
def _project(task: _Projection) -> None:
    task.prox(task.v, 1.0, task.out)


def nearest(subspace: Subspace, b: Array) -> Array:
    """The nearest point that meets the hard constraints and the bounds."""
    if not subspace.bounded:
        return subspace.origin + subspace.project(b - subspace.origin)
    if not subspace.rank:
        return b.clip(subspace.lower, subspace.upper)
    nothing = subspace.limiting(Penalty.weighted(np.zeros(len(b))).arrays())
    task = _Projection(prox=subspace.proximal_map(nothing, True), v=b.copy(), out=np.zeros(len(b)))
    interruptibly(LONG, bind(_project, task))
    return task.out


def inside(posterior: Posterior, b: Array) -> Array:
    """A start for a chain, near b. In a corner, every move of a sweep might be blocked."""
    subspace = posterior.subspace
    if not subspace.bounded:
        return b
    b = nearest(subspace, b)
    if (subspace.tied & subspace.limited).any():
        way = (subspace.centre - b) * subspace.tied
        distance = np.linalg.norm(posterior.quadratic.matrix.times(way))
        b = b + way / max(10.0, distance)
    return b
