"""The rows of a data set, with their residuals and leverage under a least-squares fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from .._common.types import Array
from .._runtime.waiting import interruptibly
from ..data.encoding.encoding import Encoding
from ..data.tables.excerpt import Excerpt, column, extremes
from ..families.gaussian import Normal
from ..inference.normal_approximation import SIGNAL_LEVEL, Evidence, permutation_pvalues
from ..inference.pilot_fits import LeastSquares, PilotFits
from ..inference.residuals.series import is_sorted_by_response
from ..inference.residuals.spread import Candidates
from ..model.design import Design, ObservedRows, is_large
from ..model.linalg import algebra
from ..model.model import Model
from ..model.noise.spread import SpreadTerm
from ..model.posterior import Posterior
from .finding import Checks, rows_named

#: The chance that one check of sound data cries wolf.
FALSE_ALARM = 0.002

#: The doubts that depend on how the noise is modelled.
OF_THE_NOISE = frozenset({"outlier", "autocorrelation", "uneven_spread", "rare_columns"})

_BLOCK = 2**20
_FEWEST_DOF = 8


@dataclass
class Inspection:
    """What the checks of the data see. They run once, while the rows are at hand."""

    model: Model
    names: list[str]
    rows: Excerpt
    pilot: PilotFits
    factors: dict[str, list[str]]  # The names of each categorical column's indicators.
    given_weights: Array | None  # The rows' own, unless they are sampling weights.
    shared: Array | float = 0.0  # What random effects add to each row, which the pilot leaves out.

    @classmethod
    def of(cls, model: Model, encoding: Encoding, rows: Excerpt, pilot: PilotFits) -> "Inspection":
        """The rows as the pilot weighs them."""
        given = rows.weights if model.design.counts is None and (rows.weights != 1).any() else None
        factors = {name: encoding.factors[name] for name in encoding.categorical}
        if pilot.design is not model.design:
            rows = rows._replace(weights=pilot.design.row_weights)
        return cls(replace(model, design=pilot.design), encoding.names, rows, pilot, factors, given)

    @property
    def design(self) -> Design:
        return self.model.design

    @property
    def y(self) -> Array:
        return self.rows.Y[:, 0]

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The least and greatest values of each column, and then of the response."""
        low, high = extremes(self.rows.X)
        return np.append(low, self.y.min()), np.append(high, self.y.max())

    def values(self, j: int) -> Array:
        return self.y if j == len(self.names) else column(self.rows.X, j)

    def title(self, j: int) -> str:
        return "the response" if j == len(self.names) else f"column {self.names[j]!r}"

    def rows_named(self, index: Any) -> str:
        return rows_named(self.rows.labels, index)

    @cached_property
    def two_valued(self) -> bool:
        low, high = (end[-1] for end in self.extremes)
        return bool(low < high and ((self.y == low) | (self.y == high)).all())

    @cached_property
    def _fit(self) -> tuple[Array, LeastSquares]:
        return self.pilot.sound_fit()

    @property
    def dof(self) -> int:
        return self._fit[1].dof

    @property
    def has_residuals(self) -> bool:
        """Whether there is noise enough to judge, and a claim about it to test."""
        if (
            not self.model.likelihood.additive_noise
            or self.two_valued
            or self.design.data.dof < _FEWEST_DOF
        ):
            return False
        enough = self.dof >= _FEWEST_DOF and len(self.sample) >= _FEWEST_DOF
        return enough and not self.pilot.is_exact(self._fit[1].rss)

    @cached_property
    def support(self) -> Array:
        """The columns of the least-squares fit."""
        return self.design.placement.columns[self._fit[0]]

    @cached_property
    def coefficients(self) -> Array:
        return self.design.placement.expand(self._fit[1].b)

    @cached_property
    def fitted(self) -> Array:
        beta = self.coefficients
        X = self.rows.X
        size = max(1, _BLOCK // len(beta))
        parts = [X] if sparse.issparse(X) else (X[i : i + size] for i in range(0, len(X), size))
        fitted = np.concatenate([part @ beta for part in parts])
        return fitted + self.design.mean_intercept(beta) + self.shared

    @cached_property
    def leverage(self) -> Array:
        """Each row's leverage, or the average if rows so outnumber columns that all are small."""
        design = self.design
        n, _ = self.rows.X.shape
        k = len(self.support)
        if not k or (n * k * k > 2e9 and n > 20 * k):
            return np.full(n, (k + design.intercept) / design.n)
        W = design.data.matrix.columns(np.flatnonzero(self._fit[0])) * design.scale[self.support]
        norms = np.linalg.norm(W, axis=0)
        gram = algebra.product(W.T, W) / np.outer(norms, norms) + 1e-11 * k * np.eye(k)
        root = interruptibly(k**3, np.linalg.cholesky, gram)
        inverse = linalg.lapack.dtrtri(root, lower=True)[0].T / norms[:, None]
        centre, X = design.centres[self.support], self.rows.X
        X = X.tocsr() if sparse.issparse(X) else X
        distance = np.empty(n)
        size = max(64, _BLOCK // X.shape[1])
        for start in range(0, n, size):
            block = X[start : start + size][:, self.support]
            white = ((block.toarray() if sparse.issparse(block) else block) - centre) @ inverse
            distance[start : start + size] = np.einsum("ij,ij->i", white, white)
        return self.rows.weights * (distance + design.intercept / design.total_weight)

    @cached_property
    def judged(self) -> Array:
        """The rows whose residual says something: a row that a column fits alone has none."""
        return self.leverage < 1 - 1e-7

    @cached_property
    def residuals(self) -> Array:
        """Each row's residual over its own standard deviation."""
        variance = self._fit[1].rss / self.dof * np.maximum(1 - self.leverage, 1e-7)
        variance *= 1.0 if self.design.counts is None else self.design.counts
        return self.judged * (self.y - self.fitted) * np.sqrt(self.rows.weights / variance)

    @cached_property
    def sample(self) -> Array:
        """The rows that show how the residuals are distributed."""
        return np.flatnonzero(self.rows.typical & self.judged)

    @cached_property
    def sorted_by_response(self) -> bool:
        return is_sorted_by_response(self.y[self.sample], (self.y - self.fitted)[self.sample])

    @cached_property
    def spread_candidates(self) -> Candidates:
        """What the noise's variance may follow."""
        others = [SpreadTerm("the size of the row's predictors", "size")]
        if len(self.support):
            slopes = self.coefficients[self.support].tolist()
            others.append(
                SpreadTerm("the fitted value", "combination", self.support.tolist(), slopes)
            )
        if not self.sorted_by_response:
            others.append(SpreadTerm("the order of the rows", "position"))
        places = {name: j for j, name in enumerate(self.names)}
        for factor, indicators in self.factors.items():
            if len(indicators) > 1:  # Its baseline has no column of its own.
                columns = [places[name] for name in indicators]
                words = f"the baseline of {factor!r}"
                others.append(SpreadTerm(words, "combination", columns, [1.0] * len(columns)))
        return Candidates(self.rows.X, self.design, self.rows.position, self.names, others)

    @cached_property
    def looks_normal(self) -> bool:
        """Whether both the response and its residuals pass a lenient Jarque-Bera test."""
        series = [self.y[self.rows.typical]]
        if self.has_residuals:
            series.append(self.residuals[self.sample])
        for values in series:
            skew, kurtosis = shape(values)
            if special.chdtrc(2, len(values) * (skew**2 / 6 + kurtosis**2 / 24)) < 0.1:
                return False
        return True


def shape(values: Array) -> tuple[float, float]:
    """The skewness and the excess kurtosis."""
    z = (values - values.mean()) / (values.std() or 1.0)
    return float(np.mean(z * z * z)), float(np.mean((z * z) ** 2) - 3)


data_check = Checks[Inspection]()


_MOST_ENTRIES = 1e8  # Of a wide X whose rows are still permuted.


def _evidence(model: Model, pilot: PilotFits) -> Evidence:
    sigma = model.noise.sigma
    return pilot.evidence(Posterior.of(pilot.data, model.prior, model.feasible, sigma))


def normal_pvalues(model: Model, pilot: PilotFits) -> Array:
    if model.prior.is_flat:  # No column is in question, so no signal is lacking.
        return np.zeros(1)
    return _evidence(model, pilot).pvalues(model.noise.dof)


def combined(pvalues: Array) -> float:
    return float(min(1.0, len(pvalues) * pvalues.min()))


def signal_pvalue(data: Inspection, design: Design) -> float:
    """Test whether the data show any signal. A soft constraint counts as no evidence."""
    if data.model.prior.is_flat:
        return 0.0
    winsorized = data.model.likelihood.winsorized(design)
    if winsorized is not None:
        pilot = data.pilot.on(winsorized)
        rows = data.rows._replace(Y=winsorized.y[:, None])
        sigma = pilot.spread
        groups = data.model.likelihood.intercept_groups
        if groups is not None:  # Each group's intercept costs a degree of freedom.
            sigma *= np.sqrt((design.n - 1) / (design.n - groups.max() - 1))
        model = replace(data.model, likelihood=Normal(sigma=sigma))
        data = Inspection.of(model, Encoding(data.names, True), rows, pilot)
    model, design, noise, rows = data.model, data.design, data.model.noise, data.rows
    pvalues = normal_pvalues(model, data.pilot)
    affordable = len(rows.Y) == design.n and rows.X.size <= _MOST_ENTRIES and not is_large(rows.X)
    if combined(pvalues) <= SIGNAL_LEVEL and affordable and not data.looks_normal:
        whole = design.row_by_row(ObservedRows(rows.X, rows.Y, rows.weights))
        permuted = permutation_pvalues(
            Posterior.of(whole, model.prior, model.feasible, noise.sigma)
        )
        # Columns that span the rows explain any permutation alike. All that the whole regression
        # can then show is more variance than a given sigma allows, and that evidence stands.
        rank = len(_evidence(model, data.pilot).squares)
        permuted[1] *= np.isfinite(noise.dof) or rank < 0.9 * design.data.dof
        pvalues = np.maximum(pvalues, permuted)
    return combined(pvalues)
