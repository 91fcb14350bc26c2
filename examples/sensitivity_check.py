"""How much depends on the noise scale, and on the Moreau parameter? One Study 2 data set.

The paper keeps this check's figures in a supplement, so the exact sampler is the reference.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _paper import AS_GIVEN, ONE_CHAIN, accuracy, options

import proxeb_arviz as pe

args = options(__doc__)
X, y, beta = pe.datasets.simulate_study2()
model = {"sigma": 1, "random_seed": 1, **AS_GIVEN}
paper = {"sampler": "myula", "theta": pe.SAPG.paper(15_000, 4000), "tune": 4000, **ONE_CHAIN}
myula = pe.fit(X, y, draws=400 if args.quick else 4000, **paper, **model)
exact = pe.fit(X, y, draws=100 if args.quick else 1000, **model)

sigmas = [*np.sqrt([2, 1, 0.5, 0.1, 0.01]), "mad"]
results = {
    "MYULA, with lambda held": pe.sensitivity(myula, sigma=sigmas),
    "exact": pe.sensitivity(exact, sigma=sigmas),
    "MYULA": pe.sensitivity(myula, moreau_ratio=[0.25, 0.5, 1, 2, 4]),
}
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for (name, result), ax in zip(results.items(), axes[[0, 0, 1]], strict=True):
    table = pd.DataFrame(
        {"theta": result["theta"].to_series(), "median sd": result["posterior_scale"].to_series()}
    )
    table["MAP error"] = np.linalg.norm(result["beta_map"] - beta, axis=1) / np.linalg.norm(beta)
    table["median ESS"] = result["ess"].median("coef").values
    table["TPR"], table["FDR"] = accuracy(result["selected"].values, beta)
    print(f"\n{name}\n{table.round(3)}")
    table["theta"].sort_index().plot(
        ax=ax, marker="o", logx=True, ylabel="theta", label=name, legend=True
    )
axes[1].set_xticks([0.25, 1, 4], ["0.25", "1", "4"])
axes[1].minorticks_off()
figure.savefig(args.figures / "sensitivity.png")
