"""Linear regressions of some features on others, drawn from their posterior in every chain at once.

Arrays here have the axes (chain, unit, feature). Each grouping of the units, such as the strata,
adds a normal effect of its own to each regression.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.types import Array
from .._runtime.compiling import bind, routine
from .._runtime.intrinsics import sqrt
from .._runtime.random import Generator
from .._runtime.structs import Grid, Indices, Struct, Vector
from ..inference.gibbs.triangular import factorise, solve_backward, solve_forward

_RIDGE = 0.1  # The coefficients' prior is worth this many rows.
_GROUP_SQUARES = 0.5  # The prior of a grouping's variance is one group with this square.


class Equation(NamedTuple):
    """Some features that are regressed on the same others."""

    targets: Array
    predictors: Array


class _Solver(Struct):
    gram: Grid  # Of the features, for each chain in turn.
    cross: Grid  # From here to ``sd``, there is a row for each chain and target.
    squares: Vector
    coefficients: Grid
    sd: Vector
    predictor_start: Indices  # Where each equation's predictors begin in ``predictor``.
    predictor: Indices
    target_start: Indices
    size: float  # The number of units.
    is_drawn: bool  # If not, they are least squares estimates.
    rng: Generator
    factor: Grid  # The rest is scratch space.
    white: Vector


@routine
def _solve(solver: _Solver) -> None:
    width, factor, white = solver.gram.shape[1], solver.factor, solver.white
    targets = solver.target_start[-1]
    for chain in range(len(solver.gram) // width):
        for e in range(len(solver.target_start) - 1):
            predictors = solver.predictor[solver.predictor_start[e] : solver.predictor_start[e + 1]]
            for a in range(len(predictors)):
                for b in range(a + 1):
                    factor[a, b] = solver.gram[chain * width + predictors[a], predictors[b]]
                factor[a, a] += _RIDGE
            factorise(factor, len(predictors))
            for target in range(solver.target_start[e], solver.target_start[e + 1]):
                row = chain * targets + target
                for a in range(len(predictors)):
                    white[a] = solver.cross[row, predictors[a]]
                solve_forward(factor, white, len(predictors))
                residual = solver.squares[row] + _RIDGE
                for a in range(len(predictors)):
                    residual -= white[a] ** 2
                dof = max(solver.size - len(predictors), 3.0)
                chi_square = 2.0 * solver.rng.standard_gamma(0.5 * dof) if solver.is_drawn else dof
                solver.sd[row] = sqrt(residual / chi_square)
                if solver.is_drawn:
                    for a in range(len(predictors)):
                        white[a] += solver.sd[row] * solver.rng.standard_normal()
                solve_backward(factor, white, len(predictors))
                for a in range(len(predictors)):
                    solver.coefficients[row, predictors[a]] = white[a]


class _Grouping:
    """The effects of one grouping's levels, as (level, chain, target), and their variances."""

    def __init__(self, codes: Array, weights: Array, shape: tuple[int, int]):
        self.codes = codes
        self.summing = sparse.csr_array((weights, (codes, np.arange(len(codes)))))
        self.sizes = self.summing.sum(axis=1)[:, None, None]
        self.effects = np.zeros((len(self.sizes), *shape))
        self.variance = np.ones(shape)

    @property
    def of_units(self) -> Array:
        return self.effects[self.codes].swapaxes(0, 1)

    def draw(self, residuals: Array, sd: Array, rng: np.random.Generator) -> None:
        """Draw the effects, given what all else leaves of the targets; and then their variances."""
        by_unit = residuals.swapaxes(0, 1).reshape(len(self.codes), -1)
        sums = (self.summing @ by_unit).reshape(self.effects.shape)
        precision = self.sizes / sd**2 + 1 / self.variance
        noise = np.sqrt(precision) * rng.standard_normal(sums.shape)
        self.effects = (sums / sd**2 + noise) / precision
        squares = np.sum(self.effects**2, axis=0) + _GROUP_SQUARES
        self.variance = squares / rng.chisquare(len(self.effects) + 1, squares.shape)


class Regressions:
    """With no generator, it gives least squares estimates, and takes no groupings."""

    def __init__(
        self,
        equations: Sequence[Equation],
        shape: tuple[int, ...],
        weights: Array,
        groupings: Sequence[Array],
        rng: np.random.Generator | None,
    ):
        chains, units, width = shape
        self.targets = np.concatenate([equation.targets for equation in equations])
        starts = np.cumsum([0, *(len(equation.targets) for equation in equations)])
        #: Where each equation's targets are among them all.
        self.parts = list(map(slice, starts, starts[1:]))
        count = len(self.targets)
        self.weights = weights
        self.rng = rng
        self.groupings = [_Grouping(codes, weights, (chains, count)) for codes in groupings]
        self.shared = np.zeros((chains, units, count))  # What the groupings add.
        self.coefficients = np.zeros((chains, count, width))
        self.sd = np.ones((chains, count))
        most = max(len(equation.predictors) for equation in equations)
        self.solver = _Solver(
            coefficients=self.coefficients.reshape(-1, width),
            sd=self.sd.ravel(),
            predictor_start=np.cumsum([0, *(len(equation.predictors) for equation in equations)]),
            predictor=np.concatenate([equation.predictors for equation in equations]),
            target_start=starts,
            size=weights.sum(),
            is_drawn=rng is not None,
            rng=Generator.of(rng or np.random.default_rng(0)),
            factor=np.zeros((most, most)),
            white=np.zeros(most),
        )

    def update(self, features: Array) -> None:
        """Draw the coefficients given the groupings' effects, and then those effects."""
        width = features.shape[-1]
        targets = features[..., self.targets] - self.shared
        weighted = features * self.weights[:, None]
        self.solver.gram = (features.swapaxes(1, 2) @ weighted).reshape(-1, width)
        self.solver.cross = (targets.swapaxes(1, 2) @ weighted).reshape(-1, width)
        self.solver.squares = (self.weights @ targets**2).ravel()
        bind(_solve, self.solver)()
        if not self.groupings or self.rng is None:
            return
        residuals = targets - features @ self.coefficients.swapaxes(1, 2)
        for grouping in self.groupings:
            before = grouping.of_units
            grouping.draw(residuals + before, self.sd, self.rng)
            change = grouping.of_units - before
            residuals -= change
            self.shared += change

    def expected(self, equation: int, features: Array, units: Array | slice | None) -> Array:
        """Predict one equation's targets from the features of some units. New ones are None."""
        part = self.parts[equation]
        expected = features @ self.coefficients[:, part].swapaxes(1, 2)
        if self.groupings and units is not None:
            expected += self.shared[:, units, part]
        return expected
