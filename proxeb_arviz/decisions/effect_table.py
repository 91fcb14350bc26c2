"""``effects``: the table of estimates for a paper."""

import numpy as np
import pandas as pd
import xarray as xr

from .._common import checks
from .._common.defaults import PI_STAR, K
from .._common.types import Anchor, Array, Container, PerColumn
from .._common.words import in_words
from ..data.encoding.curves import curve_names
from ..results.container import fit_if_ours
from ..results.draws import blocks
from ..results.fit import Fit
from ..results.random_effects import stored
from .curve_rows import CurveRow, curve_rows, row_names
from .gates import one_setting
from .rates import sign_shares
from .scale import baselines, scale_of
from .scaled_draws import Effects, Rule, effects_of, fitted_effects
from .select import chosen_rule
from .sets import NO_SET, find_sets
from .unshrunk import laplace_rates, unshrunk_draws, unshrunk_quantiles

TREATMENT = "treatment"
ALWAYS_KEPT = "always kept"
SELECTED = "selected"
NOT_SELECTED = "not selected"
_ROLES = (TREATMENT, ALWAYS_KEPT, SELECTED, NOT_SELECTED, "fixed at zero")
_STRONGEST = ["shrunk", "activation", "inclusion", "r_hat", "selected", "folds"]
ESTIMATES = ["estimate", "lower", "upper"]


def effects(
    idata: Container,
    prob: float = 0.95,
    *,
    shrunk: bool = False,
    k: float = K,
    pi_star: float = PI_STAR,
    fdr: float | None = None,
    var_name: str | None = None,
    beta_map: PerColumn | None = None,
    anchor: Anchor = "map",
    coef_scale: PerColumn | None = None,
) -> pd.DataFrame:
    """The table for a paper: each effect with its interval, as a ratio where the family has them.

    An effect is for one unit of its predictor. A Laplace prior pulls it towards zero, so that its
    posterior interval would miss too often, and that pull is taken out. Under another prior, or a
    bound, the numbers are the posterior's own, and are marked as ``shrunk``. An effect includes its
    column's background, if the fit has one.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    prob : float
        The intervals' probability.
    shrunk : bool
        Give the posterior's own medians and equal-tailed intervals, whatever the prior is.
    k, pi_star, fdr : float
        The rule that selects, as for ``select``.
    var_name, beta_map, anchor, coef_scale : optional
        What the rule needs of another library's posterior, as for ``select``. Its effects are
        ratios only after ``align``, which tells it the family.

    Returns
    -------
    pandas.DataFrame
        It is indexed by ``coef``, with any treatment first. ``estimate`` has the interval
        ``lower`` to ``upper``, and ``measure`` says what they are, such as "odds ratio".
        ``shrunk`` says whether a prior still pulls them towards no effect.
        ``role`` is "treatment", "always kept", "selected", "not selected" or
        "fixed at zero". ``baseline`` is the level that a factor's column is compared with.

        The evidence follows. ``sign_probability`` is the probability of the likelier sign.
        ``activation``, or under an error rate ``inclusion``, is what the rule selects by, and is
        empty where nothing was in question. A fit with exact zeros adds the number of each
        predictor's ``credible_set``, if it is in one.

        A curve, a spline or a polynomial has one row, which compares the two ``quartiles`` of its
        column. After ``curves=``, ``curved`` is the probability that the effect is not a line.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes(scaled=False)
    >>> table = pe.effects(pe.fit(X, y > 140, family="bernoulli", random_seed=1))
    >>> table.loc["bmi", ["measure", "role"]].tolist()
    ['odds ratio', 'selected']
    >>> bool(table.loc["bmi", "lower"] > 1)
    True
    """
    prob = checks.fraction("prob", prob)
    found = effects_of(idata, var_name, beta_map, anchor, coef_scale)
    rule = chosen_rule(found, k, pi_star, fdr=fdr)
    decision = one_setting(rule.decide(found), "effects")
    fit = fit_if_ours(idata, var_name)
    table = effect_table(fit, found, rule, decision, prob, checks.flag("shrunk", shrunk))
    if fit is not None and rule.exact_zeros:
        table["credible_set"] = _set_numbers(fit)
    table = with_curve_rows(table, curve_rows(fit), fit, prob, shrunk)
    return table.iloc[np.argsort(table["role"] != TREATMENT, kind="stable")]


def effect_table(
    fit: Fit | None,
    found: Effects,
    rule: Rule,
    decision: xr.Dataset,
    prob: float,
    shrunk: bool = False,
) -> pd.DataFrame:
    """A row for each coefficient, in the order of the draws."""
    names = pd.Index(found.draws["coef"].values, name="coef")
    scale = scale_of(fit)
    tail = (1 - prob) / 2
    whole = _with_background(fit, found)
    parts = [np.quantile(x, [0.5, tail, 1 - tail], axis=(0, 1)) for _, x in blocks(whole.draws)]
    quantiles = np.hstack(parts)
    is_shrunk = found.gated
    if fit is not None and not shrunk:
        fitted_order = pd.Index(fit.names)
        as_fitted = quantiles[:, names.get_indexer(fitted_order)]
        as_given = fitted_order.get_indexer(names)
        quantiles = unshrunk_quantiles(fit, as_fitted, prob)[:, as_given]
        is_shrunk = found.gated & (laplace_rates(fit)[as_given] == 0)
    estimate, lower, upper = scale.shown(quantiles)
    columns = {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "measure": scale.heading,
        "role": _roles(fit, found, decision),
        "baseline": _baseline_of_columns(fit).reindex(names, fill_value=""),
        "shrunk": is_shrunk,
        "sign_probability": np.maximum(*sign_shares(whole)),
        rule.probability: np.where(found.gated, decision[rule.probability], np.nan),
    }
    return pd.DataFrame(columns, names)


def with_curve_rows(
    table: pd.DataFrame,
    rows: dict[str, CurveRow],
    fit: Fit | None,
    prob: float,
    shrunk: bool = False,
) -> pd.DataFrame:
    """Put one row in place of each curve's, which has the strongest evidence of any of them."""
    if fit is None or not rows:
        return table
    whole = _with_background(fit, fitted_effects(fit)).draws
    tail = (1 - prob) / 2
    names = row_names(table.index, rows)
    brief = table[~names.duplicated()].set_axis(pd.Index(names.unique(), object, name="coef"))
    brief.insert(brief.columns.get_loc("baseline") + 1, "quartiles", "")
    for name, row in rows.items():
        members = table.loc[row.members]
        columns = pd.Index(fit.names).get_indexer(members.index)
        draws = whole.values[..., columns]
        if not shrunk:
            draws = draws + unshrunk_draws(fit, columns, True) - fit.beta.values[..., columns]
        effect = draws @ row.weights
        brief.loc[name, ESTIMATES] = scale_of(fit).shown(np.quantile(effect, [0.5, tail, 1 - tail]))
        brief.loc[name, "quartiles"] = row.comparison
        brief.loc[name, "sign_probability"] = max(np.mean(effect > 0), np.mean(effect < 0))
        brief.loc[name, "role"] = min(members["role"], key=_ROLES.index)
        for measure in table.columns.intersection(_STRONGEST):
            brief.loc[name, measure] = members[measure].max()
        if "map" in table:
            brief.loc[name, "map"] = scale_of(fit).shown(fit.estimate.beta[columns] @ row.weights)
        if row.column in fit.problem.encoding.curves:
            brief.loc[name, "curved"] = np.mean(
                fit.beta.sel(coef=curve_names(row.column)[0]) != 0
            ).item()
    return brief


def _with_background(fit: Fit | None, found: Effects) -> Effects:
    """A column's effect is the part that stands out, which is selected, plus any background."""
    if fit is None or fit.foreign or not fit.model.random.background:
        return found
    background = stored(fit.model, fit.groups["posterior"], "background")
    return found._replace(draws=found.draws + background)


def _roles(fit: Fit | None, found: Effects, decision: xr.Dataset) -> Array:
    treatment = None if fit is None or fit.foreign else fit.problem.treatment
    holds = {
        TREATMENT: found.draws.indexes["coef"].isin(treatment.names if treatment else []),
        ALWAYS_KEPT: found.forced,
        SELECTED: decision["selected"].values,
        NOT_SELECTED: found.gated,
    }
    return np.select(list(holds.values()), list(holds), "fixed at zero")


def _baseline_of_columns(fit: Fit | None) -> pd.Series:
    """The baseline of each column that stands for one level of one factor."""
    levels = dict[str, str]()
    factors = {} if fit is None else baselines(fit.problem.encoding)
    for factor, (level, columns) in factors.items():
        alone = [name for name in columns if name.startswith(f"{factor}[") and "]:" not in name]
        levels |= dict.fromkeys(alone, level or "")
    return pd.Series(levels, dtype=str)


def _set_numbers(fit: Fit) -> pd.Series:
    membership = find_sets(fitted_effects(fit), fit.model.design)["membership"].to_series()
    return membership.astype("Int64").mask(membership == NO_SET)


def estimate_words(table: pd.DataFrame, prob: float) -> str:
    """Say what a table's estimates and intervals are, and whether they are shrunk."""
    words = _shrinkage_words(table, prob)
    if "quartiles" in table:
        curves = in_words(table.index[table["quartiles"] != ""], 5)
        words += f" For {curves}, it compares the upper quartile with the lower, and not one unit."
    return words


def _shrinkage_words(table: pd.DataFrame, prob: float) -> str:
    was_penalised = table["role"].isin((SELECTED, NOT_SELECTED))
    shrunk = table.index[table["shrunk"]]
    interval = f"{100 * prob:g}% interval"
    if len(shrunk) >= was_penalised.sum():
        words = f"Each estimate is a posterior median, with its {interval}."
        if len(shrunk):
            words += " Those that were open to selection are shrunk towards no effect."
        return words
    words = f"Each estimate and its {interval} have the prior's pull towards no effect taken out."
    if len(shrunk):
        words += f" That cannot be done for {in_words(shrunk, 5)}, so those numbers are shrunk."
    return words
