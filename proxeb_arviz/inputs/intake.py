"""The door: from what the user passed to a ``Problem``."""

from dataclasses import replace
from typing import Any

from .. import _checks
from .._resources import single_threaded_blas
from ..errors import InputError
from ..model.priors.base import Prior
from .distributed import in_memory, is_lazy, reduce_lazily
from .excerpt import Excerpt, typical_rows
from .observations import Observations, observe
from .preparation import Preparation, Unprepared
from .problem import Problem, bind_model
from .statistics import can_compress, is_large, summarise


def take_in(
    X: Any,
    responses: list[Any],
    *,
    prior: Prior,
    unpenalized: Any,
    constraints: Any,
    intercept: bool,
    standardize: bool,
    weights: Any,
    missing: str,
    keep_rows: bool | None,
) -> Problem:
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a prior object, such as pe.Laplace(); got {prior!r}.")
    intercept = _checks.flag("intercept", intercept)
    standardize = _checks.flag("standardize", standardize)
    _checks.choice("missing", missing, ("raise", "drop"))
    keep_rows = None if keep_rows is None else _checks.flag("keep_rows", keep_rows)

    preparation = Preparation()
    if isinstance(X, Unprepared):
        X, preparation = X.preparation.apply(X.frame), X.preparation
    observed: Observations | None = None
    if is_lazy(X) and not keep_rows:
        encoding, statistics, excerpt, notices = reduce_lazily(
            X, responses, weights, missing, intercept
        )
    else:
        X, *responses, weights = in_memory(X, [*responses, weights])
        observed = observe(X, responses, weights, missing, intercept)
        excerpt = Excerpt.of(observed)
        encoding, notices, large = observed.encoding, observed.notices, is_large(observed.X)
        if large:  # The one stage that gains from BLAS threads.
            statistics = summarise(observed, intercept)
        else:
            with single_threaded_blas():
                statistics = summarise(observed, intercept)
        if can_compress(observed.X) and (large if keep_rows is None else not keep_rows):
            observed = replace(observed, X=None)
            excerpt = excerpt.thinned(typical_rows(excerpt.X.shape[1])) if large else excerpt
    with single_threaded_blas():
        problem = bind_model(
            replace(encoding, preparation=preparation),
            statistics,
            observed,
            prior=prior,
            unpenalized=unpenalized,
            constraints=constraints,
            intercept=intercept,
            standardize=standardize,
        )
    problem.notices[:0] = notices
    return replace(problem, excerpt=excerpt)
