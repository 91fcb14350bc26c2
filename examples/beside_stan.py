"""Our fit beside Stan's, under a hard constraint. Needs the stan extra."""

import stan

import proxeb_arviz as pe

X, y = pe.datasets.load_diabetes()
ours = pe.fit(X, y, constraints=pe.sum_to_zero(["s1", "s2", "s3"]), random_seed=1)

code, data = pe.to_stan(ours)
theirs = stan.build(code, data, random_seed=1).sample(num_chains=4, num_samples=2000)

print(pe.compare_table({"gibbs": ours, "stan": pe.align(theirs, like=ours)}).round(2).to_string())
