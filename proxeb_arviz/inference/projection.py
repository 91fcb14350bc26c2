"""Bringing a point into the support."""

import numpy as np

from .._common.types import Array
from .._runtime.compiling import bind, routine
from .._runtime.interrupts import LONG, interruptibly
from .._runtime.structs import Struct, Vector
from ..model.feasible_set import FeasibleSet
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


def nearest(feasible: FeasibleSet, b: Array) -> Array:
    """The nearest point that meets the hard constraints and the bounds."""
    if not feasible.bounded:
        return feasible.origin + feasible.project(b - feasible.origin)
    if not feasible.rank:
        return b.clip(feasible.lower, feasible.upper)
    nothing = feasible.limiting(Penalty.weighted(np.zeros(len(b))).arrays())
    task = _Projection(prox=feasible.proximal_map(nothing, True), v=b.copy(), out=np.zeros(len(b)))
    interruptibly(LONG, bind(_project, task))
    return task.out


def inside(posterior: Posterior, b: Array) -> Array:
    """A start for a chain, near b. In a corner, every move of a sweep might be blocked."""
    feasible = posterior.feasible
    if not feasible.bounded:
        return b
    b = nearest(feasible, b)
    if (feasible.tied & feasible.limited).any():
        way = (feasible.centre - b) * feasible.tied
        distance = np.linalg.norm(posterior.quadratic.matrix.times(way))
        b = b + way / max(10.0, distance)
    return b
