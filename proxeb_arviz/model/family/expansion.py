"""Counts in compiled code: their energy, its quadratic expansion, and the test that corrects it.

No latent weight makes a Poisson likelihood normal, and those of a binomial hold a chain back when
the counts are large. So the moves see the energy expanded about a fixed anchor. Each move is
reversible under that quadratic, so a Metropolis test of what it leaves out makes the move exact.
"""

from collections.abc import Callable
from typing import Any, Protocol

from ..._runtime.compiling import helper, routine
from ..._runtime.elementary import exp, softplus
from ..._runtime.structs import Struct, Vector
from ..linalg.layouts import Layout
from ..state import State

#: A row's weight is at least this share of its slope, or its target would be too far off for the
#: linear predictor to be read back from the residual.
LEAST_WEIGHT = 1e-5
#: A start may be far out, where the true density is so much above the quadratic's that no way back
#: would pass. So the first sweeps of warm-up refuse only a move that loses this much.
SETTLING, LENIENCE = 15, 20.0
#: A zero count's likelihood levels off, and a chain would stick in that tail if every quadratic
#: curved there. So this share of sweeps all but leave out such rows, if they stray far.
_LOOSE_SWEEPS, _LOOSENING, _FAR = 0.2, 0.02, 1.0
#: New weights cost a pass over the columns. So for each this many, the sweeps stay loose, or not,
#: once more.
COLUMNS_PER_SWEEP = 30


class Counts(Struct):
    """With z a row's linear predictor plus ``shift``, its energy is size f(z) - y z.

    f is the softplus under a logit, and otherwise the exponential.
    """

    state: State
    logit: bool
    y: Vector
    size: Vector
    shift: Vector
    redraw: Callable[[Vector], None]  # Given ``linear``, draw whatever sets the size and the shift.
    redraws: bool
    anchor: Vector  # A linear predictor, with the intercept. It follows the chain in warm-up.
    anchor_moves: Vector  # How far new values in X have moved it.
    is_stale: int  # Whether they have done so since the curvature was worked out.
    straying: Vector  # The mean square distance from it, for a row whose likelihood levels off.
    curvature: Vector
    missed: Vector  # What the expansion's slope lacks on average. The quadratic makes up for it.
    sweeps: int  # Of warm-up.
    loose: int  # Whether this sweep all but leaves out the rows that stray.
    switch_rate: float  # The share of sweeps that decide that afresh.
    target: Vector  # Of the quadratic.
    variance: Vector  # One over its weights.
    share: float  # Of the quadratic that the test allows for: all, or none while it is lenient.
    gaps: Vector  # Each row's true energy, less that share of its quadratic.
    z: Vector  # The rest is scratch space.
    tried: Vector


@routine
def _cumulant(counts: Counts, count: int) -> None:
    """Write f(z) to ``tried``, for the first ``count`` entries of ``z``."""
    z, out = counts.z, counts.tried
    if counts.logit:
        for i in range(count):
            out[i] = exp(-abs(z[i]))
        for i in range(count):
            out[i] = softplus(z[i], out[i])
    else:
        for i in range(count):
            out[i] = exp(z[i])


@routine
def energy(counts: Counts, linear: Vector) -> float:
    z, centred_intercept, total = counts.z, counts.state.centred_intercept, 0.0
    for i in range(len(z)):
        z[i] = linear[i] + centred_intercept + counts.shift[i]
    _cumulant(counts, len(z))
    for i in range(len(z)):
        total += counts.size[i] * counts.tried[i] - counts.y[i] * z[i]
    return total


@helper
def _derivatives(logit: bool, y: float, size: float, z: float) -> tuple[float, float]:
    """Return the first and second derivatives of one row's energy in z."""
    odds = exp(z)
    rest = 1.0 / (1.0 + odds) if logit else 1.0
    return size * (odds * rest) - y, size * (odds * rest) * rest


@routine
def slopes(counts: Counts, linear: Vector, out: Vector) -> None:
    y, size, shift, centred_intercept = (
        counts.y,
        counts.size,
        counts.shift,
        counts.state.centred_intercept,
    )
    for i in range(len(y)):
        out[i] = _derivatives(
            counts.logit, y[i], size[i], linear[i] + centred_intercept + shift[i]
        )[0]


@routine
def _follow(counts: Counts, linear: Vector) -> None:
    """Update the running means of warm-up: the anchor, the straying and the missed slope."""
    gain = 2.0 / (4.0 + max(counts.sweeps - SETTLING, 0))
    if counts.sweeps:
        for i in range(len(counts.y)):
            gap = linear[i] + counts.state.centred_intercept - counts.anchor[i]
            counts.anchor[i] += gain * gap
            if counts.straying[i] > 0.0:
                counts.straying[i] += gain * (gap * gap - counts.straying[i])
    if counts.sweeps > SETTLING:
        for i in range(len(counts.y)):
            y, size, shift = counts.y[i], counts.size[i], counts.shift[i]
            here = linear[i] + counts.state.centred_intercept
            anchor = counts.anchor[i]
            miss = _derivatives(counts.logit, y, size, here + shift)[0]
            miss -= _derivatives(counts.logit, y, size, anchor + shift)[0]
            miss -= counts.curvature[i] * (here - anchor)
            counts.missed[i] += gain * (miss - counts.missed[i])
    counts.sweeps += 1


class Anchored(Protocol):
    anchor: Vector
    anchor_moves: Vector
    is_stale: int


def move_anchor(expanded: Anchored, distance: Vector) -> None:
    """Let an expansion keep up with new values in X."""
    expanded.anchor[:] += distance - expanded.anchor_moves
    expanded.anchor_moves[:] = distance
    expanded.is_stale = True


@routine
def expand(counts: Counts, linear: Vector, weight: Vector, target: Vector) -> None:
    """Write each row's weight and target in this sweep's quadratic.

    The chain is exact with any curvature, so that is renewed only in warm-up, and when X changes.
    """
    state, y, size, shift, anchor = counts.state, counts.y, counts.size, counts.shift, counts.anchor
    centred_intercept, warming, strays = state.centred_intercept, state.warming, 0
    if warming:
        _follow(counts, linear)
    if counts.redraws:
        counts.redraw(linear)
    counts.share = 0.0 if warming and counts.sweeps <= SETTLING else 1.0
    is_due = warming and (counts.share == 0.0 or counts.sweeps % 8 == 0)
    renewed = is_due or counts.is_stale > 0
    counts.is_stale = 0
    if renewed:
        for i in range(len(y)):
            slope, curvature = _derivatives(counts.logit, y[i], size[i], anchor[i] + shift[i])
            counts.curvature[i] = curvature + LEAST_WEIGHT * abs(slope) + 1e-12
    for i in range(len(y)):
        strays += counts.straying[i] > _FAR
    loose = counts.loose > 0
    if state.rng.random() < counts.switch_rate:
        loose = state.rng.random() < _LOOSE_SWEEPS
    loose = loose and strays > 0 and counts.share > 0.0
    state.data.steady = not renewed and loose == counts.loose
    counts.loose = loose
    for i in range(len(y)):
        weight[i] = counts.curvature[i] * (_LOOSENING if loose and counts.straying[i] > _FAR else 1)
        counts.variance[i] = 1.0 / weight[i]
    for i in range(len(y)):
        slope = _derivatives(counts.logit, y[i], size[i], anchor[i] + shift[i])[0]
        target[i] = counts.target[i] = anchor[i] - (slope + counts.missed[i]) / counts.curvature[i]
    for i in range(len(y)):
        counts.gaps[i] = weight[i] * (linear[i] + centred_intercept - target[i])
    _all_gaps(counts, counts.gaps)
    for i in range(len(y)):
        counts.gaps[i] = counts.tried[i]


@helper
def _z(counts: Counts, i: Any, pull: float) -> float:
    """Recover row i's z from ``pull``, which is its residual times its weight."""
    return counts.target[i] + counts.shift[i] + pull * counts.variance[i]


@helper
def _gap(counts: Counts, i: Any, k: int, pull: float, share: float) -> float:
    """Compute row i's true energy less its quadratic, from entry k of the scratch space."""
    energy = counts.size[i] * counts.tried[k] - counts.y[i] * counts.z[k]
    return energy - 0.5 * share * pull * pull * counts.variance[i]


@routine
def _all_gaps(counts: Counts, cache: Vector) -> float:
    """Write every row's gap to ``tried``, and return how much their sum has grown."""
    share = counts.share
    n = len(counts.z)
    loss = 0.0
    for i in range(n):
        counts.z[i] = _z(counts, i, cache[i])
    _cumulant(counts, n)
    for i in range(n):
        counts.tried[i] = _gap(counts, i, i, cache[i], share)
        loss += counts.tried[i] - counts.gaps[i]
    return loss


@routine
def metropolis_accept(counts: Counts, layout: Layout, j: int) -> bool:
    """Accept or reject the move that the layout's cache now shows.

    ``j`` is the only column that moved, or is negative if several did.
    """
    gaps, tried = counts.gaps, counts.tried
    allowed_loss = counts.state.rng.standard_exponential() + (1.0 - counts.share) * LENIENCE
    if j >= 0 and len(layout.indptr):  # Only the rows of one sparse column have changed.
        rows = layout.indices[layout.indptr[j] : layout.indptr[j + 1]]
        for k, i in enumerate(rows):
            counts.z[k] = _z(counts, i, layout.cache[i])
        _cumulant(counts, len(rows))
        loss = 0.0
        for k, i in enumerate(rows):
            tried[k] = _gap(counts, i, k, layout.cache[i], counts.share)
            loss += tried[k] - gaps[i]
        accepted = loss < allowed_loss
        if accepted:
            for k in range(len(rows)):
                gaps[rows[k]] = tried[k]
        return accepted
    accepted = _all_gaps(counts, layout.cache) < allowed_loss
    if accepted:
        for i in range(len(gaps)):
            gaps[i] = tried[i]
    return accepted


@routine
def missed_virial(counts: Counts) -> float:
    """Compute b . gradient under the true energy, less the same under the quadratic."""
    cache, base, total = counts.state.data.cache, counts.state.data.base, 0.0
    for i in range(len(counts.y)):
        slope = _derivatives(counts.logit, counts.y[i], counts.size[i], _z(counts, i, cache[i]))[0]
        total += (slope - cache[i]) * (cache[i] - base[i]) * counts.variance[i]
    return total
