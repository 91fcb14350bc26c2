"""Adding a treatment's propensity scores to the columns that are sampled, and hiding them again.

A fit is widened only while its chains run. Everything else sees the user's own columns, and finds
the scores' coefficients in the posterior as ``propensity_effect``.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.problem import Problem
from ..model.model import Model
from ..model.support import Support
from ..results.draws import SAMPLE_DIMS
from ..results.fit import Fit
from ..results.linear import propensity_effects


def with_scores(problem: Problem, X: Any) -> Any:
    """Append the propensity scores, if there are any, to a matrix of the user's columns."""
    if problem.treatment is None or not problem.treatment.scores:
        return X
    scores = X @ problem.treatment.direction.T
    return sparse.hstack([X, scores], format="csc") if sparse.issparse(X) else np.c_[X, scores]


def widened(problem: Problem) -> Problem:
    """The problem with an unpenalised column for each propensity score."""
    count = problem.propensity_scores
    if not count:
        return problem
    model, design = problem.model, problem.model.design
    design = replace(
        design,
        scale=np.append(design.scale, np.ones(count)),
        fixed=np.append(design.fixed, np.zeros(count, bool)),
    )
    design = design.with_columns(with_scores(problem, design.X))
    prior = model.prior.with_flat_columns(count)
    random = replace(model.random, cache={})
    return replace(problem, model=Model(design, model.likelihood, prior, Support(), random))


def widened_fit(fit: Fit) -> Fit:
    """The fit with each score's coefficient after those of the user's columns."""
    count = fit.problem.propensity_scores
    if not count:
        return fit
    problem = widened(fit.problem)
    beta = np.concatenate([fit.beta.values, propensity_effects(fit)], axis=-1)
    posterior = fit.groups["posterior"].drop_dims("propensity")
    posterior = posterior.reindex(coef=pd.Index(problem.sampled_names, object), fill_value=0)
    posterior["beta"] = (*SAMPLE_DIMS, "coef"), beta
    estimate = replace(fit.estimate, beta=np.append(fit.estimate.beta, fit.estimate.propensity))
    groups = fit.groups | {"posterior": posterior}
    return replace(fit, problem=problem, estimate=estimate, groups=groups)


def narrowed_fit(fit: Fit, narrow: Model) -> Fit:
    """Take the scores out of a widened fit. ``narrow`` is its model before it was widened."""
    count = fit.problem.propensity_scores
    if not count:
        return fit
    own = slice(None, -count)
    scores = slice(-count, None)
    model = replace(
        narrow,
        likelihood=fit.model.likelihood,
        prior=fit.model.prior.without_last_columns(count),
        random=replace(fit.model.random, cache={}),
    )
    posterior = fit.groups["posterior"].isel(coef=own)
    posterior["beta"] = posterior["beta"].copy()  # So that it is contiguous.
    posterior["propensity_effect"] = (*SAMPLE_DIMS, "propensity"), fit.beta.values[..., scores]
    estimate = fit.estimate
    estimate = replace(
        estimate,
        beta=estimate.beta[own],
        propensity=estimate.beta[scores],
        background=None if estimate.background is None else estimate.background[own],
    )
    groups = fit.groups | {"posterior": posterior}
    return replace(fit, problem=replace(fit.problem, model=model), estimate=estimate, groups=groups)
