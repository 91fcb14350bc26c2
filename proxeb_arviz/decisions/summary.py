"""ArviZ's summary table, with the decision beside it."""

from typing import Any

import pandas as pd

from .. import _checks
from .._defaults import PI_STAR, K
from .._types import Container
from ..results import compat
from ..results.draws import blocks
from .effects import effects_of
from .gates import apply_gates, decision_grid, one_setting


def summary(
    idata: Container,
    k: float = K,
    pi_star: float = PI_STAR,
    *,
    cost_ratio: float | None = None,
    ci_prob: float | None = None,
    ci_kind: str | None = None,
    round_to: int | None = None,
    var_name: str | None = None,
    beta_map: Any = None,
    anchor: str = "map",
    coef_scale: Any = None,
) -> pd.DataFrame:
    """A row for each coefficient: ``az.summary``'s columns, then the decision.

    The added columns are ``map``, ``activation``, ``decision_distance`` and ``selected``.

    Parameters
    ----------
    ci_prob, ci_kind : float and {"hdi", "eti"}, optional
        The interval. The defaults are ArviZ's, which differ between its generations.
    round_to : int, optional
        Decimals to keep. By default nothing is rounded, since coefficients can be tiny.

    The other arguments are those of ``select``.
    """
    ci_prob = None if ci_prob is None else _checks.fraction("ci_prob", ci_prob)
    _checks.choice("ci_kind", ci_kind, (None, "hdi", "eti"))
    effects = effects_of(idata, var_name, beta_map, anchor, coef_scale)
    decision = one_setting(apply_gates(effects, *decision_grid(k, pi_star, cost_ratio)), "summary")
    table = pd.concat(
        [compat.summary(values, ci_prob, ci_kind) for _, values in blocks(effects.draws)]
    )
    table.index = pd.Index(decision["coef"].values, name="coef")
    table["map" if anchor == "map" else "median"] = effects.anchor / effects.scale
    for column in ("activation", "decision_distance", "selected"):
        table[column] = decision[column].values
    return table if round_to is None else table.round(_checks.count("round_to", round_to, 0))
