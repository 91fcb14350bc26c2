"""Which taxa predict an outcome, when only their proportions are known?

Sequencing depth is arbitrary, so only contrasts of log proportions mean anything. Making the
coefficients sum to zero removes the depth from the model.
"""

import numpy as np
import pandas as pd

import proxeb_arviz as pe

rng = np.random.default_rng(0)
n, taxa = 150, [f"taxon{j}" for j in range(40)]
abundance = pd.DataFrame(rng.lognormal(rng.normal(size=40), 1, (n, 40)), columns=taxa)
shares = abundance.div(abundance.sum(axis=1), axis=0)
counts = pd.DataFrame(rng.multinomial(rng.integers(2000, 20_000, n), shares), columns=taxa)
age = rng.uniform(20, 70, n)
truth = pd.Series({"taxon3": 1.0, "taxon11": 0.6, "taxon20": -0.9, "taxon32": -0.7})
y = np.log(abundance[truth.index]) @ truth + 0.03 * age + rng.normal(size=n)

X = pe.log_proportions(counts, pseudocount=0.5).assign(age=age)
fit = pe.fit(X, y, constraints=pe.sum_to_zero(taxa), unpenalized="age", random_seed=1)

table = pe.summary(fit).assign(truth=truth)
print(table.loc[table["selected"], ["truth", "map", "mean", "sd", "activation"]].round(2))
print(
    "Largest |sum| in any draw: "
    f"{float(abs(fit.posterior['beta'].sel(coef=taxa).sum('coef')).max()):.0e}"
)
print(pe.diagnose(fit))
