"""From checked data and a specification to a problem for each response."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.doubt import Doubt, data_doubt
from .._common.types import Array
from ..advice import use
from ..errors import InputError, listing
from ..model.column_map import ColumnMap
from ..model.design import Design, Statistics, constant_columns
from ..model.family.columns import Column
from ..model.family.likelihood import Likelihood
from ..model.linalg.matrix import Matrix
from ..model.model import Model
from ..model.placement import Placement
from ..model.prior.penalty import Penalty
from ..model.support.feasible_set import FeasibleSet
from ..model.support.support import Support
from .checks.derived_columns import Suspects, derived_doubts
from .checks.identification import check_identified, check_overlap, duplicate_doubts
from .checks.missing_codes import code_doubts
from .checks.offsets import check_offset
from .checks.skipped import skipped_questions
from .checks.survey_weights import weight_doubts
from .columns.column_index import ColumnIndex, SampledColumns
from .columns.row_columns import COMMON_COLUMNS
from .constraints.resolution import resolve
from .grouping.relations import refuse_no_noise
from .grouping.slope_columns import origin_adaptations
from .observations import Observations
from .problem import Intake, Problem
from .specification import Specification
from .treatment import Treatment, treated_columns


class _Coefficients(NamedTuple):
    """What the arguments say of each coefficient, whatever the response is."""

    scale: Array
    live: Array  # False where it is fixed at zero.
    support: Support
    penalty: Penalty
    doubts: list[Doubt]


def bind_model(data: Intake, spec: Specification) -> list[Problem]:
    """A problem for each response, all on one working matrix. Refuse what cannot be fitted."""
    names = np.array(data.encoding.names, dtype=object)
    treated = treated_columns(spec.treatment, data.encoding)
    coefficients = _coefficients(data, spec, treated)
    placement = Placement.of(coefficients.live, coefficients.scale)
    matrix = placement.working(data.statistics.matrix)
    support = coefficients.support
    penalty = coefficients.penalty
    if penalty.groups:
        penalty = penalty.for_columns(matrix, data.statistics.weight, support.feasible(placement))
    row_effects = spec.likelihood.identifies_row_effects
    columns = data.observed.columns if data.observed else {}
    random = spec.relations.effects(columns, bool(spec.prior.background), row_effects)

    models = []
    for k in range(data.statistics.targets.shape[1]):
        likelihood = _with_its_columns(spec.likelihood, data, k)
        design = _design(data, k, spec.intercept, coefficients, matrix)
        if not row_effects:
            refuse_no_noise(random, design.net)
        models.append(Model(design, likelihood, penalty, support, random))
    last = models[-1]
    treatment = Treatment(names[treated].tolist()) if treated.any() else None
    if treatment is not None:
        treatment.check(last, names)
    seen = ColumnMap(last.likelihood.intercept_groups).sampled_model(last).design.data
    check_identified(seen, last.feasible, ~penalty.penalized, names[coefficients.live])

    doubts = list(data.doubts)
    if data.observed is not None:
        doubts += weight_doubts(data.observed, last)
    doubts += coefficients.doubts
    if data.summaries is None:  # Variants are expected to have copies.
        doubts += duplicate_doubts(matrix, names[coefficients.live])
    problems = (_problem(data, k, model, doubts) for k, model in enumerate(models))
    return [replace(problem, treatment=treatment) for problem in problems]


def penalty_and_support(data: Intake, spec: Specification) -> tuple[Penalty, FeasibleSet]:
    """What ``bind_model`` would give a model, but for the work on its columns."""
    coefficients = _coefficients(data, spec, treated_columns(spec.treatment, data.encoding))
    placement = Placement.of(coefficients.live, coefficients.scale)
    return coefficients.penalty, coefficients.support.feasible(placement)


def _column_doubts(data: Intake, model: Model, k: int) -> list[Doubt]:
    """The doubts about response k, and about the other columns beside the predictors."""
    observed = data.observed
    columns = [] if observed is None else [observed.responses[k], *observed.columns.values()]
    doubts = [doubt for column in columns for doubt in column.doubts]
    if observed is not None:
        doubts += _code_doubts(observed, model.likelihood, k)
    if data.excerpt is not None:
        penalized = ~model.design.fixed
        penalized[penalized] = model.prior.penalized
        suspects = Suspects.of(data.excerpt.X, data.encoding, penalized)
        doubts += derived_doubts(suspects, model.likelihood, observed, data.excerpt, k)
    return doubts


def _code_doubts(observed: Observations, family: Likelihood, k: int) -> list[Doubt]:
    """Doubt codes for missing in a graded response, and in the numbers that stand beside it."""
    doubts = []
    grades = pd.to_numeric(pd.Series(family.categories, dtype=object), errors="coerce").to_numpy()
    if len(grades) and np.isfinite(grades).all():
        doubts += code_doubts(grades[observed.Y[:, k].astype(int)], "the response", are_grades=True)
    for declared in (*COMMON_COLUMNS, *family.columns):
        if declared.holds == "numbers" and declared.name in observed.columns:
            column = observed.columns[declared.name]
            doubts += code_doubts(column.values, f"column {column.title!r}")
    return doubts


def _check_size(statistics: Statistics, names: Array, intercept: bool) -> None:
    if statistics.n < 2 + intercept:
        raise InputError(f"Too few rows: {statistics.n}. At least {2 + intercept} are needed.")
    huge = np.flatnonzero(~np.isfinite(statistics.sd))
    if len(huge):
        where = listing(np.append(names, "y")[np.minimum(huge, len(names))])
        raise InputError(f"The values of {where} are too large to square. Rescale them.")


def _unseen_columns(data: Intake, spec: Specification) -> Array:
    """Mark the columns of which the family can see nothing, as when each stratum has one value."""
    groups = _with_its_columns(spec.likelihood, data, 0).intercept_groups
    if data.observed is None or groups is None:
        return np.zeros(len(data.encoding.names), bool)
    return ~ColumnMap(groups).sampled_columns(data.observed.X).any(axis=0)


def _coefficients(data: Intake, spec: Specification, treated: Array) -> _Coefficients:
    index = ColumnIndex(data.encoding.names, data.encoding.factors, data.left_out)
    names = np.array(index.names, dtype=object)
    p = len(names)
    flat = index.mask(spec.unpenalized, "unpenalized") | treated
    _check_size(data.statistics, names, spec.intercept)

    mean = data.statistics.mean[:p]
    sd = data.statistics.sd[:p]
    constant = constant_columns(mean, sd)
    # Without an intercept a constant column is the user's own, and only zeros say nothing.
    idle = constant if spec.intercept else constant & (mean == 0)
    unseen = _unseen_columns(data, spec) & ~idle
    idle = idle | unseen
    if idle.all():
        where = " within each stratum" if unseen.any() else ""
        raise InputError(f"Every column of X is constant{where}: {listing(names)}.")
    scale = np.where(idle | (not spec.standardize), 1.0, np.where(constant, np.abs(mean), sd))
    if data.scale is not None:
        scale = data.scale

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
    sampled = SampledColumns(index, live, ~flat[live], data.encoding.wide_terms)
    penalty = spec.prior.penalty(sampled)
    if data.summaries is not None:
        penalty = penalty.with_toll(data.summaries.toll)
    if not penalty.penalized.any():  # Every prior is then the flat one.
        if spec.prior.background:
            raise InputError("No column is penalised, so none can have a background. Leave it out.")
        penalty = Penalty.weighted(np.zeros(live.sum()))

    doubts = []
    kinds = {"Constant columns": idle & ~unseen, "Columns that vary within no stratum": unseen}
    for kind, marked in kinds.items():
        if marked.any():
            message = f"{kind} are kept at zero: {listing(names[marked])}."
            doubts.append(data_doubt(f"{message} Drop them to silence this."))
    if covers_all and flat.any():
        message = f"A sum over all columns includes the unpenalised {listing(names[flat])}."
        remedy = "Name the columns of the sum to leave them out, or to silence this."
        doubts.append(data_doubt(f"{message} {remedy}"))
    return _Coefficients(scale, live, support, penalty, doubts)


def _with_its_columns(family: Likelihood, data: Intake, k: int) -> Likelihood:
    """The family, holding what it needs of response k and of the columns that it declares."""
    observed = data.observed
    if observed is None:
        labels = data.lazy_rows and data.lazy_rows.labels
        return family.with_response(labels) if labels else family
    family = family.with_response(observed.responses[k])
    for declared in family.columns:
        family = family.with_column(declared.name, observed.columns.get(declared.name))
    return family


def _design(
    data: Intake, k: int, intercept: bool, coefficients: _Coefficients, matrix: Matrix
) -> Design:
    """The design of response k. It holds the rows if they were kept, or else their statistics."""
    statistics = data.statistics
    observed = data.observed
    p = len(coefficients.scale)
    target = statistics.targets[:, k]
    held: dict[str, Any] = {}
    if observed is not None:
        held["X"] = observed.X
        held["y"] = observed.Y[:, k]
        held["weights"] = observed.weights
        held["counts"] = observed.counts
        held["offset"] = observed.values("offset")
    if held.get("X") is None:
        held["sufficient_X"] = statistics.matrix.dense
        held["sufficient_y"] = target
        held["resolution"] = statistics.resolution
    return Design(
        intercept=intercept,
        scale=coefficients.scale,
        fixed=~coefficients.live,
        x_mean=statistics.mean[:p],
        x_sd=statistics.sd[:p],
        y_mean=statistics.mean[p + k],
        y_sd=statistics.sd[p + k],
        n=statistics.n,
        total_weight=statistics.weight,
        came_centred=data.summaries is not None,  # A z score comes from a fit with an intercept.
        reduced=(matrix, target, statistics.resolution),
        lazy_rows=data.lazy_rows,
        **held,
    )


def _problem(data: Intake, k: int, model: Model, doubts: list[Doubt]) -> Problem:
    encoding = data.encoding
    labels = gaps = None
    adaptations = [*data.adaptations, *origin_adaptations(model.random.factors)]
    response = data.lazy_rows.labels if data.lazy_rows else None
    others = list[Column]()
    if data.observed is not None:
        gaps = data.observed.gaps
        labels = data.observed.labels
        response = data.observed.responses[k]
        others += data.observed.columns.values()
    if response is not None:
        encoding = replace(encoding, titles=encoding.titles | {"y": response.title})
        for column in (response, *others):
            adaptations += column.adaptations
        if response.origin:
            encoding = replace(encoding, origins=encoding.origins | {"y": response.origin})
    doubts = doubts + _column_doubts(data, model, k)
    if gaps is not None:
        _refuse_repeated_rows(model)
        doubts += [*skipped_questions(gaps.table, encoding), *gaps.doubts()]
    excerpt = data.excerpt and data.excerpt._replace(Y=data.excerpt.Y[:, [k]])
    problem = Problem(
        model, encoding, labels, doubts, excerpt, data.dropped, data.summaries, gaps=gaps
    )
    return problem.adapted(*adaptations)


def _refuse_repeated_rows(model: Model) -> None:
    """Refuse to impute one value for several observations."""
    weights = model.design.precision
    unweighted = weights is None or np.allclose(weights, 1)
    if model.likelihood.weights_are_frequencies and not unweighted:
        raise InputError(
            "In this family a weight is how often its row counts, and each of those observations "
            "would need an imputation of its own. Repeat the rows, or use "
            + use(missing="drop")
            + "."
        )


def _check_frequencies(design: Design) -> None:
    """Refuse weights that cannot be how often each row counts."""
    if not 0.999 < design.total_weight < 1e18:
        raise InputError(
            "In this family a weight is how often its row counts, and these add up to "
            f"{design.total_weight:.3g} observations. If only their ratios matter, give them as "
            + use(sampling_weights=...)
            + "."
        )


def checked_response(problem: Problem) -> tuple[Problem, list[Doubt]]:
    """Refuse a response that its family cannot fit, and add any doubts about it to the problem.

    Those doubts are returned too. This is apart from intake, so that among many responses a bad
    one fails alone.
    """
    if problem.model.likelihood.weights_are_frequencies:
        _check_frequencies(problem.model.design)
    family, adaptations = problem.model.likelihood.suited_to(problem.model.design)
    problem = problem.adapted(*adaptations, model=replace(problem.model, likelihood=family))
    model = problem.in_memory().model
    model.likelihood.check_response(model.design, model.support)
    obstacle = family.why_no_imputation()
    if obstacle and problem.gaps is not None:
        raise InputError(f"{obstacle} So gaps cannot be imputed. Use " + use(missing="drop") + ".")
    doubts = [*family.design_doubts(model.design, model.random.clusterings), *check_offset(model)]
    check_overlap(problem.model, np.array(problem.encoding.names, dtype=object))
    return replace(problem, doubts=problem.doubts + doubts), doubts
