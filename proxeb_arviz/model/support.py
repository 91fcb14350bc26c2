"""The support: where the coefficients may lie, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..errors import InputError
from .design import Design
from .parts import Part, kept, transient
from .placement import Placement
from .quadratic import SoftRows
from .subspace import Subspace

#: Beyond this kappa, rounding in the constraint's curvature would swamp the data's.
LARGEST_KAPPA = 1e10


@dataclass(frozen=True)
class Support(Part):
    """``hard @ beta = 0``, and ``soft @ beta`` is near ``target``.

    Until ``resolved``, a soft row has a tau or a kappa, and NaN for the other.
    """

    role, home = "support", "constant_data"

    hard: Array = kept("hard_A", "hard_constraint", "coef", default=np.zeros((0, 0)))
    soft: Array = kept("soft_A", "soft_constraint", "coef", default=np.zeros((0, 0)))
    target: Array = kept("soft_b", "soft_constraint", default=np.zeros(0))
    tau: Array = kept("soft_tau", "soft_constraint", default=np.zeros(0))
    kappa: Array | float = transient(lambda: np.nan)

    def subspace(self, placement: Placement) -> Subspace:
        return Subspace.of(placement.functionals(self.hard))

    def soft_rows(self, placement: Placement) -> SoftRows:
        return SoftRows(placement.functionals(self.soft), self.target, self.tau)

    def resolved(self, design: Design, sigma: float) -> Support:
        """With each kappa turned into the tau that it means at this noise scale."""
        if not len(self.soft):
            return self
        sizes = np.linalg.norm(design.placement.functionals(self.soft), axis=1)
        tau_at_one = sizes * sigma / np.sqrt(design.data.matrix.curvature)
        with np.errstate(divide="ignore"):
            tau = np.fmin(self.tau, tau_at_one / np.sqrt(self.kappa))
        smallest = tau_at_one / np.sqrt(LARGEST_KAPPA)
        if (tau < 0.999 * smallest).any():
            raise InputError(
                "A soft constraint is too tight to compute with. Use kappa up to "
                f"{LARGEST_KAPPA:g}, or tau from {smallest[tau < smallest].max():.2g}."
            )
        return replace(self, tau=tau, kappa=np.nan)
