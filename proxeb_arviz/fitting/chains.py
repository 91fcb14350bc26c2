"""Chains that are ready to run: ordinary ones, and those that draw the gaps in X too."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._common.types import Array
from .._runtime.waiting import progress_bar
from ..data.problem import Problem
from ..imputation.imputer import Imputer, RowLikelihood
from ..inference.driver import Chain, Kernel
from ..inference.mode import Mode, find_mode
from ..inference.sampler import Draws, Run, identified_scalars, sample
from ..inference.shift import Shift
from ..mcmc_stats import statistics
from ..model.column_map import ColumnMap
from ..model.family.columns import Column
from ..model.model import Model
from ..results.random_effects import as_effects

_WARMING_ROUNDS, _WARMING_STEPS = 12, 4
_FIRST_ROUNDS, _MOST_ROUNDS = 40, 1000
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 3.0  # Of the number of rounds, if they prove too few.
_ESS, _ESS_PER_DRAW = 500, 0.125  # The ESS that is enough, and the most that is asked of a draw.
_RHAT_EXCESS = 5.0  # R-hat may pass 1 by this, over that ESS.
_MODES = 16  # Imputations whose MAPs are averaged.
_OFTEN = 0.05  # The share of draws in which a coefficient must be nonzero to be judged.


@dataclass
class RunningChains:
    problem: Problem  # On its sampled columns.
    kernel: Kernel
    chains: list[Chain]
    run: Run

    @property
    def model(self) -> Model:
        return self.problem.model

    def sample(self, tune: int, length: int, thin: int) -> Draws:
        placement = self.model.design.placement
        return sample(self.kernel, self.chains, placement, self.run, tune, length, thin)

    def mode(self, model: Model, first: Mode) -> Mode:
        """Find the MAP again, if ``model`` has other values of any scale that was sampled."""
        return find_mode(model.posterior, first.b) if self.kernel.parameters else first


@dataclass
class ImputingChains(RunningChains):
    """The gaps are drawn again between short stretches. X holds the imputer's first table.

    Given the gaps, a stretch is an ordinary chain's. Given its last draw, the gaps are drawn from
    their posterior. So every chain has one target, which is the posterior given what was seen.
    """

    imputer: Imputer

    @cached_property
    def column_map(self) -> ColumnMap:
        """Map changes in X to the sampled columns, with no needless centring within strata."""
        return replace(self.problem.column_map, groups=None)

    def sample(self, tune: int, length: int, thin: int) -> Draws:
        """Warm up, then draw. While the chains disagree, go on and keep less of each stretch."""
        self.warm_up(tune, _WARMING_ROUNDS)
        each = math.ceil(length / _FIRST_ROUNDS)
        fewest = math.ceil(length / _MOST_ROUNDS)
        stretches = list[Draws]()
        interrupted = False
        with progress_bar("Sampling and imputing", None, self.run.progressbar) as bar:
            try:
                while len(stretches) * each < length:
                    stretches.append(self.round(0, each, thin))
                    if len(stretches) * each >= length and each > fewest:
                        growth = self._growth_needed(_joined(stretches, each, length))
                        each = max(int(each / growth), fewest)
                    if bar is not None:
                        bar.update()
            except KeyboardInterrupt:
                if not stretches:
                    raise
                interrupted = True
        return _joined(stretches, each, length)._replace(interrupted=interrupted)

    def warm_up(self, tune: int, rounds: int) -> None:
        self.round(tune, 1, tuning=True)
        for _ in range(rounds - 1):
            self.round(_WARMING_STEPS, 1, tuning=True)

    def round(self, tune: int, length: int, thin: int = 1, tuning: bool = False) -> Draws:
        """Run one stretch of every chain, and then draw its gaps again."""
        quiet = self.run._replace(progressbar=False)
        placement = self.model.design.placement
        draws = sample(self.kernel, self.chains, placement, quiet, tune, length, thin)
        if draws.interrupted:
            raise KeyboardInterrupt
        del draws.statistics["lp"]  # It is given the gaps, and lacks their own density.
        self._add_intercept(draws)
        self.imputer.redraw(self._row_likelihood(draws), tuning)
        for chain, added in zip(self.chains, self.imputer.added, strict=True):
            chain.follow(Shift(self.model, self.column_map.sampled_columns(added)))
        return draws

    def mode(self, model: Model, first: Mode) -> Mode:
        """Average the MAPs of several imputations."""
        modes = list[Mode]()
        while len(modes) < _MODES:
            for added in map(self.column_map.sampled_columns, self.imputer.added):
                design = model.design.with_columns(model.design.X + added)
                modes.append(find_mode(replace(model, design=design).posterior, first.b))
            self.warm_up(_WARMING_STEPS, 2)
        return Mode(
            b=np.mean([mode.b for mode in modes], axis=0),
            residual=max(mode.residual for mode in modes),
            iterations=sum(mode.iterations for mode in modes),
            converged=all(mode.converged for mode in modes),
        )

    def _add_intercept(self, draws: Draws) -> None:
        """Draw an intercept that the kernel integrates out, while the columns' means are known."""
        design, family = self.model.design, self.model.likelihood
        if not design.intercept or family.absorbs_intercept or "intercept" in draws.parameters:
            return
        shares = design.row_weights / design.total_weight
        moved = self.column_map.sampled_columns(shares @ self.imputer.added)
        mean = design.mean_intercept(draws.beta) - (draws.beta @ moved[..., None])[..., 0]
        noise = self.imputer.rng.standard_normal(mean.shape)
        draws.parameters["intercept"] = mean + family.intercept_sd(design, draws.parameters) * noise

    def _row_likelihood(self, draws: Draws) -> RowLikelihood:
        """The rows' likelihood at each chain's last draw."""
        model, design = self.model, self.model.design
        scalars = {name: values[:, -1:] for name, values in draws.parameters.items()}
        beta = draws.beta[:, -1]
        rest = scalars.get("intercept", 0.0)
        if model.random.names:
            effects = as_effects(model, draws.random[:, -1].copy())
            rest = (effects["intercept"] - beta @ design.centres)[:, None]
            rest = rest + model.random.of_rows(effects)
            beta = beta + effects.get("background", 0.0)
        coefficients, of_scores = self.column_map.split(beta)
        if self.column_map.n_scores:
            coefficients = coefficients + self.column_map.through_scores(of_scores)
        linear = beta @ design.X.T + rest + design.row_offsets
        linear += (self.imputer.added @ coefficients[..., None])[..., 0]
        family, y, offset = model.likelihood.as_separate_rows(design, linear, self.imputer.rng)
        log_density = partial(_log_density, family, y, design.precision, scalars)
        return RowLikelihood(coefficients, linear + offset, log_density)

    def _growth_needed(self, draws: Draws) -> float:
        """Say how many times as many rounds would make the chains agree."""
        often = draws.beta[..., np.mean(draws.beta != 0, axis=(0, 1)) > _OFTEN]
        scalars = identified_scalars(self.kernel.posterior, draws)
        values = np.dstack([often, *scalars, *draws.statistics.values()])
        rhat, ess = statistics.mixing(values[..., np.ptp(values, axis=(0, 1)) > 0])
        enough = min(_ESS, _ESS_PER_DRAW * draws.beta[..., 0].size)
        shortfalls = np.append(enough / ess, (rhat - 1) * enough / _RHAT_EXCESS)
        worst = np.nanmax(shortfalls, initial=0.0)
        return 1.0 if worst <= 1 else float(np.clip(worst, _LEAST_GROWTH, _MOST_GROWTH))


def _log_density(
    family: Any,
    y: Array,
    precision: Array | None,
    scalars: dict[str, Array],
    rows: Array,
    linear: Array,
) -> Array:
    for name, *_ in family.columns:
        values = family.fitted_column(name)
        if values is not None:
            family = family.with_column(name, Column(name, values[rows]))
    weights = None if precision is None else precision[rows]
    return family.log_density(y[rows], linear, weights, scalars)


def _joined(stretches: list[Draws], each: int, length: int) -> Draws:
    """Join the last ``each`` draws of every stretch, and keep the last ``length`` of those."""

    def joined(parts: list[Array]) -> Array:
        return np.concatenate([part[:, -each:] for part in parts], axis=1)[:, -length:].copy()

    last = stretches[-1]
    return last._replace(
        beta=joined([draws.beta for draws in stretches]),
        random=joined([draws.random for draws in stretches]),
        parameters={
            n: joined([draws.parameters[n] for draws in stretches]) for n in last.parameters
        },
        statistics={
            n: joined([draws.statistics[n] for draws in stretches]) for n in last.statistics
        },
    )
