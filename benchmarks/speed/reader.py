"""The time and peak memory of ``read_table`` over those of ``pandas.read_csv``.

Each read runs in a process of its own, after its imports, and the best of three is kept.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import show

_READ = """
import sys, time, pandas as pd, proxeb_arviz as pe
def memory(name):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(name))
ours, path, comma = pe.read_table, sys.argv[2], sys.argv[3] == ","
open("/proc/self/clear_refs", "w").write("5")
before, start = memory("VmRSS"), time.process_time()
options = {"sep": ";", "decimal": ","} if comma else {}
frame = ours(path) if sys.argv[1] == "ours" else pd.read_csv(path, **options)
print(time.process_time() - start, (memory("VmHWM") - before) / 1024)
"""


def cost(who, path, decimal):
    command = [sys.executable, "-c", _READ, who, str(path), decimal]
    runs = [subprocess.run(command, capture_output=True, check=True) for _ in range(3)]
    return np.min([list(map(float, run.stdout.split())) for run in runs], axis=0)


if __name__ == "__main__":
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for shape in ((100_000, 100), (200, 20_000)):
            frame = pd.DataFrame(np.random.default_rng(0).normal(size=shape).round(5))
            text, path = frame.add_prefix("x").to_csv(index=False), Path(folder, "data.csv")
            for decimal in ".,":
                path.write_text(
                    text if decimal == "." else text.replace(",", ";").replace(".", ",")
                )
                ours, theirs = (cost(who, path, decimal) for who in ("ours", "pandas"))
                row = zip(
                    ("seconds", "MB", "time ratio", "memory ratio"),
                    (*ours, *ours / theirs),
                    strict=True,
                )
                rows[f"{shape[0]} x {shape[1]}, '{decimal}'"] = dict(row)
    show(rows)
