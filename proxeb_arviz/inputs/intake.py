"""The door: from the data that the user passed to one checked problem for each response."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from .. import _checks
from .._resources import single_threaded_blas
from ..advice import use
from ..errors import InputError
from ..model.statistics import Rows, can_compress, is_large, summarise
from .distributed import in_memory, is_lazy, reduce_lazily
from .excerpt import Excerpt, typical_rows
from .observations import observe
from .preparation import Preparation, Unprepared
from .problem import Intake, Problem, Specification, bind_model


def take_in(
    X: Any,
    responses: list[Any],
    spec: Specification,
    weights: Any,
    missing: str,
    keep_rows: bool | None,
) -> list[Problem]:
    _checks.choice("missing", missing, ("raise", "drop"))
    keep_rows = None if keep_rows is None else _checks.flag("keep_rows", keep_rows)
    if not spec.likelihood.compressible:
        if keep_rows is False or (is_lazy(X) and not keep_rows):
            raise InputError(
                "Only the normal family can be fitted from sufficient statistics. This one needs "
                "every row in memory, so use " + use(keep_rows=True) + ". To spread many such fits "
                "over a cluster, give pe.fit_many an executor."
            )
        keep_rows = True
    preparation = Preparation()
    if isinstance(X, Unprepared):
        X, preparation = X.preparation.apply(X.frame), X.preparation
    if is_lazy(X) and not keep_rows:
        data = reduce_lazily(X, responses, weights, missing, spec.intercept)
    else:
        X, *responses, weights = in_memory(X, [*responses, weights])
        observed = observe(
            X, responses, weights, missing, spec.intercept, spec.likelihood.two_classes
        )
        excerpt, large = Excerpt.of(observed), is_large(observed.X)
        with nullcontext() if large else single_threaded_blas():  # Large data gain from threads.
            statistics = summarise(Rows(observed.X, observed.Y, observed.weights), spec.intercept)
        if can_compress(observed.X) and (large if keep_rows is None else not keep_rows):
            observed = replace(observed, X=None)
            excerpt = excerpt.thinned(typical_rows(excerpt.X.shape[1])) if large else excerpt
        data = Intake(observed.encoding, statistics, observed, excerpt, observed.notices)
    with single_threaded_blas():
        return bind_model(
            data._replace(encoding=replace(data.encoding, preparation=preparation)), spec
        )
