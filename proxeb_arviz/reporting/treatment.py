"""A treatment's effect in words: on average, in each subgroup, and on the scale of the response."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common.types import Array
from .._common.words import in_words, number
from ..contrasts.contrast import Question
from ..decisions.scale import Scale, mean_words, response_of, scale_of
from ..errors import InputError
from ..results.fit import Fit

_QUANTILES = (0.5, 0.025, 0.975)
_MOST_CROSSED = 3  # Columns whose subgroups are given.
_MOST_SUBGROUPS = 12
_MOST_LEVELS = 6  # Of a treatment, each of which is given in every subgroup.


def _with_interval(draws: Array, scale: Scale) -> str:
    shown = scale.shown(np.quantile(draws, _QUANTILES))
    estimate, lower, upper = scale.as_text(pd.DataFrame([shown])).iloc[0]
    return f"{estimate} (95% interval {lower} to {upper})"


def _as_text(label: Any) -> str:
    return label if isinstance(label, str) else number(label)


@dataclass(frozen=True)
class TreatmentEffect:
    """The effect of one column of the table, from which some of the treated columns are made."""

    fit: Fit
    question: Question

    @classmethod
    def all_of(cls, fit: Fit, treated: list[str]) -> list["TreatmentEffect"]:
        """List the effects of the ``treated`` coefficients' columns, if the fit holds its rows."""
        sources = (fit.problem.encoding.sources[name] for name in treated)
        try:
            columns = dict.fromkeys(min(made_from) for made_from in sources if len(made_from) == 1)
            return [cls(fit, Question.of(fit, column)) for column in columns]
        except InputError:
            return []

    @property
    def column(self) -> str:
        return self.question.setting.column

    @property
    def coefficients(self) -> list[str]:
        return self.fit.problem.encoding.own_terms[self.column]

    @cached_property
    def crossed(self) -> list[str]:
        """The columns that it is crossed with, from the one that changes its effect the most."""
        sizes = np.abs(self.fit.beta.values.mean(axis=(0, 1))) * self.fit.model.design.x_sd
        sources = self.fit.problem.encoding.sources
        terms = (sources[name] for name in self.fit.names[np.argsort(-sizes, kind="stable")])
        others = (
            other for made_from in terms if self.column in made_from for other in sorted(made_from)
        )
        return [other for other in dict.fromkeys(others) if other != self.column]

    @property
    def needs_an_average(self) -> bool:
        """Whether no coefficient is its effect, because it is crossed or has a curve."""
        is_curved = len(self.coefficients) > 1
        return bool(self.crossed) or (is_curved and not self.question.setting.is_factor)

    @property
    def _comparisons(self) -> list[str]:
        first, *later = map(_as_text, self.question.setting.labels)
        return [f"{label} against {first}" for label in later]

    @staticmethod
    def _effects(question: Question) -> Array:
        """Each later value's effect on the linear predictor: (chain, draw, value, subgroup)."""
        averages = question.linear_averages()
        return averages[:, :, 1:] - averages[:, :, :1]

    def headlines(self) -> Iterator[str]:
        scale = scale_of(self.fit)
        effects = self._effects(self.question)
        for k, comparison in enumerate(self._comparisons):
            yield (
                f"The average {scale.heading} of the treatment {self.column}, {comparison}, is "
                f"{_with_interval(effects[:, :, k], scale)}."
            )

    def remarks(self) -> Iterator[str]:
        if self.crossed:
            yield (
                f"That compares {response_of(self.fit)} between rows that differ only in "
                f"{self.column}, and is averaged over their {in_words(self.crossed)}."
            )
        for other in self.crossed[:_MOST_CROSSED]:
            yield from self._of_subgroups(other)
        yield from self._on_the_response_s_scale()

    def _of_subgroups(self, other: str) -> Iterator[str]:
        if len(self.fit.problem.encoding.levels.get(other, ())) > _MOST_SUBGROUPS:
            return
        scale = scale_of(self.fit)
        question = self.question.within(other)
        effects = self._effects(question)
        labels = list(map(_as_text, question.subgroups))
        for k, comparison in enumerate(self._comparisons[:_MOST_LEVELS]):
            parts = [
                f"{_with_interval(effects[:, :, k, g], scale)} where {other} is {label}"
                for g, label in enumerate(labels)
            ]
            yield f"The {scale.heading} of {comparison} is {in_words(parts)}."
            if self._is_an_occasion(other):
                change = _with_interval(effects[:, :, k, -1] - effects[:, :, k, 0], scale)
                yield (
                    f"Each cluster keeps one {self.column} while its {other} changes. If the "
                    f"treatment began after {other} was {labels[0]}, its effect is not the average "
                    f"above. It is the difference between the groups in their change from "
                    f"{labels[0]} to {labels[-1]}, which is "
                    f"{'' if scale.base is None else 'a ratio of '}{change}."
                )

    def _is_an_occasion(self, other: str) -> bool:
        """Whether a column changes within clusters that each have one treatment, as time does."""
        population, columns = self.question.population, self.fit.problem.encoding.columns
        frame = pd.DataFrame({k: population.values(columns.index(k)) for k in (self.column, other)})
        for codes in self.fit.model.random.clusterings.values():
            varies = (frame.groupby(codes).nunique() > 1).mean()
            if varies[self.column] == 0 and varies[other] > 0.5:
                return True
        return False

    def _on_the_response_s_scale(self) -> Iterator[str]:
        """A ratio does not say how much the risk or the count changes."""
        family = self.fit.model.likelihood
        if family.link.is_identity or family.categories:
            return
        try:
            found = self.question.averages(None, with_area=False)
        except InputError:  # Matched sets show no risk.
            return
        means = found["mean"].values
        what = mean_words(self.fit, found.attrs.get("time"))
        labels = list(map(_as_text, self.question.setting.labels))
        plain = Scale("difference", None, "")
        for k, label in enumerate(labels[1 : 1 + _MOST_LEVELS], 1):
            yield (
                f"On average, the {what} would be {number(np.median(means[..., 0]))} if "
                f"{self.column} were {labels[0]} in every row, and "
                f"{number(np.median(means[..., k]))} if it were {label}. The difference is "
                f"{_with_interval(means[..., k] - means[..., 0], plain)}."
            )
