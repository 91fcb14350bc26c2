"""Fit once. Later, and anywhere, decide again or draw more."""

import tempfile
from pathlib import Path

import proxeb_arviz as pe

with tempfile.TemporaryDirectory() as folder:
    path = pe.save(
        pe.fit(*pe.datasets.load_diabetes(), random_seed=1), Path(folder) / "diabetes.nc"
    )
    fit = pe.load(path)

    # A false inclusion now costs as much as a false exclusion, then nine times as much.
    print(pe.select(fit, k=2, cost_ratio=[1, 9])["selected"].to_pandas())

    fit = pe.extend(fit, draws=2000)
    pe.save(fit, path)
    print(pe.load(path).posterior.sizes)
