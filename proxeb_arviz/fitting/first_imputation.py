"""One completed table, from which the noise and theta are estimated and the rows are checked.

It must agree with the response, or the noise would look too large where the gaps are. So it comes
from a short chain of the same model, at a rough theta and with its noise scale sampled.
"""

import math
from dataclasses import replace

import numpy as np

from .._common.types import Array
from .._runtime.random import stream
from ..data.encoding.gaps import encoded
from ..data.problem import Problem
from ..imputation.imputer import Imputer
from ..imputation.sample import Sample
from ..model.family.noise_scale import NoiseScale
from .chains import ImputingChains
from .draws import find_start
from .noise import estimate_noise
from .options import Options
from .theta import rough_theta

_TUNE = 30
_PASSES = 2  # Each learns the columns' shapes and neighbours from the table before it.
_ROUNDS = 7  # In each pass, over the share of the emptiest column that was seen.
_LEAST_SEEN = 0.15


def with_first_imputation(problem: Problem, options: Options) -> Problem:
    """Fill a problem's gaps, if it has any."""
    if problem.gaps is None:
        return problem
    sample = Sample(problem)
    table = sample.first_guess() if problem.gaps.completed is None else problem.gaps.completed
    share_seen = 1 - max(problem.gaps.counts.values(), default=0) / len(table)
    rounds = math.ceil(_ROUNDS / max(share_seen, _LEAST_SEEN))
    rng = stream(options.run.seed, "imputation")
    chains = _short_chain(_completed(problem, table), Imputer(sample, table, 1, rng), options)
    chains.warm_up(_TUNE, rounds)
    for _ in range(_PASSES - 1):
        before = chains.imputer
        chains.imputer = Imputer(sample, before.table[0], 1, rng)
        chains.imputer.added += before.added
        chains.warm_up(0, rounds)
    return _completed(problem, np.asfortranarray(chains.imputer.table[0]))


def _completed(problem: Problem, table: Array) -> Problem:
    assert problem.gaps is not None
    design = problem.model.design.with_columns(encoded(table, problem.encoding))
    return replace(
        problem,
        model=replace(problem.model, design=replace(design, is_imputed=True)),
        excerpt=problem.excerpt and problem.excerpt._replace(X=design.X),
        gaps=replace(problem.gaps, completed=table),
    )


def _short_chain(problem: Problem, imputer: Imputer, options: Options) -> ImputingChains:
    whitened = problem.whitened()
    model = whitened.column_map.sampled_model(whitened.model)
    if isinstance(model.likelihood, NoiseScale):
        model = replace(model, likelihood=model.likelihood.with_sampled_scale())
    model, pilot = estimate_noise(model).related
    model = replace(model, support=model.support.resolved(pilot.design, model.noise.sigma))
    model = replace(model, prior=rough_theta(model, pilot, options))
    b = find_start(model, pilot).b
    kernel = options.sampler.kernel(model.posterior, b, options.sampler.guess(model.posterior, b))
    chains = kernel.start_chains(b, [stream(options.run.seed, "imputed chain")], False)
    return ImputingChains(replace(whitened, model=model), kernel, chains, options.run, imputer)
