"""Which columns and pairs of columns a chain dwells on."""

from typing import Any

import numpy as np

from ..._common.types import Array
from ...model.posterior import Posterior
from ...model.random.mixed_term import MixedTerm

SELDOM = 0.3  # The share of sweeps with joint moves, where those are dear or hardly needed.
SHORT = 600  # Rows below which a pass over the focus costs little.
_FEWEST_COLUMNS = 300  # For a focus to pay.
_MOST_EFFECTS = 200  # Whose look-alikes are sought.
_MOST_PAIRS = 30
_CLOSE = 0.4  # The squared correlation from which single moves are slow.
_NEAR_COPY = 0.8  # And from which a column is mostly stuck unless the others give way.
_LARGEST_EFFECTS = 20  # Whose near copies are sought.
_RIVALRY = 25.0  # The fall in a squared z-score past which a look-alike is no rival.


def _alone(posterior: Posterior) -> Array:
    """The coordinates that come and go by themselves."""
    prior: Any = posterior.penalty
    return prior.penalized & (prior.together < 0) & ~posterior.feasible.tied


def choose_focus(posterior: Posterior, b: Array, wanted: Array) -> tuple[Array | None, float]:
    """Choose the columns that every sweep visits, and the share of sweeps with joint moves.

    The focus holds the effects in b, the columns that resemble them, the likeliest others and the
    ``wanted`` ones. It is None if it would be most of the columns. Every sweep has joint moves if
    some effect has a close look-alike.
    """
    p = posterior.p
    local = posterior.approximated_at(b).smooth
    if p < _FEWEST_COLUMNS:
        return None, 1.0
    joint = 1.0 if isinstance(posterior.smooth.rows, MixedTerm) else SELDOM
    matrix = local.data.matrix
    norms = np.sqrt(local.data.matrix.squared_norms)
    focus = wanted | (b != 0) | ~_alone(posterior)
    hopeful = int(np.sqrt(p) * (2 if matrix.shape[0] < SHORT else 1))
    focus[np.argsort(-np.abs(local.data.gradient(b)) / norms)[:hopeful]] = True
    z = np.abs(b) * norms / local.sigma
    effects = np.argsort(-z)[: min(_MOST_EFFECTS, np.sum(z > 2))]
    for part in np.array_split(effects, 1 + len(effects) * p // 2**22):
        least = np.maximum(0.25, np.minimum(1 - _RIVALRY / z[part] ** 2, 0.5))
        shared = matrix.correlations(part) ** 2
        focus |= (shared > least[:, None]).any(axis=0)
        if np.sum(shared > _CLOSE) > len(part):
            joint = 1.0
    if focus.sum() >= p / 2:
        return None, joint
    return np.flatnonzero(focus), joint


def is_entangled(posterior: Posterior, b: Array) -> bool:
    """Whether another column, or a sum of the other effects, all but copies a large one in b."""
    matrix = posterior.approximated_at(b).smooth.data.matrix
    sizes = np.abs(b) * np.sqrt(matrix.squared_norms) * _alone(posterior)
    effects = np.argsort(-sizes)[: min(_LARGEST_EFFECTS, np.count_nonzero(sizes))]
    correlations = matrix.correlations(effects)
    has_near_copy = np.sum(correlations**2 > _NEAR_COPY) > len(effects)
    inflation = np.linalg.pinv(correlations[:, effects], hermitian=True).diagonal()
    return bool(has_near_copy or (inflation > 1 / (1 - _NEAR_COPY)).any())


def telling_pairs(posterior: Posterior, b: Array) -> Array:
    """Near copies whose difference follows the residuals at b, as rows of two columns.

    Near copies fall on the same side of most random planes. So sorting by those sides, in several
    orders, makes them neighbours, and no matrix of all the correlations is needed (Charikar 2002).
    """
    local = posterior.approximated_at(b).smooth
    rng = np.random.default_rng(0)
    matrix = local.data.matrix
    norms = np.sqrt(local.data.matrix.squared_norms)
    usable = np.flatnonzero(_alone(posterior))
    sketch = matrix.transposed_times(rng.standard_normal((matrix.shape[0], 64)))[usable]
    sketch /= np.linalg.norm(sketch, axis=1, keepdims=True)
    z = (local.data.gradient(b) / norms / local.sigma)[usable]
    sides = sketch > 0
    found: dict[tuple[int, ...], float] = {}
    for _ in range(16):
        planes = rng.permutation(64)[:32]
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


def visit_rate(p: int, focus: int, dearer: float) -> float:
    """The chance of a visit to another column, at which those cost about as much as the focus."""
    return 1.0 if focus == p else max(focus / p / dearer, 0.005)
