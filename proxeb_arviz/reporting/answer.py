"""Which predictors matter, and how sure one can be, as sentences and one small table."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .._common.defaults import PI_STAR, K
from .._common.doubt import Doubt
from .._common.types import Container
from .._common.words import in_words, number
from ..data.tables.named_table import not_among
from ..decisions.curve_rows import CurveRow, curve_rows, row_names
from ..decisions.effect_table import (
    ALWAYS_KEPT,
    ESTIMATES,
    NOT_SELECTED,
    TREATMENT,
    effect_table,
    estimate_words,
    with_curve_rows,
)
from ..decisions.gates import one_setting, unresolved
from ..decisions.scale import Scale, response_of, scale_of
from ..decisions.scaled_draws import Effects, Rule, effects_of
from ..decisions.select import chosen_rule
from ..decisions.sets import credible_sets
from ..decisions.summary import summary
from ..diagnostics.diagnose import all_doubts
from ..results.container import fit_if_ours
from ..results.draws import each
from ..results.fit import Fit
from .meaning import (
    cautions,
    curve_remarks,
    how_well,
    how_well_held_out,
    spreads,
    treatment_cautions,
    what_was_imputed,
)
from .treatment import TreatmentEffect

#: What the table's columns mean, beside the estimate and its interval. No table has them all.
MEANINGS = {
    "map": "the most probable value, which may drop the predictor altogether",
    "activation": "the probability that the effect passes the threshold",
    "inclusion": "the probability that there is an effect",
    "curved": "the probability that the effect is a curve, and not a line",
    "folds": "the share of the validation's folds that select it",
    "r_hat": "under 1.01 if the chains agree",
}

_MOST_SETS = 10


def _sure(probability: float) -> str:
    return "over 0.99" if probability > 0.99 else f"{probability:.2f}"


def _verdicts(table: pd.DataFrame) -> pd.Series:
    words = table["selected"].map({True: "yes", False: "no"})
    return words.mask(table["role"].isin((TREATMENT, ALWAYS_KEPT)), ALWAYS_KEPT)


@dataclass(frozen=True)
class Answer:
    idata: Container
    k: float = K
    pi_star: float = PI_STAR
    fdr: float | None = None
    validation: xr.Dataset | None = None  # The caller has checked that it is this fit's.

    @cached_property
    def fit(self) -> Fit | None:
        return fit_if_ours(self.idata)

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
    def _whole_summary(self) -> pd.DataFrame:
        return summary(self.idata, self.k, self.pi_star, fdr=self.fdr)

    @property
    def _summary(self) -> pd.DataFrame:
        return self._whole_summary.iloc[: len(self.effects.roles)]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each coefficient: those of ``effects``, with the MAP and R-hat."""
        table = effect_table(self.fit, self.effects, self.rule, self.decision, 0.95)
        if "map" in self._summary:
            table["map"] = self.scale.shown(self.effects.anchor / self.effects.scale)
        return table.assign(r_hat=self._summary["r_hat"], selected=self._summary["selected"])

    @cached_property
    def curves(self) -> dict[str, CurveRow]:
        return curve_rows(self.fit)

    @cached_property
    def row_of(self) -> pd.Series:
        """The row of ``shown`` that stands for each coefficient."""
        return row_names(self.table.index, self.curves)

    def _rows_of(self, coefficients: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(self.row_of[list(coefficients)]))

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The table for a reader, with one row for each curve."""
        table = self.table
        if self.validation is not None and "selection_frequency" in self.validation:
            shares = self.validation["selection_frequency"].to_series()
            table = table.assign(folds=shares.reindex(table.index).where(self.effects.gated))
        return with_curve_rows(table, self.curves, self.fit, 0.95)

    @property
    def shown_order(self) -> np.ndarray:
        """The rows of ``shown``, from the most prominent."""
        return self.shown.index.get_indexer(pd.Index(self._rows_of(self.table.index[self.order])))

    @cached_property
    def details(self) -> pd.DataFrame:
        """The table as text."""
        table = self.shown
        numbers = table[[*ESTIMATES, "map"] if "map" in table else ESTIMATES]
        text = self.scale.as_text(numbers)
        for name in (self.rule.probability, "curved", "folds"):
            if name in table:
                text[name] = table[name].map(number)
        text["r_hat"] = table["r_hat"].map("{:.3f}".format)
        return text.replace("nan", "-").assign(selected=_verdicts(table))

    @property
    def numbers(self) -> pd.DataFrame:
        """The columns of ``details`` for a program, and then the rest of ``summary``."""
        shown = self.table[[name for name in self.details if name in self.table]]
        shown = shown.assign(measure=self.table["measure"])
        whole = self._whole_summary  # It goes on with any shares of the variance.
        rest = whole.drop(columns=list(shown), errors="ignore")
        shown = shown.reindex(whole.index).assign(r_hat=whole["r_hat"], selected=whole["selected"])
        return shown.join(rest)

    @property
    def details_note(self) -> str:
        meanings = [f"{name} is {MEANINGS[name]}" for name in self.details if name in MEANINGS]
        return f"{self.estimate_words} Here {'; '.join(meanings)}."

    @property
    def estimate_words(self) -> str:
        return estimate_words(self.shown, 0.95)

    @property
    def counted(self) -> str:
        """How many rows and events the answer rests on."""
        if self.fit is None or self.fit.problem.summaries is not None:
            return ""
        model = self.fit.model
        if model.design.y is None:
            return f"The fit is to {model.design.n:,} rows."
        return f"The fit is to {model.likelihood.count_words(model.design)}."

    @cached_property
    def order(self) -> np.ndarray:
        """The table's rows from the most prominent: by selection, probability and then size."""
        table = self.table
        chance = self.decision[self.rule.probability].values.round(2)
        mean = each(self.effects.draws, lambda values: values.mean(axis=(0, 1)))
        size = np.abs(mean * self.effects.scale) + 1e-300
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
        return _verdicts(self.table)

    @property
    def rule_words(self) -> str:
        return self.rule.words if self.selects else ""

    @property
    def of_the_unselected(self) -> str:
        """What it does not mean that a predictor is left out."""
        if not (self.table["role"] == NOT_SELECTED).any():
            return ""
        has_rows = self.fit is not None and self.fit.problem.summaries is None
        may_curve = self.fit is not None and has_rows and not self.fit.problem.encoding.curves
        other = ", or one that is not a straight line" if may_curve else ""
        return f"A predictor that is not selected may still have an effect too small to see{other}."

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
                members = members[~self.row_of[members.index].duplicated()]
                chances = members["inclusion"].sort_values(ascending=False, kind="stable")
                found.append((probability, chances))
        return found

    @cached_property
    def goodness(self) -> str:
        """How well the model fits, if that can be known."""
        if self.validation is not None:
            return how_well_held_out(self.validation)
        return "" if self.fit is None else how_well(self.fit)

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.fit)

    @property
    def treated(self) -> list[str]:
        """The treatment's coefficients, if there is one."""
        return list(self.table.index[self.table["role"] == TREATMENT])

    @property
    def estimates(self) -> pd.DataFrame:
        """Format any treatment's effects, the selected ones, and those that are always kept."""
        rows = self.shown.loc[
            self._rows_of([*self.treated, *self.selected.index, *self.kept.index])
        ]
        return self.scale.as_text(rows[ESTIMATES]).assign(role=rows["role"])

    @property
    def on_logs(self) -> str:
        """A note for a plot of coefficients, if they are logs of ratios."""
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
        return self._rows_of(self.table.index[self.order[unsure[self.order]]])

    @cached_property
    def treatments(self) -> list[TreatmentEffect]:
        return TreatmentEffect.all_of(self.fit, self.treated) if self.fit else []

    @cached_property
    def headline(self) -> str:
        """The treatment's effect if there is one, and how many predictors are selected."""
        averaged = [treatment for treatment in self.treatments if treatment.needs_an_average]
        effects = [sentence for treatment in averaged for sentence in treatment.headlines()]
        in_those = [name for treatment in averaged for name in treatment.coefficients]
        treated = self.scale.as_text(self.table.loc[not_among(self.treated, in_those), ESTIMATES])
        effects += [
            f"The {self.scale.heading} of the treatment {name} is {estimate} (95% interval {lower} "
            f"to {upper})."
            for name, estimate, lower, upper in treated.itertuples()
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
        count = self.row_of.iloc[leads[gated & self.table["selected"]]].nunique()
        total = self.row_of.iloc[leads[gated]].nunique()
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
        remarks = [sentence for treatment in self.treatments for sentence in treatment.remarks()]
        remarks += treatment_cautions(self.fit) if self.fit and self.treated else ()
        remarks += curve_remarks(self.shown)
        if self.fit is not None and not self.fit.foreign:
            remarks += [adaptation.sentence for adaptation in self.fit.problem.adaptations]
        for probability, chances in self.sets[:_MOST_SETS]:
            remarks.append(
                f"At least one of {in_words(chances.index, 8)} has an effect on "
                f"{response_of(self.fit)}, with probability {_sure(probability)}. The likeliest "
                f"is {chances.index[0]}, at {chances.iloc[0]:.2f}."
            )
        if len(self.sets) > _MOST_SETS:
            remarks.append(f"There are {len(self.sets) - _MOST_SETS} more such sets.")
        if self.fit is not None:
            shown = set(self.estimates.index).union(*(table.index for _, table in self.sets))
            remarks += spreads(self.fit)
            remarks += cautions(self.fit, shown)
            remarks += filter(None, (what_was_imputed(self.fit), self.goodness))
            sampled = self.fit.names[~self.fit.model.design.fixed]
            for name, members in self.fit.model.prior.groups.items():
                first = sampled[members[0]]
                if self.table["selected"][first] and self.row_of[first] not in self.curves:
                    remarks.append(
                        f"The {len(members)} columns of {name} are selected together, as one "
                        "predictor. Some of them may have no effect of their own."
                    )
        if not self.selects:
            return remarks
        adjusted = self._rows_of(names[self.effects.forced].drop(self.treated, errors="ignore"))
        if len(adjusted):
            remarks.append(f"Always kept, and so not tested: {in_words(adjusted)}.")
        chosen, close = self.shown["selected"], []
        for selected, verdict in ((True, "selected"), (False, "not selected")):
            names = [name for name in self.borderline if chosen[name] == selected]
            if names:
                close.append(f"Borderline, and {verdict}: {in_words(names)}.")
        why = "A slightly different rule, or another run, could decide otherwise."
        return [*remarks, " ".join([*close, why]) if close else "No predictor is borderline."]
