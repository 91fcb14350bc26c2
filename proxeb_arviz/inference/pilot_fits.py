"""The first, quick fits, and the noise scales that they give."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from ..advice import use
from ..errors import ExactFitError, InputError
from ..model.design import Design
from ..model.family.estimation import NORMAL_MAD, Noise
from ..model.linalg import algebra
from ..model.model import Model
from ..model.posterior import Data, Posterior, Quadratic, nearest
from ..model.prior.penalty import Penalty
from .mode import find_mode
from .normal_approximation import Evidence

METHODS = ("auto", "residual", "scaled_lasso", "post_ols", "mad")

#: "auto" uses the residual estimator from this many degrees of freedom; see docs/method.md.
ENOUGH_DOF = 15
#: With this many rows for each parameter, leverage is so small that the average stands for each.
_ROWS_FOR_AVERAGE = 500


class LeastSquares(NamedTuple):
    b: Array
    rss: float
    dof: int


class PilotFits:
    """Least squares and lasso fits under the hard constraints, and the scales that they give.

    Soft constraints play no part: their strength may be stated relative to sigma.
    """

    def __init__(self, model: Model):
        self.model, self.design, self.data = model, model.design, model.design.data
        self.feasible, self.penalized, self.n = model.feasible, model.prior.penalized, self.data.n
        self.column_norms = np.sqrt(self.data.matrix.squared_norms)
        self._warm: Array | None = None
        self._evidence: tuple[Penalty, Any, Evidence] | None = None

    def on(self, design: Design) -> "PilotFits":
        """Return the pilot fits of another design, which start from this one's last lasso fit."""
        if design is self.design:
            return self
        other = PilotFits(replace(self.model, design=design))
        other._warm = self._warm
        if vars(self).get("full_fit", True) is None:  # Other weights leave the rank as it is.
            other.full_fit = None
        return other

    def residuals(self) -> tuple[Array, Array, int]:
        """Return a sound fit's residuals, each row's leverage, and the degrees of freedom."""
        support, fit = self.sound_fit()
        if fit.dof < 1:
            raise InputError(f"{self.n} rows are too few to estimate the noise.")
        design = self.design
        parameters = self.n - fit.dof
        if design.n > _ROWS_FOR_AVERAGE * parameters:
            beta = design.placement.expand(fit.b)
            fitted = design.times(beta) + design.centres @ beta + design.mean_intercept(beta)
            leverage = parameters * design.row_weights / design.total_weight
            return design.net - fitted, leverage, fit.dof
        rows = design.row_by_row(design.rows("This likelihood"))
        residuals = -rows.residual(fit.b) / np.sqrt(design.row_weights)
        return residuals, self._leverage(rows, support, fit), fit.dof

    def evidence(self, posterior: Posterior) -> Evidence:
        """Approximate the marginal likelihood, once for both the signal test and SAPG."""
        key = (posterior.smooth.sigma, len(posterior.soft.A))
        if (
            self._evidence is None
            or self._evidence[0] is not posterior.penalty
            or self._evidence[1] != key
        ):
            self._evidence = posterior.penalty, key, Evidence.of(posterior)
        return self._evidence[2]

    def noise(self, method: str) -> Noise:
        """Estimate sigma by one of ``METHODS``."""
        full = self.full_fit
        if full is not None:
            self._refuse_exact_fit(full.rss)
        if method == "auto":
            enough = full is not None and full.dof >= min(ENOUGH_DOF, self.data.dof / 2)
            method = "residual" if enough else "post_ols"
        if method == "residual":
            if full is None:
                raise InputError(
                    f"sigma='residual' needs residual degrees of freedom, and {self.n} rows leave "
                    f"none for {len(self.penalized)} columns (or X is too wide to "
                    "factorise). Use " + use(sigma="post_ols") + ", or give a number."
                )
            return Noise(math.sqrt(full.rss / full.dof), method, float(full.dof))
        sigma, (support, refit) = self.scaled_lasso[1], self.sparse_fit
        if refit.dof < 1:
            raise InputError(f"{self.n} rows are too few to estimate the noise. Give sigma.")
        self._refuse_exact_fit(refit.rss)
        if method == "post_ols":
            sigma = math.sqrt(refit.rss / refit.dof)
        elif method == "mad":
            if full is not None:
                support = np.ones_like(support)
                refit = full
            rows = self.design.row_by_row(self.design.rows("sigma='mad'"))
            sigma = self._mad(rows, support, refit)
        return Noise(sigma, method, float(refit.dof))

    def refit_noise(self, support: Array) -> Noise | None:
        """Estimate sigma by least squares on ``support``, unless that has too many columns."""
        refit = self.least_squares(support | ~self.penalized)
        if refit.dof < self.data.dof / 2:  # Past that, the refit mostly chases noise.
            return None
        self._refuse_exact_fit(refit.rss)
        return Noise(math.sqrt(refit.rss / refit.dof), "adaptive", float(refit.dof))

    @cached_property
    def spread(self) -> float:
        """The sd of the response, once the unpenalised columns are fitted."""
        fit = self.least_squares(~self.penalized)
        return math.sqrt(fit.rss / fit.dof)

    def reference(self) -> Array:
        """The paper's preliminary fit: least squares, or the scaled lasso when p is too large."""
        return self.scaled_lasso[0] if self.full_fit is None else self.full_fit.b

    def sound_fit(self) -> tuple[Array, LeastSquares]:
        """Choose a support and a fit whose residuals show the noise: all columns, if few."""
        if self.feasible.dimension <= self.data.dof / 2 and self.full_fit is not None:
            return np.ones(len(self.penalized), bool), self.full_fit
        return self.sparse_fit

    def start_of_map(self, posterior: Posterior) -> Array | None:
        """Give a start for the search for the MAP, unless the likelihood is normal and needs none.

        Under heavy tails the start decides which mode is found.
        """
        if posterior.smooth.rows is None:
            return None
        _, fit = self.sound_fit()
        return fit.b

    @cached_property
    def sparse_fit(self) -> tuple[Array, LeastSquares]:
        """The scaled lasso's support, and the least squares fit on it."""
        b, _ = self.scaled_lasso
        if self.feasible.excludes_zero:
            self._warm = b
        support = (b != 0) | ~self.penalized
        return support, self.least_squares(support)

    def lasso(self, thresholds: Array) -> Array:
        """Fit the lasso with a threshold for each column, starting from the last fit."""
        posterior = Posterior.of(self.data, Penalty.weighted(thresholds), self.feasible)
        self._warm = find_mode(posterior, self._warm, tolerance=1e-7).b
        return self._warm

    def _design(self, data: Data, support: Array) -> Array:
        """The supported columns at unit norm, as they act within the constraints."""
        index = np.flatnonzero(support)
        norms = self.column_norms[index]
        return self.feasible.on(index).scaled(1 / norms).project(data.matrix.columns(index) / norms)

    def least_squares(self, support: Array) -> LeastSquares:
        """Fit least squares on the ``support`` columns, within the constraints.

        A coefficient that ends on a bound uses no degree of freedom.
        """
        b = np.zeros(len(support))
        if not self.feasible.is_linear:
            b = self._feasible_on(support)
            fit = self._refined(b, support)
            if np.array_equal(fit.b, fit.b.clip(self.feasible.lower, self.feasible.upper)):
                return fit
            index = np.flatnonzero(support)
            matrix = self.data.matrix.subset(index)
            data = Quadratic(matrix, matrix.times(b[index]) - self.data.residual(b))
            nothing = Penalty.weighted(np.zeros(len(index)))
            part = self.feasible.part(index, b)
            b[index] = find_mode(Posterior.of(data, nothing, part), b[index]).b
            support = support & (self.feasible.sides(b) == 0)
        fit = self._refined(b, support)
        return fit._replace(b=fit.b.clip(self.feasible.lower, self.feasible.upper))

    def _feasible_on(self, support: Array) -> Array:
        """Find an allowed point, preferring one that is zero outside ``support``."""
        for b in (self.smallest, self._warm):
            if b is not None and not b[~support].any():
                return b.copy()
        return self.smallest.copy()

    @cached_property
    def smallest(self) -> Array:
        """The allowed point that is nearest to zero."""
        return nearest(self.feasible, np.zeros(len(self.penalized)))

    def _refined(self, b: Array, support: Array) -> LeastSquares:
        """Minimise the squares by changing b only on ``support``, and keeping its equalities."""
        b = b.copy()
        rank = 0
        W = self._design(self.data, support)
        if W.size and np.abs(W).max() > self.data.resolution:
            gap = -self.data.residual(b) if b.any() else self.data.target
            solution, rank = algebra.least_squares(W, gap, self.data.resolution)
            b[support] += solution / self.column_norms[support]
        return LeastSquares(b, self.data.rss(b), self.data.dof - rank)

    @cached_property
    def full_fit(self) -> LeastSquares | None:
        """Least squares on every column, if that leaves a degree of freedom."""
        matrix = self.data.matrix
        if matrix.dense is None:
            return None
        if self.feasible.dimension >= self.data.dof:
            if matrix.spectrum is None:  # So large that only a low rank could leave any: rare.
                return None
            values = matrix.spectrum.values
            if np.sum(values > 1e-10 * values[-1]) >= self.data.dof + self.feasible.rank:
                return None
        fit = self.least_squares(np.ones(matrix.shape[1], bool))
        # With p >= n an exact fit is no surprise: repeated rows, say, lower the rank for free.
        interpolates = self.feasible.dimension >= self.data.dof and self.is_exact(fit.rss)
        return fit if fit.dof > 0 and not interpolates else None

    @cached_property
    def scaled_lasso(self) -> tuple[Array, float]:
        """The coefficients and scale of Sun and Zhang (2012), with columns at norm sqrt(n)."""
        universal = math.sqrt(2 * math.log(max(2, self.penalized.sum())))
        thresholds = universal * self.column_norms * self.penalized
        start = variance = self.data.rss(np.zeros(len(thresholds))) / self.data.dof
        previous = None
        for _ in range(200):
            b = self.lasso(math.sqrt(variance) * thresholds)
            next_variance = self.data.rss(b) / self.data.dof
            if abs(next_variance - variance) <= 1e-6 * variance or next_variance < 1e-12 * start:
                break
            # On one support the next variance is linear in this one, so a secant step is exact.
            slope = (
                0.0
                if previous is None
                else (next_variance - previous[1]) / (variance - previous[0])
            )
            previous = variance, next_variance
            secant = (
                (next_variance - slope * variance) / (1 - slope) if 0 < slope < 1 else next_variance
            )
            variance = max(secant, next_variance / 4)
        return b, math.sqrt(next_variance)

    def _leverage(self, rows: Data, support: Array, fit: LeastSquares) -> Array:
        W = self._design(rows, support & (self.feasible.sides(fit.b) == 0))
        if W.size:
            values, vectors = algebra.eigh(algebra.product(W.T, W))
            seen = values > max(1e-13 * values[-1], rows.resolution**2)
            W = algebra.product(W, vectors[:, seen] / np.sqrt(values[seen]))
        return np.einsum("ij,ij->i", W, W) + rows.intercept_leverage

    def _mad(self, rows: Data, support: Array, fit: LeastSquares) -> float:
        """The median absolute deviation of residuals, each divided by sqrt(1 - leverage)."""
        leverage = self._leverage(rows, support, fit)
        usable = leverage < 1 - 1e-8
        adjusted = rows.residual(fit.b)[usable] / np.sqrt(1 - leverage[usable])
        sigma = float(np.median(np.abs(adjusted - np.median(adjusted)))) / NORMAL_MAD
        self._refuse_exact_fit(sigma**2 * self.n, "at least half of the rows")
        return sigma

    def is_exact(self, rss: float) -> bool:
        return rss <= self.data.resolution**2 * float(self.data.target @ self.data.target)

    def _refuse_exact_fit(self, rss: float, what: str = "the response") -> None:
        if self.is_exact(rss):
            raise ExactFitError(
                f"The predictors fit {what} exactly, so there is no noise to estimate. Check "
                "that no column is the response in disguise, or give sigma as a number."
            )
