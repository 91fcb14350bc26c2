"""Scripts in R, which trade files with us in a folder."""

import os
import subprocess
from functools import cache
from pathlib import Path

import numpy as np


@cache
def _interpreter(process):
    """One for each of our processes, because loading susieR takes longer than most fits."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(["R", "--no-echo", "--vanilla"], env=environment, **pipes)


def run_r(script, folder):
    """Run a script in the folder, and read the numbers that it writes to the file "out"."""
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


def save_columns(folder, **arrays):
    """Write each array under its name, in the order in which R fills a matrix."""
    for name, values in arrays.items():
        np.asarray(values, float).T.tofile(Path(folder, name))
