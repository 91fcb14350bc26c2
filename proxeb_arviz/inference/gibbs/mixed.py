"""How any family with random effects gives a prior its weighted quadratic.

A column that resembles the random effects could hardly move while they stood still. So they are
integrated out where that is cheap, which is in rotated rows. Otherwise what stands still is
v = u + A b, where A holds the columns' shadows: b moves, and u gives way. The prior then sees the
columns X - Z A, with a row below for each coefficient's own prior. That is exact for any A, and as
good as integrating u out while the spreads are near those at which A was worked out.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._common.types import Array
from ..._runtime.compiling import Step, bind, routine
from ..._runtime.structs import Struct, Vector, aligned_zeros, padded
from ...model.layouts import Layout, column_add, reweigh_all
from ...model.matrix import DenseMatrix, SparseMatrix
from ...model.mixed import MixedTerm
from ...model.posterior import Posterior
from ...model.rows import ChainRows
from ...model.state import State, soft_values
from ..driver import Steps
from .hamiltonian import Metric, approximation, hamiltonian
from .kernel import FamilySteps
from .latents import TEST_COST, Latents, draw_intercept, lay_out_weighted, refresh_rows, weigh
from .spreads import SourceRegression, Spread, draw_effects, draw_spread, interweave, prior_energy

BACKGROUND_SHAPE = 0.5  # Of its sd's prior. Under 1, it leans towards none at all.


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
        shadows = ridge.shadows[: len(self.start)]
        self.layout = _layout(np.vstack([rows.X - rows.times(shadows, self.count), shadows]))
        self.columns = [_layout(source.Z) for source in rows.sources]
        self.nested = [(parent, child, _layout(-Z)) for parent, child, Z in rows.nested()]

        self.pass_cost, self.width = term.pass_cost, rows.parts[-1].stop
        sizes = (20 * s.Z.nnz if sparse.issparse(s.Z) else s.Z.size for s in rows.sources)
        self.cost = 3 * sum(sizes) + 400 * self.width + 30 * len(rows.X) + 1e4
        self.sigma_scale = posterior.smooth.sigma_scale
        own: tuple[str, ...] = ("intercept",) if term.design.intercept else ()
        if self.sigma_scale:
            own += ("sigma",)
        if glm_term is not None:
            self.linear = rows.X @ anchor + rows.times(term.best(anchor))
            self.cost += glm_term.family.latent_cost(glm_term.design)
            own = glm_term.parameters
            self.sigma_scale = glm_term.family.sigma_prior_scale
        if glm_term is not None and glm_term.family.needs_metropolis:
            self.slow_latents = True
            self.test_cost = TEST_COST * len(rows.X)
            dense = sum(s.Z.shape[1] for s in rows.sources if not sparse.issparse(s.Z))
            self.cost += (dense + 5 * len(rows.sources)) * self.test_cost
        self.parameters = (*own, *term.random.parameters)

    @cached_property
    def _metric(self) -> Metric:
        return approximation(self.posterior, self.anchor)

    def lay_out(self, state: State) -> None:
        super().lay_out(state)
        lay_out_weighted(state, self.layout, len(self.term.rows.X) + len(self.start))
        state.random = aligned_zeros(self.width)

    def _blocks(self, state: State, residual: Vector) -> list[SourceRegression]:
        term, rows, blocks = self.term, self.term.rows, []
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
            block = SourceRegression(
                state=state,
                source=source,
                columns=columns,
                scratch=aligned_zeros(len(residual)),
                sigma_scale=self.sigma_scale,
                dof=term.design.size,
            )
            blocks.append(block)
        return blocks

    def _redraws(self, blocks: list[SourceRegression]) -> list[Step]:
        """List the steps that draw each source's coefficients and sd.

        The last source comes first, since one that was integrated out must be drawn first.
        """
        steps = list[Step]()
        weights_change = self.term.glm_term is not None

        def redraw(block: SourceRegression, can_integrate: bool) -> None:
            if not block.source.scale:  # The intercept has no sd to draw.
                moves = [draw_effects]
            elif can_integrate:
                moves = [draw_spread, draw_effects]
            else:
                moves = [draw_effects, interweave]
            steps.extend(bind(move, block) for move in moves)

        for block in reversed(blocks):
            if weights_change:
                steps.append(bind(reweigh_all, block.columns))
            # A factor's indicators stay orthogonal under any weights. A quadratic that is only a
            # Metropolis proposal cannot integrate anything out.
            orthogonal = not weights_change or len(block.columns.indptr) > 0
            redraw(block, orthogonal and not self.test_cost)
        for parent, child, layout in self.nested:
            below = blocks[child].source
            columns = layout.replace(cache=below.effect)
            nested = blocks[parent].replace(
                nested=True, child=below, columns=columns, sigma_scale=0
            )
            redraw(nested, True)
        return steps

    def steps(self, state: State) -> Steps:
        term = self.term
        m = len(self.term.rows.X)
        weight = state.data.weight
        fitted, offset, response, residual = aligned_zeros(4, padded(m))
        linear, target = aligned_zeros(2, padded(len(weight)))
        weight[:m] = term.rows.weights
        response[:m] = term.rows.y
        target[m : len(weight)] = self.start
        blocks = self._blocks(state, residual)
        mixed = _Mixed(
            state=state,
            linear=linear,
            target=target,
            fitted=fitted,
            offset=offset,
            response=response,
            residual=residual,
            weight=weight[:m],
            held=len(self.start),
            last=blocks[-1].source,
            sizes=np.sqrt(term.rows.squares[-1]) if term.rows.rotated else np.zeros(0),
            origin=term.origin,
            centres=term.centres,
            sigma_scale=self.sigma_scale,
            dof=term.design.size,
        )
        rows = ChainRows(state=state, columns=self.layout, linear=linear)
        rows.energy = bind(_energy, mixed)
        rows.slopes = bind(_slopes, mixed)
        latents = Latents(rows=rows, target=target)
        structs = list[Struct]([mixed])
        before = [bind(_gather, mixed)]
        finish = [bind(_gather, mixed)]
        if term.glm_term is None:
            before.append(bind(_compare, mixed))
            finish.append(bind(_compare, mixed))
            if term.rows.rotated:
                finish.append(bind(draw_effects, blocks[-1]))
            mixed.energy = bind(_normal_energy, mixed)
        else:
            own = term.glm_term.family.compiled(term.glm_term.design, state, self.linear)
            mixed.energy, mixed.slopes, mixed.draw_latents = own
            rows.energy = bind(_true_energy, mixed)
            rows.slopes = bind(_true_slopes, mixed)
            before += [bind(_draw_latents, mixed), bind(_compare, mixed)]
            structs.append(own.energy.owner)
        held = [
            _Held(mixed=mixed, block=block, start=m + part.start)
            for block, part in zip(blocks[: self.count], term.rows.parts, strict=False)
        ]
        holds = [bind(_hold, h) for h in held]
        before += [*self._redraws(blocks), bind(_expose, mixed), *holds]
        metrics = [self._metric.for_chain(rows)] if len(state.chosen) else []
        joint_moves = [bind(hamiltonian, metric) for metric in metrics]
        if term.glm_term is None:
            before = [*before, *joint_moves]
        else:  # The Hamiltonian move does not see the latent weights, so they are drawn after it.
            before = [*holds, *joint_moves, *before]
        before.append(bind(weigh, latents))
        spreads = blocks[term.design.intercept :]

        def resume() -> None:
            bind(refresh_rows, rows)()
            target[m : len(weight)] = state.random[: mixed.held] + linear[m : len(weight)]

        return Steps(
            refresh=[bind(refresh_rows, rows), bind(_clear, mixed), *(bind(_add, h) for h in held)],
            before=before,
            after=[bind(draw_intercept, latents)],
            finish=[*finish, bind(_finish, mixed), *(bind(_finish_source, b) for b in spreads)],
            structs=[*metrics, *structs],
            resume=[resume],
            named=[(n, b.source) for n, b in zip(term.random.parameters, spreads, strict=True)],
        )


class _Mixed(Struct):
    state: State
    linear: Vector  # The prior's columns times b, and its quadratic's target. Below the data's
    target: Vector  # rows, they hold A b and v.
    offset: Vector  # Z v. From here on, a vector has only the data's rows.
    fitted: Vector  # The linear predictor, but for a source that is integrated out.
    response: Vector  # With ``weight``, the data as normal rows.
    weight: Vector
    residual: Vector  # Times the weight.
    held: int  # The number of random coefficients that are not integrated out.
    last: Spread
    sizes: Vector  # Of the last source's columns, if it is integrated out.
    energy: Callable[[Vector], float]
    slopes: Callable[[Vector, Vector], None]
    draw_latents: Callable[[Vector, Vector, Vector], None]
    sigma_scale: float
    dof: float
    intercept: float
    origin: float
    centres: Vector


class _Held(Struct):
    mixed: _Mixed
    block: SourceRegression
    start: int  # Of its rows.


@routine
def _clear(mixed: _Mixed) -> None:
    for i in range(len(mixed.offset)):
        mixed.offset[i] = 0.0


@routine
def _add(held: _Held) -> None:
    """Add one held source's share of Z v to the offset."""
    for c in range(len(held.block.source.effect)):
        column_add(held.block.columns, c, held.mixed.target[held.start + c], held.mixed.offset)


@routine
def _gather(mixed: _Mixed) -> None:
    """Work out the random coefficients u and the linear predictor, from b and v."""
    m = len(mixed.weight)
    u = mixed.state.random
    for c in range(mixed.held):
        u[c] = mixed.target[m + c] - mixed.linear[m + c]
    for c in range(len(mixed.sizes)):
        u[mixed.held + c] = 0.0
        mixed.weight[c] = 1.0
    for i in range(m):
        mixed.fitted[i] = mixed.linear[i] + mixed.offset[i]


@routine
def _draw_latents(mixed: _Mixed) -> None:
    mixed.draw_latents(mixed.fitted, mixed.weight, mixed.response)


@routine
def _compare(mixed: _Mixed) -> None:
    """Set each row's weighted residual."""
    for i in range(len(mixed.weight)):
        mixed.residual[i] = mixed.weight[i] * (mixed.fitted[i] - mixed.response[i])


@routine
def _expose(mixed: _Mixed) -> None:
    """Work out v from the new random coefficients u, and then the quadratic in b."""
    m = len(mixed.weight)
    u = mixed.state.random
    linear = mixed.linear
    for i in range(m):
        mixed.target[i] = linear[i] - mixed.residual[i] / mixed.weight[i]
    ratio = (mixed.last.random_sd / mixed.state.sigma) ** 2
    for c in range(len(mixed.sizes)):
        mixed.target[c] += mixed.sizes[c] * u[mixed.held + c]
        mixed.weight[c] = 1.0 / (1.0 + ratio * mixed.sizes[c] ** 2)
    for i in range(m):
        mixed.offset[i] = mixed.response[i] - mixed.target[i]
    for c in range(mixed.held):
        mixed.target[m + c] = u[c] + linear[m + c]


@routine
def _hold(held: _Held) -> None:
    """Weight a source's extra rows by its prior precision, relative to the noise's."""
    state, source = held.mixed.state, held.block.source
    state.data.steady = 0
    for c in range(len(source.effect)):
        state.data.weight[held.start + c] = (state.sigma / source.random_sd) ** 2


@routine
def _energy(mixed: _Mixed, linear: Vector) -> float:
    """Compute the quadratic's value at the predictor ``linear``."""
    weight, squares = mixed.state.data.weight, 0.0
    for i in range(len(weight)):
        squares += weight[i] * (linear[i] - mixed.target[i]) ** 2
    return 0.5 * squares / mixed.state.sigma**2


@routine
def _slopes(mixed: _Mixed, linear: Vector, out: Vector) -> None:
    weight = mixed.state.data.weight
    for i in range(len(weight)):
        out[i] = weight[i] * (linear[i] - mixed.target[i]) / mixed.state.sigma**2


@routine
def _true_energy(mixed: _Mixed, linear: Vector) -> float:
    """Compute minus the log density at ``linear`` under the family itself, not its quadratic."""
    m = len(mixed.weight)
    weight = mixed.state.data.weight
    squares = 0.0
    for i in range(m):
        mixed.fitted[i] = linear[i] + mixed.offset[i]
    for i in range(m, len(weight)):
        squares += weight[i] * (linear[i] - mixed.target[i]) ** 2
    return mixed.energy(mixed.fitted) + 0.5 * squares / mixed.state.sigma**2


@routine
def _true_slopes(mixed: _Mixed, linear: Vector, out: Vector) -> None:
    _slopes(mixed, linear, out)
    for i in range(len(mixed.weight)):
        mixed.fitted[i] = linear[i] + mixed.offset[i]
    mixed.slopes(mixed.fitted, out)


@routine
def _normal_energy(mixed: _Mixed, fitted: Vector) -> float:
    sigma, squares = mixed.state.sigma, 0.0
    for i in range(len(mixed.weight)):
        squares += mixed.residual[i] ** 2 / mixed.weight[i]
    energy = 0.5 * squares / sigma**2
    if mixed.sigma_scale > 0.0:
        ratio = sigma / mixed.sigma_scale
        energy += (mixed.dof - 1.0) * math.log(ratio) + ratio * ratio
    return energy


@routine
def _finish(mixed: _Mixed) -> None:
    state = mixed.state
    state.lp -= mixed.energy(mixed.fitted) + soft_values(state)[0]
    mixed.intercept = mixed.origin + state.random[0]
    for j in range(len(mixed.centres)):
        mixed.intercept -= mixed.centres[j] * state.position[j]


@routine
def _finish_source(block: SourceRegression) -> None:
    """Add one source's log prior to ``lp``.

    The density is that of the coefficients over their sd, which has no pole at zero.
    """
    source, squares = block.source, 0.0
    for c in range(len(source.effect)):
        squares += (source.effect[c] / source.random_sd) ** 2
    block.state.lp -= 0.5 * squares + prior_energy(source, source.random_sd)
