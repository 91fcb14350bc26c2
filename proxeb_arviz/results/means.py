"""Mean predictions, which need no draw for each row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..errors import InputError
from .draws import each
from .fit import Fit

_MOST_DRAWS = 500  # From which a row's variance is worked out.
_BLOCK = 2**20


def intercepts(fit: Fit) -> Array:
    """Its draws, or zeros if the model has none."""
    if fit.model.design.intercept and "intercept" not in fit.scalars:
        raise InputError("This aligned fit has no intercept. Name it with align(intercept_name=).")
    return fit.scalars.get("intercept", np.zeros(fit.beta.shape[:2]))


@dataclass(frozen=True)
class Means:
    fit: Fit

    @cached_property
    def beta(self) -> Array:
        return each(self.fit.beta, lambda values: values.mean(axis=(0, 1)))

    @property
    def intercept(self) -> float:
        return float(intercepts(self.fit).mean())

    @cached_property
    def _root(self) -> Array:
        """A root of the posterior covariance of the coefficients and then the intercept."""
        draws, step = self.fit.beta, 1
        if draws.shape[2] > _MOST_DRAWS:
            step = -(-draws[..., 0].size // _MOST_DRAWS)
        both = np.dstack([draws[:, ::step].values, intercepts(self.fit)[:, ::step]])
        both = both.reshape(-1, both.shape[2])
        return np.linalg.qr(both - both.mean(axis=0))[1].T / np.sqrt(len(both))

    def linear(self, X: Any) -> Array:
        """The linear predictor that gives each row's posterior mean."""
        size = max(1, _BLOCK // max(X.shape[1], _MOST_DRAWS))
        X = X.tocsr() if hasattr(X, "tocsr") else X
        blocks = [slice(start, start + size) for start in range(0, X.shape[0], size)] or [slice(0)]

        def variance() -> Array:
            deviations = (X[rows] @ self._root[:-1] + self._root[-1] for rows in blocks)
            return np.concatenate([np.einsum("ij,ij->i", part, part) for part in deviations])

        linear = np.concatenate([X[rows] @ self.beta for rows in blocks]) + self.intercept
        return self.fit.model.likelihood.tempered(linear, variance)
