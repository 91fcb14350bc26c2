"""What a report says of a treatment."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import fit

import proxeb_arviz as pe
from proxeb_arviz.reporting.answer import Answer

RNG = np.random.default_rng(0)
TRIAL = pd.DataFrame({"age": RNG.normal(60, 10, 600), "drug": RNG.integers(0, 2, 600)})
EFFECT = 2 + 0.1 * (TRIAL["age"] - 60)
TRIAL["y"] = TRIAL["drug"] * EFFECT + RNG.normal(size=600)


def intervals(sentence):
    found = re.findall(r"95% interval (\S+) to ([^)]+)\)", sentence)
    return np.array(found, float)


@pytest.mark.parametrize("terms", ["drug * age", "drug + age + I(drug * age)", "drug / age"])
def test_the_headline_is_the_average_effect_and_the_subgroups_follow(terms):
    answer = Answer(fit(f"y ~ {terms}", TRIAL, treatment="drug", accept="formula"))
    assert answer.headline.startswith("The average effect of the treatment drug, 1 against 0, is")
    ((lower, upper),) = intervals(answer.headline)
    assert 1.6 < lower < EFFECT.mean() < upper < 2.4
    assert "averaged over their age" in answer.remarks[0]
    thirds = EFFECT.groupby(pd.qcut(TRIAL["age"], 3), observed=True).mean()
    np.testing.assert_allclose(intervals(answer.remarks[1]).mean(axis=1), thirds, atol=0.4)


@pytest.mark.slow
def test_a_before_and_after_trial_gives_the_difference_in_change():
    person, after = np.divmod(np.arange(400), 2)
    arm = person % 2
    y = 3 * arm * after + after + RNG.normal(size=200)[person] + 0.5 * RNG.normal(size=400)
    table = pd.DataFrame({"id": person, "after": after, "arm": arm, "y": y})
    answer = Answer(fit("y ~ arm * after + (1 | id)", table, treatment="arm"))
    (sentence,) = (remark for remark in answer.remarks if "in their change from 0 to 1" in remark)
    assert abs(intervals(sentence).mean() - 3) < 0.45
    assert "within subgroups of" in pe.report(answer.idata).html


def test_an_odds_ratio_is_followed_by_the_risks():
    table = TRIAL.assign(y=RNG.random(600) < special.expit(TRIAL["drug"] - 1))
    answer = Answer(fit("y ~ drug", table, treatment="drug"))
    assert answer.headline.startswith("The odds ratio of the treatment drug is")
    risks = table.groupby("drug")["y"].mean()
    assert abs(intervals(answer.remarks[0]).mean() - (risks[1] - risks[0])) < 0.015
