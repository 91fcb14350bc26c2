"""The one path from a request to a fit, which ``fit``, ``refit``, folds and the rest all take."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import replace

from .._common.anonymous import anonymous
from .._common.doubt import Doubt
from .._common.refusal import REFUSALS, Handling, Mendable, accepted_codes, refuse_grave
from .._common.types import Container
from .._common.words import printable
from .._runtime.resources import single_threaded_blas
from .._runtime.waiting import compile_notice
from ..data.binding import checked_response
from ..data.intake import Task, take_in
from ..data.lazy.collections import is_lazy
from ..data.problem import Problem
from ..data.request import Request
from ..diagnostics.competing import OF_THE_COMPETING, bearing_on_risks
from ..errors import InputError, RowsNeededError
from ..model.family.likelihood import Likelihood
from ..model.family.survival import Survival
from ..model.prior.prior import Prior
from ..prediction.predict import log_likelihood
from ..results.container import write_fit
from ..results.draws import CODE_HANDLE
from ..results.fit import Fit
from .first_imputation import with_first_imputation
from .interruption import pass_on_interruption
from .options import Options
from .propensity import with_propensity
from .remedies import Remedy, open_remedies
from .stages import solve
from .timings import Timings

#: It is told of doubts as they arise. It warns of them, or keeps them for later.
Listener = Callable[[Iterable[Doubt]], None]


def fit_request(request: Request, tell: Listener, review: bool = True) -> Fit:
    """Take in the data, and fit them. A fit that only serves another has no ``review``.

    Very many rows are reduced to sums. If their noise then needs a model, they are read again.
    """
    options = Options.of(request)
    timings = Timings()
    tell = _without_repeats(tell)

    def fit(request: Request, can_reread: bool) -> Fit:
        with timings.stage("input"):
            (task,) = take_in(request, [request["y"]])
        tell(task.problem.doubts)
        return fit_task(task, options, timings, tell, review, can_reread)

    can_reread = request["keep_rows"] is None and not is_lazy(request["X"])
    try:
        return fit(request, can_reread)
    except RowsNeededError:
        if not can_reread:
            raise
    whole = fit(request.changed(keep_rows=True), can_reread=False)
    assert whole.request is not None
    return replace(whole, request=whole.request.changed(keep_rows=None))


def fit_task(
    task: Task,
    options: Options,
    timings: Timings,
    tell: Listener,
    review: bool = True,
    can_reread: bool = False,
) -> Fit:
    """Fit data that were taken in: check the model, complete its columns, and solve it."""
    request, problem, prior = task
    problem, of_response = checked_response(problem)
    accepted = accepted_codes(request["accept"]) if review else REFUSALS
    refuse_grave(problem.doubts, accepted)
    tell(of_response)
    if not review:
        problem = replace(problem, excerpt=None)
    elif options.run.progressbar:
        _say([*(choice.sentence for choice in problem.adaptations), _remark(problem)])
    model, options = options.suited_to(problem.model)
    problem = replace(problem, model=model)
    options.check_against(problem, request["log_likelihood"])

    with single_threaded_blas(), compile_notice(options.run.progressbar):
        with timings.stage("input"):
            problem = with_first_imputation(problem, options)
        if problem.treatment is not None:
            with timings.stage("propensity"):
                problem, of_overlap = with_propensity(problem, options.run, _serving_fit)
            tell(of_overlap)
        if review:
            remedies = open_remedies(task._replace(problem=problem), options, can_reread)
            fit, doubts = _solve_and_mend(problem, prior, options, timings, remedies, accepted)
        else:
            fit, doubts = solve(problem, prior, options, timings, None)
    tell(fit.problem.doubts[len(problem.doubts) :] + doubts)
    fit.records["settings"]["standardize"] = bool(request["standardize"])
    fit = replace(fit, request=request)
    family = task.problem.model.likelihood
    competing = family.competing_family() if isinstance(family, Survival) else None
    if competing is not None:
        of_competing = _fit_competing(task._replace(problem=problem), competing, options, tell)
        fit = replace(fit, competing=of_competing)
    return _without_rows(fit) if request["keep_rows"] is False else fit


def _fit_competing(task: Task, family: Likelihood, options: Options, tell: Listener) -> Fit:
    """Fit the competing event's hazard, with the event as censoring.

    The two likelihoods share no parameter, so the fits are independent. Both have the same scores.
    """
    request, problem, prior = task
    model = replace(problem.model, likelihood=family, design=replace(problem.model.design))
    options = replace(options, run=options.run._replace(seed=options.run.seed + 1))
    try:
        problem, _ = checked_response(replace(problem, model=model, doubts=[], adaptations=()))
    except InputError as error:
        raise InputError(OF_THE_COMPETING + error.args[0]) from None
    with single_threaded_blas():
        remedies = open_remedies(task._replace(problem=problem), options, can_reread=False)
        fit, doubts = _solve_and_mend(problem, prior, options, Timings(), remedies, REFUSALS)
    tell(bearing_on_risks(doubts))
    fit.records["settings"]["standardize"] = bool(request["standardize"])
    return fit


def _without_rows(fit: Fit) -> Fit:
    """Remove what is left of single rows once X is summed up: labels, responses and weights."""
    design = replace(fit.model.design, y=None, weights=None)
    problem = replace(fit.problem, model=replace(fit.model, design=design), labels=None)
    findings = [anonymous(doubt).to_json() for doubt in fit.data_doubts]
    return replace(fit, problem=problem, records=fit.records | {"data_findings": findings})


def _solve_and_mend(
    problem: Problem,
    prior: Prior,
    options: Options,
    timings: Timings,
    remedies: dict[str, Remedy],
    accepted: frozenset[str],
) -> tuple[Fit, list[Doubt]]:
    """Solve a problem. If a check finds a doubt that has a remedy, apply it and start again."""
    while True:
        try:
            return solve(problem, prior, options, timings, Handling(remedies, accepted))
        except Mendable as stop:
            doubts = stop.doubts
        remedy = next(remedies[doubt.code] for doubt in doubts if doubt.code in remedies)
        remedies = {code: other for code, other in remedies.items() if other is not remedy}
        already_said = len(problem.adaptations)
        with timings.stage("noise"):
            problem = with_first_imputation(remedy(problem, doubts), options)
        if options.run.progressbar:
            _say(choice.sentence for choice in problem.adaptations[already_said:])


def as_container(fit: Fit) -> Container:
    """Write a new fit, with its pointwise log-likelihood if that was asked for."""
    recipe = fit.problem.encoding.recipe
    if recipe is not None and recipe.handle:
        fit = replace(fit, attrs=fit.attrs | {CODE_HANDLE: recipe.handle})
    if fit.request is not None and fit.request["log_likelihood"]:
        fit = replace(fit, groups=fit.groups | {"log_likelihood": log_likelihood(fit)})
    return write_fit(fit)


def _serving_fit(request: Request) -> Fit:
    """Make a fit that only serves another, and so has nothing to tell."""
    return fit_request(request, pass_on_interruption, review=False)


def _without_repeats(tell: Listener) -> Listener:
    told = set[str]()

    def tell_the_new(doubts: Iterable[Doubt]) -> None:
        new = [doubt for doubt in doubts if doubt.message not in told]
        told.update(doubt.message for doubt in new)
        tell(new)

    return tell_the_new


def _remark(problem: Problem) -> str:
    """Say how the response was read."""
    if problem.summaries is not None:
        return " ".join(problem.summaries.reading)
    return problem.model.likelihood.remark


def _say(lines: Iterable[str]) -> None:
    """Show the choices that were made for the user, while the fit runs."""
    for line in filter(None, lines):
        print(f"proxeb: {printable(line)}", file=sys.stderr)
