"""ArviZ's summary table, with the decision beside it."""

from typing import Literal

import numpy as np
import pandas as pd

from .._common import checks
from .._common.defaults import PI_STAR, K
from .._common.types import Anchor, Container, PerColumn
from ..mcmc_stats import statistics
from ..results.centred import has_centred, without_centred
from ..results.draws import SAMPLE_DIMS, blocks, with_sample_dims
from ..results.groups import groups_of
from .gates import one_setting
from .scaled_draws import anchored, effects_of
from .select import chosen_rule


def summary(
    idata: Container,
    k: float = K,
    pi_star: float = PI_STAR,
    *,
    fdr: float | None = None,
    cost_ratio: float | None = None,
    ci_prob: float | None = None,
    ci_kind: Literal["hdi", "eti"] | None = None,
    round_to: int | None = None,
    var_name: str | None = None,
    beta_map: PerColumn | None = None,
    anchor: Anchor = "map",
    coef_scale: PerColumn | None = None,
) -> pd.DataFrame:
    """A row for each coefficient: ``az.summary``'s columns, then the decision.

    The added columns are ``map``, ``activation``, ``decision_distance`` and ``selected``. With
    an error rate, ``median``, ``inclusion`` and ``false_sign_rate`` replace the first two. A fit
    with random effects ends with a row for each source's ``variance_share``.

    The interval follows ArviZ, so it is 94% under 0.23 and 89% under 1.x, and a ratio appears as
    its logarithm. For 95% intervals and ratios, as a paper gives them, use ``effects``.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    k : float
        The threshold, in median posterior sds.
    pi_star : float
        The probability of reaching the threshold that selection needs.
    fdr : float, optional
        The false discovery rate, in place of the gates. It needs draws with exact zeros, and
        for a ``SpikeSlab`` fit it is 0.05 by default.
    cost_ratio : float, optional
        The cost of a false inclusion over that of a false exclusion, in place of ``pi_star``.
    ci_prob : float, optional
        The interval's probability. The default is ArviZ's, which differs between its
        generations.
    ci_kind : {"hdi", "eti"}, optional
        The shortest interval, or the equal-tailed one. The default is ArviZ's.
    round_to : int, optional
        Decimals to keep. By default nothing is rounded, since coefficients can be tiny.
    var_name : str, optional
        The coefficient vector of another library's posterior.
    beta_map : mapping or sequence, optional
        The MAP of another library's posterior, by name or position.
    anchor : {"map", "median"}
        The point estimate that must reach the threshold.
    coef_scale : mapping or sequence, optional
        The columns' sds, if another library's fit did not standardise them.

    Returns
    -------
    pandas.DataFrame
        It is indexed by the coefficients' names.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.summary(idata).query("selected").index.tolist()
    ['bmi', 'bp', 's5']
    """
    ci_prob = None if ci_prob is None else checks.fraction("ci_prob", ci_prob)
    checks.choice("ci_kind", ci_kind, (None, "hdi", "eti"))
    effects = effects_of(idata, var_name, beta_map, anchor, coef_scale)
    rule = chosen_rule(effects, k, pi_star, cost_ratio, fdr)
    decision = one_setting(rule.decide(effects), "summary")
    if has_centred(groups_of(idata)):  # The statistics are ArviZ's, of beta as it stands.
        effects = effects_of(without_centred(idata), var_name, beta_map, anchor, coef_scale)

    parts = [statistics.summary(values, ci_prob, ci_kind) for _, values in blocks(effects.draws)]
    table = pd.concat(parts)
    table.index = pd.Index(decision["coef"].values, name="coef")
    measures = [name for name in (rule.probability, "false_sign_rate") if name in decision]
    if rule.exact_zeros:
        effects = anchored(effects, "median")
        anchor = "median"
    table[anchor] = effects.anchor / effects.scale
    for column in (*measures, "decision_distance", "selected"):
        table[column] = decision[column].values
    shares = with_sample_dims(groups_of(idata)["posterior"]).get("variance_share")
    if shares is not None and "source" in shares.dims and var_name in (None, "beta"):
        values = shares.transpose(*SAMPLE_DIMS, "source").values
        rows = statistics.summary(values, ci_prob, ci_kind).assign(selected=False)
        rows.index = pd.Index(
            [f"variance_share[{n}]" for n in shares["source"].values], name="coef"
        )
        if rule.exact_zeros:
            rows["median"] = np.median(values, axis=(0, 1))
        table = pd.concat([table, rows])
    return table if round_to is None else table.round(checks.count("round_to", round_to, 0))
