"""FISTA (Beck and Teboulle 2009) with gradient restarts (O'Donoghue and Candes 2015)."""

import math
from typing import NamedTuple

from ..._common.types import Array, Record
from ..._runtime.compiling import kernel
from ...model.layouts import Layout, gradient
from ...model.proximal import PenaltyArrays, Restriction, prox, restrict


class FistaState(NamedTuple):
    position: Array
    extrapolated: Array
    descended: Array
    proposal: Array
    cache: Array
    scalars: Record  # momentum, and the settings lipschitz, moreau and tolerance.


@kernel
def run_fista(
    layout: Layout, penalty: PenaltyArrays, space: Restriction | None, state: FistaState, limit: int
) -> tuple[int, float]:
    """Improve the position. Return the iterations used and the last KKT residual.

    The residual is the gradient mapping, which is zero exactly at a minimiser. With ``moreau``
    above zero the penalty is replaced by its Moreau envelope.
    """
    x, z, v, new, cache, scalars = state
    t, lipschitz, moreau = scalars.momentum, scalars.lipschitz, scalars.moreau
    p, step = len(penalty.l1), 1.0 / lipschitz
    residual, used = math.inf, 0
    while used < limit and residual > scalars.tolerance:
        used += 1
        gradient(layout, z, cache, v, p)
        for j in range(p):
            v[j] = z[j] - step * v[j]
        prox(penalty, space, v, step + moreau, new)
        if moreau > 0.0:
            restrict(space, v)
            for j in range(p):
                new[j] = v[j] + step / (step + moreau) * (new[j] - v[j])
        uphill = largest = 0.0
        for j in range(p):
            uphill += (z[j] - new[j]) * (new[j] - x[j])
            largest = max(largest, abs(z[j] - new[j]))
        residual = largest * lipschitz if math.isfinite(uphill) else math.nan
        t = 1.0 if uphill > 0.0 else t
        following = 0.5 + math.sqrt(0.25 + t * t)
        for j in range(p):
            z[j] = new[j] + (t - 1.0) / following * (new[j] - x[j])
            x[j] = new[j]
        t = following
    scalars.momentum = t
    return used, residual


@kernel
def run_prox(penalty: PenaltyArrays, space: Restriction | None, v: Array, out: Array) -> None:
    prox(penalty, space, v, 1.0, out)
