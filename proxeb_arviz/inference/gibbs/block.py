"""All coefficients at once, given the prior's latent scales.

With p <= n this is Park and Casella's (2008) update, and otherwise that of Bhattacharya,
Chakraborty and Mallick (2016). A hard constraint is an observation without noise. LAPACK reads
our row-major arrays as their transposes, so its "upper" factor is our lower one.
"""

import numpy as np
from numba.extending import get_cython_function_address

from ..._runtime.compiling import routine
from ..._runtime.intrinsics import call_address, sqrt
from ..._runtime.structs import Grid, Indices, Struct, Vector
from ...model.posterior import Posterior
from ...model.prior.proximal import clipped
from ...model.state import State


class Lapack(Struct):
    """Addresses of the routines, and room for the arguments that Fortran takes by reference.

    On every machine that numba supports, a small 64-bit integer also reads as a shorter one.
    """

    dpotrf: int
    dtrsv: int
    dsyrk: int
    upper: Indices
    transposed: Indices
    plain: Indices
    stride: Indices
    rows: Indices
    columns: Indices
    status: Indices
    one: Vector
    zero: Vector


class BlockUpdate(Struct):
    state: State
    lapack: Lapack
    hessian: Grid  # p by p, or empty to work among the rows.
    rows: Grid  # What to condition on: the data, then soft constraints, then hard ones.
    target: Vector
    data_rows: int
    noisy_rows: int
    auxiliary_precision: Vector  # For unpenalised coordinates; see ``update``.
    factor: Grid  # The rest is scratch space.
    whitened: Grid
    small: Grid
    gap: Vector
    mean: Vector
    white: Vector


def cost(posterior: Posterior) -> float:
    """Estimate one block update's cost, in a sweep's multiply-adds. LAPACK's count as half."""
    m, p = posterior.quadratic.matrix.shape
    arithmetic = p**3 / 6 if p <= 1.25 * m else m * m * (p / 2 + m / 6)
    return arithmetic / 2 + 12 * min(m, p) * p + 400 * p + 5000


def _lapack() -> Lapack:
    homes = {"dpotrf": "cython_lapack", "dtrsv": "cython_blas", "dsyrk": "cython_blas"}
    numbers = {"upper": ord("U"), "transposed": ord("T"), "plain": ord("N"), "stride": 1}
    numbers |= {"rows": 0, "columns": 0, "status": 0}
    return Lapack(
        **{n: get_cython_function_address(f"scipy.linalg.{home}", n) for n, home in homes.items()},
        **{name: np.array([number], np.int64) for name, number in numbers.items()},
        one=np.ones(1),
        zero=np.zeros(1),
    )


def build(posterior: Posterior, state: State) -> BlockUpdate:
    """Lay out one chain's block update, at unit sigma."""
    block = BlockUpdate(state=state, lapack=_lapack())
    take_data(block, posterior)
    count = len(block.rows)
    squares = posterior.smooth.data_term.matrix.squared_norms
    looseness = 1e-12 if state.data.gram else 1e-6  # Among the rows, too loose loses digits.
    return block.replace(
        auxiliary_precision=np.where(posterior.penalty.penalized, 0.0, looseness * squares),
        factor=np.zeros(block.hessian.shape),
        whitened=np.zeros(block.rows.shape),
        small=np.zeros((count, count)),
        gap=np.zeros(count),
        mean=np.zeros(posterior.p),
        white=np.zeros(posterior.p),
    )


def take_data(block: BlockUpdate, posterior: Posterior) -> None:
    """Give the update the data of a posterior, which its chain has laid out already."""
    data, soft = posterior.smooth.data_term, posterior.smooth.soft_term
    basis, p = posterior.feasible.basis, posterior.p
    layout = block.state.data
    noisy = [] if layout.gram else [data]
    if soft is not None:
        noisy.append(soft)
    rows = np.vstack([*(term.matrix.columns(np.arange(p)) for term in noisy), basis])
    target = np.concatenate([*(term.target for term in noisy), block.state.penalty.target])
    if layout.gram:
        # Curvature across the constraints changes nothing on the subspace. It makes the matrix
        # definite when the data alone would not, as with compositions.
        across = data.matrix.squared_norms.min() * basis.T @ basis
        block.hessian = layout.matrix[:p, :p] + across
    block.rows = np.ascontiguousarray(rows)
    block.target = target - rows @ layout.anchor[:p]
    block.data_rows = 0 if layout.gram else len(data.target)
    block.noisy_rows = len(rows) - len(basis)


@routine
def _cholesky(lapack: Lapack, matrix: Grid) -> bool:
    lapack.rows[0] = len(matrix)
    call_address(lapack.dpotrf, (lapack.upper, lapack.rows, matrix, lapack.rows, lapack.status))
    return lapack.status[0] == 0


@routine
def _solve(lapack: Lapack, factor: Grid, x: Vector, backward: bool) -> None:
    """Overwrite x with L^-1 x, or with L'^-1 x if ``backward``."""
    size = lapack.rows
    way = lapack.plain if backward else lapack.transposed
    size[0] = len(factor)
    call_address(
        lapack.dtrsv, (lapack.upper, way, lapack.plain, size, factor, size, x, lapack.stride)
    )


@routine
def _condition(block: BlockUpdate, u: Vector) -> bool:
    """Turn u ~ N(mean, I) into a draw given ``whitened u + noise = target``."""
    lapack, W, small, gap = block.lapack, block.whitened, block.small, block.gap
    m, p, one, zero = lapack.rows, lapack.columns, lapack.one, lapack.zero
    m[0], p[0] = W.shape
    call_address(lapack.dsyrk, (lapack.upper, lapack.transposed, m, p, one, W, p, zero, small, m))
    for i in range(len(W)):
        total = block.target[i]
        for j in range(W.shape[1]):
            total -= W[i, j] * u[j]
        if i < block.noisy_rows:
            sd = block.state.sigma if i < block.data_rows else 1.0
            small[i, i] += sd * sd
            total += sd * block.state.rng.standard_normal()
        gap[i] = total
    if not _cholesky(lapack, small):
        return False
    _solve(lapack, small, gap, False)
    _solve(lapack, small, gap, True)
    for i in range(len(W)):
        for j in range(W.shape[1]):
            u[j] += gap[i] * W[i, j]
    return True


@routine
def update(block: BlockUpdate) -> None:
    """Draw b, given the state's precisions.

    A flat prior has no finite variance, so such a coordinate is tied loosely to an auxiliary
    normal draw around its current value, which leaves its distribution exact. If a factorisation
    fails b stays put. That depends on the scales alone, so it too leaves the target intact. A draw
    outside the bounds is a rejected proposal.
    """
    state, lapack, mean, u = block.state, block.lapack, block.mean, block.white
    b, precision, layout, rng = state.position, state.precision, state.data, state.rng
    p = len(mean)
    weight = 1.0 / state.sigma**2
    for j in range(p):
        mean[j] = 0.0
        if block.auxiliary_precision[j] > 0.0:
            precision[j] = weight * block.auxiliary_precision[j]
            mean[j] = b[j] + rng.standard_normal() / sqrt(precision[j])
        u[j] = rng.standard_normal()

    if len(block.hessian):  # b = anchor + L'^-1 u, where L L' is the posterior precision.
        for j in range(p):
            for i in range(j + 1):
                block.factor[j, i] = weight * block.hessian[j, i]
            block.factor[j, j] += precision[j]
            mean[j] = precision[j] * (mean[j] - layout.anchor[j]) - weight * layout.base[j]
        if not _cholesky(lapack, block.factor):
            return
        _solve(lapack, block.factor, mean, False)
        for j in range(p):
            u[j] += mean[j]
        for i in range(len(block.rows)):
            for j in range(p):
                block.whitened[i, j] = block.rows[i, j]
            _solve(lapack, block.factor, block.whitened[i], False)
    else:  # b = u / sqrt(precision), with u first drawn from the prior.
        sd = precision
        for j in range(p):
            sd[j] = 1.0 / sqrt(precision[j])
            u[j] += mean[j] / sd[j]
        for i in range(len(block.rows)):
            for j in range(p):
                block.whitened[i, j] = block.rows[i, j] * sd[j]

    if len(block.rows) and not _condition(block, u):
        return
    if len(block.hessian):
        _solve(lapack, block.factor, u, True)
    for j in range(p):
        if len(block.hessian):
            u[j] += layout.anchor[j]
        else:
            u[j] *= precision[j]  # It now holds the prior's sd.
        if clipped(state.penalty, j, u[j]) != u[j]:
            return
    for j in range(p):
        b[j] = u[j]
