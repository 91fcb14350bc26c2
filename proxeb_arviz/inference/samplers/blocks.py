"""Setting up the block update."""

import ctypes
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from ...model.layouts import GRAM, Layout
from ...model.posterior import Posterior
from ..kernels.block import Block, Lapack


@cache
def _addresses() -> tuple[int, int, int]:
    return (
        get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf"),
        get_cython_function_address("scipy.linalg.cython_blas", "dtrsv"),
        get_cython_function_address("scipy.linalg.cython_blas", "dsyrk"),
    )


def integer_type(ilaver: int) -> type[np.signedinteger]:
    """LAPACK's integer, which has 64 bits in some builds. See what ``ilaver`` writes."""
    version = np.full((3, 2), -1, np.int32)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(ilaver)(*(part.ctypes.data for part in version))
    return np.int32 if version[0, 1] == -1 else np.int64


@cache
def _integer() -> type[np.signedinteger]:
    return integer_type(get_cython_function_address("scipy.linalg.cython_lapack", "ilaver"))


def block_cost(posterior: Posterior) -> float:
    """In the multiply-adds of a sweep, which run at about half of LAPACK's speed."""
    m, p = posterior.quadratic.matrix.shape
    side = min(m, p)
    arithmetic = p**3 / 6 if p <= 1.25 * m else m * m * (p / 2 + m / 6)
    return arithmetic / 2 + 12 * side * p + 400 * p + 5000


def build_block(posterior: Posterior, layout: Layout) -> Block:
    """One chain's block update, at unit sigma."""
    (data, soft), basis, p = posterior.smooth.moving, posterior.subspace.basis, posterior.p
    squares, hessian = data.matrix.squared_norms, np.zeros((0, 0))
    noisy = [term for term in (None if layout.kind == GRAM else data, soft) if term is not None]
    rows = np.vstack([*(term.matrix.columns(np.arange(p)) for term in noisy), basis])
    target = np.concatenate([*(term.target for term in noisy), basis @ posterior.subspace.origin])
    target -= rows @ layout.anchor[:p]
    if layout.kind == GRAM:
        # Curvature across the constraints changes nothing on the subspace. It makes the matrix
        # definite when the data alone would not, as with compositions.
        hessian = layout.matrix[:p, :p] + squares.min() * basis.T @ basis
    looseness = 1e-12 if layout.kind == GRAM else 1e-6  # Among the rows, too loose loses digits.
    auxiliary = np.where(posterior.penalty.penalized, 0.0, looseness * squares)
    by_reference = [
        *np.array([list(b"UTN")], np.uint8).T,
        *np.array([[0], [0], [0], [1]], _integer()),
    ]
    lapack, m = Lapack._make([*_addresses(), *by_reference, np.ones(1), np.zeros(1)]), len(rows)
    scratch = [
        np.zeros(hessian.shape),
        np.zeros((m, p)),
        np.zeros((m, m)),
        np.zeros(m),
        *np.zeros((2, p)),
    ]
    return Block(
        lapack,
        hessian,
        np.ascontiguousarray(rows),
        target,
        0 if layout.kind == GRAM else len(data.target),
        m - len(basis),
        auxiliary,
        *scratch,
    )
