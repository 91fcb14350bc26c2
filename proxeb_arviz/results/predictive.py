"""Predictions, and the groups that ArviZ's LOO and predictive plots read."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._common import checks
from .._common.types import Array, Column, Columns, Container, Seed, Table
from .._runtime.random import stream
from .._runtime.resources import require_memory
from ..advice import use
from ..data.columns import finite_array
from ..data.observations import new_rows, new_side, new_table
from ..data.tables import Table as Rectangle, as_column, paired
from ..errors import InputError
from .compat import groups_of, set_group
from .container import read_fit
from .draws import each, project
from .fit import SAMPLE_DIMS, Fit
from .random_effects import Membership, stored

_BLOCK = 2**20  # Draws times rows held at once for a mean.


def intercepts(fit: Fit) -> Array:
    """Its draws, or zeros if the model has none."""
    if fit.model.design.intercept and "intercept" not in fit.scalars:
        raise InputError("This aligned fit has no intercept. Name it with align(intercept_name=).")
    return fit.scalars.get("intercept", np.zeros(fit.beta.shape[:2]))


def _slopes(fit: Fit) -> list[xr.DataArray]:
    """The draws that multiply X: beta, and any background."""
    model, posterior = fit.model, fit.groups["posterior"]
    return [
        fit.beta,
        *([stored(model, posterior, "background")] if model.random.background else []),
    ]


def _mean(draws: xr.DataArray) -> Array:
    return each(draws, lambda values: values.mean(axis=(0, 1)))


def mean_coefficients(fit: Fit) -> tuple[Array, float]:
    return np.sum([_mean(draws) for draws in _slopes(fit)], axis=0), float(intercepts(fit).mean())


class Rows(NamedTuple):
    """Those to predict."""

    X: Any
    labels: Array
    membership: Membership = Membership({}, {})
    seed: int = 0
    offset: Any = None

    @classmethod
    def fitted(cls, fit: Fit, purpose: str) -> "Rows":
        design, membership = fit.model.design, Membership.fitted(fit.model)
        return cls(design.rows(purpose).X, fit.problem.labels, membership, offset=design.offset)

    def offsets(self, part: slice = slice(None)) -> Any:
        return 0.0 if self.offset is None else self.offset[part]


def _known_effects(fit: Fit, rows: Rows) -> list[tuple[xr.DataArray, Any]]:
    known = rows.membership.known
    return [(stored(fit.model, fit.groups["posterior"], name), known[name]) for name in known]


def _completed(fit: Fit, rows: Rows, part: slice, linear: Array) -> Array:
    """Add the offsets, and the effects of clusters that the fit never saw."""
    linear += rows.offsets(part)
    if rows.membership.unknown:
        keys = list(_row_keys(rows.X[part], rows.labels[part]))
        for i, effect in rows.membership.drawn(fit.scalars, part, keys, rows.seed):
            linear[..., i] += effect
    return linear


def average(fit: Fit, rows: Rows, reduce: Callable[[Array], Array]) -> Array:
    """``reduce`` the (draw, row) array of linear predictors, a few rows at a time."""
    level, n = intercepts(fit), rows.X.shape[0]
    rows = rows._replace(X=rows.X.tocsr()) if sparse.issparse(rows.X) else rows
    terms = [(draws, rows.X) for draws in _slopes(fit)] + _known_effects(fit, rows)
    flat = [(np.ascontiguousarray(draws.values.reshape(level.size, -1).T), X) for draws, X in terms]
    size, results = max(16, _BLOCK // level.size), []
    for part in (slice(i, i + size) for i in range(0, max(1, n), size)):
        total = sum((X[part] @ values for values, X in flat), level.ravel())
        linear = _completed(fit, rows, part, total.T.reshape(*level.shape, -1))
        results.append(reduce(linear.reshape(level.size, -1)))
    return np.concatenate(results)


def _mean_prediction(fit: Fit, rows: Rows) -> Array:
    likelihood, X = fit.model.likelihood, rows.X
    if likelihood.two_classes:
        return average(fit, rows, lambda linear: likelihood.mean(linear).mean(axis=0))
    beta, intercept = mean_coefficients(fit)
    size = max(1, _BLOCK // X.shape[1]) if isinstance(X, np.ndarray) else X.shape[0] + 1
    starts = range(0, max(1, X.shape[0]), size)  # A narrower type would be converted whole.
    shared = sum(marks @ _mean(draws) for draws, marks in _known_effects(fit, rows))
    shared += rows.offsets()
    return np.concatenate([X[i : i + size] @ beta for i in starts]) + intercept + shared


def _linear(fit: Fit, rows: Rows) -> Array:
    """Draws of the linear predictor, if there is room for them and for one more such array."""
    remedy = (
        "Use fewer rows at a time, or thin the draws with idata.sel(draw=slice(None, None, 10))."
    )
    require_memory(
        2 * fit.beta[..., 0].size * len(rows.labels), "A value for each draw and row", remedy
    )
    linear = project(fit.beta, rows.X)
    linear += intercepts(fit)[..., None]
    for draws, X in [(draws, rows.X) for draws in _slopes(fit)[1:]] + _known_effects(fit, rows):
        linear += project(draws, X)
    return _completed(fit, rows, slice(None), linear)


def _at_the_estimate(fit: Fit, rows: Rows) -> Array:
    estimate, known = fit.estimate, rows.membership.known
    beta = estimate.beta if estimate.background is None else estimate.beta + estimate.background
    shared = sum(known[name] @ getattr(estimate, name) for name in known) + rows.offsets()
    return fit.model.likelihood.mean(rows.X @ beta + estimate.intercept + shared)


def _pointwise(fit: Fit, variables: dict[str, Array], labels: Array) -> xr.Dataset:
    coords = {**{dim: fit.beta[dim].values for dim in SAMPLE_DIMS}, "obs": labels}
    return xr.Dataset({name: (tuple(coords), values) for name, values in variables.items()}, coords)


def _row_keys(X: Any, labels: Array) -> Iterator[int]:
    """A number for each row, from its label and its values alone."""
    X = sparse.csr_array(X).sorted_indices() if sparse.issparse(X) else X
    for i, label in enumerate(labels):
        if sparse.issparse(X):
            entries = slice(X.indptr[i], X.indptr[i + 1])
            columns, values = X.indices[entries], X.data[entries]
        else:
            columns, values = np.arange(X.shape[1]), X[i]
        digest = hashlib.blake2b(str(label).encode(errors="replace") + b"\0", digest_size=16)
        digest.update(np.concatenate([columns[values != 0], values[values != 0]], dtype=float).data)
        yield int.from_bytes(digest.digest())


def predict(
    idata: Container,
    X_new: Table | None = None,
    *,
    offset: Column | float | None = None,
    weights: Column | None = None,
    clusters: Column | Columns | Table | None = None,
    random_seed: Seed = None,
    draws: bool = True,
) -> xr.Dataset:
    """Predict at new rows, or by default at the fitted ones.

    A row's noise is fixed by its label, its values and the seed. So different rows have independent
    noise, in separate calls too.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    X_new : table, optional
        Its columns are matched by name, and extra ones are ignored.
    offset : one column or a number, optional
        A fit that had one needs it, unless ``X_new`` has the columns that gave it.
    weights : one column, optional
        The weights of the new rows, by default 1.
    clusters : one column, or a list or mapping of them, optional
        The clusters of the new rows, unless ``X_new`` has the fitted columns of labels. A known
        cluster has its own effect, and that of a new one is drawn. A row with no label is in a new
        cluster of its own. Under a ``kinship``, new rows are taken to be unrelated to any other.
    random_seed : int, optional
        In place of the fit's seed.
    draws : bool
        If false, give ``mu_mean(obs)``, the posterior mean, in place of the draws. That needs
        little memory for any number of rows.

    Returns
    -------
    xarray.Dataset
        ``mu(chain, draw, obs)``, draws of the mean; ``y``, draws of the response, which a fit with
        a ``learning_rate`` lacks; and ``mu_map(obs)``, the MAP's prediction. For a yes-or-no
        response, ``mu`` is the probability of the event, and ``y`` is 1 when it happens.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> pe.predict(pe.fit(X, y, random_seed=1), X[:2])["mu_map"].values.round(-1).tolist()
    [200.0, 70.0]
    """
    draws = checks.flag("draws", draws)
    return predictions(read_fit(idata), X_new, weights, random_seed, draws, clusters, offset)


def _fitted_table(fit: Fit, rows: Rows) -> Rectangle:
    """With no columns, but with labels by which a side is paired."""
    return Rectangle(np.empty((len(rows.labels), 0)), [], True, pd.Index(rows.labels))


def predictions(
    fit: Fit,
    X_new: Any = None,
    weights: Any = None,
    random_seed: Any = None,
    draws: bool = True,
    clusters: Any = None,
    offset: Any = None,
) -> xr.Dataset:
    seed = fit.seed if random_seed is None else checks.seed(random_seed)
    if X_new is None:
        if clusters is not None:
            raise InputError("clusters are those of new rows, so give X_new too.")
        chosen, w = Rows.fitted(fit, "Predicting at the fitted rows"), fit.model.design.precision
        table = _fitted_table(fit, chosen)
    else:
        table, w = new_table(X_new, fit.problem.encoding), None
        membership = Membership.new(fit.model, table, clusters)
        chosen = Rows(*new_rows(table, fit.problem.encoding), membership, seed)
    X, labels = chosen[:2]
    if offset is not None or X_new is not None:
        chosen = chosen._replace(offset=new_side(table, fit.problem.encoding, "offset", offset))
        if chosen.offset is None and fit.model.design.offset is not None:
            raise InputError(
                "The fit had an offset, so new rows need one. Give it with "
                + use(offset=...)
                + ", which may be one number for them all."
            )
    if weights is not None:
        column, index = as_column(weights, "weights")
        rows = getattr(X_new, "index", None) if hasattr(X_new, "columns") else None
        if X_new is None and index is not None and set(index) == set(labels):
            rows = pd.Index(labels)
        w = finite_array(paired(column, index, rows, X.shape[0], "weights"), "weights")
        if (w <= 0).any():
            raise InputError("The weights of rows to predict must be positive.")
    # Each row has a stream of its own, so its noise is the same in whatever call it comes.
    rngs = (stream(seed, "prediction", key) for key in _row_keys(X, labels))
    likelihood = fit.model.likelihood
    if draws:
        result = _pointwise(
            fit, likelihood.predictions(_linear(fit, chosen), w, fit.scalars, rngs), labels
        )
    else:
        result = xr.Dataset({"mu_mean": ("obs", _mean_prediction(fit, chosen))}, {"obs": labels})
    result["mu_map"] = "obs", _at_the_estimate(fit, chosen)
    return fit.as_given(result) if X_new is None else result


def log_likelihood(fit: Fit) -> xr.Dataset:
    fit.model.likelihood.require_density("The log-likelihood, and so LOO,")
    design = fit.model.design
    linear = _linear(fit, Rows.fitted(fit, "The pointwise log-likelihood"))
    values = fit.model.likelihood.log_density(design.y, linear, design.precision, fit.scalars)
    values *= design.row_counts
    return fit.as_given(_pointwise(fit, {"y": values}, fit.problem.labels))


def _add(idata: Container, name: str, group: xr.Dataset) -> Container:
    """Set our variable in a group, beside any that the user put there."""
    theirs = groups_of(idata).get(name, xr.Dataset()).drop_vars("y", errors="ignore")
    set_group(idata, name, group.merge(theirs, join="outer") if theirs else group)
    return idata


def add_posterior_predictive(idata: Container, random_seed: Seed = None) -> Container:
    """Add the ``posterior_predictive`` group to the fit, in place, and return the fit.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    random_seed : int, optional
        In place of the fit's seed.

    Returns
    -------
    Container
        The same fit.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.add_posterior_predictive(idata).posterior_predictive["y"].shape
    (4, 2000, 442)
    """
    fit = read_fit(idata)
    fit.model.likelihood.require_density("A posterior predictive")
    return _add(idata, "posterior_predictive", predictions(fit, random_seed=random_seed)[["y"]])


def add_log_likelihood(idata: Container) -> Container:
    """Add the pointwise ``log_likelihood`` group to the fit, in place, and return the fit.

    Plug-in scales were estimated from every row, so unless sigma and theta were sampled, ``az.loo``
    is optimistic beside a model that samples them.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.

    Returns
    -------
    Container
        The same fit.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.add_log_likelihood(idata).log_likelihood["y"].dims
    ('chain', 'draw', 'obs')
    """
    return _add(idata, "log_likelihood", log_likelihood(read_fit(idata)))
