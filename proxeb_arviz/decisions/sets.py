"""Credible sets: a few look-alike columns, of which at least one has an effect."""

import heapq
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from .._common import checks
from .._common.defaults import COVERAGE, SET_CORRELATION
from .._common.doubt import announce, data_doubt
from .._common.types import Array, Container
from ..errors import InputError
from ..model.design import Design
from ..results.container import fit_if_ours
from ..results.draws import blocks
from .packing import most_powerful
from .rates import require_zeros
from .scaled_draws import Effects, effects_of, fitted_effects

NO_SET = -1
_LEAST_SEEDS = 30  # Columns to grow a set from. All that are included often are tried too.

#: A set stands for one effect, so it may hold about this many on average. Columns that have
#: nothing to do with each other reach 95% only once they hold three, and are then often all null.
_MOST_EFFECTS = 2.0

_LARGE_BLOCK = 20  # Members from which a block's set is not also sought by growing one.
_LEAST_INCLUSION = 0.03  # Of a column from which sets are grown for an error rate.
#: Given a column, its correlation with each.
Likeness = Callable[[int], Array]


def credible_sets(
    idata: Container,
    coverage: float = COVERAGE,
    min_correlation: float = SET_CORRELATION,
    *,
    fdr: float | None = None,
    var_name: str | None = None,
) -> xr.Dataset:
    """Find disjoint sets of predictors, each of which probably holds at least one real effect.

    Look-alike predictors share an effect, so that none may be selected alone. A set says where
    the effect lies, in as few columns as the data allow. It stands for one effect, so a crowd of
    unlikely columns is no set. Unpenalised columns are in none. A factor or a group counts as one
    predictor, with all its columns.

    Parameters
    ----------
    idata : Container
        A ``SpikeSlab`` fit, or another library's draws that hold exact zeros.
    coverage : float
        The least probability that some member of a set is not zero.
    min_correlation : float
        The least absolute correlation between any two members. It needs the design, so ``align``
        another library's fit first, or give 0.
    fdr : float, optional
        The expected share of sets that hold no effect, in place of one ``coverage`` for each.
        Sure sets then make room for doubtful ones, so the sets are more and smaller.
    var_name : str, optional
        The coefficient vector of another library's posterior.

    Returns
    -------
    xarray.Dataset
        Along ``set``, the smallest first: its ``probability``, ``size``, ``purity`` (the least
        correlation within it) and ``lead`` (its likeliest member). ``membership`` gives each
        coefficient's set, or -1 for none. With ``fdr``, ``expected_fdr`` is the rate reached.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> X["weight"] = X["bmi"] + 0.01 * X["age"]
    >>> sets = pe.credible_sets(pe.fit(X, y, prior=pe.SpikeSlab(), random_seed=1))
    >>> bool(sets["membership"].sel(coef="weight") == sets["membership"].sel(coef="bmi"))
    True
    """
    if fdr is not None and coverage is not COVERAGE:
        raise InputError("Give fdr or coverage, not both.")
    fdr = None if fdr is None else checks.fraction("fdr", fdr)
    coverage = checks.fraction("coverage", coverage)
    least = checks.fraction("min_correlation", min_correlation, closed=True)
    fit = fit_if_ours(idata, var_name)
    if fit is not None:
        return fit.as_given(find_sets(fitted_effects(fit), fit.model.design, coverage, least, fdr))
    sets = find_sets(effects_of(idata, var_name), None, coverage, least, fdr)
    if least > 0 and (sets["size"] > 1).any():
        message = (
            "These draws come without their design, so min_correlation was not applied. Call "
            "pe.align(other, like=our_fit) first, or give min_correlation=0."
        )
        announce([data_doubt(message)])
    return sets


def find_sets(
    effects: Effects,
    design: Design | None,
    coverage: float = COVERAGE,
    least: float = SET_CORRELATION,
    fdr: float | None = None,
) -> xr.Dataset:
    effects.require_whole()
    has_curve = effects.draws.indexes["coef"].isin(effects.curved)
    effects = effects.by_predictor()
    total, names = effects.draws[..., 0].size, effects.draws["coef"].values
    parts = (
        np.packbits(values.reshape(total, -1).T != 0, axis=1) for _, values in blocks(effects.draws)
    )
    present = np.concatenate(list(parts))  # A bit for each draw, in a row for each coefficient.
    counts = _count(present)
    require_zeros(effects, counts / total, "A credible set")
    leads = effects.leads(counts)
    # A group is a set by itself, or in none. A predictor with a curve looks as its line does.
    lone = (np.bincount(leads)[leads] == 1) | has_curve

    @lru_cache(maxsize=max(16, 2**22 // len(names)))
    def likeness(j: int) -> Array:
        if design is None:
            return np.full(len(names), np.nan)
        coordinate = np.searchsorted(design.placement.columns, [j])
        cosines = design.placement.spread(design.data.matrix.correlations(coordinate)[0])
        return np.where((lone & lone[j]) | (leads == j), cosines, 0.0)

    needed = int(np.ceil((coverage if fdr is None else max(1 - fdr, 0.6)) * total - 1e-9))
    block = partial(_block, effects, needed, likeness, least)
    free = effects.gated & (counts > 0) & (leads == np.arange(len(leads)))
    sets = _disjoint_sets(present, free, needed, likeness, least - 1e-12, block)
    if fdr is not None:  # Those sets stay on offer, because large blocks have no other.
        offered = {tuple(members): _covered(present, members) for members in sets}
        offered |= _candidates(present, free, total, likeness, least - 1e-12)
        sets = most_powerful({members: count / total for members, count in offered.items()}, fdr)
    membership = np.full(len(names), NO_SET)
    for label, members in enumerate(sets):
        membership[members] = label

    def purity(members: list[int]) -> float:
        if len(members) == 1:
            return 1.0
        return min(abs(likeness(j)[members]).min() for j in members)

    columns = {
        "probability": np.array([_covered(present, m) / total for m in sets], float),
        "size": np.array([len(m) for m in sets], int),
        "purity": np.array([purity(m) for m in sets], float).clip(0, 1),
        "lead": np.array([names[m[np.argmax(counts[m])]] for m in sets], object),
    }
    variables: dict[str, Any] = {name: ("set", values) for name, values in columns.items()}
    if fdr is not None:
        variables["expected_fdr"] = np.sum(1 - columns["probability"]) / max(1, len(sets))
    coords = {"set": np.arange(len(sets)), "coef": names}
    attrs = {"min_correlation": least} | ({"coverage": coverage} if fdr is None else {"fdr": fdr})
    return xr.Dataset({**variables, "membership": ("coef", membership[leads])}, coords, attrs)


def _count(bits: Array) -> Array:
    return np.bitwise_count(bits).sum(axis=-1, dtype=np.int64)


def _covered(present: Array, members: list[int]) -> int:
    """Count the draws in which at least one member is not zero."""
    return int(_count(np.bitwise_or.reduce(present[members], axis=0)))


def _widening(
    present: Array, free: Array, seed: int, needed: int, likeness: Likeness, least: float
) -> Iterator[tuple[list[int], int]]:
    """Ever larger sets, each with the draws that it covers, while ``needed`` can be reached.

    Each adds to the last whichever look-alike covers most new draws.
    """
    members = [seed]
    covered = present[seed].copy()
    pool = np.flatnonzero(free)
    while True:
        count = int(_count(covered))
        yield members, count
        pool = pool[~(np.abs(likeness(members[-1])[pool]) < least)]
        gains = _count(present[pool] & ~covered)
        if gains.sum() < max(1, needed - count):
            return
        members = [*members, int(pool[gains.argmax()])]
        covered |= present[members[-1]]
        pool = pool[gains > 0]


def _is_one_effect(present: Array, members: list[int]) -> bool:
    return bool(_count(present[members]).sum() <= _MOST_EFFECTS * 8 * present.shape[1])


def _candidates(
    present: Array, free: Array, total: int, likeness: Likeness, least: float
) -> dict[tuple[int, ...], int]:
    """The sets that grow from each likely column, with the draws that they cover."""
    found = {}
    counts = _count(present)
    for seed in np.flatnonzero(free & (counts >= _LEAST_INCLUSION * total)).tolist():
        for members, count in _widening(present, free, seed, total // 2, likeness, least):
            if not _is_one_effect(present, members):
                break
            found[tuple(sorted(members))] = count
            if count >= 0.99 * total or len(members) == _LARGE_BLOCK:
                break
    return found


def _grow(
    present: Array, free: Array, seed: int, needed: int, likeness: Likeness, least: float
) -> list[int]:
    """Widen a set until it covers enough draws, then drop any member that became needless."""
    widening = _widening(present, free, seed, needed, likeness, least)
    members = next((members for members, count in widening if count >= needed), [])
    for j in sorted(members, key=lambda member: int(_count(present[member]))):
        rest = [other for other in members if other != j]
        if _covered(present, rest) >= needed:
            members = rest
    return sorted(members) if _is_one_effect(present, members) else []


def _block(
    effects: Effects, needed: int, likeness: Likeness, least: float, free: Array, seed: int
) -> tuple[list[int], Array]:
    """The set of a seed's near copies, if together they surely have an effect; and those copies.

    A draw may spread one effect over many of them, so only its largest says where the effect is.
    """
    cosine = likeness(seed)  # Within half the allowed angle of one column, all are alike enough.
    pool = np.flatnonzero(free & (np.abs(cosine) >= np.sqrt((1 + max(least, 0.5)) / 2)))
    if len(pool) < 3:
        return [], pool
    values = effects.draws.variable[:, :, pool].values.reshape(-1, len(pool))
    values = values * (np.sign(cosine) * effects.scale)[pool]
    values *= np.sign(values.sum())
    if np.sum(values.sum(axis=1) <= 0) > (len(values) - needed) / 50:
        return [], pool
    leads = np.bincount(values.argmax(axis=1)[values.any(axis=1)], minlength=len(pool))
    order = np.argsort(-leads, kind="stable")
    return sorted(pool[order[: 1 + np.searchsorted(leads[order].cumsum(), needed)]].tolist()), pool


def _disjoint_sets(
    present: Array,
    free: Array,
    needed: int,
    likeness: Likeness,
    least: float,
    block: Callable[[Array, int], tuple[list[int], Array]],
) -> list[list[int]]:
    """Take the smallest set that any seed grows into, and grow again those that it overlaps."""
    counts = _count(present)
    free = free.copy()
    likeliest = np.flatnonzero(free)[np.argsort(-counts[free], kind="stable")]
    sets = [[int(j)] for j in likeliest if counts[j] >= needed]
    free[counts >= needed] = False
    waiting: list[tuple[int, int, list[int], int]] = []

    unclaimed = free.copy()  # By a large block, whose one set stands for all its columns.

    def propose(seed: int) -> None:
        if not (free[seed] and unclaimed[seed]):
            return
        members, pool = block(free & unclaimed, seed)
        if len(members) >= _LARGE_BLOCK:
            unclaimed[pool[counts[pool] < needed / 2]] = False
        else:
            members = _grow(present, free, seed, needed, likeness, least) or members
        if members:
            heapq.heappush(waiting, (len(members), -_covered(present, members), members, seed))

    rest = likeliest[len(sets) :]
    likely = np.arange(len(rest)) < max(_LEAST_SEEDS, int(np.sum(counts[rest] > 0.04 * needed)))
    # However large a set is, it has a member in nearly every draw, and so in one of a few.
    seen = (present[rest, :: -(-present.shape[1] // 3)] & 128).any(axis=1)
    for seed in rest[likely | seen]:
        propose(int(seed))
    while waiting:
        *_, members, seed = heapq.heappop(waiting)
        if free[members].all():
            sets.append(members)
            free[members] = False
        elif not unclaimed[seed]:  # A smaller set took some of its block.
            unclaimed[members] = unclaimed[seed] = True
        propose(seed)
    return sets
