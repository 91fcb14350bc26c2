"""From the command's flags to a data frame and the arguments of ``fit``."""

import fnmatch
import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

import pandas as pd

from ..errors import InputError, listing
from ..inputs.classes import with_event_last
from ..inputs.constraints import (
    Bounds,
    HardConstraint,
    SoftConstraint,
    nonnegative,
    simplex,
    sum_to_one,
    sum_to_zero,
)
from ..inputs.files.dialect import Dialect, Picker
from ..inputs.files.numbers import looks_numeric
from ..inputs.files.reader import find_column, read_table
from ..inputs.preparation import Preparation, Unprepared
from ..model.likelihoods.student import StudentT
from ..model.priors.adaptive import AdaptiveLaplace
from ..model.priors.base import Prior
from ..model.priors.elastic_net import ElasticNet
from ..model.priors.group_laplace import GroupLaplace
from ..model.priors.laplace import Laplace
from ..model.priors.spike_slab import SpikeSlab

_PASSED_ON = (
    "missing", "sigma", "learning_rate", "theta", "intercept", "standardize", "sampler",
    "draws", "tune", "thin", "chains", "cores", "log_likelihood", "keep_rows",
)  # fmt: skip


def read(args: Namespace, ignored: Picker, categorical: Picker, needed: Picker) -> pd.DataFrame:
    dialect = Dialect(**{field.name: getattr(args, field.name) for field in fields(Dialect)})
    frame, report = read_table(args.file, dialect, ignored, categorical, needed)
    if not args.quiet:
        print(report, file=sys.stderr)
    return frame


def _one(name: str, columns: list[str], flag: str) -> str:
    found = find_column(name, columns)
    if found is None:
        headless = sum(map(looks_numeric, columns)) > len(columns) / 2
        raise InputError(
            f"{flag} names {name!r}, which is not a column. There are {listing(columns, 12)}."
            + " If that line is data, use --no-header." * headless
        )
    return found


def expand(patterns: list[str], columns: list[str], flag: str) -> list[str]:
    """The columns that names, lists, ranges and patterns stand for. A real name comes first."""
    found: list[str] = []
    for pattern in patterns:
        if exact := find_column(pattern, columns):
            found.append(exact)
        elif "," in pattern:
            found += expand([part for part in pattern.split(",") if part.strip()], columns, flag)
        elif pattern.count(":") == 1:
            first, last = sorted(
                columns.index(_one(end, columns, flag)) for end in pattern.split(":")
            )
            found += columns[first : last + 1]
        else:
            found += fnmatch.filter(columns, pattern) or [_one(pattern, columns, flag)]
    return list(dict.fromkeys(found))


def _prior(args: Namespace, predictors: list[str]) -> Prior:
    if args.l1_ratio is not None and args.prior != "elastic-net":
        raise InputError("--l1-ratio goes with --prior elastic-net.")
    if args.group and args.prior != "group":
        raise InputError("--group goes with --prior group.")
    if args.inclusion is not None and args.prior != "spike-slab":
        raise InputError("--inclusion goes with --prior spike-slab.")
    if args.prior == "spike-slab":
        return SpikeSlab(args.inclusion)
    if args.prior == "elastic-net":
        return ElasticNet("estimate" if args.l1_ratio is None else args.l1_ratio)
    if args.prior == "group":
        return GroupLaplace(
            [expand(group, predictors, "--group") for group in args.group] or "factors"
        )
    return AdaptiveLaplace() if args.prior == "adaptive" else Laplace()


def _family(args: Namespace) -> str | StudentT:
    family = args.family.replace("-", "_")
    if args.nu is not None and family != "student_t":
        raise InputError("--nu goes with --family student_t.")
    if args.event is not None and family != "bernoulli":
        raise InputError("--event goes with --family bernoulli.")
    return family if args.nu is None else StudentT(args.nu)


def _constraint_file(path: str, predictors: list[str]) -> list[Any]:
    table, _ = read_table(path, Dialect(), needed=lambda names: set(names) & set(predictors))
    ends = [name for name in ("lower", "upper") if name not in predictors]
    extra = [name for name in ("b", "tau", "kappa", *ends) if name in table]
    if set(extra) & set(predictors):
        raise InputError(
            f"In {path}, {listing(set(extra) & set(predictors))} could be a predictor. Rename that."
        )
    constraints: list[Any] = []
    for _, row in table.iterrows():
        A = {
            _one(str(name), predictors, path): value
            for name, value in row.drop(extra).dropna().items()
        }
        given = row[extra].dropna().to_dict()
        if given.keys() & ends:
            if given.keys() - ends or set(A.values()) - {0} != {1}:
                raise InputError(
                    f"In {path}, a row with lower or upper marks each of its columns with 1, and "
                    "has no b, tau or kappa."
                )
            marked = [name for name in A if A[name]]
            constraints.append(Bounds(**{end: dict.fromkeys(marked, given[end]) for end in given}))
            continue
        b = given.pop("b", 0.0)
        constraints.append(SoftConstraint(A, b, **given) if given else HardConstraint(A, b))
    return constraints


def fit_arguments(args: Namespace) -> dict[str, Any]:
    """The arguments of ``fit``."""
    if (args.tau is not None or args.kappa is not None) and not args.sum_to_one:
        raise InputError("--tau and --kappa go with --sum-to-one.")
    if len(args.log_proportions) > 1:
        raise InputError("Give --log-proportions once, with all the count columns.")
    family = _family(args)
    named = [args.response, args.weights or args.response, *args.unpenalized, *args.categorical]
    frame = read(
        args,
        lambda names: expand(args.drop, names, "--drop"),
        lambda names: expand(args.categorical, names, "--categorical"),
        lambda names: filter(None, (find_column(name, names) for name in named)),
    )
    response = _one(args.response, list(frame), "--response")
    if args.event is not None:
        frame[response] = with_event_last(frame[response], args.event)
    weights = args.weights and _one(args.weights, list(frame), "--weights")
    predictors = [name for name in frame if name not in (response, weights)]
    unpenalized = expand(args.unpenalized, predictors, "--unpenalized")

    def or_penalized(patterns: list[str], flag: str) -> list[str]:
        return expand(patterns, predictors, flag) or [n for n in predictors if n not in unpenalized]

    counts = [name for c in args.log_proportions for name in or_penalized(c, "--log-proportions")]
    preparation = Preparation(tuple(args.na), tuple(args.not_na), tuple(counts), args.pseudocount)
    constraints: list[Any] = [
        sum_to_zero(or_penalized(c, "--sum-to-zero")) for c in args.sum_to_zero
    ]
    constraints += [
        sum_to_one(or_penalized(c, "--sum-to-one"), args.tau, args.kappa) for c in args.sum_to_one
    ]
    constraints += [nonnegative(or_penalized(c, "--nonnegative")) for c in args.nonnegative]
    constraints += [simplex(or_penalized(c, "--simplex")) for c in args.simplex]
    if args.lower is not None or args.upper is not None:
        constraints.append(Bounds(args.lower, args.upper))
    for path in args.constraints:
        constraints += _constraint_file(path, predictors)
    arguments = {
        name: getattr(args, name) for name in _PASSED_ON if getattr(args, name) is not None
    }
    arguments |= {
        "X": Unprepared(frame, preparation),
        "y": response,
        "family": family,
        "weights": weights,
        "unpenalized": unpenalized,
    }
    return arguments | {"prior": _prior(args, predictors), "constraints": constraints}
