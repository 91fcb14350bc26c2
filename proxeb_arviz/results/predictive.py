"""Predictions, and the groups that ArviZ's LOO and predictive plots read."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .. import _checks
from .._random import stream
from .._resources import require_memory
from .._types import Array, Container
from ..errors import InputError
from ..inputs.columns import finite_array
from ..inputs.observations import new_rows
from ..inputs.tables import as_column, paired
from .compat import groups_of, set_group
from .draws import project
from .stored import Stored

_DIMS = ("chain", "draw", "obs")


def _mean(stored: Stored, X: Any, copies: int) -> Array:
    """Draws of intercept + X beta, given that ``copies`` arrays of that size will be held."""
    beta = stored.beta
    remedy = (
        "Use fewer rows at a time, or thin the draws with idata.sel(draw=slice(None, None, 10))."
    )
    require_memory(
        copies * beta.shape[0] * beta.shape[1] * X.shape[0], "A value for each draw and row", remedy
    )
    mean = project(beta, X)
    if "intercept" in stored.draws:
        mean += stored.draws["intercept"].transpose("chain", "draw").values[..., None]
    elif stored.settings["intercept"]:
        raise InputError("This aligned fit has no intercept. Name it with align(intercept_name=).")
    return mean


def _noise_scale(stored: Stored, weights: Array | None) -> Any:
    """Ours is a plug-in. An aligned fit that sampled its own sigma keeps those draws."""
    sigma = stored.sigma
    if "sigma" in stored.draws:
        sigma = stored.draws["sigma"].transpose("chain", "draw").values[..., None]
    return sigma if weights is None else sigma / np.sqrt(weights)


def _coords(stored: Stored, labels: Array | None) -> dict[str, Any]:
    return {
        "chain": stored.draws["chain"].values,
        "draw": stored.draws["draw"].values,
        "obs": labels,
    }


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


def _responses(
    stored: Stored, mean: Array, rows: Iterable[int], weights: Array | None, random_seed: Any
) -> Array:
    """Each row has a stream of its own, so its noise is the same in whatever call it comes."""
    seed = stored.seed if random_seed is None else _checks.seed(random_seed)
    noise = np.empty(mean.shape[::-1])
    for key, out in zip(rows, noise, strict=True):
        stream(seed, "prediction", key).standard_normal(out=out)
    noise = noise.T
    noise *= _noise_scale(stored, weights)
    return np.add(noise, mean, out=noise)


def predict(
    idata: Container, X_new: Any = None, *, weights: Any = None, random_seed: Any = None
) -> xr.Dataset:
    """Predict at new rows, or by default at the fitted ones.

    Columns are matched by name, and extra ones are ignored. ``weights`` are the new rows', by
    default 1. A row's noise is fixed by its label, its values and the fit's seed, unless
    ``random_seed`` gives another. So different rows have independent noise, in separate calls too.

    Returns
    -------
    xarray.Dataset
        ``mu(chain, draw, obs)``, draws of the mean; ``y``, draws of the response, which a fit with
        a ``learning_rate`` lacks; and ``mu_map(obs)``, the MAP's prediction.
    """
    stored = Stored(idata)
    if X_new is None:
        observed = stored.rows("Predicting at the fitted rows")
        X, labels, w = observed.X, observed.labels, observed.weights
    else:
        (X, labels), w = new_rows(X_new, stored.encoding), None
    if weights is not None:
        column, index = as_column(weights, "weights")
        rows = getattr(X_new, "index", None) if hasattr(X_new, "columns") else None
        if X_new is None and index is not None and set(index) == set(labels):
            rows = pd.Index(labels)
        w = finite_array(paired(column, index, rows, X.shape[0], "weights"), "weights")
        if (w <= 0).any():
            raise InputError("The weights of rows to predict must be positive.")
    mean = _mean(stored, X, copies=2)
    variables: dict[str, Any] = {"mu": (_DIMS, mean)}
    if stored.settings["learning_rate"] is None:
        variables["y"] = (_DIMS, _responses(stored, mean, _row_keys(X, labels), w, random_seed))
    estimate = stored.estimate
    variables["mu_map"] = (
        "obs",
        X @ estimate["beta_map"].values + float(estimate["intercept_map"]),
    )
    result = xr.Dataset(variables, _coords(stored, labels))
    return stored.as_given(result) if X_new is None else result


def _add(idata: Container, name: str, group: xr.Dataset) -> Container:
    """Set our variable in a group, beside any that the user put there."""
    theirs = groups_of(idata).get(name, xr.Dataset()).drop_vars("y", errors="ignore")
    set_group(idata, name, group.merge(theirs, join="outer") if theirs else group)
    return idata


def add_posterior_predictive(idata: Container, random_seed: Any = None) -> Container:
    """Add the ``posterior_predictive`` group to the fit, in place, and return the fit."""
    Stored(idata).require_likelihood("A posterior predictive")
    return _add(idata, "posterior_predictive", predict(idata, random_seed=random_seed)[["y"]])


def add_log_likelihood(idata: Container) -> Container:
    """Add the pointwise ``log_likelihood`` group to the fit, in place, and return the fit.

    Sigma and theta are plug-ins that were estimated from every row, so ``az.loo`` is optimistic
    beside a model that samples them.
    """
    stored = Stored(idata)
    stored.require_likelihood("The log-likelihood, and so LOO,")
    observed = stored.rows("The pointwise log-likelihood")
    sd, values = _noise_scale(stored, observed.weights), _mean(stored, observed.X, copies=2)
    values -= observed.Y[:, 0]
    values /= sd
    values *= -0.5 * values
    values -= np.log(sd * np.sqrt(2 * np.pi))
    group = xr.Dataset({"y": (_DIMS, values)}, _coords(stored, observed.labels))
    return _add(idata, "log_likelihood", stored.as_given(group))
