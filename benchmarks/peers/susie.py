"""The R package susieR, from version 0.16 on."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.peers.r import run_r, save_columns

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
  susieR::susie(X, y, L = shape[3], model_init = start, residual_variance = var(y) / 100)
}
seconds <- system.time(fit <- suppressWarnings(suppressMessages(run())))
writeBin(c(seconds[[1]] + seconds[[2]], sqrt(fit$sigma2), coef(fit), fit$pip), "out")
writeLines(as.character(sapply(fit$sets$cs, paste, collapse = " ")), "sets")
"""

_RSS = """
z <- readBin("z", "double", {p})
R <- matrix(readBin("R", "double", {p}^2), {p})
invisible(loadNamespace("susieR"))
seconds <- system.time(fit <- try(suppressWarnings(suppressMessages(
  susieR::susie_rss(z, R, n = {n}{options}))), silent = TRUE))
sets <- if (inherits(fit, "try-error")) list() else fit$sets$cs
member <- rep(-1, {p})
for (k in seq_along(sets)) member[sets[[k]]] <- k - 1
writeBin(c(seconds[[1]] + seconds[[2]], member), "out")
"""


class Susie(NamedTuple):
    seconds: float
    sigma: float
    intercept: float
    beta: np.ndarray
    inclusion: np.ndarray
    sets: list


def susie(X, y, effects=10, from_lasso=False):
    """With room for this many effects: at its defaults, or started from glmnet's lasso."""
    X, p = np.asarray(X, float), X.shape[1]
    with tempfile.TemporaryDirectory() as folder:
        save_columns(folder, X=X, y=y)
        Path(folder, "shape").write_text(f"{len(X)} {p} {effects} {int(from_lasso)}")
        out = run_r(_FIT, folder)
        lines = Path(folder, "sets").read_text().splitlines()
    sets = [[int(j) - 1 for j in line.split()] for line in lines]
    return Susie(*out[:3], out[3 : 3 + p], out[3 + p :], sets)


def susie_rss(z, R, n, options=""):
    """Its CPU seconds, and each variant's set or -1."""
    with tempfile.TemporaryDirectory() as folder:
        z.tofile(Path(folder, "z"))
        np.where(np.isnan(R), np.eye(len(z)), R).tofile(Path(folder, "R"))
        out = run_r(_RSS.format(p=len(z), n=n, options=options), folder)
    return out[0], out[1:].astype(int)
