"""Which predictors matter, and how sure one can be, as sentences and one small table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .._common.defaults import PI_STAR, K
from .._common.types import Container
from .._common.words import in_words, number
from ..decisions.effects import Effects, Rule, effects_of
from ..decisions.gates import one_setting, unresolved
from ..decisions.rule import chosen_rule
from ..decisions.scale import Scale, response_of, scale_of
from ..decisions.sets import credible_sets
from ..decisions.summary import summary
from ..diagnostics.diagnose import all_doubts
from ..diagnostics.finding import Doubt
from ..results.compat import groups_of
from ..results.container import read_fit
from ..results.draws import is_ours
from ..results.fit import Fit
from .meaning import cautions, how_well, treatment_cautions, what_was_imputed

#: What each column of the table means. A table has one of the last two pairs.
MEANINGS = {
    "mean": "the posterior mean of the effect",
    "sd": "its standard deviation",
    "lower": "the lower end of its 95% interval",
    "upper": "the upper end",
    "map": "the most probable value, where zero drops the predictor",
    "activation": "the probability that the effect passes the threshold",
    "median": "the posterior median",
    "inclusion": "the probability that the effect is not zero",
    "r_hat": "under 1.01 if the chains agree",
}


ALWAYS_KEPT = "always kept"
_MOST_SETS = 10


def _ratio(log: float, largest: float) -> str:
    """Format exp(log), with enough digits to tell the ``largest`` logarithm from zero."""
    if not 0 < largest < 0.1:
        return number(np.exp(min(log, 700)))
    return f"{np.exp(log):.{1 - int(np.floor(np.log10(largest)))}f}"


def _sure(probability: float) -> str:
    return "over 0.99" if probability > 0.99 else f"{probability:.2f}"


@dataclass(frozen=True)
class Answer:
    idata: Container
    k: float = K
    pi_star: float = PI_STAR
    fdr: float | None = None

    @cached_property
    def fit(self) -> Fit | None:
        return read_fit(self.idata) if is_ours(groups_of(self.idata)) else None

    @cached_property
    def effects(self) -> Effects:
        return effects_of(self.idata)

    @cached_property
    def rule(self) -> Rule:
        return chosen_rule(self.effects, self.k, self.pi_star, fdr=self.fdr)

    @cached_property
    def decision(self) -> xr.Dataset:
        return one_setting(self.rule.decide(self.effects), "This")

    @cached_property
    def _summary(self) -> pd.DataFrame:
        full = summary(self.idata, self.k, self.pi_star, fdr=self.fdr, ci_prob=0.95, ci_kind="eti")
        ends = [name for name in full if name.startswith("eti")]
        full = full.rename(columns=dict(zip(ends, ("lower", "upper"), strict=True)))
        return full[[*(name for name in MEANINGS if name in full), "selected"]]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each coefficient."""
        return self._summary.iloc[: len(self.effects.roles)]

    @property
    def shares(self) -> str:
        """How much the random effects explain, if there are any."""
        rows = self._summary.iloc[len(self.table) :]
        parts = [
            f"{name.partition('[')[2][:-1]} explains {row['mean']:.0%} (95% interval "
            f"{row['lower']:.0%} to {row['upper']:.0%})"
            for name, row in rows.iterrows()
        ]
        if not parts:
            return ""
        sentence = f"Of the variance that the predictors leave, {in_words(parts)}."
        if self.fit is not None and self.fit.model.random.blocks:
            sentence += (
                " A name such as time|id stands for the slopes on time in the clusters of id."
            )
        elif self.fit is not None and self.fit.model.random.factors:
            sentence += " The share of a factor's clusters is its intraclass correlation."
        return sentence

    @cached_property
    def order(self) -> np.ndarray:
        """The table's rows from the most prominent: by selection, probability and then size."""
        table = self.table
        chance = table[self.rule.probability].round(2)
        size = np.abs(table["mean"] * self.effects.scale) + 1e-300
        steps = np.round(8 * np.log2(size / size.max()))  # So that no seed reorders near ties.
        return np.lexsort((-steps, -chance, ~table["selected"]))

    @property
    def selected(self) -> pd.DataFrame:
        """The rows that the rule chose, which leaves out those that were never in question."""
        chosen = self.table["selected"].to_numpy() & self.effects.gated
        return self.table.iloc[self.order[chosen[self.order]]]

    @property
    def selects(self) -> bool:
        """Whether any predictor is in question."""
        return bool(self.effects.gated.any())

    @property
    def kept(self) -> pd.DataFrame:
        """The rows that were never in question."""
        return self.table[self.effects.forced]

    @property
    def verdicts(self) -> pd.Series:
        """Say in words whether each coefficient is selected, or always kept."""
        words = self.table["selected"].map({True: "yes", False: "no"})
        return words.mask(self.effects.forced, ALWAYS_KEPT)

    @property
    def rule_words(self) -> str:
        return self.rule.words if self.selects else ""

    @cached_property
    def findings(self) -> list[Doubt]:
        """The doubts about the fit, less any advice on sets that the remarks give."""
        found = all_doubts(self.idata, self.k, self.pi_star, self.fdr)
        return [doubt for doubt in found if not (doubt.code == "correlated" and self.sets)]

    @property
    def in_doubt(self) -> bool:
        """Whether a finding bears on the answer, and does not merely say what was fitted."""
        return any(d.warning and d.code not in ("data", "no_rows") for d in self.findings)

    @cached_property
    def sets(self) -> list[tuple[float, pd.Series]]:
        """Each credible set with no selected member: its probability, and its likeliest first."""
        if not self.rule.exact_zeros or self.fit is None:
            return []
        sets = credible_sets(self.idata)
        found = []
        for label, probability in sets["probability"].to_series().items():
            members = self.table.loc[sets["coef"].values[sets["membership"] == label]]
            if not members["selected"].any():
                chances = members["inclusion"].sort_values(ascending=False, kind="stable")
                found.append((probability, chances))
        return found

    @cached_property
    def goodness(self) -> str:
        """How well the model fits, if that can be known."""
        return "" if self.fit is None else how_well(self.fit)

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.fit)

    @property
    def treated(self) -> list[str]:
        """The treatment's coefficients, if there is one."""
        treatment = self.fit.problem.treatment if self.fit and not self.fit.foreign else None
        return treatment.names if treatment else []

    @property
    def estimates(self) -> pd.DataFrame:
        """Any treatment's effects, and then the selected ones.

        A model with nothing to select shows all of its effects.
        """
        others = (self.selected if self.selects else self.kept).index
        return self._as_text([*self.treated, *others.drop(self.treated, errors="ignore")])

    def _as_text(self, names: list[str]) -> pd.DataFrame:
        """Format some effects with their intervals, as ratios if they are such."""
        rows = self.table.loc[names, ["mean", "lower", "upper"]]
        if self.scale.base is None:
            return rows.map(number)
        logs = rows.to_numpy() * np.log(self.scale.base)
        texts = [[_ratio(value, np.abs(row).max()) for value in row] for row in logs]
        return pd.DataFrame(texts, rows.index, rows.columns)

    @property
    def on_logs(self) -> str:
        """A note for the full table and the plots, if their effects are logs of ratios."""
        if self.scale.base is None:
            return ""
        return f"These effects are logarithms of {self.scale.heading}s."

    @cached_property
    def borderline(self) -> list[str]:
        """The predictors on which a slightly different rule or seed would differ."""
        near = self.rule.nearby().decide(self.effects)["selected"]
        cases = near.values.reshape(-1, near.shape[-1])
        unsure = self.table.index.isin([n for names in unresolved(self.decision, 2) for n in names])
        unsure |= cases.any(axis=0) & ~cases.all(axis=0)
        return list(self.table.index[self.order[unsure[self.order]]])

    @property
    def headline(self) -> str:
        """The treatment's effect if there is one, and how many predictors are selected."""
        effects = [
            f"The {self.scale.heading} of the treatment {name} is {mean} (95% interval {lower} to "
            f"{upper})."
            for name, mean, lower, upper in self._as_text(self.treated).itertuples()
        ]
        if effects and not self.selects:
            return " ".join(effects)
        return " ".join([*effects, self._selection_words])

    @property
    def _selection_words(self) -> str:
        if not self.selects:
            return "Every predictor is always kept, so there is nothing to select."
        leads = self.effects.leads()
        gated = self.effects.gated
        count = len(set(leads[gated & self.table["selected"]]))
        total = len(set(leads[gated]))
        noun = "predictors" if total > 1 else "predictor"
        noun = f"other {noun}" if self.treated else noun
        verb = "are" if count > 1 else "is"
        chosen = f"{count or 'None'} of {total:,} {noun} {verb} selected."
        if not self.sets:
            return chosen
        what = f"{len(self.sets)} more" if count else str(len(self.sets))
        if len(self.sets) > 1:
            where = "effects are found, each in a set of look-alike predictors."
        else:
            where = "effect is found, in a set of look-alike predictors."
        if count:
            return f"{chosen} {what} {where}"
        return f"{what} {where} None of the {total:,} is sure enough to be selected alone."

    @cached_property
    def remarks(self) -> list[str]:
        """What else a reader needs in order not to misread the selection."""
        names = self.table.index
        remarks = list(treatment_cautions(self.fit)) if self.fit and self.treated else []
        for probability, chances in self.sets[:_MOST_SETS]:
            remarks.append(
                f"At least one of {in_words(chances.index, 8)} has an effect on "
                f"{response_of(self.fit)}, with probability {_sure(probability)}. The likeliest "
                f"is {chances.index[0]}, at {chances.iloc[0]:.2f}."
            )
        if len(self.sets) > _MOST_SETS:
            remarks.append(f"There are {len(self.sets) - _MOST_SETS} more such sets.")
        if self.fit is not None:
            shown = set(self.estimates.index).union(*(own.index for _, own in self.sets))
            remarks += cautions(self.fit, shown)
            remarks += filter(None, (what_was_imputed(self.fit), self.goodness, self.shares))
            sampled = self.fit.names[~self.fit.model.design.fixed]
            for name, members in self.fit.model.prior.groups.items():
                if self.table["selected"][sampled[members[0]]]:
                    remarks.append(
                        f"The {len(members)} columns of {name} are selected together, as one "
                        "predictor. Some of them may have no effect of their own."
                    )
        if not self.selects:
            return remarks
        adjusted = names[self.effects.forced].drop(self.treated, errors="ignore")
        if len(adjusted):
            remarks.append(f"Always kept, and so not tested: {in_words(adjusted)}.")
        chosen, close = self.table["selected"], []
        for selected, verdict in ((True, "selected"), (False, "not selected")):
            own = [name for name in self.borderline if chosen[name] == selected]
            if own:
                close.append(f"Borderline, and {verdict}: {in_words(own)}.")
        why = "A slightly different rule, or another run, could decide otherwise."
        return [*remarks, " ".join([*close, why]) if close else "No predictor is borderline."]
