"""Writing a fit into the container's groups. ``docs/container.md`` describes each variable."""

import json
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from .._random import stream
from .._types import Array, Container
from .._version import __version__
from ..inference.chains import Draws
from ..inference.mode import Mode
from ..inference.noise import Noise
from ..inference.sapg import Calibration
from ..inputs.problem import Problem
from .arrangement import positions
from .compat import make_container

FORMAT_VERSION = 1
LIBRARY = "proxeb_arviz"


class Upstream(NamedTuple):
    """Everything that is settled before the chains start."""

    noise: Noise
    calibration: Calibration
    signal_pvalue: float
    mode: Mode


def assemble(
    problem: Problem, upstream: Upstream, draws: Draws, seed: int, records: dict[str, Any]
) -> Container:
    """``records`` are stored as JSON text, which is what NetCDF attributes can hold."""
    encoding, observed = problem.encoding, problem.observed
    coef = {"coef": xr.IndexVariable("coef", np.array(encoding.names, dtype=object))}
    sigma, mode = upstream.noise.sigma, upstream.mode
    source = {"named": encoding.named, "levels": encoding.levels}
    source |= {"columns": encoding.columns} if encoding.levels else {}
    source["preparation"] = encoding.preparation._asdict()
    records = {**records, "encoding": source, "chain_state": draws.states}
    attrs = {
        "inference_library": LIBRARY,
        "inference_library_version": __version__,
        "format_version": FORMAT_VERSION,
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "random_seed": seed if seed < 2**63 else str(seed),
        "map_source": "FISTA, on this fit's own posterior",
        **{name: json.dumps(record) for name, record in records.items()},
    }
    groups = draw_groups(problem, sigma, draws, seed, np.arange(len(draws.beta)), 0)
    groups["posterior"].attrs = dict(attrs)
    if observed is not None:
        labels = {"obs": observed.labels}
        groups["observed_data"] = xr.Dataset({"y": ("obs", observed.Y[:, 0].copy())}, labels)
    groups["constant_data"] = _constant_data(problem, sigma, coef)
    groups["calibration"] = _calibration(problem, upstream, coef)
    estimate = {
        "beta_map": ("coef", problem.placement.expand(mode.b)),
        "intercept_map": _mean_intercept(problem, problem.placement.expand(mode.b)),
        "kkt_residual": mode.residual,
        "iterations": mode.iterations,
        "converged": bool(mode.converged),
    }
    groups["point_estimate"] = xr.Dataset(estimate, coef)
    return make_container(groups, attrs)


def set_record(idata: Container, name: str, record: Any) -> None:
    """The root and the posterior both carry the attributes, since slicing can drop the root's."""
    idata.attrs[name] = idata["posterior"].attrs[name] = json.dumps(record)


def _mean_intercept(problem: Problem, beta: Array) -> Any:
    mean = problem.statistics.mean
    return mean[-1] - beta @ mean[:-1] if problem.intercept else 0.0


def draw_groups(
    problem: Problem, sigma: float, draws: Draws, seed: int, chains: Array, first: int
) -> dict[str, xr.Dataset]:
    """The posterior and its statistics, with draws numbered from ``first``."""
    count = draws.beta.shape[1]
    coords = {"chain": chains, "draw": first + np.arange(count)}
    variables: dict[str, Any] = {"beta": (("chain", "draw", "coef"), draws.beta)}
    if problem.intercept:  # Centring integrated it out. Given beta it is normal.
        noise = [
            stream(seed, "intercept", c).standard_normal(first + count)[first:] for c in chains
        ]
        spread = sigma / np.sqrt(problem.statistics.weight) * np.array(noise)
        variables["intercept"] = (("chain", "draw"), _mean_intercept(problem, draws.beta) + spread)
    names = np.array(problem.encoding.names, dtype=object)
    stats = {name: (("chain", "draw"), values) for name, values in draws.statistics.items()}
    return {
        "posterior": xr.Dataset(variables, {**coords, "coef": names}),
        "sample_stats": xr.Dataset(stats, coords),
    }


def _constant_data(problem: Problem, sigma: float, coords: dict[str, Any]) -> xr.Dataset:
    statistics, observed, rows = problem.statistics, problem.observed, problem.constraints
    variables: dict[str, Any] = {
        "coef_scale": ("coef", problem.scale),
        "fixed": ("coef", ~problem.live),
        "penalized": ("coef", problem.placement.spread(problem.penalty.penalized, True)),
        "x_mean": ("coef", statistics.mean[:-1]),
        "x_sd": ("coef", statistics.sd[:-1]),
        "y_mean": statistics.mean[-1],
        "y_sd": statistics.sd[-1],
        "n_obs": statistics.n,
        "total_weight": statistics.weight,
    }
    if observed is None or observed.X is None:
        variables["sufficient_X"] = (("row", "coef"), statistics.matrix.dense)
        variables["sufficient_y"] = ("row", statistics.targets[:, 0])
        variables["sufficient_resolution"] = statistics.resolution
    elif sparse.issparse(observed.X):
        entries = observed.X.tocoo()
        for name, values in (
            ("value", entries.data),
            ("row", entries.row),
            ("column", entries.col),
        ):
            variables[f"X_{name}"] = ("entry", values)
        coords = {**coords, "obs": observed.labels}
    else:
        variables["X"] = (("obs", "coef"), np.array(observed.X, dtype=float, order="C"))
        coords = {**coords, "obs": observed.labels}
    if observed is not None and observed.weights is not None:
        variables["weights"] = ("obs", observed.weights)
        coords = {**coords, "obs": observed.labels}
    if len(rows.hard):
        variables["hard_A"] = (("hard_constraint", "coef"), rows.hard)
    if len(rows.soft):
        variables["soft_A"] = (("soft_constraint", "coef"), rows.soft)
        variables["soft_b"] = ("soft_constraint", rows.target)
        variables["soft_tau"] = ("soft_constraint", problem.soft_rows(sigma).tau)
    return positions(xr.Dataset(variables, coords))


def _calibration(problem: Problem, upstream: Upstream, coords: dict[str, Any]) -> xr.Dataset:
    noise, result = upstream.noise, upstream.calibration
    penalty, spread = result.penalty, problem.placement.spread
    variables: dict[str, Any] = {
        "sigma": noise.sigma,
        "sigma_dof": float(noise.dof),
        "theta": penalty.theta,
        "theta_mcse": result.mcse,
        "theta_path": ("iteration", result.path),
        "average_from": result.average_from,
        "bound_hits": result.bound_hits,
        "theta_at_bound": result.at_bound,
        "theta_converged": bool(result.converged),
        "signal_pvalue": upstream.signal_pvalue,
        "l1_ratio": float(penalty.l1_ratio),
        "penalty_weight": ("coef", spread(penalty.weight, 1.0)),
        "penalty_group": ("coef", spread(penalty.group, -1)),
    }
    if noise.method == "learning_rate":
        variables["learning_rate"] = noise.sigma**-2
    coords = {**coords, "iteration": np.arange(len(result.path))}
    return xr.Dataset(variables, coords, {"sigma_method": noise.method})
