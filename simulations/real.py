"""Real data, which are not distributed with the package. docs/accuracy.md lists the files."""

import importlib.util
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import proxeb_arviz as pe

_GENOTYPES = 'data({0}, package = "susieR"); writeBin(c(dim({0}$X), as.double({0}$X)), "out")'


@cache
def genotypes(name="N3finemapping"):
    """The design of one of susieR's examples (Wang, Sarkar, Carbonetto and Stephens 2020)."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-e", _GENOTYPES.format(name)], cwd=folder, check=True)
        out = np.fromfile(Path(folder, "out"))
    return out[2:].reshape(int(out[1]), int(out[0])).T


@cache
def eye_probes(folder):
    return pd.read_csv(folder / "eyedata.csv").drop(columns="y").to_numpy()


def riboflavin(folder):
    X = pd.read_csv(folder / "riboflavin_genes.csv.gz", index_col=0).T
    return X, pd.read_csv(folder / "riboflavin_yield.csv", index_col=0)["y"][X.index]


def meatspec():
    """The fat in 215 samples of meat, and 100 wavelengths that are nearly copies."""
    package = Path(importlib.util.find_spec("faraway").origin).parent
    frame = pd.read_csv(package / "datasets" / "meatspec" / "meatspec.csv.bz2")
    return frame.filter(regex="^V"), frame["fat"]


def real_data(folder):
    """(X, y) by name, or nothing without the folder."""
    if folder is None:
        return {}
    prostate = pd.read_csv(folder / "prostate.data", sep="\t", index_col=0).drop(columns="train")
    bodyfat = pd.read_csv(folder / "bodyfat.csv", index_col=0).drop(columns="density")
    eye, combo = (pd.read_csv(folder / f"{name}.csv") for name in ("eyedata", "combo"))
    return {
        "prostate": (prostate.drop(columns="lpsa"), prostate["lpsa"]),
        "bodyfat": (bodyfat.drop(columns="percent.fat"), bodyfat["percent.fat"]),
        "eyedata": (eye.drop(columns="y"), eye["y"]),
        "combo": (pe.log_proportions(combo.iloc[:, 3:]), combo["bmi"]),
    }
