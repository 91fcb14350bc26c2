"""The data's term of the posterior when it is a sum over rows, and not a quadratic."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..._runtime.compiling import routine
from ..._runtime.structs import Struct, Vector, aligned_zeros, padded
from ..design import Design, is_large
from ..linalg.layouts import Layout
from ..linalg.matrix import DenseMatrix, Matrix, SparseMatrix
from ..posterior import Data, Quadratic, SmoothTerm, SoftRows
from ..state import State
from .likelihood import Likelihood
from .metrics import Metric, Predicted
from .noise_scale import noise_of
from .row_metrics import row_metrics

LOGISTIC_SD = np.pi / np.sqrt(3)  # Of the noise behind a yes or a no.
_CROWDED = 0.25  # The share of the weight from which a sparse column is centred.


class Routines(NamedTuple):
    """A family's routines, bound to one chain. The energy's struct holds its scalars."""

    energy: Any
    slopes: Any
    draw_latents: Any
    named: Sequence[tuple[str, Any]] = ()  # Any scalars that are entries of an array instead.
    #: It is told how far new values in X have put each row's ``anchor`` from its first place.
    move_anchor: Callable[[Array], None] = lambda distance: None


class ChainRows(Struct):
    """A chain's rows. Row i's linear predictor is ``linear[i]`` plus the intercept."""

    state: State
    columns: Layout
    linear: Vector
    #: Given ``linear``: minus the log density of the response, and of any scale that is sampled.
    energy: Callable[[Vector], float]
    #: Given ``linear``, write the energy's derivative in each row's linear predictor.
    slopes: Callable[[Vector, Vector], None]
    #: Given ``linear``, draw any scales, and then write each row's weight and target at unit sigma.
    draw_latents: Callable[[Vector, Vector, Vector], None]
    has_intercept: bool
    intercept: float
    origin: float
    centres: Vector  # The centred intercept is intercept - origin + centres . b.

    @property
    def structs(self) -> list[Struct]:
        """The structs that hold the family's scalars."""
        return [self, self.energy.owner]  # type: ignore[attr-defined]


@routine
def record_intercept(rows: ChainRows) -> None:
    intercept = rows.origin + rows.state.centred_intercept
    for j in range(len(rows.centres)):
        intercept -= rows.centres[j] * rows.state.position[j]
    rows.intercept = intercept


def restore_intercept(rows: ChainRows) -> None:
    b = rows.state.position[: len(rows.centres)]
    rows.state.centred_intercept = rows.intercept - rows.origin + rows.centres @ b


@dataclass(frozen=True)
class Rowwise(Likelihood):
    """A likelihood that is normal given a latent weight for each row, or is expanded to be so.

    In its methods here, ``linear`` holds each row's linear predictor, less any offset. Each scalar
    that ``sampled`` names is a field of the family's struct, or of the chain's state.
    """

    slow_latents: ClassVar[bool]  # Whether those weights can hold a chain back.

    @abstractmethod
    def steepest(self, design: Design) -> float:
        """The largest curvature of a row's energy, at unit sigma and unit weight."""

    @abstractmethod
    def energy(self, design: Design, linear: Array) -> float:
        """Compute minus the log likelihood, up to a constant."""

    @abstractmethod
    def working_rows(self, design: Design, linear: Array, newton: bool) -> tuple[Array, Array]:
        """Weights and targets whose least squares, at unit sigma, has the energy's gradient.

        ``newton`` asks for weights as near to the energy's curvature as is safe.
        """

    @abstractmethod
    def first_intercept(self, design: Design, linear: Array) -> float:
        """Guess the intercept, as a start for Newton's method."""

    @abstractmethod
    def compiled(self, design: Design, state: State, anchor: Array) -> Routines:
        """Bind the family's routines to a chain whose linear predictor is near ``anchor``."""

    @abstractmethod
    def latent_cost(self, design: Design) -> float:
        """Estimate the cost of drawing the rows' weights, in a sweep's multiply-adds."""

    def for_few_effects(self, design: Design) -> "Rowwise":
        """Choose the form of this likelihood that is quickest if most effects are zero."""
        return self

    def term(self, design: Design) -> "RowTerm":
        design.rows("This likelihood")
        return RowTerm(design, self)

    def smooth_term(self, design: Design, soft: SoftRows) -> SmoothTerm:
        if design.X is None:  # Its statistics are those of its quadratic expansion.
            return SmoothTerm(design.data, noise_of(self).sigma, soft)
        root = self.steepest(design) ** 0.5
        data = design.data
        bound = Quadratic(data.matrix.scaled(root), root * data.target)
        return SmoothTerm(bound, noise_of(self).sigma, soft, rows=self.term(design))

    def intercept(self, design: Design, beta: Array) -> float:
        return self.term(design).intercept(design.placement.contract(beta))

    def metrics(self, design: Design, predicted: Predicted) -> dict[str, Metric]:
        return row_metrics(self, design, predicted.linear)


@dataclass(frozen=True)
class RowTerm:
    """A family's sum over the rows of one design.

    Wherever b alone is given, the intercept is at its best value.
    """

    design: Design
    family: Rowwise
    origin: float = 0.0  # What has been taken from the response, and so from the intercept.
    #: Weights by which to centre the columns, if a chain cannot integrate out its intercept.
    balance: Array | None = None

    @cached_property
    def _means(self) -> Array:
        """The value on which each column is centred. A sparse one mostly stays as it is."""
        design, X = self.design, self.design.X
        if self.balance is None or not design.intercept:
            return np.zeros_like(design.centres) if sparse.issparse(X) else design.centres
        shares = self.balance / self.balance.sum()
        means = shares @ X
        if sparse.issparse(X):
            is_crowded = shares @ (X != 0) > _CROWDED
            means = np.where(is_crowded, means, 0.0)
        return means

    @cached_property
    def centres(self) -> Array:
        """The value on which each sampled column is centred, on the working scale."""
        live, unit, _ = self.design.placement
        return self._means[live] * unit

    @cached_property
    def matrix(self) -> Matrix:
        """The sampled columns, less their centres, with no weights."""
        X = self.design.X
        live, unit, _ = self.design.placement
        if sparse.issparse(X):
            ones = sparse.csc_array(np.ones((X.shape[0], 1)))
            X = sparse.csc_array(X[:, live] - ones @ sparse.csr_array(self._means[None, live]))
            return SparseMatrix(X, np.zeros(X.shape[0]), np.zeros(len(live))).scaled(unit)
        return DenseMatrix.of_columns(((X[:, live] - self._means[live]) * unit).T)

    @property
    def height(self) -> int:
        return self.design.n

    @property
    def pass_cost(self) -> int:
        """Multiply-adds in one gradient or one sweep."""
        matrix = self.matrix
        return matrix.pass_cost if matrix.dense is None else 2 * matrix.dense.size

    @property
    def parameters(self) -> tuple[str, ...]:
        shown = self.design.intercept and not self.family.absorbs_intercept
        return (("intercept",) if shown else ()) + self.family.sampled()

    def means(self, weights: Array) -> Array:
        """The columns' weighted means, or zeros if there is no intercept."""
        means = self.matrix.transposed_times(weights) / weights.sum()
        return means if self.design.intercept else np.zeros_like(means)

    def compiled(
        self, state: State, anchor: Array, centred_intercept: float
    ) -> tuple[ChainRows, Routines]:
        """Lay out the rows for a chain that starts at this intercept, and near ``anchor``."""
        state.centred_intercept = centred_intercept
        routines = self.family.compiled(self.design, state, anchor)
        rows = ChainRows(
            state=state,
            columns=self.matrix.by_columns(),
            linear=aligned_zeros(padded(self.design.n)),
            energy=routines.energy,
            slopes=routines.slopes,
            draw_latents=routines.draw_latents,
            has_intercept=self.design.intercept,
            origin=self.origin,
            centres=self.centres,
        )
        return rows, routines

    def predictor(self, b: Array) -> tuple[Array, float]:
        """Return each row's linear predictor at b, and the centred intercept in it."""
        design = self.design
        if not is_large(design.X):
            return self.with_intercept(self.matrix.times(b))
        beta = design.placement.expand(b)  # Only a chain needs ``matrix``, which is a copy of X.
        return self.with_intercept(design.times(beta) + (design.centres - self._means) @ beta)

    def with_intercept(self, linear: Array) -> tuple[Array, float]:
        """Add the best intercept to ``linear``, and return the sum and that intercept.

        It is found by damped Newton steps.
        """
        design, family = self.design, self.family
        if not design.intercept or family.absorbs_intercept:
            return linear, 0.0
        centred_intercept = family.first_intercept(design, linear)
        energy = family.energy(design, linear + centred_intercept)
        for _ in range(100):
            weights, target = family.working_rows(design, linear + centred_intercept, True)
            gaps = target - linear - centred_intercept
            step = weights @ gaps / weights.sum()
            if abs(step) <= 1e-13 * (
                abs(centred_intercept) + weights @ np.abs(gaps) / weights.sum()
            ):
                break
            for _ in range(60):
                lower = family.energy(design, linear + centred_intercept + step)
                if lower <= energy + 1e-12 * abs(energy):
                    break
                step /= 2
            else:
                break
            centred_intercept = centred_intercept + step
            energy = lower
        return linear + centred_intercept, float(centred_intercept)

    def intercept(self, b: Array) -> float:
        return self.origin + self.predictor(b)[1] - float(self.centres @ b)

    def value(self, b: Array) -> float:
        return self.family.energy(self.design, self.predictor(b)[0])

    def working_rows(self, b: Array, newton: bool = False) -> tuple[Array, Array]:
        return self.family.working_rows(self.design, self.predictor(b)[0], newton)

    def design_at(self, b: Array) -> Design:
        """The design on which least squares has this term's gradient at b."""
        return self.design.reweighted(*self.working_rows(b))

    def approximated_at(self, b: Array, newton: bool = False) -> Data:
        """The quadratic, at unit sigma, that has this term's gradient at b."""
        design = self.design
        return design.reweighted(*self.working_rows(b, newton), compress=is_large(design.X)).data
