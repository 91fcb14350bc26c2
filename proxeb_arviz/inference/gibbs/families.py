"""The ways in which a family gives a quadratic: outright, or given a weight for each row."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import bind, routine
from ..._runtime.intrinsics import sqrt
from ..._runtime.structs import Struct, aligned_copy
from ...model.family.rowwise import ChainRows, RowTerm, record_intercept, restore_intercept
from ...model.linalg.layouts import Layout, value_and_virial
from ...model.posterior import Posterior
from ...model.random.mixed_term import MixedTerm
from ...model.state import State, refresh_caches, soft_values, total_values
from ..driver import Steps
from ..shift import Shift, with_added
from .hamiltonian import Metric, approximation, hamiltonian
from .kernel import FamilySteps
from .latents import (
    TEST_COST,
    Latents,
    draw_intercept,
    draw_weights,
    lay_out_weighted,
    metropolis_intercept,
    refresh_rows,
    weigh,
)
from .mixed import MixedSteps


def family_steps(
    posterior: Posterior, anchor: Array, gram: bool = False, few_effects: bool = False
) -> FamilySteps:
    """Choose the steps that turn this posterior's likelihood into a weighted quadratic.

    ``gram`` asks for the layout as a Gram matrix, where there is one, even if the data are wide.
    ``few_effects`` says that most coefficients will be zero, so that it does not pay for every
    column to follow weights that change in every sweep.
    """
    term = posterior.smooth.rows
    if term is None:
        return _NormalSteps(posterior, anchor, gram)
    if isinstance(term, MixedTerm):
        return MixedSteps(posterior, anchor, term)
    if few_effects:
        term = replace(term, family=term.family.for_few_effects(term.design))
    return _LatentSteps(posterior, anchor, term)


class _NormalSteps(FamilySteps):
    """A normal likelihood, which is a quadratic already."""

    constant = True

    def __init__(self, posterior: Posterior, anchor: Array, gram: bool):
        super().__init__(posterior, anchor)
        data = posterior.smooth.data_term
        self.layout = data.layout(anchor, gram)
        self.pass_cost = data.matrix.pass_cost
        self.parameters = ("sigma",) if posterior.smooth.sigma_scale else ()

    def steps(self, state: State) -> Steps:
        smooth = self.posterior.smooth
        sigma = _Sigma(
            state=state, scale=smooth.sigma_scale, dof=smooth.dof, squares=smooth.prior_squares
        )
        return Steps(
            refresh=[bind(refresh_caches, state)],
            scales=[bind(_draw_sigma, sigma)] if sigma.scale else [],
            finish=[bind(_finish_normal, sigma)],
            follow=[partial(self._follow, state.data)],
        )

    def _follow(self, layout: Layout, shift: Shift) -> None:
        """Put new values of X in a chain's layout. Of a Gram matrix, only their columns change."""
        data = shift.normal_posterior.smooth.data_term
        if not layout.gram:
            layout.matrix = data.matrix.by_columns().matrix
            layout.diagonal = data.matrix.squared_norms
            return
        W, p = data.matrix.dense, len(self.anchor)
        assert W is not None
        changed = np.flatnonzero(shift.working.any(axis=0))
        layout.matrix = aligned_copy(self.layout.matrix)
        layout.matrix[changed, :p] = W[:, changed].T @ W
        layout.matrix[:p, changed] = layout.matrix[changed, :p].T
        layout.diagonal = layout.matrix.diagonal()[:p].copy()
        residual = W @ self.anchor - data.target
        layout.base = aligned_copy(residual @ W)
        layout.gradient_at_zero = aligned_copy(-data.target @ W)
        layout.at_anchor = 0.5 * residual @ residual


class _Sigma(Struct):
    state: State
    scale: float  # The root of sigma squared's exponential prior's mean, or 0 if it is fixed.
    dof: float  # The rows, less one for an intercept, and any residuals that the prior holds.
    squares: float  # The sum of squares of those residuals.


@routine
def _draw_sigma(prior: _Sigma) -> None:
    """Draw sigma by a Metropolis step, proposed from its posterior under the prior 1 / sigma."""
    state = prior.state
    half_rss = value_and_virial(state.data, state.position)[0] + 0.5 * prior.squares
    if half_rss > 0.0:
        old = state.sigma**2
        new = half_rss / state.rng.standard_gamma(0.5 * prior.dof)
        log_ratio = math.log(new / old) - (new - old) / prior.scale**2
        if log_ratio > -state.rng.standard_exponential():
            state.sigma = sqrt(new)


@routine
def _finish_normal(prior: _Sigma) -> None:
    prior.state.lp -= total_values(prior.state)[0]
    if prior.scale > 0.0:
        ratio = prior.state.sigma / prior.scale
        prior.state.lp -= (prior.dof - 1.0) * math.log(ratio) + ratio * ratio
        prior.state.lp -= 0.5 * prior.squares / prior.state.sigma**2


class _LatentSteps(FamilySteps):
    """A likelihood that is a quadratic given a latent weight and target for each row."""

    constant = False

    def __init__(self, posterior: Posterior, anchor: Array, term: RowTerm):
        super().__init__(posterior, anchor)
        if term.family.needs_metropolis:
            term = replace(term, balance=term.working_rows(anchor)[0])
            self.test_cost = TEST_COST * term.design.n
        self.term, self.slow_latents = term, term.family.slow_latents
        self.layout = term.matrix.by_columns()
        self.pass_cost = term.pass_cost
        self.cost = term.family.latent_cost(term.design)
        self.parameters = term.parameters
        self.start = term.predictor(anchor)

    @cached_property
    def _metric(self) -> Metric:
        weights = self.term.working_rows(self.anchor)[0]
        intercept_sd = weights.sum() ** -0.5 if self.term.design.intercept else 0.0
        metric = approximation(self.posterior, self.anchor)
        return metric.replace(means=self.term.means(weights), intercept_sd=intercept_sd)

    def lay_out(self, state: State) -> None:
        super().lay_out(state)
        lay_out_weighted(state, self.layout, self.term.design.n)

    def steps(self, state: State) -> Steps:
        rows, routines = self.term.compiled(state, *self.start)
        latents = Latents(rows=rows, target=np.zeros(self.term.design.n))
        metrics = [self._metric.for_chain(rows)] if len(state.chosen) else []
        before = [bind(hamiltonian, metric) for metric in metrics]
        before += [bind(draw_weights, latents), bind(weigh, latents)]
        if state.needs_metropolis and rows.has_intercept:
            # A Metropolis test needs the intercept's value, so it is not integrated out.
            rows.has_intercept = False
            before += [bind(metropolis_intercept, latents)]

        def follow(shift: Shift) -> None:
            state.data.matrix = rows.columns.matrix = with_added(self.layout.matrix, shift.working)
            routines.move_anchor(shift.working @ self.anchor)

        return Steps(
            refresh=[bind(refresh_rows, rows)],
            before=before,
            after=[bind(draw_intercept, latents)],
            finish=[bind(_finish_rows, rows)],
            structs=[*metrics, *rows.structs],
            resume=[lambda: restore_intercept(rows)],
            named=routines.named,
            follow=[follow],
        )


@routine
def _finish_rows(rows: ChainRows) -> None:
    record_intercept(rows)
    rows.state.lp -= rows.energy(rows.linear) + soft_values(rows.state)[0]
