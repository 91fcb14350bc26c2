"""The two ways in which a family gives a quadratic: outright, or given a weight for each row."""

import math
from functools import cached_property

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import bind, routine, sqrt
from ..._runtime.structs import Struct, Vector, aligned_zeros, padded
from ...model.layouts import multiply, value_and_virial
from ...model.posterior import Posterior
from ...model.rows import Rows, RowTerm, record_intercept, restore_level
from ...model.state import State, refresh_caches, refresh_soft, soft_values, total_values
from ..driver import Steps
from .hamiltonian import Metric, approximation, hamiltonian
from .kernel import FamilySteps


def family_steps(posterior: Posterior, anchor: Array, gram: bool = False) -> FamilySteps:
    """``gram`` asks for that layout, where there is one, even if the data are wide."""
    if posterior.smooth.rows is None:
        return _NormalSteps(posterior, anchor, gram)
    return _LatentSteps(posterior, anchor, posterior.smooth.rows)


class _NormalSteps(FamilySteps):
    constant = True

    def __init__(self, posterior: Posterior, anchor: Array, gram: bool):
        super().__init__(posterior, anchor)
        data = posterior.smooth.data_term
        self.layout, self.pass_cost = data.layout(anchor, gram), data.matrix.pass_cost
        self.parameters = ("sigma",) if posterior.smooth.sigma_scale else ()

    def steps(self, state: State) -> Steps:
        smooth = self.posterior.smooth
        sigma = _Sigma(state=state, scale=smooth.sigma_scale, dof=smooth.dof)
        return Steps(
            refresh=[bind(refresh_caches, state)],
            scales=[bind(_draw_sigma, sigma)] if sigma.scale else [],
            finish=[bind(_finish_normal, sigma)],
        )


class _Sigma(Struct):
    state: State
    scale: float  # The root of sigma squared's exponential prior's mean, or 0 if it is fixed.
    dof: float  # The rows, less one for an intercept.


@routine
def _draw_sigma(prior: _Sigma) -> None:
    """Propose from the posterior under the prior 1 / sigma, and correct it to ours."""
    state = prior.state
    f = value_and_virial(state.data, state.position)[0]
    if f > 0.0:
        old, new = state.sigma**2, f / state.rng.standard_gamma(0.5 * prior.dof)
        if math.log(new / old) - (new - old) / prior.scale**2 > -state.rng.standard_exponential():
            state.sigma = sqrt(new)


@routine
def _finish_normal(prior: _Sigma) -> None:
    prior.state.lp -= total_values(prior.state)[0]
    if prior.scale > 0.0:
        ratio = prior.state.sigma / prior.scale
        prior.state.lp -= (prior.dof - 1.0) * math.log(ratio) + ratio * ratio


class _LatentSteps(FamilySteps):
    """The quadratic is sum_i weight_i (x_i . b + level - target_i)^2 / 2, at the best level."""

    constant = False

    def __init__(self, posterior: Posterior, anchor: Array, term: RowTerm):
        super().__init__(posterior, anchor)
        self.term, self.slow_latents = term, term.family.slow_latents
        self.layout, self.pass_cost = term.matrix.by_columns(), term.pass_cost
        self.cost = term.family.latent_cost(term.design) + term.pass_cost / 2
        self.parameters, self.level = term.parameters, term.predictor(anchor)[1]

    @cached_property
    def _metric(self) -> Metric:
        return approximation(self.posterior, self.term, self.anchor)

    def lay_out(self, state: State) -> None:
        super().lay_out(state)
        n, p = self.term.matrix.shape
        base, cache, weight = aligned_zeros(3, padded(n))
        own = {"weight": weight[:n], "sums": np.zeros(p), "diagonal": np.ones(p)}
        state.data = self.layout.replace(base=base, cache=cache, **own)

    def steps(self, state: State) -> Steps:
        rows = self.term.compiled(state, self.level)
        latents = _Latents(rows=rows, target=np.zeros(self.term.design.n))
        metrics = [self._metric.for_chain(rows)] if len(state.chosen) else []
        return Steps(
            refresh=[bind(_refresh_rows, rows)],
            before=[*(bind(hamiltonian, metric) for metric in metrics), bind(_condition, latents)],
            after=[bind(_release, latents)],
            finish=[bind(_finish_rows, rows)],
            structs=[*metrics, *rows.structs],
            resume=[lambda: restore_level(rows)],
        )


class _Latents(Struct):
    rows: Rows
    target: Vector
    centre: float  # The targets' weighted mean, which is taken out of them.


@routine
def _refresh_rows(rows: Rows) -> None:
    multiply(rows.columns, rows.state.position, rows.linear)
    refresh_soft(rows.state)


@routine
def _condition(latents: _Latents) -> None:
    """Draw the latent weights, and bring the quadratic up to date with them."""
    rows, target = latents.rows, latents.target
    data, weight = rows.state.data, rows.state.data.weight
    rows.draw_latents(rows.linear, weight, target)
    mass = pulled = squares = total = 0.0
    for i in range(len(weight)):
        mass += weight[i]
        pulled += weight[i] * target[i]
    inverse = 1.0 / mass if rows.has_intercept else 0.0
    for i in range(len(weight)):
        target[i] -= pulled * inverse
        squares += weight[i] * target[i] * target[i]
        data.base[i] = -weight[i] * target[i]
        data.cache[i] = weight[i] * (rows.linear[i] - target[i])
        total += data.cache[i]
    data.inverse, data.total, data.at_zero = inverse, total, 0.5 * squares
    latents.centre = pulled * inverse
    for j in range(len(data.diagonal)):
        first = second = 0.0
        if len(data.indptr):
            for entry in range(data.indptr[j], data.indptr[j + 1]):
                weighed = weight[data.indices[entry]] * data.values[entry]
                first += weighed
                second += weighed * data.values[entry]
        else:
            for i in range(len(weight)):
                weighed = weight[i] * data.matrix[j, i]
                first += weighed
                second += weighed * data.matrix[j, i]
        data.sums[j] = first
        data.diagonal[j] = max(second - first * first * inverse, 1e-14 * second)


@routine
def _release(latents: _Latents) -> None:
    """Draw the level, which the moves integrated out. The weights are then forgotten."""
    rows, state, data = latents.rows, latents.rows.state, latents.rows.state.data
    for i in range(len(data.weight)):  # From the cache, which spares a pass over the columns.
        rows.linear[i] = data.cache[i] / data.weight[i] + latents.target[i]
    if rows.has_intercept:
        noise = state.sigma * sqrt(data.inverse) * state.rng.standard_normal()
        state.level = latents.centre - data.total * data.inverse + noise


@routine
def _finish_rows(rows: Rows) -> None:
    record_intercept(rows)
    rows.state.lp -= rows.energy(rows.linear) + soft_values(rows.state)[0]
