"""An ordered response, with the cumulative logit: P(y <= k) is expit(cutpoint k - linear).

A row's probability is the product of two logistic terms, one for the cutpoint on each side of its
level, and of a term in the gap between those two. So it is normal given two Polya-Gamma weights.

A chain moves an intercept as well as every cutpoint, since both then mix well. Only their
differences matter, and those are what a fit reports. The cutpoints have a flat prior.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import special

from ..._common.doubt import Doubt
from ..._common.types import Array
from ..._common.words import in_words
from ..._runtime.compiling import bind, helper, routine
from ..._runtime.elementary import exp
from ..._runtime.elementwise import softplus_sums
from ..._runtime.intrinsics import sqrt
from ..._runtime.structs import Entry, Indices, Struct, Vector
from ...errors import InputError, sliced_away
from ...model.design import Design
from ...model.family.assessment import Fitted, Measure, Totals, share_explained
from ...model.family.columns import Column, RowColumn
from ...model.family.estimation import Pilot, Reported, Scalars
from ...model.family.links import LOGIT
from ...model.family.metrics import Metric, Predicted
from ...model.family.rowwise import LOGISTIC_SD, Routines
from ...model.parts import stored_as
from ...model.state import State
from ...model.support.support import Support
from ...model.tall.row_sums import BlockEnergy, SumOverRows
from ..bernoulli import check_weights_can_be_sampled, polya_gamma
from .checks import level_probabilities, proportional_odds
from .metrics import ordinal_metrics

_MOST_LEVELS = 50
_MOST_PAIRS = 100_000  # Of rows that are compared in the check for separation.
_FAR = 1e6  # A cutpoint that stands for infinity.


@dataclass(frozen=True)
class Ordinal(SumOverRows):
    """The response is its level's place among ``classes``. A weight is how often a row counts."""

    link = LOGIT
    latent_variance = math.pi**2 / 3
    response = RowColumn("y", "ordered")
    is_discrete = True
    weights_are_frequencies = True
    needs_intercept = True
    needs_gibbs = True
    slow_latents = True
    largest_effect = 5.0

    words = "proportional odds regression"
    ratio_words = "odds ratio"
    mean_words = "mean level, counting from 0"
    separation_words = ("levels", "every row has a later level than any on the other")

    classes: Sequence[str] = ()
    #: The cutpoints less the first, which is minus the intercept.
    cutpoints: Any = stored_as("cutpoints_above_first", "cutpoint", default=None)

    def with_response(self, response: Column) -> Self:
        classes = list(response.values.categories)
        if len(classes) == 1:
            raise InputError(f"{response.title!r} has one level, so there is nothing to explain.")
        if len(classes) > _MOST_LEVELS:
            raise InputError(
                f"{response.title!r} has {len(classes):,} levels, and an ordered response can have "
                f"{_MOST_LEVELS}. Merge some, or fit it as a number."
            )
        family = replace(self, classes=classes)
        return family._matching(np.bincount(response.values.codes))

    def _matching(self, counts: Array) -> Self:
        """Set the cutpoints that give the levels these counts, when there are no effects."""
        cutpoints = special.logit(np.cumsum(counts)[:-1] / counts.sum())
        return replace(self, cutpoints=cutpoints - cutpoints[0])

    def check_response(self, design: Design, support: Support) -> None:
        check_weights_can_be_sampled(design)

    def estimated(self, pilot: Pilot) -> Self:
        counts = _counts(pilot.design, len(self.classes))
        return self._matching(np.where(counts > 0, counts, 0.5))  # An excerpt may lack a level.

    def outcome(self, response: str) -> str:
        return f"the odds of a later level of {response}"

    def coding_sentence(self) -> str:
        return f"The levels, in order, were {in_words(map(repr, self.classes), _MOST_LEVELS)}."

    def parameters_sentence(self) -> str:
        return "The cutpoints were sampled, with a flat prior."

    def describe(self) -> str:
        return f"ordinal, from {self.classes[0]!r} to {self.classes[-1]!r}"

    def arguments(self) -> dict[str, Any]:
        return {"family": "ordinal", "sigma": "auto", "learning_rate": None}

    @property
    def categories(self) -> Sequence[str]:
        return self.classes

    response_labels = categories

    def sampled(self) -> tuple[str, ...]:
        return tuple(f"cutpoint[{k}]" for k in range(len(self.classes) - 1))

    def _cutpoints_in(self, scalars: Scalars) -> Array:
        """The draws of the cutpoints, along a last axis; or without any, their estimates."""
        if self.sampled()[0] not in scalars:
            return self.cutpoints
        return np.stack([scalars[name] for name in self.sampled()], axis=-1)

    def at_posterior_median(self, scalars: Scalars) -> Self:
        cutpoints = self._cutpoints_in(scalars)
        return replace(self, cutpoints=np.median(cutpoints - cutpoints[..., :1], axis=(0, 1)))

    def reported(self, scalars: Scalars) -> dict[str, Reported]:
        drawn = ("intercept", *self.sampled())
        others = {name: Reported(scalars[name]) for name in scalars if name not in drawn}
        cutpoints = self._cutpoints_in(scalars) - scalars["intercept"][..., None]
        labels = [f"{low}|{high}" for low, high in pairwise(self.classes)]
        return {"cutpoints": Reported(cutpoints, "cutpoint", labels)} | others

    def scalars_in(self, posterior: Mapping[Any, Any]) -> Scalars:
        if "cutpoints" not in posterior:
            return {}
        cutpoints = np.asarray(posterior["cutpoints"])
        if cutpoints.shape[2:] != (len(self.classes) - 1,) or (np.diff(cutpoints) <= 0).any():
            raise sliced_away("cutpoints")
        above_first = np.moveaxis(cutpoints - cutpoints[..., :1], -1, 0)
        return dict(zip(self.sampled(), above_first, strict=True), intercept=-cutpoints[..., 0])

    def own_values(self) -> Array:
        """The gaps between the cutpoints."""
        return np.diff(self.cutpoints)

    def with_own_values(self, values: Array) -> Self:
        return replace(self, cutpoints=_from_gaps(values))

    def own_scalars(self, values: Array) -> Scalars:
        return dict(zip(self.sampled(), np.moveaxis(_from_gaps(values), -1, 0), strict=True))

    def block_energy(self, design: Design) -> BlockEnergy:
        weights = design.row_weights
        level = design.y.astype(int)
        counts = _counts(design, len(self.classes))

        def energy(linear: Array, gaps: Array) -> Array:
            edges = np.pad(_from_gaps(gaps).T, [(1, 1), (0, 0)], constant_values=(-_FAR, _FAR))
            of_lower = softplus_sums(np.ascontiguousarray(edges[level] - linear), weights)
            linear -= edges[level + 1]
            of_gaps = np.log(-np.expm1(-gaps)) @ counts[1:-1]
            return of_lower + softplus_sums(linear, weights) - of_gaps

        return energy

    def steepest(self, design: Design) -> float:
        return 0.5

    def effect_unit(self, design: Design, spread: float, norms: Array) -> float:
        return LOGISTIC_SD / np.sqrt(np.mean(norms**2) / design.total_weight)

    def noise_variance(self, design: Design, scalars: Scalars) -> Any:
        return LOGISTIC_SD**2

    def intercept_sd(self, design: Design, scalars: Scalars) -> Any:
        return (design.total_weight / 3) ** -0.5

    def latent_cost(self, design: Design) -> float:
        return 700 * float(np.ceil(design.row_weights).sum())

    def _distances(self, design: Design, linear: Array) -> tuple[Array, Array]:
        """How far each row's predictor lies above its level's lower cutpoint, and its upper one."""
        edges = np.concatenate([[-_FAR], self.cutpoints, [_FAR]])
        level = design.y.astype(int)
        whole = linear + design.row_offsets
        return whole - edges[level], whole - edges[level + 1]

    def energy(self, design: Design, linear: Array) -> float:
        over_lower, over_upper = self._distances(design, linear)
        row_energy = np.logaddexp(0, -over_lower) + np.logaddexp(0, over_upper)
        return float(design.row_weights @ row_energy)

    def working_rows(self, design: Design, linear: Array, newton: bool) -> tuple[Array, Array]:
        over_lower, over_upper = self._distances(design, linear)
        too_low = special.expit(-over_lower)
        too_high = special.expit(over_upper)
        curvature = np.maximum(too_low * (1 - too_low) + too_high * (1 - too_high), 1e-10)
        return design.row_weights * curvature, linear + (too_low - too_high) / curvature

    def first_intercept(self, design: Design, linear: Array) -> float:
        lowest = _counts(design)[0] / design.total_weight
        return float(-special.logit(lowest) - np.mean(linear + design.row_offsets))

    def working_design(self, design: Design) -> Design:
        """Rows with one weight, so that a rare level's do not stand out."""
        linear = np.full(design.n, self.first_intercept(design, np.zeros(1)))
        weights, target = self.working_rows(design, linear, True)
        even = design.row_weights * weights.sum() / design.total_weight
        return design.reweighted(even, linear + (target - linear) * weights / even)

    def compiled(self, design: Design, state: State, anchor: Array) -> Routines:
        edges = np.concatenate([[-_FAR], self.cutpoints, [_FAR]])
        levels = _Levels(
            state=state,
            level=design.y.astype(np.int64),
            times=np.maximum(design.row_weights, 1e-30),
            offset=design.row_offsets,
            counts=_counts(design),
            edges=edges,
            precision=np.zeros(len(edges)),
            pull=np.zeros(len(edges)),
            lower_weight=np.zeros(design.n),
            upper_weight=np.zeros(design.n),
        )
        named = [(name, Entry(levels.edges, k)) for k, name in enumerate(self.sampled(), 1)]
        return Routines(
            bind(_energy, levels), bind(_slopes, levels), bind(_draw_latents, levels), named
        )

    def separation_directions(self, design: Design) -> tuple[Array, Array]:
        way = (design.y == len(self.classes) - 1).astype(float) - (design.y == 0)
        shares = _counts(design) / design.total_weight
        return way, -design.row_weights * np.log(shares[design.y.astype(int)])

    def separation_constraints(self, design: Design, columns: Array) -> Array | None:
        """Each row must lie above all those of the level before it."""
        levels = [np.unique(columns[design.y == k], axis=0) for k in range(len(self.classes))]
        if sum(len(low) * len(high) for low, high in pairwise(levels)) > _MOST_PAIRS:
            return super().separation_constraints(design, columns)
        gaps = (np.concatenate(high[:, None] - low) for low, high in pairwise(levels))
        return np.vstack(list(gaps))

    def mean(self, linear: Array, scalars: Scalars) -> Array:
        return level_probabilities(linear, self._cutpoints_in(scalars))

    def log_density(
        self, y: Array, linear: Array, weights: Array | None, scalars: Scalars
    ) -> Array:
        cutpoints = self._cutpoints_in(scalars)
        widths = [(0, 0)] * (cutpoints.ndim - 1) + [(1, 1)]
        edges = np.pad(cutpoints, widths, constant_values=(-_FAR, _FAR))
        level = y.astype(int)
        density = np.log(-np.expm1(-np.diff(edges)))[..., level]
        density = density + special.log_expit(linear - edges[..., level])
        density += special.log_expit(edges[..., level + 1] - linear)
        return density if weights is None else np.multiply(density, weights, out=density)

    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        cutpoints = self._cutpoints_in(scalars)
        levels = np.empty(linear.shape, int)
        for i, rng in enumerate(rngs):
            latent = linear[..., i] + rng.logistic(size=linear.shape[1::-1]).T
            levels[..., i] = np.sum(latent[..., None] > cutpoints, axis=-1)
        return {"mu": self.mean(linear, scalars), "y": levels}

    def totals(self, design: Design, linear: Array) -> Totals:
        expected = self.mean(linear, {}) @ np.arange(len(self.classes))
        return Totals(design.y, expected, np.ones(design.n))

    def linear_of(self, mean: Array) -> Array:
        """Each cutpoint implies a linear predictor, and this is their mean."""
        below = np.cumsum(mean, axis=1)[:, :-1].clip(1e-15, 1 - 1e-15)
        return np.mean(self.cutpoints - special.logit(below), axis=1)

    def measures_of_fit(self, fitted: Fitted) -> list[Measure]:
        linear = fitted.mean_linear()
        metrics = self.metrics(fitted.design, Predicted(self.mean(linear, {}), linear))
        share = metrics["deviance_explained"](np.ones(len(linear)))
        index = metrics["concordance"](np.ones(len(linear)))
        claim = f"ranks {index:.0%} of pairs of rows with different levels rightly"
        explained = share_explained("deviance explained", share, "deviance")
        return [explained, Measure("C-index", index, claim)]

    def metrics(self, design: Design, predicted: Predicted) -> dict[str, Metric]:
        return ordinal_metrics(design, predicted)

    def doubts(self, fitted: Fitted, selected: Callable[[], Array]) -> Iterator[Doubt]:
        return proportional_odds(fitted, self.cutpoints, selected)


FAMILY = Ordinal()


def _from_gaps(gaps: Array) -> Array:
    """The cutpoints, from 0, that have these gaps along the last axis."""
    return np.concatenate([np.zeros((*gaps.shape[:-1], 1)), np.cumsum(gaps, axis=-1)], axis=-1)


def _counts(design: Design, levels: int = 0) -> Array:
    """How many rows have each level, by weight."""
    return np.bincount(design.y.astype(int), design.row_weights, levels)


class _Levels(Struct):
    state: State
    level: Indices  # Of each row.
    times: Vector  # How many times it counts.
    offset: Vector
    lower_weight: Vector  # Its Polya-Gamma weights, for the cutpoints below and above its level.
    upper_weight: Vector
    counts: Vector  # Of each level.
    edges: Vector  # The cutpoints, between two that stand for infinity. Level k is from k to k + 1.
    precision: Vector  # Given the weights, an edge c has the energy precision c^2 / 2 - pull c,
    pull: Vector  # and that of the gaps beside it.


@helper
def _softplus(z: float) -> float:
    return max(z, 0.0) + math.log(1.0 + math.exp(-abs(z))) if z > -40.0 else 0.0


@helper
def _gap_energy(rows: _Levels, k: int) -> float:
    """The part of the energy of level k's rows that depends only on its width."""
    return -rows.counts[k] * math.log(-math.expm1(rows.edges[k] - rows.edges[k + 1]))


@routine
def _energy(rows: _Levels, linear: Vector) -> float:
    total = 0.0
    for i in range(len(rows.level)):
        k = rows.level[i]
        z = linear[i] + rows.offset[i] + rows.state.centred_intercept
        total += rows.times[i] * (_softplus(rows.edges[k] - z) + _softplus(z - rows.edges[k + 1]))
    for k in range(len(rows.counts)):
        total += _gap_energy(rows, k)
    return total


@routine
def _slopes(rows: _Levels, linear: Vector, out: Vector) -> None:
    for i in range(len(rows.level)):
        k = rows.level[i]
        z = linear[i] + rows.offset[i] + rows.state.centred_intercept
        too_low = 1.0 / (1.0 + exp(min(z - rows.edges[k], 700.0)))
        too_high = 1.0 / (1.0 + exp(min(rows.edges[k + 1] - z, 700.0)))
        out[i] = rows.times[i] * (too_high - too_low)


@routine
def _edge_energy(rows: _Levels, k: int) -> float:
    edge = rows.edges[k]
    if not rows.edges[k - 1] < edge < rows.edges[k + 1]:
        return math.inf
    quadratic = edge * (0.5 * rows.precision[k] * edge - rows.pull[k])
    return quadratic + _gap_energy(rows, k - 1) + _gap_energy(rows, k)


@routine
def _draw_edge(rows: _Levels, k: int) -> None:
    """Draw a cutpoint given the weights, by slice sampling with a bracket that only shrinks."""
    rng = rows.state.rng
    old = rows.edges[k]
    height = _edge_energy(rows, k) + rng.standard_exponential()
    width = 6.0 / sqrt(rows.precision[k])
    low = -width * rng.random()
    high = low + width
    for _ in range(200):
        step = low + (high - low) * rng.random()
        rows.edges[k] = old + step
        if _edge_energy(rows, k) < height:
            return
        if step < 0.0:
            low = step
        else:
            high = step
    rows.edges[k] = old


@helper
def _draw_weight(rows: _Levels, i: int, k: int, z: float, side: float) -> float:
    """Draw row i's weight for edge k, which is below it if ``side`` is 1 and above it if -1."""
    if k == 0 or k == len(rows.counts):
        return 0.0
    if not abs(z) < 1e100:
        return math.nan
    weight = polya_gamma(rows.times[i], z - rows.edges[k], rows.state.rng)
    rows.precision[k] += weight
    rows.pull[k] += weight * z - 0.5 * side * rows.times[i]
    return weight


@routine
def _draw_latents(rows: _Levels, linear: Vector, weight: Vector, target: Vector) -> None:
    """Draw the rows' weights, then the cutpoints, and write the quadratic that both give."""
    levels = len(rows.counts)
    for k in range(levels + 1):
        rows.precision[k] = 0.0
        rows.pull[k] = 0.0
    for i in range(len(rows.level)):
        z = linear[i] + rows.offset[i] + rows.state.centred_intercept
        rows.lower_weight[i] = _draw_weight(rows, i, rows.level[i], z, 1.0)
        rows.upper_weight[i] = _draw_weight(rows, i, rows.level[i] + 1, z, -1.0)
    for _ in range(levels - 1):  # Close cutpoints hold each other back, and these draws are cheap.
        for k in range(1, levels):
            _draw_edge(rows, k)
    for i in range(len(rows.level)):
        k = rows.level[i]
        weight[i] = rows.lower_weight[i] + rows.upper_weight[i]
        pull = rows.lower_weight[i] * rows.edges[k] + rows.upper_weight[i] * rows.edges[k + 1]
        pull += 0.5 * rows.times[i] * ((k > 0) - (k < levels - 1))
        target[i] = pull / weight[i] - rows.offset[i]
