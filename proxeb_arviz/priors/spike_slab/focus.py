"""The columns on which the sampler of a point mass spends most of its time.

Any choice leaves the draws exact. A good one holds every column that is often included, and the
look-alikes that an effect could move to.
"""

import numpy as np

from ..._common.types import Array
from ...model.posterior import Posterior

_FEWEST_COLUMNS = 300  # For a focus to pay.
_MOST_EFFECTS = 200  # Whose look-alikes are sought.
_MOST_PAIRS = 30
_RIVALRY = 25.0  # The fall in a squared z-score past which a look-alike is no rival.


def choose_focus(posterior: Posterior, b: Array, wanted: Array) -> Array | None:
    """Around the effects b, with the ``wanted`` columns; or None if it would be most columns."""
    p, local = posterior.p, posterior.approximated_at(b).smooth
    if p < _FEWEST_COLUMNS:
        return None
    matrix, norms = local.data.matrix, np.sqrt(local.data.matrix.squared_norms)
    focus = wanted | (b != 0) | ~posterior.penalty.penalized | posterior.feasible.tied
    focus[np.argsort(-np.abs(local.data.gradient(b)) / norms)[: int(2 * np.sqrt(p))]] = True
    z = np.abs(b) * norms / local.sigma
    effects = np.argsort(-z)[: min(_MOST_EFFECTS, np.sum(z > 2))]
    for part in np.array_split(effects, 1 + len(effects) * p // 2**22):
        least = np.maximum(0.25, np.minimum(1 - _RIVALRY / z[part] ** 2, 0.5))
        focus |= (matrix.correlations(part) ** 2 > least[:, None]).any(axis=0)
    return np.flatnonzero(focus) if focus.sum() < p / 2 else None


def telling_pairs(posterior: Posterior, b: Array) -> Array:
    """Near copies whose difference follows the residuals at b, as rows of two columns.

    Near copies fall on the same side of most random planes. So sorting by those sides, in several
    orders, makes them neighbours, and no matrix of all the correlations is needed (Charikar 2002).
    """
    local, rng = posterior.approximated_at(b).smooth, np.random.default_rng(0)
    matrix, norms = local.data.matrix, np.sqrt(local.data.matrix.squared_norms)
    usable = np.flatnonzero(posterior.penalty.penalized & ~posterior.feasible.tied)
    sketch = matrix.transposed_times(rng.standard_normal((matrix.shape[0], 64)))[usable]
    sketch /= np.linalg.norm(sketch, axis=1, keepdims=True)
    z, sides = (local.data.gradient(b) / norms / local.sigma)[usable], sketch > 0
    found: dict[tuple[int, ...], float] = {}
    for planes in (rng.permutation(64)[:32] for _ in range(16)):
        key = np.packbits(sides.take(planes, axis=1) ^ sides[:, planes[:1]], axis=1)
        order = np.argsort(np.ascontiguousarray(key).view(">u4")[:, 0])
        pairs = np.sort(np.column_stack([order[:-1], order[1:]]), axis=1)
        cosine = np.vecdot(*sketch[pairs.T])
        gap = np.abs(z[pairs[:, 0]] - np.sign(cosine) * z[pairs[:, 1]])
        score = gap / np.sqrt(np.maximum(2 - 2 * np.abs(cosine), 1e-12))
        for i in np.flatnonzero((np.abs(cosine) > 0.9) & (score > 3.5)):
            found[tuple(usable[pairs[i]])] = score[i]
    best = sorted(found, key=found.__getitem__, reverse=True)[:_MOST_PAIRS]
    return np.array(best, np.int64).reshape(-1, 2)


def visit_rate(p: int, focus: int) -> float:
    """The chance of a visit to another column, at which those cost about as much as the focus."""
    return 1.0 if focus == p else float(np.clip(focus / p, 0.005, 0.5))
