"""Making a fit again, from the request that it keeps."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.doubt import announce
from .._common.types import Container
from ..data.encoding.preparation import Unprepared
from ..data.formulas.observing import formula_text
from ..data.formulas.syntax import random_terms
from ..data.grouping.relations import clusters_by_name
from ..data.request import NOT_KEPT, Request
from ..data.tables.named_table import NamedTable
from ..errors import InputError, listing
from ..families import as_likelihood
from ..results.container import read_fit
from ..results.fit import Fit
from ..results.migrations.recovered_request import recovered_request
from ..results.request.fitted_data import fitted_rows, fitted_sums
from ..results.request.record import recorded_request
from .pipeline import as_container, fit_request


def refit(idata: Container, **changes: Any) -> Container:
    """Fit again, with some arguments changed.

    The result is that of the same call of ``fit`` with these changes, draw for draw. So the seed
    stays as it was, unless it is changed too. A saved fit is enough.

    A fit holds only the columns that it used, and no code. So give any other column by its values,
    and pass a prior of your own again. A fit that kept no rows can be made again from their sums.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    **changes : object
        Any arguments of ``fit``. After a formula, ``X`` may be another formula for the same table.

    Returns
    -------
    Container
        The new fit. The one that was passed is unchanged.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.summary(pe.refit(idata, unpenalized="age")).query("selected").index.tolist()
    ['age', 'bmi', 'bp', 's5']
    """
    fit = read_fit(idata)
    if fit.foreign:
        raise InputError(
            "An aligned fit was drawn by another library, so only it can fit it again."
        )
    return as_container(fit_request(changed_request(fit, changes), announce))


def request_of(fit: Fit, but: Collection[str] = ()) -> Request:
    """What a fit was asked. The arguments in ``but`` may be left unread."""
    if fit.model.design.sufficient_X is None:
        fit.model.design.rows("Fitting again")
    return recorded_request(fit, but) or recovered_request(fit)


def changed_request(fit: Fit, changes: Mapping[str, Any]) -> Request:
    """A fit's request with some changes. Its own data stand in for any that it did not keep."""
    before = request_of(fit, but=changes.keys() & {"X", "y"})
    request = before.changed(**changes)
    for name in request.unknown_arguments():
        raise TypeError(f"refit() got an unexpected keyword argument {name!r}")
    if request["X"] is NOT_KEPT:
        request = replace(request, stand_ins=_stand_ins(fit, before, changes))
    _require_named_columns(request, changes)
    require_whole(request)
    return request


def require_whole(request: Request) -> None:
    """Refuse a request that lacks an argument, because the fit could not keep it."""
    for name in request.arguments:
        if request[name] is not NOT_KEPT:
            continue
        if name in request.data_arguments:
            raise InputError(
                f"This fit does not hold the {name} that it was given. Pass it again as {name}=."
            )
        raise InputError(
            f"This fit's {name} is code, which is not stored. Pass it again as {name}=."
        )


def _stand_ins(fit: Fit, before: Request, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The data as they were fitted, for each argument that holds data and is not changed."""
    _refuse_other_rows(fit, before, changes)
    design = fit.model.design
    data: dict[str, Any] = dict.fromkeys(before.data_arguments)
    if not fit.model.likelihood.is_quadratic:
        design.rows("Fitting again")
    if design.X is None:
        data |= {"X": fitted_sums(fit), "intercept": design.intercept}
    else:
        data |= fitted_rows(fit, np.arange(design.n))
        data["X"] = replace(data["X"], encoding=fit.problem.encoding.forgetting(changes))
    return {name: value for name, value in data.items() if name not in changes}


def _refuse_other_rows(fit: Fit, before: Request, changes: Mapping[str, Any]) -> None:
    """Refuse a change that would have read other rows or other columns from the user's table."""
    problem = fit.problem
    design = fit.model.design
    recipe = problem.encoding.recipe
    request = before.changed(**changes)
    fixed = {"curves"}
    if problem.gaps is not None or any(record.unit == "row" for record in problem.dropped):
        fixed |= {*request.data_arguments, *before.data_arguments}
        if request["missing"] != before["missing"]:
            fixed.add("missing")
    if recipe is not None:
        fixed |= {"y", "clusters"} if random_terms(recipe.text) else {"y"}
    if problem.encoding.centring:
        fixed.add("constraints")
    if design.X is None or not problem.encoding.is_identity:
        if changes.get("intercept", design.intercept) != design.intercept:
            fixed.add("intercept")
        if as_likelihood(request.family).needs_intercept and not design.intercept:
            fixed.add("family")
    refused = [name for name in changes if name in fixed]
    if refused:
        raise InputError(
            f"To change {listing(refused)}, the data must be read again, and this fit holds them "
            "only as they were fitted. Pass them again, as X= and y=."
        )


def _require_named_columns(request: Request, changes: Mapping[str, Any]) -> None:
    """Refuse the name of a column that may have been in the user's table, but was not kept."""
    data = request["y"] if formula_text(request["X"]) else request["X"]
    if isinstance(data, Unprepared) and isinstance(data.frame, NamedTable):
        kept = data.frame.names
    elif request.stand_ins:
        kept = []
    else:
        return
    for argument in changes.keys() & set(request.data_arguments) - {"X"}:
        sources = (
            clusters_by_name(changes[argument]).values()
            if argument == "clusters"
            else [changes[argument]]
        )
        for name in (
            source for source in sources if isinstance(source, str) and source not in kept
        ):
            raise InputError(
                f"{argument} names {name!r}, which is not among the columns that this fit keeps. "
                "Give that column's values in place of its name."
            )
