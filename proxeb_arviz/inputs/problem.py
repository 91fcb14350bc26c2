"""The one checked, labelled problem: a model, with names for its columns and rows."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..errors import DataWarning, InputError, Notice, listing
from ..model.design import Design
from ..model.likelihoods.base import Likelihood
from ..model.model import Model
from ..model.placement import Placement
from ..model.priors.base import Prior
from ..model.statistics import Statistics, constant_columns
from .columns import ColumnIndex, SampledColumns
from .degeneracy import check_identified, check_overlap, duplicate_notices
from .encoding import Encoding
from .excerpt import Excerpt
from .observations import Observations
from .resolution import resolve


@dataclass(frozen=True)
class Problem:
    model: Model
    encoding: Encoding
    labels: Any  # Of the rows, if the response was kept.
    notices: list[Notice] = field(default_factory=list)
    excerpt: Excerpt | None = None  # The rows to check, until that is done.

    @property
    def index(self) -> ColumnIndex:
        return ColumnIndex(self.encoding.names, self.encoding.factors)


class Specification(NamedTuple):
    """The arguments of ``fit`` that say what the model is."""

    prior: Prior
    likelihood: Likelihood
    unpenalized: Any
    constraints: Any
    intercept: bool
    standardize: bool


class Intake(NamedTuple):
    """Checked data, with any number of responses."""

    encoding: Encoding
    statistics: Statistics
    observed: Observations | None  # Its X is None if only the statistics are kept.
    excerpt: Excerpt | None
    notices: list[Notice]


def bind_model(data: Intake, spec: Specification) -> list[Problem]:
    """A problem for each response, all on one working matrix. Refuse what cannot be fitted."""
    encoding, statistics, observed, excerpt, notices = data
    index, intercept = ColumnIndex(encoding.names, encoding.factors), spec.intercept
    names, p = np.array(index.names, dtype=object), len(index.names)
    mean, sd = statistics.mean[:p], statistics.sd[:p]
    flat = index.mask(spec.unpenalized, "unpenalized")
    if statistics.n < 2 + intercept:
        raise InputError(f"Too few rows: {statistics.n}. At least {2 + intercept} are needed.")
    if len(huge := np.flatnonzero(~np.isfinite(statistics.sd))):
        where = listing(np.append(names, "y")[np.minimum(huge, p)])
        raise InputError(f"The values of {where} are too large to square. Rescale them.")

    constant = constant_columns(mean, sd)
    # Without an intercept a constant column is the user's own, and only zeros say nothing.
    idle = constant if intercept else constant & (mean == 0)
    if idle.all():
        raise InputError(f"Every column of X is constant: {listing(names)}.")

    def penalized() -> Array:
        return spec.prior.penalty(SampledColumns(index, np.ones(p, bool), ~flat)).penalized

    support, zero, covers_all = resolve(spec.constraints, index, penalized, idle)
    live = ~zero
    if (zero | support.pinned(p)).all():
        raise InputError(
            f"The constraints leave no freedom: they fix every coefficient, {listing(names)}."
        )
    if not support.soft[:, live].any(axis=1).all():
        raise InputError("A row of a soft constraint involves no column that is free to vary.")
    scale = np.where(idle | (not spec.standardize), 1.0, np.where(constant, np.abs(mean), sd))
    penalty = spec.prior.penalty(SampledColumns(index, live, ~flat[live]))
    if not penalty.penalized.any():
        raise InputError("No free column is penalised, so there is nothing to select among.")

    matrix, problems = Placement.of(live, scale).working(statistics.matrix), []
    for k, target in enumerate(statistics.targets.T):
        held: dict[str, Any] = {"reduced": (matrix, target, statistics.resolution)}
        if observed is not None:
            held |= {"X": observed.X, "y": observed.Y[:, k], "weights": observed.weights}
        if held.get("X") is None:
            held |= {
                "sufficient_X": statistics.matrix.dense,
                "sufficient_y": target,
                "resolution": statistics.resolution,
            }
        moments = (
            mean,
            sd,
            statistics.mean[p + k],
            statistics.sd[p + k],
            statistics.n,
            statistics.weight,
        )
        likelihood = spec.likelihood
        if observed is not None and observed.classes:
            likelihood = likelihood.with_classes(observed.classes[k])
        design = Design(intercept, scale, ~live, *moments, **held)
        model = Model(design, likelihood, penalty, support)
        own = excerpt and excerpt._replace(Y=excerpt.Y[:, [k]])
        problems.append(Problem(model, encoding, observed and observed.labels, notices, own))
    check_identified(model.design.data, model.subspace, ~penalty.penalized, names[live])
    for problem in problems if spec.likelihood.two_classes else ():
        check_overlap(problem.model, names)

    if idle.any():
        message = f"Constant columns are kept at zero: {listing(names[idle])}."
        notices.append(Notice(DataWarning, f"{message} Drop them to silence this."))
    if covers_all and flat.any():
        message = f"A sum over all columns includes the unpenalised {listing(names[flat])}."
        remedy = "Name the columns of the sum to leave them out, or to silence this."
        notices.append(Notice(DataWarning, f"{message} {remedy}"))
    notices += duplicate_notices(matrix, names[live])
    return problems
