"""What an effect is measured in, and what a factor's levels are compared with."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.types import Array
from .._common.words import number
from ..data.encoding.encoding import Encoding
from ..results.fit import Fit

_BASES = {"": np.e, "2": 2.0, "10": 10.0}


class Scale(NamedTuple):
    """How effects are shown: as they are, or as this ``base`` to their power."""

    heading: str
    base: float | None
    sentence: str

    def shown(self, effects: Array) -> Array:
        if self.base is None:
            return effects
        with np.errstate(over="ignore"):
            return self.base**effects

    def as_text(self, shown: pd.DataFrame) -> pd.DataFrame:
        """Format rows of effects. Each row of ratios has enough digits to tell it from 1."""
        if self.base is None:
            return shown.map(number)
        texts = [_ratios_as_text(row) for row in shown.to_numpy()]
        return pd.DataFrame(texts, shown.index, shown.columns)


def _ratios_as_text(ratios: Array) -> list[str]:
    farthest = np.abs(ratios - 1).max()
    if 0 < farthest < 0.1:
        decimals = 1 - int(np.floor(np.log10(farthest)))
        return [f"{ratio:.{decimals}f}" for ratio in ratios]
    return [f"{ratio:.2f}" if 0.1 <= ratio < 10 else number(ratio) for ratio in ratios]


def response_of(fit: Fit | None) -> str:
    """The response's name."""
    titles = {} if fit is None else fit.problem.encoding.titles
    return titles.get("y", "the response")


def mean_words(fit: Fit, time: float | None, shorten: Callable[[str], str] = str) -> str:
    """What a contrast's mean is, to follow "the". A survival fit's is a risk by some ``time``."""
    family, response = fit.model.likelihood, shorten(response_of(fit))
    if time is not None:
        return f"risk of the event by time {time:g}"
    if family.categories:
        return f"probability of each level of {response}"
    return family.prediction_words(response).removeprefix("the ")


def scale_of(fit: Fit | None) -> Scale:
    y = response_of(fit)
    has_curves = fit is not None and fit.problem.encoding.curved
    or_quartiles = " or for the two values given," if has_curves else ""
    each = f"one more unit of its predictor,{or_quartiles} with the others held fixed"
    if fit is not None and fit.model.likelihood.link.gives_ratios:
        family = fit.model.likelihood
        within = " and within a cluster" if fit.model.random.factors else ""
        sentence = f"Each {family.ratio_words} multiplies {family.outcome(y)} for {each}{within}."
        return Scale(family.ratio_words, np.e, sentence)
    if fit is not None and fit.problem.summaries is not None:
        y, each = "the trait, in its standard deviations,", "one standard deviation of its variant"
    logged = re.fullmatch(r"(?:np\.|numpy\.)?log(|2|10)\(([^()]+)\)", y)
    if logged and fit is not None and fit.problem.encoding.recipe:
        words = f"The response is {y}, so each ratio multiplies a typical {logged[2]} for {each}."
        return Scale("ratio", _BASES[logged[1]], words)
    return Scale("effect", None, f"Each effect is the change in {y} for {each}.")


def baselines(encoding: Encoding) -> dict[str, tuple[str | None, list[str]]]:
    """Give each factor's baseline, which is the one level without a column, and its columns.

    The baseline is None if several levels have no column, as under other contrasts.
    """
    levels = encoding.recipe.categories if encoding.recipe else encoding.levels
    found = {}
    for factor in levels:
        indicators = [name for name in encoding.names if f":{factor}[" in f":{name}"]
        marks = [str(level) for level in levels[factor]]
        absent = [m for m in marks if not any(f"[{m}]" in n or f"[T.{m}]" in n for n in indicators)]
        if absent:
            found[factor] = absent[0] if len(absent) == 1 else None, indicators
    return found
