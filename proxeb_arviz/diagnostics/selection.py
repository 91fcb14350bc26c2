"""Checks that the prior and the gates suit the coefficients that they are given."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..advice import use
from ..decisions.gates import Verdict
from ..errors import listing
from ..model.quadratic import Data
from ..results.stored import Stored
from .finding import Finding

_MOST_EFFECTS = 40


def uneven_threshold(stored: Stored, chosen: Verdict, k: float) -> Iterator[Finding]:
    """The threshold counts median sds, which misjudges a coefficient whose own sd is far off."""
    gated = stored.constants["penalized"].values & ~stored.constants["fixed"].values
    names, usual = np.array(stored.names), np.median(chosen.sd[gated])
    loose = np.flatnonzero(gated & chosen.selected & (chosen.sd > 2 * usual))
    positive = np.mean(stored.beta.variable[:, :, loose].values > 0, axis=(0, 1))
    if len(unsure := loose[np.minimum(positive, 1 - positive) > 0.025]):
        yield Finding(
            "threshold",
            f"One threshold does not suit these coefficients: {listing(names[unsure])} passed it "
            f"with a posterior sd up to {chosen.sd[unsure].max() / usual:.0f} times the median, "
            "and a 95% interval that holds zero. The sign is in doubt, and there may be no effect.",
            "Judge them by their intervals. If they are correlated with others, use "
            + use("select_groups")
            + ".",
        )
    z = np.abs(chosen.mean) / np.where(chosen.sd > 0, chosen.sd, np.inf)
    if len(clear := np.flatnonzero(gated & ~chosen.selected & (z > max(6, 2.4 * k)))):
        yield Finding(
            "threshold",
            f"One threshold does not suit these coefficients: {listing(names[clear])} fell short "
            f"of it, yet up to {z[clear].max():.0f} posterior sds from zero. The threshold is set "
            "by other columns, which are far less well determined.",
            "Judge them by their intervals, or use " + use("select_groups") + ".",
        )


def _clear_effects(data: Data, flat: Array, sigma: float, level: float) -> tuple[Array, Array]:
    """The columns beyond ``level`` standard errors in a forward selection, and their estimates."""
    matrix, norms = data.matrix, np.sqrt(data.matrix.squared_norms)
    basis, taken = np.linalg.qr(matrix.columns(flat))[0], list[int]()
    residual = data.target - basis @ (basis.T @ data.target)
    for _ in range(min(_MOST_EFFECTS, (data.dof - len(flat)) // 4)):
        z = np.abs(matrix.transposed_times(residual)) / norms / sigma
        if z.max() < level - 1:
            break
        taken.append(int(z.argmax()))
        new = matrix.columns(np.array(taken[-1:]))[:, 0]
        new = new - basis @ (basis.T @ new)
        basis = np.column_stack([basis, new / np.linalg.norm(new)])
        residual = residual - basis[:, -1] * (basis[:, -1] @ residual)
    index = np.array([*taken, *flat], int)
    inverse = np.linalg.pinv(matrix.columns(index) / norms[index])[: len(taken)]
    scale = max(sigma, np.sqrt(residual @ residual / (data.dof - len(index))))
    estimate, index = inverse @ data.target, index[: len(taken)]
    clear = np.abs(estimate) > level * scale * np.linalg.norm(inverse, axis=1)
    return index[clear], (estimate / norms[index])[clear]


def hidden_effects(stored: Stored, chosen: Verdict) -> Iterator[Finding]:
    """Among very many columns, one shrinkage is set by the nulls, and flattens the real effects."""
    n, p = int(stored.constants["n_obs"]), len(stored.names)
    if (
        stored.foreign
        or not 20 <= n <= 2 * p
        or stored.settings["prior"]["name"] == "AdaptiveLaplace"
    ):
        return
    problem = stored.problem
    flat, level = np.flatnonzero(~problem.penalty.penalized), np.sqrt(2 * np.log(p)) + 1
    clear, estimate = _clear_effects(problem.data, flat, stored.sigma, level)
    clear = problem.placement.columns[clear]
    missed = ~chosen.selected[clear] & (
        np.abs(estimate) > np.abs(chosen.mean[clear]) + 3 * chosen.sd[clear]
    )
    if missed.sum() > len(clear) / 2:
        names = np.array(stored.names)[clear[missed]]
        yield Finding(
            "wide",
            f"This prior cannot see sparse effects among {p:,} columns and {n:,} rows. Least "
            f"squares on a few columns finds {listing(names, 5)} clearly, "
            "but one global shrinkage leaves them unselected, with intervals far too near zero.",
            "Use " + use(prior="adaptive") + ".",
        )
