"""Tall data: the stages of a fit work on the likelihood's quadratic expansion, if it is close.

They then cost the same for any number of rows, and one last pass makes the draws exact.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from .._runtime.random import stream
from .._runtime.waiting import on_threads
from ..advice import use
from ..errors import InputError
from ..inference.mode import Mode
from ..inference.pilot_fits import PilotFits
from ..inference.sampler import Draws, Run
from ..inference.tall.correction import LEAST_EFFICIENCY, corrected, pilot_efficiency
from ..inference.tall.expansion import Expansion
from ..inference.tall.newton import NEAR, mode_given_scalars, newton, nuisance_of, point_of
from ..model.model import Model
from ..model.prior.penalty import Penalty
from ..model.tall.total_energy import Expandable, TotalEnergy
from .chains import RunningChains
from .options import Options

#: With fewer rows an expansion is seldom close, and sampling the rows is quick.
_FEWEST_ROWS, _FEWEST_ROWS_PER_COLUMN = 1000, 10
_MOST_COLUMNS = 2000  # For a dense Hessian.
_FEWEST_PROPOSALS = 100  # In a chain, so that resampling has some to choose from.
#: The draws are given up if their weights prove this much less efficient than the pilot's.
_SHORTFALL = 0.4
_FIRST_THETA = 1.0  # It keeps a first fit finite, where an excerpt's rows are separated.


class Expanded(NamedTuple):
    expansion: Expansion
    efficiency: float  # What one of its draws is worth in exact ones, by a pilot.


def too_skewed() -> InputError:
    """The error for rows that are not in memory, and so have no other sampler."""
    return InputError(
        "Dask data are fitted by way of a normal curve, and this likelihood is too far from one. "
        "That is so if a column or a level has fewer than about 20 events, or if a few rows are "
        "far out; so merge or drop such columns. It can be so if a negative binomial's counts are "
        "no wider than a Poisson's. To fit every row in memory, use " + use(keep_rows=True) + "."
    )


def _total_energy(model: Model, run: Run) -> TotalEnergy | None:
    family = model.likelihood
    if not isinstance(family, Expandable):
        return None
    return family.total_energy(model.design, partial(on_threads, run.cores, run.progressbar))


def _is_tall(model: Model) -> bool:
    n, p = model.design.n, len(model.prior.weight)
    has_fixed_rows = not model.random.names and not model.design.is_imputed
    return (
        has_fixed_rows
        and p <= _MOST_COLUMNS
        and n >= max(_FEWEST_ROWS, _FEWEST_ROWS_PER_COLUMN * p)
    )


def _with_laplace(model: Model, theta: float) -> Model:
    """The model with this plain penalty, and with no soft constraint."""
    penalty = Penalty.weighted(np.full(len(model.prior.weight), theta))
    support = replace(model.support, tau=np.full(len(model.support.soft), np.inf))
    return replace(model, prior=penalty, support=support)


def _first_point(energy: TotalEnergy, pilot: PilotFits) -> Array:
    """The better of the pilot's least squares, which may overshoot, and no effects at all."""
    points = []
    for b in (pilot.sound_fit()[1].b, pilot.smallest):
        intercept = pilot.design.mean_intercept(pilot.design.placement.expand(b))
        points.append(point_of(energy, energy.family, b, intercept))
    return points[np.argmin(np.nan_to_num(energy.values(np.array(points)), nan=np.inf))]


def _at_optimum(energy: TotalEnergy, point: Array, model: Model, own: Array) -> Expansion | None:
    """Expand at the model's mode, if that can be found. ``own`` marks the own parameters to fit."""
    expansion = Expansion.at(energy, point, nuisance_of(model, own))
    if not expansion.is_finite:
        return None
    expansion, mode = newton(expansion, model, NEAR)
    return expansion if mode.converged else None


def on_all_rows(
    lazy: Model, of_excerpt: Model, pilot: PilotFits
) -> tuple[Model, PilotFits, Expansion]:
    """Carry the first fit of an excerpt over to the maximum likelihood of all its rows.

    The model that comes back has the expansion for its statistics, and so has its pilot.
    """
    family: Any = of_excerpt.likelihood
    estimated = family.own_estimated()
    energy = family.total_energy(of_excerpt.design, map)
    point = _first_point(energy, pilot)
    first = _at_optimum(energy, point, _with_laplace(of_excerpt, _FIRST_THETA), estimated)
    if first is not None:
        point = first.anchor
    p = len(lazy.prior.weight)
    intercept = point[p] - energy.columns.centres @ point[:p]

    family = family.with_own_values(np.exp(point[p + 1 :])).for_all_rows(lazy.design)
    model = replace(lazy, likelihood=family)
    energy = family.total_energy(model.design, map)
    point = point_of(energy, family, point[:p], intercept)
    expansion = _at_optimum(energy, point, _with_laplace(model, 0.0), estimated)
    if expansion is None:
        raise too_skewed()

    family = family.with_own_values(expansion.own_values(expansion.anchor))
    expansion = replace(expansion, nuisance=nuisance_of(model, family.own_drawn()))
    model = expansion.standing_in(replace(model, likelihood=family))
    information = model.noise.sigma**2 * expansion.derivatives.hessian[p, p]
    working = replace(model, design=replace(model.design, total_weight=information))
    return model, PilotFits(working), expansion


def close_expansion(
    model: Model, pilot: PilotFits, options: Options, known: Expansion | None
) -> Expanded | None:
    """Expand the likelihood at its maximum, unless that is ``known``, and let a pilot judge it."""
    expansion = known
    if known is None and _is_tall(model) and "adapts" in options.sampler.traits():
        energy = _total_energy(model, options.run)
        if energy is not None:
            point = _first_point(energy, pilot)
            drawn = energy.family.own_drawn()
            expansion = _at_optimum(energy, point, _with_laplace(model, 0.0), drawn)
    if expansion is None:
        return None
    efficiency = pilot_efficiency(expansion, stream(options.run.seed, "expansion"))
    if efficiency >= LEAST_EFFICIENCY:
        return Expanded(expansion, efficiency)
    if known is not None:
        raise too_skewed()
    return None


def as_sampled(model: Model, expanded: Expanded | None) -> Model:
    return model if expanded is None else expanded.expansion.standing_in(model)


def near_the_map(expanded: Expanded, model: Model) -> tuple[Expanded, Mode]:
    expansion, mode = newton(expanded.expansion, model, NEAR)
    return expanded._replace(expansion=expansion), mode


def expanded_again(
    model: Model, b: Array, intercept: float, efficiency: float, run: Run
) -> Expanded:
    """Expand at a fit's point estimate, to continue its chains."""
    model.design.rows("Continuing these chains")
    energy = _total_energy(model, run)
    assert energy is not None
    point = point_of(energy, energy.family, b, intercept)
    nuisance = nuisance_of(model, energy.family.own_drawn())
    return Expanded(Expansion.at(energy, point, nuisance), efficiency)


@dataclass
class CorrectedChains(RunningChains):
    """Their kernel samples the expansion. They make more draws than are kept, by its efficiency."""

    expansion: Expansion
    efficiency: float
    first: int  # The number of the first draw.
    fell_short: bool = field(default=False, init=False)

    def sample(self, tune: int, length: int, thin: int) -> Draws:
        wanted = max(math.ceil(length / self.efficiency), _FEWEST_PROPOSALS)
        proposals = super().sample(tune, wanted, thin)
        length = math.ceil(length * proposals.beta.shape[1] / wanted)  # It is less after Ctrl-C.
        keys = (self.first << 32) + np.arange(len(self.chains))
        rngs = [stream(self.run.seed, "correction", int(key)) for key in keys]
        placement = self.model.design.placement
        draws, efficiency = corrected(self.expansion, proposals, placement, length, rngs)
        self.fell_short = efficiency < _SHORTFALL * self.efficiency
        return draws

    def mode(self, model: Model, first: Mode) -> Mode:
        self.expansion, mode = mode_given_scalars(self.expansion, model, first.b)
        return mode
