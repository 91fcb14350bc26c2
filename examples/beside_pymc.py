"""Our fit beside NUTS on the same model and on a horseshoe: do they agree, and which predicts?"""

import sys

import arviz as az
import pymc as pm

import proxeb_arviz as pe

X, y = pe.datasets.load_diabetes()
X, y = X / X.std(), y / y.std()
ours = pe.fit(X, y, random_seed=1, log_likelihood=True)

with pm.Model(coords={"feature": X.columns}) as horseshoe:
    spread = pm.HalfCauchy("overall", 0.1) * pm.HalfCauchy("local", 1, dims="feature")
    weights = pm.Deterministic("w", spread * pm.Normal("z", dims="feature"), dims="feature")
    pm.Normal(
        "y",
        pm.Normal("intercept", 0, 10) + X.to_numpy() @ weights,
        pm.HalfNormal("sigma"),
        observed=y,
    )

fits, length = {"gibbs": ours}, 100 if "--quick" in sys.argv else 1000
for name, model, variable in (("NUTS", pe.to_pymc(ours), "beta"), ("horseshoe", horseshoe, "w")):
    with model:
        trace = pm.sample(
            length,
            tune=length,
            chains=2,
            cores=1,
            target_accept=0.95,
            random_seed=1,
            progressbar=False,
        )
    fits[name] = pe.add_log_likelihood(pe.align(trace, like=ours, var_name=variable))

print(pe.compare_table(fits).round(2).to_string())  # The horseshoe is another model, so it differs.
print(az.compare(fits).iloc[:, :5].round(1))  # The plug-in sigma and theta flatter the first two.
