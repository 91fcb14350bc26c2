"""Sparse linear regression by proximal empirical Bayes, as an ArviZ plugin.

The names below are the whole public interface. Each is imported on first use, so that
``proxeb --help`` does not wait for ArviZ and numba.
"""

import importlib
from typing import Any

from ._version import __version__

_HOMES = {
    "workflow": ("fit", "extend"),
    "batch": ("fit_many", "FailedFit"),
    "refits": ("sensitivity",),
    "errors": (
        "InputError",
        "SamplingError",
        "ProxEBWarning",
        "ConvergenceWarning",
        "DataWarning",
        "InterruptedWarning",
        "NoSignalWarning",
    ),
    "inputs.constraints": ("HardConstraint", "SoftConstraint", "sum_to_zero", "sum_to_one"),
    "inputs.compositions": ("log_proportions",),
    "model.priors.laplace": ("Laplace",),
    "model.priors.elastic_net": ("ElasticNet",),
    "model.priors.group_laplace": ("GroupLaplace",),
    "model.priors.adaptive": ("AdaptiveLaplace",),
    "model.priors.custom": ("CustomPrior",),
    "inference.sapg": ("SAPG",),
    "inference.samplers.gibbs": ("Gibbs",),
    "inference.samplers.langevin": ("MYULA", "MALA"),
    "results.netcdf": ("save", "load"),
    "analysis.decision": ("select",),
    "analysis.groups": ("select_groups",),
    "analysis.summary": ("summary",),
    "analysis.mixing": ("directional_ess",),
    "analysis.audits": ("audit_smoothing", "audit_preconditioning"),
    "analysis.diagnose": ("diagnose",),
    "analysis.compare": ("compare_fits", "compare_table"),
    "analysis.predictive": ("predict", "add_log_likelihood", "add_posterior_predictive"),
    "interop.align": ("align",),
    "interop.cmdstan": ("read_cmdstan",),
    "interop.pymc": ("to_pymc",),
    "interop.stan": ("to_stan",),
    "plots.intervals": ("plot_intervals", "plot_comparison"),
    "plots.decisions": ("plot_gates", "plot_decision_grid", "plot_decision_distance"),
    "plots.sampling": ("plot_sapg", "plot_directional_ess"),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = ["__version__", "datasets", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module(".datasets", __name__)
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOME_OF[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
