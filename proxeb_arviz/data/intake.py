"""The door: from a request to one checked problem for each response."""

from collections.abc import Sized
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common import checks
from .._common.adaptation import Adaptation
from .._runtime.resources import single_threaded_blas
from ..advice import use
from ..errors import InputError
from ..families import COLUMNS, refuse_others_columns
from ..finemapping.summary_statistics import MatchedSummaries, SummaryStatistics
from ..model.design import ObservedRows, can_compress, is_large, summarise
from ..model.prior.prior import Prior
from ..model.tall.row_sums import SumOverRows
from ..priors.spike_slab.prior import SpikeSlab
from .binding import bind_model
from .choices import (
    family_of_columns,
    family_of_response,
    prior_of_shape,
    response_to_read,
    takes_a_point_mass,
)
from .columns.row_columns import Given, Lookup
from .columns.spellings import spelling_adaptations, with_one_spelling
from .curving import refuse_beside_curves, wants_curves, with_curves
from .encoded import Encoded, observe_encoded
from .encoding.preparation import Unprepared
from .encoding.products import CENTRED, centring_of
from .formulas.observing import formula_text, observe_formula
from .formulas.syntax import refuse_paired_response
from .from_summaries import allowing_for_panel, from_summaries
from .from_sums import SufficientStatistics, from_statistics
from .kept import kept_column, kept_columns, kept_with_formula, without_rows
from .lazy.collections import in_memory, is_lazy
from .lazy.first_pass import reduce_lazily
from .observations import Observations, Wanted, observe
from .problem import Intake, Problem
from .request import NOT_KEPT, Request
from .specification import Specification, specification
from .tables.excerpt import Excerpt, typical_rows
from .tables.named_table import as_table

#: What stands for the rows, where there are none. An ``Intake`` is the sums that a fit holds.
_NO_ROWS = (SufficientStatistics, SummaryStatistics, MatchedSummaries, Intake)


class Task(NamedTuple):
    """A problem, and the request that gave it, with its data in the form in which they are kept."""

    request: Request
    problem: Problem
    prior: Prior  # The one that was named, or else the one that the data chose.


class _Taken(NamedTuple):
    data: Intake
    spec: Specification  # The data may settle its intercept and its noise.
    kept: list[dict[str, Any]]  # For each response, what to keep of the arguments that hold data.


def take_in(request: Request, responses: list[Any]) -> list[Task]:
    """Check the request and its data, and build a task for each of these values of ``y``."""
    taken = _read(request, responses)
    families = [family_of_response(request, taken.data, k) for k in range(len(responses))]
    if not any(families):
        return _tasks(request, taken)
    if len(responses) > 1:
        return [task for y in responses for task in take_in(request, [y])]
    assert families[0] is not None
    return [_read_as_family(request, responses[0], *families[0])]


def _read_as_family(request: Request, y: Any, family: str, adaptation: Adaptation) -> Task:
    """Read the data again, as the family that the response chose reads them."""
    try:
        (task,) = take_in(request.changed(family=family), [y])
    except InputError as error:
        raise InputError(
            f"This is {adaptation.what}, because {adaptation.why}. "
            + error.args[0]
            + " To fit the response as a number, use "
            + use(family="gaussian")
            + "."
        ) from None
    adaptations = (adaptation, *task.problem.adaptations)
    problem = replace(task.problem, adaptations=adaptations)
    return Task(task.request.changed(family=None), problem, task.prior)


def _read(request: Request, responses: list[Any]) -> _Taken:
    X = request["X"]
    formula = formula_text(X)
    refuse_paired_response(formula)  # Before the lack of an event or of trials is noticed.
    spec = specification(request, formula)
    if wants_curves(request["curves"]):
        refuse_beside_curves(takes_a_point_mass(request), _is_constrained(spec))
    given = _given_columns(request, spec)
    keep_rows = _keeps_rows(request, spec, given, len(responses))
    if formula:
        X = _table_for(formula, responses, keep_rows)

    if isinstance(X, _NO_ROWS):
        if keep_rows or given or any(y is not None for y in responses):
            raise InputError("Statistics have no rows, so they take no y, weights or keep_rows.")
        return _from_statistics(X, spec)
    if any(y is None for y in responses):
        raise InputError(
            "Give the response as y, or give a formula, as in fit('y ~ a + b', frame)."
        )
    if is_lazy(X) and not keep_rows:
        columns = {name: one.source for name, one in given.items()}
        missing = request["missing"]
        data = reduce_lazily(X, responses, columns, missing, spec.intercept, spec.likelihood)
        return _Taken(data, spec, [without_rows(request, y) for y in responses])
    return _from_rows(request, X, responses, spec, given, keep_rows)


def _tasks(request: Request, taken: _Taken) -> list[Task]:
    """Settle the prior, and bind a model to each response."""
    data, spec, kept = taken
    adaptations = family_of_columns(request)
    of_prior = prior_of_shape(request, data, spec)
    if of_prior is not None:
        adaptations += (of_prior,)
        spec = spec._replace(prior=SpikeSlab())
    if data.summaries is not None:
        summaries, spec = allowing_for_panel(data.summaries, spec)
        data = replace(data, summaries=summaries)
    with single_threaded_blas():
        problems = [problem.adapted(*adaptations) for problem in bind_model(data, spec)]
    if request.stand_ins:  # These are not what was asked for, so they are not kept.
        return [Task(request, problem, spec.prior) for problem in problems]
    pairs = zip(kept, problems, strict=True)
    return [Task(request.changed(**arguments), problem, spec.prior) for arguments, problem in pairs]


def _given_columns(request: Request, spec: Specification) -> dict[str, Given]:
    """List the columns that stand beside X, apart from the responses."""
    refuse_others_columns({name: request[name] for name in COLUMNS}, spec.likelihood)
    given = {}
    for declared in request.declared_columns:
        source = request[declared.name]
        if source is not None:
            given[declared.name] = Given(declared, source)
        elif declared.required:
            words = spec.likelihood.words
            raise InputError(f"A {words} needs " + use(**{declared.name: ...}) + ".")
    return given | spec.relations.given


def _keeps_rows(
    request: Request, spec: Specification, given: dict[str, Given], n_responses: int
) -> bool | None:
    """Whether the rows are to be kept, or None if their number is to decide."""
    missing = checks.choice("missing", request["missing"], ("raise", "drop", "impute"))
    keep_rows = request["keep_rows"]
    if keep_rows is not None:
        keep_rows = checks.flag("keep_rows", keep_rows)
    reason = _why_rows_are_needed(spec, given, is_lazy(request["X"]) and n_responses == 1)
    reason = "Imputation" if missing == "impute" else reason
    reason = "A curve" if wants_curves(request["curves"]) else reason
    return _needing_rows(reason, request["X"], keep_rows) if reason else keep_rows


def _from_statistics(X: Any, spec: Specification) -> _Taken:
    if isinstance(X, SummaryStatistics):
        X = X._matched
    if isinstance(X, MatchedSummaries):
        with single_threaded_blas():
            data = from_summaries(X)
    elif isinstance(X, SufficientStatistics):
        data = from_statistics(X, spec.intercept, spec.standardize)
    else:
        data = X
    return _Taken(data, spec, [{"X": X}])


def _from_rows(
    request: Request,
    X: Any,
    responses: list[Any],
    spec: Specification,
    given: dict[str, Given],
    keep_rows: bool | None,
) -> _Taken:
    """Take in a table, which a formula may be given with; or predictors that are encoded."""
    wanted = Wanted(response_to_read(request, spec), given, request["missing"], spec.intercept)
    if isinstance(X, Encoded):
        data = _reduced(observe_encoded(X, responses, wanted), spec, keep_rows)
        return _Taken(replace(data, scale=X.scale), spec, [])

    has_formula = bool(formula_text(request["X"]))
    X, preparation = Unprepared.of(X)
    X, responses, given = _loaded(X, [] if has_formula else responses, given)
    table = as_table(X, row_dim=_row_dimension(responses))
    prepared, respelt = with_one_spelling(preparation.of_table(table))
    if has_formula:
        rows = observe_formula(request["X"], prepared, wanted, spec.likelihood.needs_intercept)
        # Constraints are on the coefficients as the formula means them.
        observed = rows.observed if _is_constrained(spec) else _centred(rows.observed)
        spec = spec._replace(intercept=rows.intercept)
        tables = [kept_with_formula(request["X"], Unprepared(table, preparation), rows)]
    else:
        observed = observe(prepared, responses, wanted)
        tables = [
            {"X": Unprepared(table, preparation), "y": kept_column(y, table)} for y in responses
        ]
    if wants_curves(request["curves"]):
        observed = with_curves(observed, request["curves"], spec.treatment)
    if "offset" in observed.columns:  # A formula's own shows only now.
        keep_rows = _needing_rows("An offset", X, keep_rows)

    observed = replace(observed, encoding=replace(observed.encoding, preparation=preparation))
    used = [name for name in respelt if not has_formula or name in rows.columns]
    adaptations = spelling_adaptations(used) + ((CENTRED,) if observed.encoding.centring else ())
    data = replace(_reduced(observed, spec, keep_rows), adaptations=adaptations)
    if keep_rows is False or data.observed is None or data.observed.X is None:
        return _Taken(data, spec, [without_rows(request, y) for y in responses or [NOT_KEPT]])
    columns = kept_columns(request, table, given, spec.relations)
    return _Taken(data, spec, [kept | columns for kept in tables])


def _is_constrained(spec: Specification) -> bool:
    is_several = isinstance(spec.constraints, Sized)
    return len(spec.constraints) > 0 if is_several else spec.constraints is not None


def _centred(observed: Observations) -> Observations:
    centring = centring_of(observed.X, observed.encoding.names, observed.weights)
    encoding = replace(observed.encoding, centring=centring)
    return replace(observed, X=encoding.centred(observed.X), encoding=encoding)


def _row_dimension(responses: list[Any]) -> Any:
    """The dimension along which the response runs, if it is a DataArray."""
    dims = getattr(responses[0], "dims", ()) if responses else ()
    return next(iter(dims), None)


def _loaded(
    X: Any, responses: list[Any], given: dict[str, Given]
) -> tuple[Any, list[Any], dict[str, Given]]:
    """Compute any Dask collection among X, the responses and the other columns."""
    keys = [key for key in given if not isinstance(given[key].source, Lookup)]
    X, *loaded = in_memory(X, [*(given[key].source for key in keys), *responses])
    for key, source in zip(keys, loaded, strict=False):
        given = given | {key: given[key]._replace(source=source)}
    return X, loaded[len(keys) :], given


def _needing_rows(reason: str, X: Any, keep_rows: bool | None) -> bool:
    if isinstance(X, _NO_ROWS):
        raise InputError(f"{reason} needs the rows themselves, which statistics do not have.")
    if keep_rows is False or (is_lazy(X) and not keep_rows):
        raise InputError(
            f"{reason} needs every row in memory, so use "
            + use(keep_rows=True)
            + ". To spread many such fits over a cluster, give pe.fit_many an executor."
        )
    return True


def _why_rows_are_needed(
    spec: Specification, given: dict[str, Given], can_read_again: bool
) -> str | None:
    """Say what needs the rows in memory. A sum over rows does not, if Dask can read them again."""
    family = spec.likelihood
    allowed = ["weights"]
    if can_read_again and isinstance(family, SumOverRows):
        allowed += ["offset", *(column.name for column in family.columns)]
    elif can_read_again and not family.is_quadratic:
        return f"The likelihood of a {family.words} is not read a part at a time. It"
    elif not family.is_quadratic:
        return "Only the normal family can be fitted from sufficient statistics. This one"
    if spec.treatment is not None:
        return "A treatment's propensity score"
    for key, (declared, _) in given.items():
        if key not in allowed:
            return f"Sufficient statistics cannot allow for {declared.name}. Such a fit"
    return None


def _table_for(formula: str, given: list[Any], keep_rows: bool | None) -> Any:
    if "~" not in formula or len(given) != 1 or given[0] is None:
        raise InputError(
            f"X is the text {formula!r}. A formula needs a table, as in fit('y ~ a + b', frame). "
            "To read a file, use pe.read_table."
        )
    if isinstance(given[0], _NO_ROWS):
        raise InputError("A formula needs the rows themselves, which statistics do not have.")
    if is_lazy(given[0]) and not keep_rows:
        raise InputError("A formula needs every row in memory. Use " + use(keep_rows=True) + ".")
    return given[0]


def _reduced(observed: Observations, spec: Specification, keep_rows: bool | None) -> Intake:
    """Sum the rows up, and keep them too unless they are very many or ``keep_rows`` is false."""
    if "sampling_weights" in observed.columns:
        observed = replace(observed, clusters=spec.relations.finest(observed.columns))
    large = is_large(observed.X)
    if keep_rows is False and not can_compress(observed.X):
        raise InputError(
            "With so many columns, the sums over the rows would be no smaller than the rows, and "
            "could give them away. To keep the rows, use " + use(keep_rows=True) + "."
        )
    is_kept = not (can_compress(observed.X) and (large if keep_rows is None else not keep_rows))
    if is_kept and isinstance(observed.X, np.ndarray):
        # Sums round by the order of memory, so a saved fit must meet the order that this one does.
        observed = replace(observed, X=np.ascontiguousarray(observed.X))
    excerpt = Excerpt.of(observed, spec.likelihood.additive_noise)
    with nullcontext() if large else single_threaded_blas():  # Large data gain from threads.
        statistics = summarise(
            ObservedRows(observed.X, observed.net, observed.weights), spec.intercept
        )
    if not is_kept:
        observed = replace(observed, X=None)
        if large:
            excerpt = excerpt.thinned(typical_rows(excerpt.X.shape[1]))
    return Intake(
        observed.encoding, statistics, observed, excerpt, observed.doubts, observed.dropped
    )
