"""The columns on which the sampler of a point mass spends most of its time.

Any choice leaves the draws exact. A good one holds every column that is often included, and the
look-alikes that an effect could move to.
"""

import numpy as np

from ..._types import Array
from ...model.posterior import Posterior

_FEWEST_COLUMNS = 300  # For a focus to pay.
_MOST_EFFECTS = 200  # Whose look-alikes are sought.
_RIVALRY = 25.0  # The fall in a squared z-score past which a look-alike is no rival.


def choose_focus(posterior: Posterior, b: Array, wanted: Array) -> Array | None:
    """Around the effects b, with the ``wanted`` columns; or None if it would be most columns."""
    p, local = posterior.p, posterior.about(b).smooth
    if p < _FEWEST_COLUMNS:
        return None
    matrix, norms = local.data.matrix, np.sqrt(local.data.matrix.squared_norms)
    focus = wanted | (b != 0) | ~posterior.penalty.penalized | posterior.subspace.tied
    focus[np.argsort(-np.abs(local.data.gradient(b)) / norms)[: int(2 * np.sqrt(p))]] = True
    z = np.abs(b) * norms / local.sigma
    effects = np.argsort(-z)[: min(_MOST_EFFECTS, np.sum(z > 2))]
    for part in np.array_split(effects, 1 + len(effects) * p // 2**22):
        least = np.maximum(0.25, np.minimum(1 - _RIVALRY / z[part] ** 2, 0.5))
        focus |= (matrix.correlations(part) ** 2 > least[:, None]).any(axis=0)
    return np.flatnonzero(focus) if focus.sum() < p / 2 else None


def glance_at(p: int, focus: int) -> float:
    """The chance of a visit to another column, at which those cost about as much as the focus."""
    return 1.0 if focus == p else float(np.clip(focus / p, 0.005, 0.5))
