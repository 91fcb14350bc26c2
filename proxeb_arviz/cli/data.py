"""From the command's flags to a data frame and the arguments of ``fit``."""

import sys
from argparse import Namespace
from dataclasses import fields
from functools import partial
from typing import Any

import pandas as pd

from ..advice import use
from ..data.columns.events import Equals, with_event_last
from ..data.columns.row_columns import COMMON_COLUMNS
from ..data.constraints.constraints import (
    Bounds,
    HardConstraint,
    SoftConstraint,
    nonnegative,
    simplex,
    sum_to_one,
    sum_to_zero,
)
from ..data.encoding.preparation import Preparation, Unprepared
from ..data.formulas.syntax import columns_in, parse, random_terms
from ..errors import InputError, listing
from ..families import (
    COLUMNS,
    FAMILIES,
    OPTIONS,
    as_likelihood,
    family_reading,
    family_requiring,
    having_option,
)
from ..finemapping.published_tables import published_columns
from ..finemapping.summary_statistics import SummaryStatistics
from ..model.family.likelihood import Likelihood
from ..model.prior.prior import Prior
from ..priors.adaptive import AdaptiveLaplace
from ..priors.elastic_net import ElasticNet
from ..priors.group_laplace import GroupLaplace
from ..priors.laplace import Laplace
from ..priors.spike_slab.prior import SpikeSlab
from ..readers.dialect import Dialect
from ..readers.labels import expand, find_column, one_column, present
from ..readers.matrices import read_square, read_variants
from ..readers.reader import ColumnChoices, read_file
from .levels import chosen_baselines, in_order, with_baseline
from .wording import for_the_command

_REST = "all other columns"  # What a dot in a formula stands for, until the file is read.
_PASSED_ON = (
    "missing", "accept", "sigma", "learning_rate", "theta", "intercept", "standardize", "sampler",
    "draws", "tune", "thin", "chains", "cores", "log_likelihood", "keep_rows",
)  # fmt: skip

#: The columns that have a flag of the same name.
ROW_COLUMNS = (*COMMON_COLUMNS, *COLUMNS.values())


def read(args: Namespace, choices: ColumnChoices) -> pd.DataFrame:
    dialect = Dialect(**{field.name: getattr(args, field.name) for field in fields(Dialect)})
    if dialect.header and dialect.no_header:
        raise InputError("Give --header or --no-header, not both.")
    frame, report = read_file(args.file, dialect, choices, args.join)
    if not args.quiet:
        print(for_the_command(report), file=sys.stderr)
    return frame


def _family_name(args: Namespace) -> str | None:
    return None if args.family is None else args.family.replace("-", "_")


def _likelihood(args: Namespace) -> Likelihood:
    """The family that was named, or else the one that a flag such as --trials stands for."""
    return as_likelihood(_family_name(args) or family_requiring(partial(getattr, args)))


def _column_flags(args: Namespace) -> dict[str, Any]:
    """What each flag for a column says: its name in the file, or one number for every row."""
    flags = {column.name: getattr(args, column.name) for column in ROW_COLUMNS}
    if _likelihood(args).response.holds == "indicator":
        del flags["event"]  # It then names a label of the response, and no column.
    for column in ROW_COLUMNS:
        if column.holds == "indicator" and flags.get(column.name):
            flags[column.name] = flags[column.name].partition("=")[0]  # It may be COL=VALUE.
    return {name: value for name, value in flags.items() if value is not None}


def _named_columns(args: Namespace) -> dict[str, str]:
    """The file's columns that stand beside the predictors, by the argument that takes each."""
    return {name: value for name, value in _column_flags(args).items() if isinstance(value, str)}


def _events(args: Namespace, beside: dict[str, str]) -> dict[str, Equals]:
    """The columns that a flag gives as COL=VALUE."""
    events = {}
    for declared in _likelihood(args).columns:
        if declared.holds != "indicator" or declared.name not in beside:
            continue
        label = getattr(args, declared.name).partition("=")[2]
        if label:
            events[declared.name] = Equals(beside[declared.name], (label,))
    return events


def _in_random_terms(args: Namespace) -> list[str]:
    """The columns that hold the clusters of the formula's random terms."""
    return [name for term in random_terms(args.formula or "") for name in term.clusters]


def _table(args: Namespace) -> pd.DataFrame:
    named = [*filter(None, (args.response, args.treatment, *_named_columns(args).values()))]
    clusters = [*args.clusters, *_in_random_terms(args)]
    named += [*args.unpenalized, *(args.curves or ()), *clusters]
    named += [name for term in random_terms(args.formula or "") for name in term.slopes]
    factors = [*args.categorical, *chosen_baselines(args)]
    named += [*factors, *args.numeric]
    terms = [term for side in parse(args.formula, [_REST]) for term in side] if args.formula else []

    def needed(names: list[str]) -> list[str]:
        in_formula = [name for name in columns_in(args.formula, terms, names) if name in names]
        return present(named, names) + in_formula

    def ignored(names: list[str]) -> set[str]:
        """A fault in a column that a formula does not use should not stop the fit."""
        everything = not terms or _REST in columns_in(args.formula, terms, ())
        counts = expand(
            [name for c in args.log_proportions for name in c], names, "--log-proportions"
        )
        unused = set() if everything else set(names) - {*needed(names), *counts}
        return unused | set(expand(args.drop, names, "--drop"))

    def categorical(names: list[str]) -> list[str]:
        declared = expand(args.categorical, names, "--categorical")
        declared += [one_column(name, names, "--baseline") for name in chosen_baselines(args)]
        declared += expand([args.strata] if args.strata else [], names, "--strata")
        return declared + expand(clusters, names, "--clusters")

    numeric = partial(expand, args.numeric, flag="--numeric")
    return read(args, ColumnChoices(ignored, categorical, needed, numeric))


def _response(name: str, frame: pd.DataFrame) -> str:
    row_names = {*frame.index, *frame.iloc[:, :1].to_numpy().ravel()}
    if not find_column(name, frame) and name in row_names:
        raise InputError(f"{name!r} is a row of the file, and not a column. Use --transpose.")
    return one_column(name, list(frame), "--response")


def _odds(settings: list[str], predictors: list[str]) -> dict[str, float]:
    odds: dict[str, float] = {}
    for pattern, _, value in (setting.rpartition("=") for setting in settings):
        try:
            number = float(value if pattern else "")
        except ValueError:
            raise InputError(
                f"--odds takes COL=X, as in rs12=10; got {pattern or value!r}."
            ) from None
        odds |= dict.fromkeys(expand([pattern], predictors, "--odds"), number)
    return odds


def _kinship(path: str, rows: pd.Index) -> Any:
    table = read_square(path)
    unmatched = isinstance(table, pd.DataFrame) and not set(map(str, rows)) <= set(table)
    if isinstance(rows, pd.RangeIndex) and unmatched:
        raise InputError(
            f"{path} labels its rows, but the data's have no labels to match them by. Name that "
            "column with --row-labels."
        )
    return table


def _prior(args: Namespace, predictors: list[str]) -> Prior | None:
    if args.l1_ratio is not None and args.prior != "elastic-net":
        raise InputError("--l1-ratio goes with --prior elastic-net.")
    if args.group and args.prior not in ("group", "spike-slab"):
        raise InputError("--group goes with --prior group or spike-slab.")
    given = {
        "inclusion": args.inclusion is not None,
        "background": args.background is not None,
        "odds": args.odds,
    }
    for flag in given:
        if given[flag] and args.prior != "spike-slab":
            raise InputError(f"--{flag} goes with --prior spike-slab.")
    groups = [expand(group, predictors, "--group") for group in args.group]
    if args.prior == "spike-slab":
        odds = _odds(args.odds, predictors) or None
        return SpikeSlab(
            args.inclusion, background=args.background, odds=odds, groups=groups or None
        )
    if args.prior == "elastic-net":
        return ElasticNet("estimate" if args.l1_ratio is None else args.l1_ratio)
    if args.prior == "group":
        return GroupLaplace(groups or "factors")
    return {"adaptive": AdaptiveLaplace(), "laplace": Laplace()}.get(args.prior)


def _has_events(family: Likelihood) -> bool:
    return any(column.holds == "indicator" for column in (family.response, *family.columns))


def _family(args: Namespace) -> Any:
    """The ``family`` argument of ``fit``."""
    name = _family_name(args)
    if args.event is not None and not _has_events(_likelihood(args)):
        takers = [other for other in FAMILIES if _has_events(FAMILIES[other])]
        raise InputError(f"--event goes with --family {' or '.join(takers)}.")
    if args.nu is None:
        return name
    if name not in having_option("nu"):
        raise InputError(f"--nu goes with --family {' or '.join(having_option('nu'))}.")
    return OPTIONS[name](nu=args.nu)


def _constraint_file(path: str, predictors: list[str]) -> list[Any]:
    table, _ = read_file(
        path, Dialect(), ColumnChoices(needed=lambda names: set(names) & set(predictors))
    )
    ends = [name for name in ("lower", "upper") if name not in predictors]
    extra = [name for name in ("b", "tau", "kappa", *ends) if name in table]
    if set(extra) & set(predictors):
        raise InputError(
            f"In {path}, {listing(set(extra) & set(predictors))} could be a predictor. Rename that."
        )
    constraints: list[Any] = []
    for _, row in table.iterrows():
        A = {
            one_column(str(name), predictors, path): value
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
    arguments = {n: getattr(args, n) for n in _PASSED_ON if getattr(args, n) is not None}
    arguments["family"] = _family(args)
    data, predictors = _rows(args) if args.ld is None else _locus(args)
    arguments |= data
    arguments["unpenalized"] = expand(args.unpenalized, predictors, "--unpenalized")
    if args.curves is not None:
        arguments["curves"] = expand(args.curves, predictors, "--curves") or True
    if args.treatment is not None:
        arguments["treatment"] = find_column(args.treatment, predictors) or args.treatment
    arguments["prior"] = _prior(args, predictors)
    arguments["constraints"] = _constraints(args, predictors)
    return arguments


def _locus(args: Namespace) -> tuple[dict[str, Any], list[str]]:
    """Read a table of z scores and its correlations. Here --drop names rows."""
    row_flags = [column.name for column in ROW_COLUMNS]
    of_columns = "categorical", "baseline", "numeric", "log_proportions"
    for name in (*row_flags, "clusters", "kinship", *of_columns):
        if getattr(args, name):
            raise InputError(f"--{name.replace('_', '-')} needs rows, so it does not go with --ld.")

    def wanted(names: list[str]) -> list[str]:
        return [*published_columns(names), *(name for name in names if name == args.n)]

    def ignored(names: list[str]) -> set[str]:
        scores = set(wanted(names)) - set(published_columns(names, "variant", "position"))
        return set(names[1:]) - set(wanted(names)) if scores else set()

    table = read(args, ColumnChoices(ignored, needed=wanted))
    ld = read_square(args.ld)
    alleles = None if args.ld_alleles is None else read_variants(args.ld_alleles)
    given = SummaryStatistics(table, ld, args.n, args.panel_size, alleles, args.ld_signed)._matched
    if args.drop:
        given = given.without(expand(args.drop, given.names, "--drop"))
    return {"X": given}, given.names + given.left_out


def _rows(args: Namespace) -> tuple[dict[str, Any], list[str]]:
    if args.n is not None or args.panel_size is not None or args.ld_alleles or args.ld_signed:
        raise InputError("--n, --panel-size, --ld-alleles and --ld-signed go with --ld.")
    if len(args.log_proportions) > 1:
        raise InputError("Give --log-proportions once, with all the count columns.")
    frame = _table(args)
    if args.family is None and args.event and not find_column(args.event.partition("=")[0], frame):
        # It names no column of statuses, so it is a label of the response.
        args = Namespace(**vars(args) | {"family": family_reading("indicator")})
    beside = {
        name: one_column(column, list(frame), "--" + name.replace("_", "-"))
        for name, column in _named_columns(args).items()
    }
    clusters = expand(args.clusters, list(frame), "--clusters")
    aside = {*beside.values(), *clusters, *_in_random_terms(args)}
    columns = [name for name in frame if name not in aside]
    if args.formula is None:
        response = _response(args.response, frame)
        predictors = [name for name in columns if name != response]
    else:
        sides = parse(args.formula, columns)[:2]
        response, *predictors = (":".join(text for _, text in t) for side in sides for t in side)
        predictors = [name for name in predictors if name != "1"]
    for name, level in chosen_baselines(args).items():
        factor = one_column(name, list(frame), "--baseline")
        if factor == response or factor not in columns:
            raise InputError(f"--baseline is for a predictor, and {factor!r} is none.")
        frame[factor] = with_baseline(frame[factor], level)
    if args.event is not None and _likelihood(args).response.holds == "indicator":
        response = one_column(response, columns, "With --event, the formula")
        frame[response] = with_event_last(frame[response], args.event)
    if args.levels is not None:
        if args.family is not None and _likelihood(args).response.holds != "ordered":
            raise InputError("--levels goes with " + use(family="ordinal") + ".")
        response = one_column(response, columns, "With --levels, the formula")
        frame[response] = in_order(frame[response], args.levels)
    counts = [
        name
        for patterns in args.log_proportions
        for name in _or_penalized(args, predictors, patterns, "--log-proportions")
    ]
    preparation = Preparation(tuple(args.na), tuple(args.not_na), tuple(counts), args.pseudocount)
    table = Unprepared(frame, preparation)
    data = {"X": args.formula, "y": table} if args.formula else {"X": table, "y": response}
    kinship = None if args.kinship is None else _kinship(args.kinship, frame.index)
    relations = {"clusters": clusters or None, "kinship": kinship}
    return data | _column_flags(args) | beside | _events(args, beside) | relations, predictors


def _or_penalized(args: Namespace, names: list[str], patterns: list[str], flag: str) -> list[str]:
    unpenalized = expand(args.unpenalized, names, "--unpenalized")
    return expand(patterns, names, flag) or [name for name in names if name not in unpenalized]


def _constraints(args: Namespace, predictors: list[str]) -> list[Any]:
    or_penalized = partial(_or_penalized, args, predictors)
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
    return constraints
