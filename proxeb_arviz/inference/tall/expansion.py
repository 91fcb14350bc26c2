"""The quadratic expansion of a likelihood, as rows that a normal model can sample."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.types import Array
from ...model.linalg import algebra
from ...model.model import Model
from ...model.tall.total_energy import Derivatives, TotalEnergy

#: Beside the largest, a curvature this small is that of columns which are collinear.
_FLAT = 1e-13
#: The degrees of freedom of heavy-tailed proposals, and the most own parameters that they suit.
_DOF, _MOST_HEAVY = 4.0, 2


def _roots(hessian: Array) -> tuple[Array, Array]:
    """Factorise a Hessian as R'R, and its pseudo-inverse as T T'. Return R and T.

    Far from the mode a curvature may be negative. Its size then stands for it.
    """
    unit = np.sqrt(np.abs(hessian.diagonal()))
    unit[unit == 0] = 1.0
    values, vectors = algebra.eigh(hessian / np.outer(unit, unit))
    values = np.abs(values)
    curved = values > _FLAT * values.max(initial=0.0)
    sizes, vectors = np.sqrt(values[curved]), vectors[:, curved]
    return (vectors * sizes).T * unit, vectors / sizes / unit[:, None]


@dataclass(frozen=True)
class Expansion:
    """The energy near an ``anchor``, with the prior of the family's own parameters.

    The parameters of ``nuisance`` are integrated out. What is left is |W b - r|^2 / 2 in the
    coefficients b, and given b they are normal. Any other parameter stays as the anchor has it.
    """

    energy: TotalEnergy
    anchor: Array
    derivatives: Derivatives
    nuisance: Array  # Places in a point.

    @classmethod
    def at(cls, energy: TotalEnergy, anchor: Array, nuisance: Array) -> "Expansion":
        value, gradient, hessian = energy.derivatives(anchor)
        scalars = slice(len(energy.columns.centres) + 1, None)
        with np.errstate(all="ignore"):
            prior = Derivatives.by_differences(
                lambda logs: energy.family.own_log_prior(np.exp(logs)), anchor[scalars]
            )
        gradient[scalars] -= prior.gradient
        hessian[scalars, scalars] -= prior.hessian
        return cls(energy, anchor, Derivatives(value - prior.value, gradient, hessian), nuisance)

    @property
    def p(self) -> int:
        return len(self.energy.columns.centres)

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self.derivatives)

    @property
    def has_heavy_tails(self) -> bool:
        """Whether the nuisance parameters are proposed from Student's t, and not from a normal.

        A dispersion near the Poisson's, or a large nu, is skewed however many the rows are.
        """
        return bool(0 < np.sum(self.nuisance > self.p) <= _MOST_HEAVY)

    @cached_property
    def _nuisance_roots(self) -> tuple[Array, Array]:
        return _roots(self.derivatives.hessian[np.ix_(self.nuisance, self.nuisance)])

    @cached_property
    def _coupling(self) -> tuple[Array, Array]:
        """The whitened nuisance parameters' gradient at the anchor, and its change with b."""
        _, gradient, hessian = self.derivatives
        whitening = self._nuisance_roots[1].T
        return whitening @ gradient[self.nuisance], whitening @ hessian[self.nuisance, : self.p]

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        """W, r, and the pseudo-inverse of W."""
        _, gradient, hessian = self.derivatives
        p = self.p
        nuisance_gradient, coupling = self._coupling
        root, inverse_root = _roots(hessian[:p, :p] - coupling.T @ coupling)
        profile_gradient = gradient[:p] - coupling.T @ nuisance_gradient
        return root, root @ self.anchor[:p] - inverse_root.T @ profile_gradient, inverse_root

    def marginal_energy(self, b: Array) -> Array:
        """Compute |W b - r|^2 / 2, for coefficients that run along the last axis."""
        root, target, _ = self._rows
        return 0.5 * np.sum((b @ root.T - target) ** 2, axis=-1)

    def completed(self, b: Array, rng: np.random.Generator | None = None) -> Array:
        """Make points of coefficients, by drawing the nuisance parameters or taking their mean."""
        gradient, coupling = self._coupling
        whitened = -gradient - (b - self.anchor[: self.p]) @ coupling.T
        if rng is not None:
            noise = rng.standard_normal(whitened.shape)
            if self.has_heavy_tails:
                noise *= np.sqrt(_DOF / rng.chisquare(_DOF, (*b.shape[:-1], 1)))
            whitened += noise
        points = np.tile(self.anchor, (*b.shape[:-1], 1))
        points[..., : self.p] = b
        points[..., self.nuisance] += whitened @ self._nuisance_roots[1].T
        return points

    def proposal_energy(self, points: Array) -> Array:
        """Minus the log density of some points as proposals, less their prior's and a constant."""
        b = points[..., : self.p]
        away = (points - self.completed(b))[..., self.nuisance]
        squares = np.sum((away @ self._nuisance_roots[0].T) ** 2, axis=-1)
        if self.has_heavy_tails:
            squares = (_DOF + len(self.nuisance)) * np.log1p(squares / _DOF)
        return self.marginal_energy(b) + 0.5 * squares

    def own_values(self, points: Array) -> Array:
        with np.errstate(over="ignore"):  # A proposal that far out gets no weight.
            return np.exp(points[..., self.p + 1 :])

    def intercepts(self, points: Array) -> Any:
        return points[..., self.p] - points[..., : self.p] @ self.energy.columns.centres

    def log_weights(self, points: Array, energies: Array) -> Array:
        """The log of the posterior over the expansion's, given the true energy at some points."""
        with np.errstate(all="ignore"):
            prior = self.energy.family.own_log_prior(self.own_values(points))
            log_weights = self.proposal_energy(points) - energies + prior
        return np.where(np.isfinite(log_weights), log_weights, -np.inf)

    def covariance_root(self) -> Array:
        """A matrix that turns independent standard normals into a point's normal error."""
        b = self.anchor[: self.p]
        of_coefficients = self.completed(b + self._rows[2].T) - self.completed(b)
        of_nuisance = np.zeros((len(self.anchor), self._nuisance_roots[1].shape[1]))
        of_nuisance[self.nuisance] = self._nuisance_roots[1]
        return np.hstack([of_coefficients.T, of_nuisance])

    def around_anchor(self, count: int, rng: np.random.Generator) -> Array:
        """Draw points as the chains would if the prior were flat, and its mode were the anchor."""
        inverse_root = self._rows[2]
        normals = rng.standard_normal((count, inverse_root.shape[1]))
        return self.completed(self.anchor[: self.p] + normals @ inverse_root.T, rng)

    def standing_in(self, model: Model) -> Model:
        """The model with W and r as its sufficient statistics, in place of its rows."""
        root, target, _ = self._rows
        sigma = model.noise.sigma
        design = model.design
        # A last row holds the squares that noise of this size would leave, as a normal fit's does.
        matrix = np.zeros((self.p + 1, self.p))
        response = np.zeros(self.p + 1)
        matrix[: len(root)] = sigma * root
        response[: len(root)] = sigma * target
        response[-1] = sigma * np.sqrt(max(design.size - len(root) - design.intercept, 1))
        return replace(model, design=design.summed_as(matrix, response))
