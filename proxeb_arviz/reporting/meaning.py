"""What an effect means under one model, and how well that model fits, in words."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from .._common.words import in_words, number
from ..data.encoding.curves import curve_names
from ..data.encoding.encoding import Encoding
from ..decisions.effect_table import ALWAYS_KEPT, SELECTED, TREATMENT
from ..decisions.scale import baselines, response_of, scale_of
from ..errors import InputError
from ..model.family.metrics import METRIC_NAMES
from ..prediction.goodness import measures_of_fit
from ..results.fit import Fit
from ..validation.scores import held_out_words

_MOST_FACTORS = 8


def cautions(fit: Fit, shown: set[str]) -> Iterator[str]:
    """Explain those of the ``shown`` coefficients that are not simply for one more unit."""
    encoding = fit.problem.encoding
    yield from _of_factors(encoding, shown)
    yield from _of_formula_terms(encoding, shown)
    yield from _of_compositions(fit, shown)


def _of_factors(encoding: Encoding, shown: set[str]) -> Iterator[str]:
    compared = []
    contrasts = []
    for factor, (baseline, columns) in baselines(encoding).items():
        if shown.isdisjoint(columns):
            continue
        if baseline is None:
            contrasts.append(factor)
        else:
            compared.append(f"{baseline!r} for {factor}")
    if compared:
        levels = in_words(compared, _MOST_FACTORS)
        yield f"A level is compared with its baseline, which is {levels}."
    if contrasts:
        factors = in_words(contrasts)
        yield f"The effects of {factors} are the formula's contrasts, and not its levels."


def _of_formula_terms(encoding: Encoding, shown: set[str]) -> Iterator[str]:
    if encoding.recipe is None:
        return

    def is_shown(term: str) -> bool:
        return not shown.isdisjoint(encoding.factors.get(term, ()))

    products = [[text for _, text in term] for term in encoding.recipe.terms if len(term) > 1]
    if any(is_shown(term) for parts in products for term in (*parts, ":".join(parts))):
        where = "at its average" if encoding.centring else "zero, or at its baseline"
        yield (
            f"An interaction, such as {':'.join(products[0])}, is how much one predictor's effect "
            f"grows with the other. The effect of either alone is where the other is {where}."
        )
    curves = [t for t in encoding.wide_terms if is_shown(t) and t not in encoding.categorical]
    if curves:
        yield f"The columns of {in_words(curves)} make up one curve, and mean nothing one by one."


def curve_remarks(table: pd.DataFrame) -> Iterator[str]:
    """Say which of the predictors that were selected or kept act through a curve."""
    is_curved = matters(table) & is_a_curve(table)
    if is_curved.any():
        yield (
            f"The response follows a curve in {in_words(table.index[is_curved])}. One number "
            "cannot sum up a curve, which may be steep though its quartiles hardly differ, so see "
            "its plot."
        )


def matters(table: pd.DataFrame) -> pd.Series:
    return table["role"].isin((TREATMENT, ALWAYS_KEPT, SELECTED))


def is_a_curve(table: pd.DataFrame) -> pd.Series:
    """Mark the rows of a formula's splines, and of the predictors that are likely to be curved."""
    if "quartiles" not in table:
        return pd.Series(False, table.index)
    return (table["quartiles"] != "") & ~(table["curved"] < 0.5 if "curved" in table else np.False_)


def _of_compositions(fit: Fit, shown: set[str]) -> Iterator[str]:
    if shown & set(fit.problem.encoding.preparation.counts):
        yield (
            "Counts were turned into log proportions, so one unit is a share that is 2.72 times as "
            "large."
        )
    for row in fit.model.support.hard:
        members = fit.names[row != 0]
        if shown & set(members) and len(members) > 1 and not np.ptp(row[row != 0]):
            yield (
                f"The effects of {in_words(members, 3)} have a fixed sum, as in a composition. So "
                "each is relative to the others, and is what follows if it grows at their expense."
            )
            break


def treatment_cautions(fit: Fit) -> Iterator[str]:
    """Say what must hold for the treatment's effect to be causal, and what its score changes."""
    yield (
        "The treatment's effect is causal only if it was randomised, or if everything that affects "
        "both it and the response is among the predictors. In either case, no predictor may be a "
        "consequence of the treatment."
    )
    treatment = fit.problem.treatment
    if treatment is None or treatment.direction is None:
        return
    strength = np.abs(treatment.direction).max(axis=0) * fit.model.design.x_sd
    order = np.argsort(-strength, kind="stable")
    of_curves = {name: x for x in fit.problem.encoding.curves for name in curve_names(x)}
    strongest = fit.names[order[strength[order] > strength.max() / 3]]
    foremost = dict.fromkeys(of_curves.get(name, name) for name in strongest)
    yield (
        f"The treatment depends on other predictors, above all {in_words(foremost, 8)}, so the "
        "model adjusts for its propensity score. That score takes over part of their effects. To "
        "learn which of them matter, fit again with the treatment as an ordinary column."
    )


def what_was_imputed(fit: Fit) -> str:
    """Say which values were imputed, and what that assumes."""
    gaps = fit.problem.gaps
    if gaps is None:
        return ""
    emptiest_first = sorted(gaps.counts, key=lambda name: -gaps.counts[name])
    columns = in_words(f"{name} ({gaps.counts[name]:,})" for name in emptiest_first)
    return (
        f"Missing values were imputed in {columns}. That assumes that they are missing at random: "
        "whether a value is missing may depend on the data that were seen, but not on that value "
        "itself."
    )


def how_well(fit: Fit) -> str:
    """Sentences on how well the model fits its own rows, in plain words and by the usual names."""
    try:
        measures = measures_of_fit(fit)
    except InputError:  # A sliced fit, or another library's, may lack what this needs.
        return ""
    words = "The model " + measures[0].claim.format(response=response_of(fit))
    if fit.model.random.joins_rows:
        words += ", with its random effects"
    if fit.estimate.discounted is not None and fit.estimate.discounted.any():
        words += ", leaving out the rows that it discounts"
    named = in_words(f"{measure.name} is {measure.value:.2f}" for measure in measures)
    return f"The {named}. {words}. That is in sample, so expect less on new data."


def validation_scores(validation: xr.Dataset) -> pd.DataFrame:
    """Each score with its interval as text, by the field's name for it."""
    scores = validation[["score", "lower", "upper"]].reset_coords(drop=True).to_dataframe()
    names = METRIC_NAMES
    if "time" in validation.attrs:
        names = names | {"brier": f"{names['brier']} at time {number(validation.attrs['time'])}"}
    return scores.map(number).replace("nan", "-").rename(index=names)


def how_well_held_out(validation: xr.Dataset) -> str:
    """A sentence on the family's foremost score, and on the calibration slope."""
    scores = validation_scores(validation)
    chosen = dict.fromkeys([scores.index[0], METRIC_NAMES["calibration_slope"]])
    interval = f"{100 * validation.attrs['prob']:g}% interval"
    parts = [
        f"the {name} is {score} ({interval} {lower} to {upper})"
        for name, score, lower, upper in scores[scores.index.isin(chosen)].itertuples()
    ]
    return f"Validated {held_out_words(validation)}, {in_words(parts)}."


def spreads(fit: Fit) -> Iterator[str]:
    """Say how large the random effects are, and how much they explain."""
    random = fit.model.random
    posterior = fit.groups["posterior"]

    def each_source(variable: str, wording: str, text: Callable[[float], str]) -> str:
        parts = []
        for name in random.names:
            draws = posterior[variable].sel(source=name)
            middle, lower, upper = map(text, np.quantile(draws, [0.5, 0.025, 0.975]))
            interval = f" (95% interval {lower} to {upper})"
            parts.append(wording.format(name=name, value=middle) + interval)
        return in_words(parts)

    if not random.names or not {"random_sd", "variance_share"} <= set(posterior):
        return
    sds = each_source("random_sd", "{value} for {name}", number)
    scale = scale_of(fit)
    units = "" if scale.base is None else f", on the scale of a log {scale.heading},"
    yield f"The sd of the random effects{units} is {sds}."
    shares = each_source("variance_share", "{name} explains {value}", "{:.0%}".format)
    sentence = f"Of the variance that the predictors leave, {shares}."
    if random.blocks:
        sentence += " A name such as time|id stands for the slopes on time in the clusters of id."
    elif random.factors:
        sentence += " The share of a factor's clusters is its intraclass correlation."
    yield sentence
