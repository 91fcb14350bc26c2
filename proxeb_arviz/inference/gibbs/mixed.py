"""How any family with random effects gives a prior its weighted quadratic.

A column that resembles the random effects could hardly move while they stood still. So they are
integrated out where that is cheap, which is in rotated rows. Otherwise what stands still is
v = u + A b, where A holds the columns' shadows: b moves, and u gives way. The prior then sees the
columns X - Z A, with a row below for each coefficient's own prior. That is exact for any A, and as
good as integrating u out while the spreads are near those at which A was worked out.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..._runtime.compiling import Step, bind
from ..._runtime.structs import Struct, Vector, aligned_zeros, padded
from ...model.family.noise_scale import NoiseScale
from ...model.family.rowwise import ChainRows
from ...model.linalg.layouts import Layout, reweigh_all
from ...model.linalg.matrix import DenseMatrix, SparseMatrix
from ...model.posterior import Posterior
from ...model.random.mixed_rows import indicators
from ...model.random.mixed_term import MixedTerm
from ...model.random.random_effects import BACKGROUND_SHAPE
from ...model.state import State
from ..driver import Steps
from ..shift import Shift, with_added
from .covariances import Covariance, draw_block, finish_block, lend_intercepts, take_back_intercepts
from .hamiltonian import Metric, approximation, hamiltonian
from .kernel import FamilySteps
from .latents import TEST_COST, Latents, draw_intercept, lay_out_weighted, refresh_rows, weigh
from .mixed_state import (
    HeldSource,
    MixedState,
    add_to_offset,
    clear_offset,
    compare,
    expose,
    finish_mixed,
    finish_source,
    gather,
    hold,
    normal_energy,
    quadratic_energy,
    quadratic_slopes,
    redraw_latents,
    true_energy,
    true_slopes,
)
from .slopes import HeldBlock, covariance_of, hold_block, named_scalars, pair_rows, span
from .spreads import SourceRegression, Spread, draw_effects, draw_spread, interweave


def _layout(Z: Array) -> Layout:
    if sparse.issparse(Z):
        return SparseMatrix(Z, np.zeros(Z.shape[0]), np.zeros(Z.shape[1])).by_columns()
    return DenseMatrix.of_columns(Z.T).by_columns()


class MixedSteps(FamilySteps):
    """The steps of a likelihood with random effects.

    A source is one factor's coefficients, or a kinship's. A source is held if it stands still while
    b moves, and only the last can be integrated out instead.
    """

    constant = False

    def __init__(self, posterior: Posterior, anchor: Array, term: MixedTerm):
        super().__init__(posterior, anchor)
        self.term, rows, glm_term = term, term.rows, term.glm_term
        ridge, target = term.regression_at(anchor)
        self.count = len(rows.sources) - rows.rotated  # Of the sources that are held.
        held_width = rows.parts[self.count - 1].stop if self.count else 0
        self.start = ridge.fit(target)[:held_width]
        shadows = self.shadows = ridge.shadows[: len(self.start)]
        pairs = [pair for block in term.random.blocks for pair in pair_rows(term, block, shadows)]
        stacked = np.vstack([rows.X - rows.times(shadows, self.count), shadows, *pairs])
        self.layout = _layout(stacked)
        self.height = len(stacked)
        self.slope_rows = [
            _layout(indicators(term.random.codes[:, block.members[0]]))
            for block in term.random.blocks
        ]
        #: The number of the block of slopes that a source is in, if it is in one.
        self.block_of = {
            term.design.intercept + k: number
            for number, block in enumerate(term.random.blocks)
            for k in block.members
        }
        self.columns = [_layout(source.Z) for source in rows.sources]
        self.nested = [
            (parent, child, _layout(-Z))
            for parent, child, Z in rows.nested()
            if parent not in self.block_of
        ]

        self.pass_cost, self.width = term.pass_cost, rows.parts[-1].stop
        sizes = (20 * s.Z.nnz if sparse.issparse(s.Z) else s.Z.size for s in rows.sources)
        self.cost = 3 * sum(sizes) + 400 * self.width + 30 * len(rows.X) + 1e4
        self.cost += sum(20 * len(b.members) ** 2 * len(rows.X) for b in term.random.blocks)
        self.sigma_scale = posterior.smooth.sigma_scale
        of_family: tuple[str, ...] = ("intercept",) if term.design.intercept else ()
        if self.sigma_scale:
            of_family += ("sigma",)
        if glm_term is not None:
            self.linear = rows.X @ anchor + rows.times(term.best(anchor))
            self.cost += glm_term.family.latent_cost(glm_term.design)
            of_family = glm_term.parameters
            if isinstance(glm_term.family, NoiseScale):
                self.sigma_scale = glm_term.family.sigma_prior_scale
        if glm_term is not None and glm_term.family.needs_metropolis:
            self.slow_latents = True
            self.test_cost = TEST_COST * len(rows.X)
            dense = sum(s.Z.shape[1] for s in rows.sources if not sparse.issparse(s.Z))
            self.cost += (dense + 5 * len(rows.sources)) * self.test_cost
        self.parameters = (*of_family, *term.random.parameters)

    @cached_property
    def _metric(self) -> Metric:
        return approximation(self.posterior, self.anchor)

    def lay_out(self, state: State) -> None:
        super().lay_out(state)
        lay_out_weighted(state, self.layout, self.height)
        state.random = aligned_zeros(self.width)

    def _regressions(self, state: State, residual: Vector) -> list[SourceRegression]:
        term, rows, regressions = self.term, self.term.rows, []
        for k, part in enumerate(rows.parts):
            source = Spread(effect=state.random[part], random_sd=term.sd[k])
            if k >= term.design.intercept:
                source.scale, source.floor = term.random.sd_scale, term.random.sd_floor
                source.shape = BACKGROUND_SHAPE if rows.sources[k].variable == "background" else 1
            columns = self.columns[k].replace(
                weight=state.data.weight[: len(rows.X)],
                cache=residual,
                diagonal=rows.squares[k].copy(),
                sums=np.zeros(len(source.effect)),
                inverse=0.0,
            )
            regression = SourceRegression(
                state=state,
                source=source,
                columns=columns,
                scratch=aligned_zeros(len(residual)),
                sigma_scale=self.sigma_scale,
                dof=term.design.size,
            )
            regressions.append(regression)
        return regressions

    def _covariances(self, state: State, residual: Vector) -> list[Covariance]:
        weight = state.data.weight[: len(self.term.rows.X)]
        covariances = []
        for block, rows in zip(self.term.random.blocks, self.slope_rows, strict=True):
            covariance = covariance_of(
                self.term, block, state, rows.replace(weight=weight, cache=residual)
            )
            covariance.sigma_scale = self.sigma_scale
            covariances.append(covariance)
        return covariances

    def _redraws(
        self, regressions: list[SourceRegression], covariances: list[Covariance]
    ) -> list[Step]:
        """List the steps that draw each source's coefficients and sd.

        The last source comes first, since one that was integrated out must be drawn first.
        """
        steps = list[Step]()

        def redraw(regression: SourceRegression, can_integrate: bool) -> None:
            if not regression.source.scale:  # The intercept has no sd to draw.
                moves = [draw_effects]
            elif can_integrate:
                moves = [draw_spread, draw_effects]
            else:
                moves = [draw_effects, interweave]
            steps.extend(bind(move, regression) for move in moves)

        for k, regression in reversed(list(enumerate(regressions))):
            if k in self.block_of:
                continue
            is_of_X = self.term.rows.sources[k].variable == "background"
            changes = self.term.glm_term is not None or (is_of_X and self.term.design.is_imputed)
            if changes:
                steps.append(bind(reweigh_all, regression.columns))
            # A factor's indicators stay orthogonal under any weights. A quadratic that is only a
            # Metropolis proposal cannot integrate anything out.
            orthogonal = not changes or len(regression.columns.indptr) > 0
            redraw(regression, orthogonal and not self.test_cost)
        steps += [bind(draw_block, covariance) for covariance in covariances]
        for parent, child, layout in self.nested:
            lenders = [covariances[self.block_of[child]]] if child in self.block_of else []
            below = lenders[0].intercepts if lenders else regressions[child].source
            columns = layout.replace(cache=below.effect)
            nested = regressions[parent].replace(
                nested=True, child=below, columns=columns, sigma_scale=0
            )
            steps += [bind(lend_intercepts, lender) for lender in lenders]
            redraw(nested, True)
            steps += [bind(take_back_intercepts, lender) for lender in lenders]
        return steps

    def _holds(
        self, held: list[HeldSource], covariances: list[Covariance], target: Vector
    ) -> list[Step]:
        """List the steps that weight the rows which stand for the random coefficients' prior."""
        steps = [bind(hold, source) for k, source in enumerate(held) if k not in self.block_of]
        m = len(self.term.rows.X)
        end = m + len(self.start)
        for block, covariance in zip(self.term.random.blocks, covariances, strict=True):
            weight = covariance.state.data.weight
            count = covariance.effect.shape[1]
            part = span(self.term, block)
            pairs = slice(end, end + count * len(block.pairs))
            end = pairs.stop
            rows = HeldBlock(
                block=covariance,
                weight=weight[m:][part].reshape(-1, count),
                target=target[m:][part].reshape(-1, count),
                pair_weight=weight[pairs].reshape(-1, count),
                pair_target=target[pairs].reshape(-1, count),
            )
            steps.append(bind(hold_block, rows))
        return steps

    def _follow(self, rows: ChainRows, last: SourceRegression, shift: Shift) -> None:
        """Give a chain new values in X. A background's columns, which come last, are made of X."""
        change = shift.working
        if self.term.random.background:
            of_background = change @ self.term.rows.sources[-1].basis
            last.columns.matrix = with_added(self.columns[-1].matrix, of_background)
            change = change - of_background @ self.shadows[self.term.rows.parts[-1]]
        rows.state.data.matrix = rows.columns.matrix = with_added(self.layout.matrix, change)

    def steps(self, state: State) -> Steps:
        term = self.term
        m = len(self.term.rows.X)
        weight = state.data.weight
        fitted, offset, response, residual = aligned_zeros(4, padded(m))
        linear, target = aligned_zeros(2, padded(len(weight)))
        weight[:m] = term.rows.weights
        response[:m] = term.rows.y
        held_rows = slice(m, m + len(self.start))
        target[held_rows] = self.start
        regressions = self._regressions(state, residual)
        covariances = self._covariances(state, residual)
        mixed = MixedState(
            state=state,
            linear=linear,
            target=target,
            fitted=fitted,
            offset=offset,
            response=response,
            residual=residual,
            weight=weight[:m],
            held=len(self.start),
            last=regressions[-1].source,
            sizes=np.sqrt(term.rows.squares[-1]) if term.rows.rotated else np.zeros(0),
            origin=term.origin,
            centres=term.centres,
            sigma_scale=self.sigma_scale,
            dof=term.design.size,
        )
        rows = ChainRows(state=state, columns=self.layout.replace(), linear=linear)
        rows.energy = bind(quadratic_energy, mixed)
        rows.slopes = bind(quadratic_slopes, mixed)
        latents = Latents(rows=rows, target=target)
        structs = list[Struct]([mixed])
        named = list[tuple[str, Any]]()
        before = [bind(gather, mixed)]
        finish = [bind(gather, mixed)]
        follow: list[Callable[[Shift], None]] = [partial(self._follow, rows, regressions[-1])]
        if term.glm_term is None:
            before.append(bind(compare, mixed))
            finish.append(bind(compare, mixed))
            if term.rows.rotated:
                finish.append(bind(draw_effects, regressions[-1]))
            mixed.energy = bind(normal_energy, mixed)
        else:
            routines = term.glm_term.family.compiled(term.glm_term.design, state, self.linear)
            mixed.energy, mixed.slopes, mixed.draw_latents = routines[:3]
            follow.append(lambda shift: routines.move_anchor(shift.working @ self.anchor))
            named += routines.named
            rows.energy = bind(true_energy, mixed)
            rows.slopes = bind(true_slopes, mixed)
            before += [bind(redraw_latents, mixed), bind(compare, mixed)]
            structs.append(routines.energy.owner)
        held = [
            HeldSource(mixed=mixed, regression=regression, start=m + part.start)
            for regression, part in zip(regressions[: self.count], term.rows.parts, strict=False)
        ]
        holds = self._holds(held, covariances, target)
        before += [*self._redraws(regressions, covariances), bind(expose, mixed), *holds]
        metrics = [self._metric.for_chain(rows)] if len(state.chosen) else []
        joint_moves = [bind(hamiltonian, metric) for metric in metrics]
        if term.glm_term is None:
            before = [*before, *joint_moves]
        else:  # The Hamiltonian move does not see the latent weights, so they are drawn after it.
            before = [*holds, *joint_moves, *before]
        before.append(bind(weigh, latents))
        finish.append(bind(finish_mixed, mixed))
        for k, name in enumerate(term.random.sd_parameters, term.design.intercept):
            if k not in self.block_of:
                finish.append(bind(finish_source, regressions[k]))
                named.append((name, regressions[k].source))
        for block, covariance in zip(term.random.blocks, covariances, strict=True):
            finish.append(bind(finish_block, covariance))
            named += named_scalars(block, covariance)

        def resume() -> None:
            bind(refresh_rows, rows)()
            target[held_rows] = state.random[: mixed.held] + linear[held_rows]

        return Steps(
            refresh=[
                bind(refresh_rows, rows),
                bind(clear_offset, mixed),
                *(bind(add_to_offset, h) for h in held),
            ],
            before=before,
            after=[bind(draw_intercept, latents)],
            finish=finish,
            structs=[*metrics, *structs],
            resume=[resume],
            named=named,
            follow=follow,
        )
