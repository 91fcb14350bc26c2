from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._common import checks
from ...advice import use
from ...errors import InputError
from ...inference.gibbs.sampler import Gibbs
from ...inference.sampler import Sampler
from ...model.feasible_set import FeasibleSet
from ...model.model import Columns, Prior
from ...model.penalty import Penalty
from .sampler import PointMassGibbs

# Tuned on seeds 0 to 59 of benchmarks/error_rates.py, which reports on others.
_PER_COLUMN, _MOST_EFFECTS = 0.03, 4.0  # The effects that the share's prior has already seen.
_PER_SURPLUS_COLUMN = 0.3  # What each column beyond the rows adds to the share's prior.
_SLAB = 0.8  # The prior's typical effect, as a share of one that would explain the response.


@dataclass(frozen=True)
class SpikeSlab(Prior):
    """Each penalised coefficient is exactly zero, or else has a Laplace prior.

    The share that is included, theta and sigma are all sampled, unless they are given as numbers.
    The draws hold exact zeros, so ``select`` can state a false discovery rate, and
    ``credible_sets`` can say which look-alikes an effect lies among.

    Parameters
    ----------
    inclusion : float, optional
        The prior probability that a coefficient is not zero. By default it is learned.
    background : bool
        Give every column a small normal effect as well, whose size is learned. ``beta`` then holds
        the effects that stand out from it. Use this for real data that are wide.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y, beta = pe.datasets.simulate_study1(300, 400, random_seed=0)
    >>> idata = pe.fit(X, y, prior=pe.SpikeSlab(), random_seed=1)
    >>> int(pe.select(idata, fdr=0.05)["selected"][beta != 0].sum())
    10
    """

    words = "a spike-and-slab prior, with a point mass at zero and a Laplace slab"
    rule = "error rate"

    inclusion: float | None = None
    _: KW_ONLY
    background: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "background", checks.flag("background", self.background))
        if self.inclusion is not None:
            object.__setattr__(
                self, "inclusion", checks.fraction("inclusion", self.inclusion, closed=True)
            )
            if self.inclusion == 0:
                raise InputError("inclusion must be above 0, or no coefficient could be included.")

    def penalty(self, columns: Columns) -> Penalty:
        return SpikeSlabPenalty.weighted(columns.penalized.astype(float), inclusion=self.inclusion)


@dataclass(frozen=True)
class SpikeSlabPenalty(Penalty):
    """The penalty is the slab's. ``share_prior`` is a beta's parameters, if the share is drawn."""

    convex = False
    refusals: ClassVar = {
        "sapg": "SAPG cannot calibrate a point mass. Give theta as a number, or leave it out.",
        "stan": "Stan cannot sample a point mass, which is discrete. Use pe.to_pymc.",
        "sensitivity": "sensitivity varies plug-in settings under the two gates, and a point mass "
        "has neither. Fit again with sigma or theta as a number, and use pe.compare_fits.",
        "audits": "These audits concern Langevin samplers, which cannot sample a point mass. Use "
        + use("diagnose")
        + ".",
    }

    inclusion: float | None = None
    share_prior: tuple[float, float] = (0.0, 0.0)

    def sampler(self, asked: Sampler) -> Sampler:
        if asked == Gibbs():
            return PointMassGibbs()
        reason = "A point mass has updates of its own."
        if not isinstance(asked, Gibbs):
            reason = f"{asked.name.upper()} follows a gradient, so it cannot sample a point mass."
        raise InputError(f"{reason} Use " + use(sampler="gibbs") + ".")

    def with_hyperpriors(self, unit: float, dof: int, theta: bool) -> Self:
        """Many small effects can pass for noise once the columns outnumber the rows.

        So from there on the prior leans towards fewer effects. Among few columns it is nearly flat.
        """
        p = int(self.penalized.sum())
        included = min(1.0 + _PER_COLUMN * p, _MOST_EFFECTS)
        excluded = 1.0 + _PER_SURPLUS_COLUMN * max(0, p - dof)
        share = (0.0, 0.0) if self.inclusion else (included, excluded)
        return replace(self, share_prior=share, theta_rate=_SLAB * unit if theta else 0.0)

    def check(self, feasible: FeasibleSet) -> None:
        if not feasible.is_cone:
            raise InputError(
                "With a point mass, bounds and the targets of hard constraints must be zero. Use a "
                "soft constraint for another target, or the Laplace prior."
            )
        if not feasible.disjoint or (feasible.tied & feasible.limited).any():
            raise InputError(
                "With a point mass, hard constraints must not share a column, with each other or "
                "with a bound. Make the overlapping ones soft, or use the Laplace prior."
            )

    def log_odds(self) -> np.ndarray:
        """Of including one more coordinate, for each number of others that are included."""
        others = np.arange(int(self.penalized.sum()) + 1)
        if self.inclusion is not None:
            return np.full(len(others), np.log(self.inclusion / max(1 - self.inclusion, 1e-100)))
        included, excluded = self.share_prior
        return np.log((included + others) / (excluded + np.maximum(others[-1] - 1 - others, 0)))

    def add_to_pymc(self, pm: Any, model: Any, strength: Any) -> Any:
        """An indicator and a slab for each penalised coefficient, which PyMC samples in turn."""
        live = np.ones(len(model.l1), bool)
        if model.free is not None:
            live = np.count_nonzero(np.hstack([piece.matrix for piece in model.free.pieces]), 1) > 0
        if model.tied:
            raise InputError(
                "PyMC flips one indicator at a time, which cannot keep a sum at zero. Export a fit "
                "with a soft constraint in its place, or with the Laplace self."
            )
        slabs, flats = np.flatnonzero(model.l1), np.flatnonzero(live & (model.l1 == 0))
        share = self.inclusion or pm.Beta("inclusion", *self.share_prior)
        included = 1 if self.inclusion == 1 else pm.Bernoulli("included", share, shape=len(slabs))
        parts = [included * pm.Laplace("slab", 0.0, 1 / (strength * model.l1[slabs]))]
        parts += [pm.Flat("unpenalized", shape=len(flats))] if len(flats) else []
        order = np.argsort(np.concatenate([slabs, flats, np.flatnonzero(~live)]))
        beta = pm.math.concatenate([*parts, np.zeros(int(np.sum(~live)))])[order]
        if (side := 1.0 * (model.limits[0] == 0) - (model.limits[1] == 0)).any():
            beta = pm.math.switch(
                side != 0, side * abs(beta), beta
            )  # Folded onto its allowed side.
        return pm.Deterministic("beta", beta, dims="coef")
