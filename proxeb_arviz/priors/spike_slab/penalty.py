"""The spike and slab as a part of a model: its predictors, their odds, and its hyperpriors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ..._common.types import Array
from ...advice import use
from ...errors import InputError
from ...inference.gibbs.sampler import Gibbs
from ...inference.sampler import Sampler
from ...model.linalg import algebra
from ...model.linalg.matrix import Matrix
from ...model.parts import stored_as, transient
from ...model.placement import leads_of
from ...model.prior.penalty import Penalty
from ...model.support.feasible_set import FeasibleSet
from .sampler import PointMassGibbs

# Tuned on seeds 0 to 59 of benchmarks/error_rates/priors.py, which reports on others.
_PER_COLUMN, _MOST_EFFECTS = 0.03, 4.0  # The effects that the share's prior has already seen.
_PER_SURPLUS_COLUMN = 0.3  # What each column beyond the rows adds to the share's prior.
# However many the rows are, some columns count as surplus: none of 100, 200 of 200, all of 1,000.
_COLUMNS, _CROWD = (100, 200, 500, 1000), (0, 200, 200, 1000)
_BESIDE_RANDOM = 0.12  # What every column adds at the least, beside random effects.
_SLAB = 0.8  # The prior's typical effect, as a share of one that would explain the response.


def why_no_point_mass(feasible: FeasibleSet) -> str | None:
    """The reason that these constraints cannot go with a point mass, if there is one."""
    if not feasible.is_cone:
        return (
            "With a point mass, bounds and the targets of hard constraints must be zero. Use a "
            "soft constraint for another target, or the Laplace prior."
        )
    if not feasible.disjoint or (feasible.tied & feasible.limited).any():
        return (
            "With a point mass, hard constraints must not share a column, with each other or "
            "with a bound. Make the overlapping ones soft, or use the Laplace prior."
        )
    return None


@dataclass(frozen=True)
class SpikeSlabPenalty(Penalty):
    """The spike and slab as arrays. The inherited penalty is that of the slab.

    ``share_prior`` holds the parameters of the included share's beta prior, if that share is drawn.
    """

    convex = False
    refusals: ClassVar = {
        "sapg": "SAPG cannot calibrate a point mass. Give theta as a number, or leave it out.",
        "stan": "Stan cannot sample a point mass, which is discrete. Use pe.to_pymc, or "
        + use(prior="laplace")
        + ".",
        "sensitivity": "sensitivity varies plug-in settings under the two gates, and a point mass "
        "has neither. Use pe.refit with sigma or theta as a number, and pe.compare_fits; or "
        "fit with " + use(prior="laplace") + ".",
        "audits": "These audits concern Langevin samplers, which cannot sample a point mass. Use "
        + use("diagnose")
        + ", or fit with "
        + use(prior="laplace")
        + ".",
    }

    inclusion: float | None = None
    share_prior: tuple[float, float] = (0.0, 0.0)
    odds: Any = stored_as("prior_odds", "coef", fill=1.0, default=None)
    toll: float = 0.0  # It is taken from the log odds of including each predictor.
    usual_odds: float = 0.0  # No other column gains from odds that are below these.
    number: Any = stored_as("selection_group", "coef", fill=-1, default=None)  # Or -1, for none.
    group_names: Sequence[str] = ()
    metric: Any = None  # Each group's square, one after another.
    #: Effects so large that they are surely there, and have a flat prior in place of the slab.
    dominant: Any = stored_as("dominant", "coef", fill=False, default=None)
    factors: list[Array] = transient(list)  # Until the metrics are made: each one's coordinates,
    asked: list[str] = transient(list)  # and the groups that the user gave.

    @cached_property
    def together(self) -> Array:
        """The group that each coordinate enters the slab with, or -1."""
        return np.where(self.penalized, self.selection_groups, -1)

    @property
    def selection_groups(self) -> Array:
        return super().selection_groups if self.number is None else self.number

    @property
    def selectable(self) -> Array:
        return self.penalized if self.dominant is None else self.penalized | self.dominant

    def without_dominant(self, dominant: Array) -> Self:
        """Take some whole predictors out of the slab. They are still selected as they were."""
        weight = np.where(dominant, 0.0, self.weight)
        flattened = replace(self, weight=weight, ridge=self.ridge * ~dominant, dominant=dominant)
        if self.number is None:
            return flattened
        stays = np.array([not dominant[members].any() for members in self.groups.values()])
        renumbered = np.argsort(np.argsort(~stays, kind="stable"))  # Those that stay come first.
        metrics = [metric.ravel() for metric in compress(self.metrics, stays)]
        return replace(
            flattened,
            number=np.where(self.number < 0, -1, renumbered[self.number]),
            group_names=list(compress(self.group_names, stays)),
            metric=np.concatenate(metrics) if metrics else None,
        )

    @cached_property
    def groups(self) -> dict[str, Array]:
        return {name: np.flatnonzero(self.number == k) for k, name in enumerate(self.group_names)}

    @cached_property
    def leads(self) -> Array:
        return leads_of(self.together)

    @property
    def predictors(self) -> Array:
        """One coordinate for each penalised predictor, which is a column or a group."""
        return np.flatnonzero(self.penalized & (self.leads == np.arange(len(self.leads))))

    @cached_property
    def metrics(self) -> list[Array]:
        sizes = [len(members) for members in self.groups.values()]
        ends = np.cumsum([m * m for m in sizes])
        return [
            self.metric[end - m * m : end].reshape(m, m) for m, end in zip(sizes, ends, strict=True)
        ]

    def for_columns(self, matrix: Matrix, weight: float, feasible: FeasibleSet) -> Self:
        """Work out each group's metric, which measures the size of its effect.

        A factor's effect is measured by its spread over the rows, whatever its baseline is. A
        constraint on its levels does depend on the baseline, so such levels are not grouped.
        """
        number = np.full(len(self.weight), -1)
        names = list[str]()
        metrics = []
        for name, members in self.groups.items():
            if (feasible.tied | feasible.limited)[members].any():
                if name in self.asked:
                    raise InputError(
                        f"The group {name!r} has a column with a bound or in a hard constraint. "
                        "Under a point mass, take that column out of the group."
                    )
                continue
            number[members] = len(names)
            metric = np.eye(len(members))
            for levels in (np.flatnonzero(np.isin(members, factor)) for factor in self.factors):
                if len(levels) > 1:
                    W = matrix.columns(members[levels]) / np.sqrt(weight)
                    values, vectors = algebra.eigh(algebra.product(W.T, W))
                    values[values < 1e-9 * values[-1]] = values.mean()  # No row sees these.
                    metric[np.ix_(levels, levels)] = vectors * values @ vectors.T
            names.append(name)
            metrics.append(metric.ravel())
        if not names:
            return replace(self, number=None, group_names=())
        return replace(self, number=number, group_names=names, metric=np.concatenate(metrics))

    @cached_property
    def _whiteners(self) -> list[Array]:
        spectra = map(algebra.eigh, self.metrics)
        return [vectors / np.sqrt(values) @ vectors.T for values, vectors in spectra]

    def whiten(self, b: Array) -> Array:
        b = super().whiten(b)
        for members, whitener in zip(self.groups.values(), self._whiteners, strict=True):
            b[..., members] = b[..., members] @ whitener
        return b

    def sampler(self, asked: Sampler) -> Sampler:
        if asked == Gibbs():
            return PointMassGibbs()
        reason = "A point mass has updates of its own."
        if not isinstance(asked, Gibbs):
            reason = f"{asked.name.upper()} follows a gradient, so it cannot sample a point mass."
        raise InputError(f"{reason} Use " + use(sampler="gibbs") + ".")

    def with_hyperpriors(self, unit: float, dof: int, theta: bool, mixed: bool) -> Self:
        """Add the priors of the included share and of theta.

        Among few columns the share's prior is nearly flat. It leans towards fewer effects wherever
        the data cannot rule out a crowd of small ones: among many columns, among more columns than
        rows, and beside random effects.
        """
        p = len(self.predictors)
        crowd = float(np.interp(p, _COLUMNS, _CROWD, right=p))
        lean = _BESIDE_RANDOM * p if mixed else _PER_SURPLUS_COLUMN * crowd
        included = min(1.0 + _PER_COLUMN * p, _MOST_EFFECTS)
        excluded = 1.0 + max(_PER_SURPLUS_COLUMN * (p - dof), lean)
        share = (0.0, 0.0) if self.inclusion else (included, excluded)
        return replace(self, share_prior=share, theta_rate=_SLAB * unit if theta else 0.0)

    def with_toll(self, toll: float) -> Self:
        return replace(self, toll=toll)

    def check(self, feasible: FeasibleSet) -> None:
        obstacle = why_no_point_mass(feasible)
        if obstacle:
            raise InputError(obstacle)

    def own_odds(self) -> Array:
        """Each coordinate's log odds. A group's are the mean of its members'."""
        logs = np.zeros(len(self.weight)) if self.odds is None else np.log(self.odds)
        return np.bincount(self.leads, logs)[self.leads] / np.bincount(self.leads)[self.leads]

    def log_odds(self) -> Array:
        """Give the log odds of including one more predictor, for each number of others."""
        others = np.arange(len(self.predictors) + 1)
        if self.inclusion is not None:
            given = np.log(self.inclusion / max(1 - self.inclusion, 1e-100))
            return np.full(len(others), given - self.toll)
        included, excluded = self.share_prior
        rest = excluded + np.maximum(others[-1] - 1 - others, 0)
        return np.log((included + others) / rest) + self._log_odds_normaliser() - self.toll

    def _log_odds_normaliser(self) -> Array:
        """Find a shift of all log odds for each number of included predictors.

        The user's odds say which predictors are likelier, and must not make many effects likelier.
        The shift makes each number as expected as it is without them. It does not make up for
        unusually low odds. If it did, such a column could enter only after all the others.
        """
        logs = np.maximum(self.own_odds()[self.predictors], np.log(self.usual_odds or 1e-300))
        p = len(self.predictors)
        if self.odds is None or self.inclusion is not None:
            return np.zeros(p + 1)
        reach = np.log(2 * p) + 1
        shifts = np.linspace(-logs.max() - reach, -logs.min() + reach, 400)
        expected = [special.expit(shift + logs).mean() for shift in shifts]
        wanted = special.logit(np.minimum(np.arange(p + 1) + 0.5, p - 0.5) / p)
        return np.interp(wanted, special.logit(expected), shifts) - wanted

    def log_prior(self, b: Array, theta: Array, feasible: FeasibleSet) -> dict[str, Array]:
        """An included predictor's size is exponential, and its sign or direction is uniform.

        Sizes are measured in 1 / ``self.theta``. In the response's units, a power of the density
        would favour more effects or fewer according to what those units are.
        """
        if feasible.rank:
            raise InputError(
                "The log prior of a point mass under a hard constraint is not available. Use a "
                "soft constraint in its place, or the Laplace prior."
            )
        sizes = np.abs(b)
        for members, metric in zip(self.groups.values(), self.metrics, strict=True):
            effects = b[..., members]
            sizes[..., members[0]] = np.sqrt(np.sum(effects @ metric * effects, axis=-1))
        sizes = sizes[..., self.predictors]
        included = sizes > 0
        count = included.sum(axis=-1)
        of_count = np.append(0.0, np.cumsum(self.log_odds()))[count]
        return {
            "beta": count * np.log(theta / self.theta) - theta * sizes.sum(axis=-1),
            "included": of_count + included @ self.own_odds()[self.predictors],
        }

    def add_to_pymc(self, pm: Any, model: Any, strength: Any) -> Any:
        """An indicator and a slab for each penalised coefficient, which PyMC samples in turn."""
        live = np.ones(len(model.l1), bool)
        if model.free is not None:
            live = np.count_nonzero(np.hstack([piece.matrix for piece in model.free.pieces]), 1) > 0
        if model.tied:
            raise InputError(
                "PyMC flips one indicator at a time, which cannot keep a sum at zero. Export a fit "
                "with a soft constraint in its place, or with the Laplace prior."
            )
        slabs = np.flatnonzero(model.l1)
        flats = np.flatnonzero(live & (model.l1 == 0))
        places = np.flatnonzero(live)  # Of the sampled coordinates.
        groups = [places[members] for members in self.groups.values()]
        units = places[self.predictors]
        slabs = np.setdiff1d(slabs, np.concatenate([slabs[:0], *groups]))
        share = self.inclusion or pm.Beta("inclusion", *self.share_prior)
        included = np.ones(len(units))
        if self.inclusion != 1:
            included = pm.Bernoulli("included", share, shape=len(units))
        if self.odds is not None and self.inclusion != 1:
            normaliser = pm.math.constant(np.append(0, np.cumsum(self._log_odds_normaliser())))
            log_odds = (included * self.own_odds()[self.predictors]).sum()
            pm.Potential("odds", log_odds + normaliser[included.sum()])
        if self.toll and self.inclusion != 1:
            pm.Potential("toll", -self.toll * included.sum())
        parts = []
        if len(slabs):
            slab = pm.Laplace("slab", 0.0, 1 / (strength * model.l1[slabs]))
            parts.append(included[np.searchsorted(units, slabs)] * slab)
        for k, (members, whitener) in enumerate(zip(groups, self._whiteners, strict=True)):
            size = pm.Exponential(f"group{k}_size", strength * self.theta)
            way = pm.Normal(
                f"group{k}_direction", shape=len(members), initval=np.ones(len(members))
            )
            effect = pm.math.dot(whitener, way) * size / pm.math.sqrt((way**2).sum())
            parts.append(
                included[np.searchsorted(units, members[0])] * effect / model.scale[members]
            )
        if len(flats):
            parts.append(pm.Flat("unpenalized", shape=len(flats)))
        order = np.argsort(np.concatenate([slabs, *groups, flats, np.flatnonzero(~live)]))
        beta = pm.math.concatenate([*parts, np.zeros(int(np.sum(~live)))])[order]
        lower, upper = model.limits
        side = (lower == 0).astype(float) - (upper == 0)
        if side.any():
            beta = pm.math.switch(side != 0, side * abs(beta), beta)  # Onto its allowed side.
        return pm.Deterministic(model.variable, beta, dims="coef")
