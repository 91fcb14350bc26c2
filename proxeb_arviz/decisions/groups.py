"""Either rule, applied to groups of predictors."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, sparse, special
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from .._common import checks
from .._common.defaults import MIN_CORRELATION, PI_STAR, K
from .._common.types import Anchor, Array, Container, Grouping, Numbers
from .._runtime.resources import require_memory
from ..data.encoding.curves import curve_term
from ..model.design import Design
from ..model.linalg.matrix import Matrix
from ..model.placement import Role
from ..results.container import read_fit
from ..results.draws import project
from ..results.fit import Fit
from .scaled_draws import Effects, Rule, anchored, fitted_effects
from .select import chosen_rule


def select_groups(
    idata: Container,
    groups: Grouping | None = None,
    k: Numbers = K,
    pi_star: Numbers = PI_STAR,
    *,
    fdr: Numbers | None = None,
    cost_ratio: Numbers | None = None,
    min_correlation: float = MIN_CORRELATION,
    anchor: Anchor = "map",
) -> xr.Dataset:
    """Decide which groups of predictors to keep. A selected group means "at least one of these".

    This equals ``select`` when every group has one member. Under an error rate, a group's
    ``inclusion`` is the probability that any member is not zero, and the columns that enter
    together in the fit are a group unasked.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    groups : optional
        By default, predictors are clustered by correlation, and a cluster's effect is the sum of
        its coefficients with their signs aligned. The data can pin that down when they cannot
        tell the members apart. Groups can also be given, as for ``GroupLaplace``. Their effect is
        the size of their contribution to the fit. Columns left out stand alone.
    k : float or sequence
        The threshold, in median posterior sds. A sequence becomes a dimension.
    pi_star : float or sequence
        The probability of reaching it that selection needs. A sequence becomes a dimension.
    fdr : float or sequence, optional
        The false discovery rate among groups, in place of the gates. It needs draws with exact
        zeros, and for a ``SpikeSlab`` fit it is 0.05 by default.
    cost_ratio : float, optional
        The cost of a false inclusion over that of a false exclusion, in place of ``pi_star``.
    min_correlation : float
        The average absolute correlation at which two clusters merge.
    anchor : {"map", "median"}
        The point estimate that must reach the threshold.

    Returns
    -------
    xarray.Dataset
        The variables of ``select`` along ``group``, and each group's ``size``. ``membership`` names
        each coefficient's group, and ``sign`` is its sign in a cluster's sum.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> serum = {"serum": ["s1", "s2", "s3", "s4", "s5", "s6"]}
    >>> bool(pe.select_groups(idata, serum)["selected"].sel(group="serum"))
    True
    """
    min_correlation = checks.fraction("min_correlation", min_correlation)
    fit = read_fit(idata)
    effects = anchored(fitted_effects(fit), anchor)
    rule = chosen_rule(effects, k, pi_star, cost_ratio, fdr)
    return decide_on_groups(fit, effects, rule, min_correlation, groups)


def decide_on_groups(
    fit: Fit, single: Effects, rule: Rule, min_correlation: float, groups: Any = None
) -> xr.Dataset:
    if not rule.exact_zeros:
        single.rule.require_threshold("Gates on groups")
    names = fit.names
    design = fit.model.design
    leads = single.leads()
    sign = np.ones(len(names))
    if groups is None:
        usable = (single.gated & (np.bincount(leads)[leads] == 1))[~design.fixed]
        clusters, signs = correlated_clusters(design.data.matrix, usable, min_correlation)
        sign = design.placement.spread(signs, 1.0)
        columns = (design.placement.columns[cluster] for cluster in clusters)
        members = {_label(names[index]): index for index in columns}
    else:
        members = fit.problem.index.groups(groups)
    together = {n: design.placement.columns[places] for n, places in fit.model.prior.groups.items()}
    if rule.exact_zeros:
        members = _with_curves(fit, members)
        together = _with_curves(fit, together, lone=True)
    members = _with_the_rest(members, together, names)

    # Each group's signed sum, which for a given group of several is then replaced by its norm.
    group = np.empty(len(names), int)
    for number, index in enumerate(members.values()):
        group[index] = number
    sums = sparse.csc_array((sign, (group, np.arange(len(names)))))
    size = np.bincount(group)
    point = sums @ single.anchor
    if rule.exact_zeros:  # Then only a group of one has a sign.
        signless = single.draws.where(
            xr.DataArray(size[group] == 1, dims="coef"), single.draws != 0
        )
        values = project(signless, abs(sums))
    else:
        values = project(single.draws, sparse.csc_array(sums * single.scale))
    deviations = None if groups is None or rule.exact_zeros else values.copy()
    for number, index in enumerate(members.values()):
        index = index[~design.fixed[index]]
        if deviations is not None and len(index) > 1:
            values[..., number], deviations[..., number], point[number] = _contribution(
                design, single, index
            )

    def labelled(array: Array) -> xr.DataArray:
        return xr.DataArray(
            array, {"group": np.array(list(members), object)}, ("chain", "draw", "group")
        )

    forced, gated = (np.bincount(group, which) > 0 for which in (single.forced, single.gated))
    roles = np.select([forced, gated], [Role.FLAT, Role.SELECTABLE], Role.ZERO)
    spread = None if deviations is None else labelled(deviations)
    effects = Effects(labelled(values), np.ones(len(size)), point, roles, single.source, spread)
    if rule.exact_zeros:  # That rule reads the coefficients' dimension.
        effects = effects._replace(
            draws=effects.draws.rename(group="coef"), rule_name=single.rule_name
        )
    elif single.resting is not None:
        resting = sums @ (single.resting * single.scale)
        effects = effects._replace(
            resting=np.where((size > 1) & (spread is not None), np.nan, resting)
        )
    decision = rule.decide(effects)
    if rule.exact_zeros:
        decision = decision.rename(coef="group")
    return decision.assign(
        size=("group", size),
        membership=xr.DataArray(np.array(list(members), object)[group], {"coef": names}, "coef"),
        sign=("coef", sign.astype(int)),
    )


def _with_curves(fit: Fit, groups: dict[str, Array], lone: bool = False) -> dict[str, Array]:
    """Put each curve in the group of its line. With ``lone``, a line in none makes one."""
    encoding, index = fit.problem.encoding, fit.problem.index
    groups = dict(groups)
    for column in encoding.curves:
        (line,) = index.find(column, "curves")
        curve = index.find(curve_term(column), "curves")
        owner = next((name for name in groups if line in groups[name]), column if lone else None)
        if owner is not None and fit.penalized[line]:
            members = np.union1d(groups.get(owner, [line]), curve)
            rest = {name: np.setdiff1d(others, curve) for name, others in groups.items()}
            groups = {name: others for name, others in rest.items() if len(others)} | {
                owner: members
            }
    return groups


def _label(names: Array) -> str:
    return "|".join(names[:5]) + (f"|+{len(names) - 5} more" if len(names) > 5 else "")


def _with_the_rest(
    members: dict[str, Array], together: dict[str, Array], names: Array
) -> dict[str, Array]:
    """Give each unclaimed predictor a group of its own, and order all by their first member."""
    members = dict(members)
    claimed = np.zeros(len(names), bool)
    for index in members.values():
        claimed[index] = True
    for name, index in together.items():
        index = index[~claimed[index]]
        if len(index):
            members[name + (" (rest)" if name in members else "")] = index
            claimed[index] = True
    for j in np.flatnonzero(~claimed):
        members[names[j] + (" (alone)" if names[j] in members else "")] = np.array([j])
    return dict(sorted(members.items(), key=lambda item: item[1][0]))


def _contribution(design: Design, single: Effects, index: Array) -> tuple[Array, Array, float]:
    """The draws of |X_g b_g|, their deviations and its MAP, all on the scale of one coefficient."""
    W = design.data.matrix.columns(np.searchsorted(design.placement.columns, index))
    _, sizes, directions = linalg.svd(W / np.sqrt(np.sum(W**2) / len(index)), full_matrices=False)
    root = (sizes[:, None] * directions)[sizes > 1e-7 * sizes[0]]
    fitted = single.draws.variable[:, :, index].values * single.scale[index] @ root.T
    centred = fitted - fitted.mean(axis=(0, 1))
    # Signed, so that its sd is the spread for each degree of freedom.
    deviation = np.copysign(np.linalg.norm(centred, axis=-1), centred[..., 0]) / np.sqrt(len(root))
    # Noise alone gives a larger group a larger norm. This ratio of chi quantiles makes a null
    # group of any size as likely to pass as one null coefficient is, at the reference k.
    growth = np.sqrt(special.chdtri(len(root), special.chdtrc(1, K**2))) / K
    point = float(np.linalg.norm(root @ single.anchor[index]))
    return np.linalg.norm(fitted, axis=-1) / growth, deviation, point / growth


_BLOCK = 2**21


def correlated_clusters(matrix: Matrix, usable: Array, least: float) -> tuple[list[Array], Array]:
    """The clusters of several columns, by average linkage, and a sign for every column.

    Two clusters can only merge if some pair across them is as correlated as ``least``. So the
    connected parts of that graph are found first, and each is clustered alone.
    """
    p = matrix.shape[1]
    index = np.flatnonzero(usable)
    part = np.arange(p)
    for rows in np.array_split(index, 1 + len(index) * max(matrix.shape) // _BLOCK):
        row, column = np.nonzero((np.abs(matrix.correlations(rows)) >= least) & usable)
        edges = sparse.coo_array((np.ones(len(row)), (part[rows[row]], part[column])), (p, p))
        part = connected_components(edges, directed=False)[1][part]

    clusters = []
    sign = np.ones(p)
    for label in np.flatnonzero(np.bincount(part) > 1):
        members = np.flatnonzero(part == label)
        require_memory(
            3 * len(members) ** 2, "Clustering", "Raise min_correlation, or give groups."
        )
        cosine = matrix.subset(members).correlations(np.arange(len(members)))
        tree = hierarchy.linkage(squareform((1 - np.abs(cosine)).clip(0), checks=False), "average")
        flat = hierarchy.fcluster(tree, 1 - least, "distance")
        for cluster in np.flatnonzero(np.bincount(flat) > 1):
            inside = np.flatnonzero(flat == cluster)
            block = cosine[np.ix_(inside, inside)]
            signs = np.where(block[np.abs(block).sum(axis=1).argmax()] < 0, -1.0, 1.0)
            sign[members[inside]] = signs * signs[0]
            clusters.append(members[inside])
    return clusters, sign
