"""Reading CmdStan's CSV output."""

import glob
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array, Container
from ..errors import InputError
from ..results.compat import make_container
from .sources import as_dataset, stan_groups

_STATISTICS = {
    "accept_stat": "acceptance_rate",
    "stepsize": "step_size",
    "treedepth": "tree_depth",
    "n_leapfrog": "n_steps",
    "divergent": "diverging",
}


class _Chain(NamedTuple):
    warmup: pd.DataFrame
    draws: pd.DataFrame


def read_cmdstan(paths: Any) -> Container:
    """Read CmdStan's CSV files, one for each chain, without CmdStanPy or its JSON companions.

    ``paths`` is a file, a folder, a glob pattern, or a list of files. Saved warm-up goes to the
    ``warmup_posterior`` and ``warmup_sample_stats`` groups, and a ``log_lik`` variable to
    ``log_likelihood``.
    """
    files = _files(paths)
    chains = [_read(file) for file in files]
    for file, chain in zip(files, chains, strict=True):
        if list(chain.draws) != list(chains[0].draws) or list(map(len, chain)) != list(
            map(len, chains[0])
        ):
            raise InputError(
                f"{file} has other columns, or another number of draws, than {files[0]}."
            )
    groups: dict[str, Any] = {}
    for prefix, frames in (
        ("", [c.draws for c in chains]),
        ("warmup_", [c.warmup for c in chains]),
    ):
        if len(frames[0]):
            arrays = _variables(list(frames[0]), np.stack(frames))
            stats = {
                _STATISTICS.get(n[:-2], n[:-2]): arrays.pop(n)
                for n in list(arrays)
                if n.endswith("__")
            }
            if "diverging" in stats:
                stats["diverging"] = stats["diverging"].astype(bool)
            parts = {**stan_groups(as_dataset(arrays)), "sample_stats": as_dataset(stats)}
            groups |= {prefix + name: part for name, part in parts.items()}
    groups["posterior"].attrs["inference_library"] = "cmdstan"
    return make_container(groups, {})


def _files(paths: Any) -> list[Path]:
    if not isinstance(paths, str | os.PathLike):
        files = [Path(path) for path in paths]
    elif Path(paths).is_file():
        files = [Path(paths)]
    else:
        found = (
            Path(paths).glob("*.csv") if Path(paths).is_dir() else map(Path, glob.glob(str(paths)))
        )
        files = sorted(found, key=lambda file: (len(str(file)), file))  # Chain 10 follows chain 9.
    absent = [file for file in files if not file.is_file()]
    if absent or not files:
        raise InputError(f"There is no CmdStan CSV file at {absent[0] if absent else paths}.")
    return files


def _read(file: Path) -> _Chain:
    text = file.read_text(encoding="utf-8-sig", errors="replace")
    settings = dict(re.findall(r"(?m)^#\s*(\w+)\s*=\s*(\S+)", text))
    if settings.get("method", "sample") != "sample":
        raise InputError(
            f"{file} holds the output of CmdStan's {settings['method']}, not MCMC draws."
        )
    body = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if not body or not body[0].startswith("lp__"):
        raise InputError(f"{file} is not CmdStan output: its first column is not lp__.")
    if len({line.count(",") for line in body}) > 1:
        raise InputError(f"{file} is truncated or damaged: its rows differ in length.")
    try:
        rows = [line.split(",") for line in body]
        frame = pd.DataFrame(
            np.array(rows[1:], dtype=float).reshape(-1, len(rows[0])), None, rows[0]
        )
    except ValueError as error:
        raise InputError(f"{file} is damaged: {error}.") from error
    thin, warmup = int(settings.get("thin", 1)), 0
    if (
        settings.get("save_warmup", "0").lower() in ("1", "true")
        and settings.get("algorithm") != "fixed_param"
    ):
        warmup = -(-int(settings.get("num_warmup", 0)) // thin)
    expected = -(-int(settings.get("num_samples", 1)) // thin)
    if len(frame) - warmup < expected:
        raise InputError(
            f"{file} is truncated: it has {max(0, len(frame) - warmup)} of {expected} draws."
        )
    return _Chain(frame.iloc[:warmup], frame.iloc[warmup:])


def _variables(columns: list[str], values: Array) -> dict[str, Array]:
    """Gather columns such as ``beta.2`` or ``beta[2]`` into arrays, by their own indices."""
    entries: dict[str, list[tuple[int, tuple[int, ...]]]] = defaultdict(list)
    for position, column in enumerate(columns):
        parts = re.fullmatch(r"([^.\[]+)([.\[][\d.,]+\]?)", column)
        name, digits = (parts[1], re.findall(r"\d+", parts[2])) if parts else (column, [])
        entries[name].append((position, tuple(int(i) - 1 for i in digits)))
    arrays = {}
    for name, found in entries.items():
        shape = [max(axis) + 1 for axis in zip(*(index for _, index in found), strict=True)]
        arrays[name] = np.full((*values.shape[:2], *shape), np.nan)
        for position, index in found:
            np.moveaxis(arrays[name], (0, 1), (-2, -1))[index] = values[..., position]
    return arrays
