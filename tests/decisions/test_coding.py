"""A decision does not hang on an accident of coding."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_posterior, beta, fit

import proxeb_arviz as pe

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(300, 4)), columns=[*"abcd"]).assign(
    treat=RNG.integers(0, 2, 300), year=RNG.integers(2000, 2011, 300)
)
NOISE = RNG.normal(size=300)


def chosen(idata):
    return set(pe.summary(idata).query("selected").index)


@pytest.mark.filterwarnings("ignore:One threshold does not suit")
@pytest.mark.parametrize("prior", [pe.Laplace(), pe.SpikeSlab()])
def test_a_product_that_cannot_be_centred_is_refused_if_it_hides_a_main_effect(prior):
    frame = FRAME.assign(y=FRAME["treat"] + FRAME["a"] + NOISE)
    assert chosen(fit("y ~ treat * year + a + b + c", frame, prior=prior)) == {"treat", "a"}
    given = {"prior": prior, "constraints": pe.nonnegative("a")}
    with pytest.raises(pe.InputError, match=r"effect of treat .* Write center\(year\)"):
        fit("y ~ treat * year + a + b + c", frame, **given)
    assert chosen(fit("y ~ treat * center(year) + a + b + c", frame, **given)) == {"treat", "a"}
    fit("y ~ b * year + treat + a + c", frame, **given)  # Here b has no effect to lose.


@pytest.mark.parametrize("term", ["bs(a, df=5)", "poly(a, 3)", "cr(a, df=4, constraints='center')"])
def test_a_curve_is_one_predictor(term):
    frame = FRAME.assign(y=0.4 * FRAME["a"] ** 2 + NOISE)
    idata = fit(f"y ~ {term} + b + c + d", frame, prior=pe.SpikeSlab())
    included = beta(idata)[..., :-3] != 0
    assert (included == included[..., :1]).all()
    page = pe.report(idata).html
    assert "1 of 4 predictors is selected" in page
    assert f"follows a curve in {term[:4]}" in page


def test_low_odds_on_a_certain_effect_leave_the_other_columns_as_they_were():
    X = FRAME[[*"abcd"]]
    y = X["a"] + NOISE
    plain = fit(X, y, prior=pe.SpikeSlab(), draws=1000)
    doubted = fit(X, y, prior=pe.SpikeSlab(odds={"a": 1e-6}), draws=1000, random_seed=2)
    assert_same_posterior(plain, doubted)
    assert pe.credible_sets(doubted).sizes["set"] == 1
