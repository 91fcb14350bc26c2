"""How well the chains mixed: at their worst, and along chosen directions."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._common import checks
from .._common.types import Array, Combinations, Container
from ..data.columns.column_index import ColumnIndex, by_name
from ..errors import InputError
from ..inference.geometry import Geometry
from ..mcmc_stats import statistics
from ..model.family.estimation import Scalars
from ..results.container import fit_if_ours, read_fit
from ..results.draws import coefficient_draws, count_true, each, project

RHAT_LIMIT, ESS_FLOOR = 1.01, 400
_OFTEN = 0.1


class Mixing(NamedTuple):
    rhat: float
    rhat_at: str
    ess: float  # The smaller of bulk and tail.
    ess_at: str

    @property
    def poor(self) -> bool:
        return not (self.rhat <= RHAT_LIMIT and self.ess >= ESS_FLOOR)


def often_included(draws: xr.DataArray) -> Array:
    """The columns that some chain leaves at zero seldom enough for their mixing to be judged."""
    most = each(draws, lambda x: count_true(x != 0).max(axis=0), wide=True)
    return most >= _OFTEN * draws.shape[1]


def worst_mixing(
    draws: xr.DataArray,
    varying: Array,
    shortlist: int,
    scalars: Scalars | None = None,
) -> Mixing:
    """ArviZ's worst R-hat and ESS, over some coefficients and any scalars that are not constant.

    Ranking every coefficient's draws can take longer than sampling them. So cheap versions of the
    same statistics pick a shortlist for each, and ArviZ judges those.
    """
    index = np.flatnonzero(varying)
    if len(index) > 4 * shortlist:
        few = len(index) < len(varying) / 4
        suspicion = (
            each(draws[..., index], _suspicion) if few else each(draws, _suspicion)[:, index]
        )
        index = index[np.unique(np.argsort(-suspicion, axis=1)[:, :shortlist])]
    moving = {name: x[..., None] for name, x in (scalars or {}).items() if np.ptp(x) > 0}
    names = [*draws["coef"].values[index].tolist(), *moving]
    if not names:
        return Mixing(1.0, "", np.inf, "")
    values = np.concatenate([draws.variable[:, :, index].values, *moving.values()], axis=-1)
    # ArviZ gives a constant chain full marks, though it is stuck. A count may well be constant.
    stuck = (np.ptp(values, axis=1) == 0).any(axis=0) & (np.arange(len(names)) < len(index))
    if not np.isfinite(values).all():
        raise InputError("The draws hold NaN or infinity.")
    rhat, ess = statistics.mixing(values)
    rhat = np.where(stuck, np.inf, np.nan_to_num(rhat, nan=1.0, posinf=np.inf))
    ess = np.where(stuck, 0.0, ess)
    return Mixing(rhat.max(), names[rhat.argmax()], ess.min(), names[ess.argmin()])


def _suspicion(values: Array) -> Array:
    """The share of variance between half chains and between batches, in location and in spread."""
    chains, length, p = values.shape
    size = max(1, length // 40)
    per_half = length // (2 * size)
    series = values[:, : 2 * per_half * size].reshape(2 * chains, per_half, size, p)
    average = np.full(size, 1 / size)
    squares = np.zeros(p)
    location = average @ series
    centre = location.mean(axis=(0, 1))
    spread = np.empty(location.shape)
    for half, out in zip(series, spread, strict=True):  # One at a time stays in the cache.
        distance = half - centre
        squares += np.einsum("bdj,bdj->j", distance, distance)
        out[:] = average @ np.abs(distance, out=distance)
    shares = []
    for means in (location - centre, spread):
        total = squares / series[..., 0].size - means.mean(axis=(0, 1)) ** 2
        for between in (means.mean(axis=1).var(axis=0), means.var(axis=(0, 1))):
            shares.append(np.divide(between, total, out=np.full(p, np.inf), where=total > 0))
    return np.array(shares)


def directional_ess(
    idata: Container,
    directions: Combinations | None = None,
    *,
    method: Literal["mean", "bulk", "tail", "sd"] = "mean",
    var_name: str | None = None,
) -> xr.DataArray:
    """The effective sample size of the draws' projections.

    A chain can look fine coordinate by coordinate and crawl along a weak direction.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    directions : optional
        Linear combinations of beta, in its own units: ``{"name": direction}``, a DataFrame or array
        of rows, or a single one. Each is a vector, or a mapping by column name. The default is
        ``weak`` and ``strong``, the least and most curved directions tangent to all constraints;
        ``median_coordinate`` and ``min_coordinate``; and each soft constraint's normal, ``soft_0``
        and so on.
    method : {"mean", "bulk", "tail", "sd"}
        The paper's is "mean".
    var_name : str, optional
        The coefficient vector of another library's posterior.

    Returns
    -------
    xarray.DataArray
        The effective sample size along ``direction``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> ess = pe.directional_ess(idata, {"contrast": {"s1": 1, "s2": -1}})
    >>> bool(ess.sel(direction="contrast") > 400)
    True
    """
    checks.choice("method", method, ("mean", "bulk", "tail", "sd"))

    def ess(values: Array) -> Array:
        return np.where(np.ptp(values, axis=(0, 1)) > 0, statistics.ess(values, method), 0.0)

    fit = read_fit(idata) if directions is None else fit_if_ours(idata, var_name)
    draws = coefficient_draws(fit.groups["posterior"] if fit else idata, var_name)
    if fit and directions is None:
        design, soft = fit.model.design, fit.model.support.soft
        geometry = Geometry(fit.whitened().model.posterior.approximated_at(fit.mode))
        extremes = geometry.extreme_directions(fit.mode)
        of_beta = [design.placement.spread(direction) * design.scale for direction in extremes]
        along = ess(project(draws, np.array([*of_beta, *soft])))
        judged = ~fit.constant & often_included(draws)
        coordinates = each(draws, ess)[judged if judged.any() else ~fit.constant]
        values = [*along[:2], np.median(coordinates), coordinates.min(), *along[2:]]
        names = ["weak", "strong", "median_coordinate", "min_coordinate"]
        names += [f"soft_{row}" for row in range(len(soft))]
    else:
        index = fit.problem.index if fit else ColumnIndex(list(draws["coef"].values), {})
        names, rows = _named_directions(directions, index)
        values = list(ess(project(draws, rows)))
    return xr.DataArray(values, {"direction": names}, "direction", "ess", {"method": method})


def _named_directions(given: Any, index: ColumnIndex) -> tuple[list[str], Array]:
    mapping = by_name(given)
    if mapping and all(by_name(v) is not None or np.ndim(v) > 0 for v in mapping.values()):
        names = list(map(str, mapping))
        rows = np.array([index.vector(v, 0.0, f"Direction {k!r}") for k, v in mapping.items()])
    else:
        rows = index.matrix(given, 0.0, "directions")
        given = given.to_pandas() if isinstance(given, xr.DataArray) else given
        labels = given.index if isinstance(given, pd.DataFrame) else range(len(rows))
        names = [x if isinstance(x, str) else f"direction_{x}" for x in labels]
    if not rows.any(axis=1).all():
        raise InputError("A direction cannot be all zeros.")
    return names, rows
