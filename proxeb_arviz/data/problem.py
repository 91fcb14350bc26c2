"""The one checked, labelled problem: a model, with names for its columns and rows."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from .._common.types import Array
from ..advice import use
from ..errors import DataWarning, InputError, Notice, listing
from ..model import algebra
from ..model.counts import Counted
from ..model.design import Design, Statistics, constant_columns
from ..model.feasible_set import FeasibleSet
from ..model.likelihood import Likelihood
from ..model.matrix import Matrix
from ..model.model import Model, Prior
from ..model.placement import Placement
from ..model.posterior import Data
from .columns import ColumnIndex, SampledColumns
from .encoding import Encoding
from .excerpt import Excerpt
from .observations import Observations
from .relations import Relations, refuse_no_noise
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
    relations: Relations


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
    penalty = spec.prior.penalty(SampledColumns(index, live, ~flat[live], encoding.categorical))
    if not penalty.penalized.any():
        raise InputError("No free column is penalised, so there is nothing to select among.")

    placement = Placement.of(live, scale)
    matrix, problems = placement.working(statistics.matrix), []
    if penalty.groups:
        penalty = penalty.for_columns(matrix, statistics.weight, support.feasible(placement))
    singles = isinstance(spec.likelihood, Counted)  # The size of a count's noise is known.
    sides = observed.sides if observed else {}
    random = spec.relations.effects(sides, spec.prior.background, singles)
    for k, target in enumerate(statistics.targets.T):
        held: dict[str, Any] = {"reduced": (matrix, target, statistics.resolution)}
        if observed is not None:
            held |= {"X": observed.X, "y": observed.Y[:, k], "weights": observed.weights}
            held |= {"counts": observed.counts, "offset": sides.get("offset")}
        if held.get("X") is None:
            held |= {
                "sufficient_X": statistics.matrix.dense,
                "sufficient_y": target,
                "resolution": statistics.resolution,
            }
        moments = mean, sd, statistics.mean[p + k], statistics.sd[p + k]
        likelihood = spec.likelihood
        if observed is not None and observed.classes:
            likelihood = likelihood.with_classes(observed.classes[k])
        if likelihood.side:
            likelihood = likelihood.with_side(sides[likelihood.side])
        design = Design(intercept, scale, ~live, *moments, statistics.n, statistics.weight, **held)
        model = Model(design, likelihood, penalty, support, replace(random, cache={}))
        if not singles:
            refuse_no_noise(random, design.net)
        own = excerpt and excerpt._replace(Y=excerpt.Y[:, [k]])
        if observed is not None and observed.responses:
            encoding = replace(encoding, titles=encoding.titles | {"y": observed.responses[k]})
        problems.append(Problem(model, encoding, observed and observed.labels, notices, own))
    check_identified(model.design.data, model.feasible, ~penalty.penalized, names[live])
    if likelihood.coding_warning:
        notices.append(Notice(DataWarning, likelihood.coding_warning))
    if idle.any():
        message = f"Constant columns are kept at zero: {listing(names[idle])}."
        notices.append(Notice(DataWarning, f"{message} Drop them to silence this."))
    if covers_all and flat.any():
        message = f"A sum over all columns includes the unpenalised {listing(names[flat])}."
        remedy = "Name the columns of the sum to leave them out, or to silence this."
        notices.append(Notice(DataWarning, f"{message} {remedy}"))
    if not likelihood.no_predictions:  # Variants are expected to have copies.
        notices += duplicate_notices(matrix, names[live])
    return problems


def duplicate_notices(matrix: Matrix, names: Array) -> list[Notice]:
    """Report columns that are the same up to units, by their projections on random vectors."""
    probes = np.random.default_rng(0).standard_normal((matrix.shape[0], 4))
    prints = matrix.transposed_times(probes) / np.sqrt(matrix.squared_norms)[:, None]
    prints *= np.sign(prints[:, :1])
    order = np.argsort(prints[:, 0])
    breaks = np.flatnonzero(np.abs(np.diff(prints[order], axis=0)).max(axis=1) > 1e-6) + 1
    edges = np.concatenate([[0], breaks, [len(order)]])
    sets = sorted(
        sorted(order[edges[i] : edges[i + 1]]) for i in np.flatnonzero(np.diff(edges) > 1)
    )
    if not sets:
        return []
    shown = "; ".join(listing(names[members]) for members in sets[:5])
    rest = f"; and {len(sets) - 5} more sets" if len(sets) > 5 else ""
    message = (
        f"Duplicate columns, the same up to units: {shown}{rest}. They share one effect, so none "
        "may be selected alone. Keep one of each set, or decide on sets with "
        + use("select_groups")
        + ", or under a point mass with "
        + use("credible_sets")
        + "."
    )
    return [Notice(DataWarning, message)]


def check_identified(data: Data, feasible: FeasibleSet, flat: Array, names: Array) -> None:
    """The data must say something, and must fix each coefficient that has a flat prior."""
    probe = feasible.project(np.random.default_rng(0).standard_normal(len(flat)))
    if np.sum(data.matrix.times(probe) ** 2) <= 1e-24 * data.matrix.squared_norms @ probe**2:
        raise InputError(
            "The hard constraints leave only combinations of columns that cancel, so the data "
            "cannot inform any coefficient."
        )
    index = np.flatnonzero(flat)
    if not len(index):
        return
    if data.dof - len(index) < 2:
        raise InputError(f"Too few rows: {data.n}, for {len(index)} unpenalised columns.")
    norms = np.sqrt(data.matrix.squared_norms[index])
    rows = np.vstack(
        [data.matrix.columns(index) / norms, feasible.on(index).scaled(1 / norms).basis]
    )
    sizes, directions = algebra.row_space(rows)
    if sizes[-1] < 1e-7 * sizes[0]:
        involved = names[index][np.abs(directions[-1]) > 1e-4]
        raise InputError(
            f"The unpenalised columns {listing(involved)} are collinear, so their coefficients "
            "are undetermined. Drop one of them, or penalise it."
        )


def check_response(problem: Problem) -> None:
    """Apart from intake, so that among many responses a bad one fails alone."""
    model = problem.model
    model.likelihood.check_response(model.design, model.support)
    if model.likelihood.weights_are_frequencies:
        check_overlap(model, np.array(problem.encoding.names, dtype=object))


def check_overlap(model: Model, names: Array) -> None:
    """No combination of unpenalised columns may raise the likelihood for ever.

    A linear programme seeks the smallest one that does, so that few columns are named.
    """
    design, support = model.design, model.support
    flat = design.placement.columns[~model.prior.penalized]
    if not len(flat):
        return
    columns = design.X[:, flat].toarray() if sparse.issparse(design.X) else design.X[:, flat]
    columns = columns - design.centres[flat]
    size = np.abs(columns).max(axis=0)
    columns = np.column_stack([columns / size, np.full(design.n, 1e3 if design.intercept else 0.0)])
    tied = [support.hard, support.soft[support.kappa != 0] if len(support.soft) else support.soft]
    held = FeasibleSet.of(
        np.vstack([A.reshape(-1, len(names))[:, flat] / size for A in tied])
    ).basis
    signed = np.unique(np.asarray(model.likelihood.separation_constraints(design, columns)), axis=0)
    rows, least = np.vstack([signed, signed.sum(axis=0)]), np.append(np.zeros(len(signed)), 1.0)
    both = np.hstack([np.eye(len(flat) + 1), -np.eye(len(flat) + 1)])
    lower, upper = (np.append(end[flat], np.inf) for end in support.limits(len(names)))
    ways = [(0, None if np.isinf(end) else 0) for end in (*upper, *lower)]
    found = optimize.linprog(
        np.ones(len(ways)), -rows @ both, -least, held @ both[:-1], np.zeros(len(held)), ways
    )
    if found.status == 0:
        direction = np.abs(both @ found.x)[:-1]
        involved = names[flat][direction > 1e-6 * direction.max()]
        outcomes, alike = model.likelihood.separated
        raise InputError(
            f"The {outcomes} are separated by the unpenalised {listing(involved)}: on one side of "
            f"some value, {alike}. A flat prior then allows an infinite effect. Penalise it, merge "
            "its rare levels, or drop it."
        )
