"""The first stage of a fit: estimate the noise, inspect the data, and adapt the prior to them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._common.doubt import Doubt
from .._common.refusal import Handling
from ..advice import use
from ..data.problem import Problem
from ..data.tables.excerpt import Excerpt
from ..diagnostics.diagnose import data_doubts
from ..diagnostics.inspection import (
    OF_THE_NOISE,
    Inspection,
    combined,
    normal_pvalues,
    signal_pvalue,
)
from ..errors import listing
from ..inference.normal_approximation import SIGNAL_LEVEL
from ..inference.pilot_fits import PilotFits
from ..inference.tall.expansion import Expansion
from ..inference.variances import drawn_effects, given_spreads, with_variances, without_background
from ..model.family.noise_scale import NoiseScale
from ..model.model import Model
from ..model.noise.pattern import NoisePattern
from ..model.prior.prior import Prior
from ..priors.spike_slab.dominance import dominant_columns
from ..priors.spike_slab.penalty import SpikeSlabPenalty
from .tall import on_all_rows


class FirstFit(NamedTuple):
    """A model with its noise estimated, and the pilot fits that go with that estimate."""

    model: Model
    pilot: PilotFits


class NoiseEstimate(NamedTuple):
    independent: FirstFit  # It takes the rows for independent.
    related: FirstFit  # It allows for any random effects.

    def on_columns_of(self, other: Model) -> "NoiseEstimate":
        """Carry the estimates over to another model of these rows, which lacks the scores."""
        if other.design is self.related.model.design:
            return self
        likelihood = self.independent.model.likelihood
        pilot = PilotFits(other).on(likelihood.working_design(other.design))
        independent = FirstFit(replace(other, likelihood=likelihood), pilot)
        estimated = self.related.model
        model = replace(other, likelihood=estimated.likelihood, random=estimated.random)
        if model.random.names:
            _, sparse_fit = self.related.pilot.sparse_fit
            pilot = given_spreads(model, pilot, sparse_fit.b[: len(model.prior.weight)])
        return NoiseEstimate(independent, FirstFit(model, pilot))


class NoiseStage(NamedTuple):
    """The model on its sampled columns, ready for theta; and what was seen on the way."""

    model: Model
    pilot: PilotFits
    signal_pvalue: float
    doubts: list[Doubt]
    expansion: Expansion | None  # Of the likelihood, if its rows are not in memory.


def noise_stage(problem: Problem, prior: Prior, handling: Handling | None = None) -> NoiseStage:
    """A doubt that is refused or mended stops it before the test for signal, which can be slow."""
    whitened = problem.whitened().in_memory()
    noise = estimate_noise(whitened.column_map.sampled_model(whitened.model))
    test_for_signal, doubts = _inspect(whitened, noise)
    if problem.pattern is not None:
        doubts = [doubt for doubt in doubts if doubt.code in _left_by(problem.pattern)]
    model, pilot = noise.related
    expansion = None
    if problem.model.design.lazy_rows is not None:
        if handling is not None:
            handling.stop_for(doubts)
        model, pilot, expansion = on_all_rows(problem.model, model, pilot)
        test_for_signal = partial(_normal_pvalue, FirstFit(model, pilot))
    has_dominant = (model.prior.selectable != model.prior.penalized).any()
    if not has_dominant and problem.summaries is None:
        doubts += _dominance(problem, FirstFit(model, pilot))
    if handling is not None:
        handling.stop_for(doubts)

    signal_pvalue = 0.0 if has_dominant else test_for_signal()
    if signal_pvalue <= SIGNAL_LEVEL and not model.prior.is_flat:  # Noise would invent effects.
        model = prior.adapt(model, pilot)
    support = model.support.resolved(pilot.design, model.noise.sigma)
    return NoiseStage(replace(model, support=support), pilot, signal_pvalue, doubts, expansion)


def _left_by(pattern: NoisePattern) -> frozenset[str]:
    """The doubts that can still hold once the noise is modelled.

    The values were checked before they were whitened. A far residual that was not discounted is
    the tail of skewed noise. And sandwich errors assume nothing of the noise.
    """
    return frozenset() if pattern.sandwich_window else OF_THE_NOISE - {"outlier"}


def _dominance(problem: Problem, first_fit: FirstFit) -> Iterator[Doubt]:
    """Doubt one slab for all the effects, if a few dwarf the others that the data show."""
    model, pilot = first_fit
    if not isinstance(model.prior, SpikeSlabPenalty):
        return
    dominant = dominant_columns(model.prior, pilot, model.noise.sigma)
    if not dominant.any():
        return
    of_the_rest = replace(model, prior=model.prior.without_dominant(dominant))
    if of_the_rest.prior.is_flat or combined(normal_pvalues(of_the_rest, pilot)) > SIGNAL_LEVEL:
        return
    names = np.array(problem.sampled_names)[model.design.placement.columns[dominant]].tolist()
    yield Doubt(
        "dominant_effect",
        f"The effect of {listing(names)} dwarfs the others, so one slab cannot suit them all.",
        "Use " + use(unpenalized=names) + ".",
        None,
    )


def residual_inspection(problem: Problem) -> Inspection:
    """The rows under a first fit, less any effects that they share."""
    assert problem.excerpt is not None
    noise = estimate_noise(problem.model)
    if problem.model.random.joins_rows:
        return _without_shared_effects(problem, problem.excerpt, noise)
    return _inspection(problem, problem.excerpt, noise)


def estimate_noise(model: Model) -> NoiseEstimate:
    """Estimate sigma and any other parameters of the family, and the random effects' sds."""
    pilot = PilotFits(model)
    likelihood = model.likelihood.estimated(pilot)
    model = replace(model, likelihood=likelihood)
    pilot = pilot.on(likelihood.working_design(model.design))
    independent = FirstFit(model, pilot)
    if model.random.names:
        model, pilot = with_variances(model, pilot)
    elif model.prior.convex and isinstance(likelihood, NoiseScale):
        model = replace(model, likelihood=likelihood.with_anchored_scale())
    return NoiseEstimate(independent, FirstFit(model, pilot))


def _inspect(problem: Problem, noise: NoiseEstimate) -> tuple[Callable[[], float], list[Doubt]]:
    """Set up the test for any signal, and check the rows.

    The test sees no propensity score, which would hide the signal of the columns that make it. The
    checks see the columns as the user gave them, so that they can quote their values.
    """
    tested = noise
    if problem.column_map.n_scores:
        without_scores = problem.column_map.without_scores()
        tested = noise.on_columns_of(without_scores.sampled_model(problem.model))
    joins_rows = problem.model.random.joins_rows
    if problem.excerpt is None:
        first_fit = tested.related if joins_rows else tested.independent
        return partial(_normal_pvalue, first_fit), []

    given = tested.on_columns_of(problem.model)
    if joins_rows:
        rows = _without_shared_effects(problem, problem.excerpt, given)
        return partial(_related_pvalue, tested), data_doubts(rows)
    rows = tested_rows = _inspection(problem, problem.excerpt, given)
    design = tested.independent.model.design
    if tested is not given:
        tested_rows = _inspection(problem, problem.excerpt._replace(X=design.X), tested)
    return partial(signal_pvalue, tested_rows, design), data_doubts(rows)


def _inspection(problem: Problem, excerpt: Excerpt, noise: NoiseEstimate) -> Inspection:
    model, pilot = noise.independent
    return Inspection.of(model, problem.encoding, excerpt, pilot)


def _normal_pvalue(first_fit: FirstFit) -> float:
    return combined(normal_pvalues(*first_fit))


def _related_pvalue(noise: NoiseEstimate) -> float:
    """Test for any signal in rows that random effects join."""
    model, pilot = noise.related
    if model.random.background:
        pilot = without_background(model, noise.independent.pilot)
    return combined(normal_pvalues(model, pilot))


def _without_shared_effects(problem: Problem, excerpt: Excerpt, noise: NoiseEstimate) -> Inspection:
    """The rows to check, once their random effects are taken out."""
    model, pilot = noise.related
    shared = drawn_effects(model, pilot.sparse_fit[1].b)
    design = noise.independent.pilot.design
    remainder = design.reweighted(design.row_weights, design.net - shared)
    rows = Inspection.of(model, problem.encoding, excerpt, noise.independent.pilot.on(remainder))
    return replace(rows, shared=shared)
