"""Bringing a point into the support."""

import numpy as np

from .._common.types import Array
from .._runtime.interrupts import LONG, interruptibly
from ..model.feasible_set import Subspace
from ..model.penalty import Penalty
from ..model.posterior import Posterior
from .kernels.fista import run_prox


def nearest(subspace: Subspace, b: Array) -> Array:
    """The nearest point that meets the hard constraints and the bounds."""
    if not subspace.bounded:
        return subspace.origin + subspace.project(b - subspace.origin)
    if not subspace.rank:
        return b.clip(subspace.lower, subspace.upper)
    out, nothing = np.zeros(len(b)), Penalty.weighted(np.zeros(len(b)))
    arguments = subspace.limiting(nothing.arrays()), subspace.restriction(separable=True)
    interruptibly(LONG, run_prox, *arguments, np.array(b), out)
    return out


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
