"""Choosing the features from which a column with gaps is predicted."""

import numpy as np

from .._common.types import Array

_ROWS_PER_PREDICTOR = 5
_MOST_PREDICTORS = 60
_MOST_STEPS = 20
_CONSTANT = 1e-6  # The variance of a feature that has nothing left to add.


def neighbours_of(features: Array, itself: slice) -> Array:
    """Choose among the features of the rows in which a column was seen. Its own are at ``itself``.

    Take all that vary there, if the rows are enough. Otherwise take those that clearly predict it.
    """
    candidates = features - features.mean(axis=0)
    targets = candidates[:, itself].copy()
    candidates[:, itself] = 0.0
    sizes = np.einsum("ij,ij->j", candidates, candidates)
    varying = np.flatnonzero(sizes > _CONSTANT * len(features))
    room = min(len(features) // _ROWS_PER_PREDICTOR, _MOST_PREDICTORS)
    if len(varying) <= room:
        return varying
    return _forward_selection(candidates, sizes, targets, int(np.clip(room, 1, _MOST_STEPS)))


def _forward_selection(candidates: Array, sizes: Array, residuals: Array, most: int) -> Array:
    """Choose centred columns one at a time, while the best clearly predicts one of the targets."""
    n, count = candidates.shape
    threshold = 2 * np.log(count + 1)  # Of a squared z score, which noise seldom passes.
    basis = np.zeros((n, 0))
    chosen = list[int]()
    while len(chosen) < most:
        squares = np.einsum("ij,ij->j", residuals, residuals) + _CONSTANT
        explained = np.max((residuals.T @ candidates) ** 2 / squares[:, None], axis=0)
        shares = np.where(sizes > _CONSTANT * n, explained / np.maximum(sizes, _CONSTANT), 0.0)
        best = int(shares.argmax())
        if shares[best] * (n - 1 - len(chosen)) < threshold:
            break
        chosen.append(best)
        new = candidates[:, best] - basis @ (basis.T @ candidates[:, best])
        new /= np.linalg.norm(new)
        basis = np.column_stack([basis, new])
        residuals = residuals - np.outer(new, new @ residuals)
        sizes = sizes - (new @ candidates) ** 2
    return np.array(chosen, int)
