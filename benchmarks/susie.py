"""The R package susieR, which Debian ships as r-cran-susier, called through Rscript."""

import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

_FIT = """
shape <- scan("shape", quiet = TRUE)
X <- matrix(readBin("X", "double", shape[1] * shape[2]), shape[1])
y <- readBin("y", "double", shape[1])
invisible(loadNamespace("susieR"))
if (shape[4]) invisible(loadNamespace("glmnet"))
run <- function() {
  if (!shape[4]) return(susieR::susie(X, y, L = shape[3]))
  set.seed(1)
  b <- coef(glmnet::cv.glmnet(X, y), s = "lambda.min")[-1]
  first <- head(order(-abs(b)), min(sum(b != 0), shape[3]))
  start <- if (length(first)) susieR::susie_init_coef(first, b[first], ncol(X))
  susieR::susie(X, y, L = shape[3], s_init = start, residual_variance = var(y) / 100)
}
seconds <- system.time(fit <- suppressWarnings(suppressMessages(run())))
writeBin(c(seconds[[1]] + seconds[[2]], sqrt(fit$sigma2), coef(fit), fit$pip), "out")
writeLines(as.character(sapply(fit$sets$cs, paste, collapse = " ")), "sets")
"""
_GENOTYPES = """
data({0}, package = "susieR")
writeBin(c(dim({0}$X), as.double({0}$X)), "out")
"""


class Susie(NamedTuple):
    seconds: float
    sigma: float
    intercept: float
    beta: np.ndarray
    inclusion: np.ndarray
    sets: list


@cache
def _interpreter(process):
    """One for each of our processes, because loading susieR takes longer than most fits."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(["R", "--no-echo", "--vanilla"], env=environment, **pipes)


def run_r(script, folder):
    R = _interpreter(os.getpid())
    print(
        f'setwd("{Path(folder).as_posix()}")',
        script,
        'setwd(tempdir()); cat("done\\n")',
        file=R.stdin,
        flush=True,
    )
    if "done\n" not in iter(R.stdout.readline, ""):
        raise RuntimeError("R stopped.")
    return np.fromfile(Path(folder, "out"))


def susie(X, y, effects=10, from_lasso=False):
    """With room for this many effects: at its defaults, or started from glmnet's lasso."""
    X, p = np.asarray(X, float), X.shape[1]
    with tempfile.TemporaryDirectory() as folder:
        X.T.tofile(Path(folder, "X"))
        np.asarray(y, float).tofile(Path(folder, "y"))
        Path(folder, "shape").write_text(f"{len(X)} {p} {effects} {int(from_lasso)}")
        out = run_r(_FIT, folder)
        lines = Path(folder, "sets").read_text().splitlines()
    sets = [[int(j) - 1 for j in line.split()] for line in lines]
    return Susie(*out[:3], out[3 : 3 + p], out[3 + p :], sets)


@cache
def genotypes(name="N3finemapping"):
    """The design of one of susieR's examples (Wang, Sarkar, Carbonetto and Stephens 2020)."""
    with tempfile.TemporaryDirectory() as folder:
        out = run_r(_GENOTYPES.format(name), folder)
    return out[2:].reshape(int(out[1]), int(out[0])).T
