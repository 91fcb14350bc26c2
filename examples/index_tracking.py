"""Track an index with a few of its assets, fully invested and with no short positions.

Tracking error is a loss, not noise, so a learning rate takes sigma's place. The weights are
fractions of one portfolio, so the columns are not standardised.
"""

import numpy as np
import pandas as pd

import proxeb_arviz as pe

rng = np.random.default_rng(0)
assets = [f"asset{j}" for j in range(60)]
tolerance = 0.001  # The daily tracking error that we would shrug at.
settings = {
    "learning_rate": tolerance**-2,
    "intercept": False,
    "standardize": False,
    "random_seed": 1,
}


def year(index_weights):
    market = rng.normal(0, 0.01, (250, 1))
    returns = pd.DataFrame(market + rng.normal(0, 0.015, (250, 60)), columns=assets)
    return returns, returns @ index_weights


def kept(fit):
    return list(pe.select(fit)["selected"].to_series().loc[lambda chosen: chosen].index)


def weights_of(fit):
    return fit.point_estimate["beta_map"].to_series().reindex(assets, fill_value=0.0)


def report(label, portfolio, index_weights):
    returns, index = year(index_weights)
    error = 1e4 * (returns @ portfolio - index).std()
    print(
        f"{label}: {np.count_nonzero(portfolio)} assets, weights from {portfolio.min():g} that sum "
        f"to {portfolio.sum():.4f}, error {error:.0f} bp a day"
    )


# Build. Dropping assets breaks the total, so the chosen ones are fitted again.
weights = 0.8 ** np.arange(60) / np.sum(0.8 ** np.arange(60))
returns, index = year(weights)
chosen = kept(pe.fit(returns, index, constraints=pe.simplex(), **settings))
portfolio = weights_of(pe.fit(returns[chosen], index, constraints=pe.simplex(), **settings))
report("Built", portfolio, weights)

# The index replaces a large member. The trades add no money, and sell no more than is held.
weights[[1, 40]] = weights[[40, 1]]
report("After the index changed", portfolio, weights)
returns, index = year(weights)


def trades_in(names):
    rules = [pe.sum_to_zero(), pe.Bounds(lower=-portfolio[names])]
    return pe.fit(returns[names], index - returns @ portfolio, constraints=rules, **settings)


trades = weights_of(trades_in(kept(trades_in(assets))))
print("Trades:", trades[trades != 0].round(3).to_dict())
report("Rebalanced", portfolio + trades, weights)
