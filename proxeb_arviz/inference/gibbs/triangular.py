"""Cholesky factors of matrices so small that a call to LAPACK would cost more than it saves."""

from ..._runtime.compiling import routine
from ..._runtime.intrinsics import sqrt
from ..._runtime.structs import Grid, Vector


@routine
def factorise(H: Grid, size: int) -> bool:
    """Overwrite the leading block's lower triangle with L, unless it is not positive definite."""
    for i in range(size):
        for j in range(i + 1):
            rest = H[i, j]
            for m in range(j):
                rest -= H[i, m] * H[j, m]
            if i == j and not rest > 1e-13 * H[i, i]:
                return False
            H[i, j] = sqrt(rest) if i == j else rest / H[j, j]
    return True


@routine
def solve_forward(L: Grid, x: Vector, size: int) -> None:
    """Overwrite x with L^-1 x."""
    for i in range(size):
        rest = x[i]
        for m in range(i):
            rest -= L[i, m] * x[m]
        x[i] = rest / L[i, i]


@routine
def solve_backward(L: Grid, x: Vector, size: int) -> None:
    """Overwrite x with L'^-1 x."""
    for i in range(size - 1, -1, -1):
        x[i] = solved = x[i] / L[i, i]
        for m in range(i):
            x[m] -= L[i, m] * solved
