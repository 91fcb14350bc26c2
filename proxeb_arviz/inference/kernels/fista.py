"""FISTA (Beck and Teboulle 2009) with gradient restarts (O'Donoghue and Candes 2015)."""

import math

from ..._jit import kernel
from ..._types import Array
from ...model.layouts import Layout, gradient
from ...model.proximal import PenaltyArrays, Restriction, project, prox


@kernel
def run_fista(
    layout: Layout,
    penalty: PenaltyArrays,
    space: Restriction | None,
    work: Array,
    cache: Array,
    lipschitz: float,
    moreau: float,
    tolerance: float,
    limit: int,
    t: float,
) -> tuple[int, float, float]:
    """Improve ``work[0]`` in place. Return the iterations used, the last KKT residual, and t.

    The residual is the gradient mapping, which is zero exactly at a minimiser. With ``moreau``
    above zero the penalty is replaced by its Moreau envelope. The momentum t is 1 at the start;
    passing the last call's continues from there.
    """
    x, z, v, new = work[0], work[1], work[2], work[3]
    p, step = len(penalty.l1), 1.0 / lipschitz
    residual, used = math.inf, 0
    while used < limit and residual > tolerance:
        used += 1
        gradient(layout, z, cache, v, p)
        for j in range(p):
            v[j] = z[j] - step * v[j]
        prox(penalty, space, v, step + moreau, new)
        if moreau > 0.0:
            if space is not None:
                project(space.basis, v)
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
    return used, residual, t
