"""What each subcommand does."""

import importlib
import os
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import proxeb_arviz as pe

from .._common import checks
from .._common.defaults import GRID_K, GRID_PI_STAR, PI_STAR, K
from .._common.doubt import Doubt
from .._common.types import Container
from .._common.words import in_words, printable
from ..data.intake import take_in
from ..data.request import Request
from ..decisions.gates import decision_grid
from ..decisions.scale import scale_of
from ..decisions.scaled_draws import Rule, effects_of
from ..diagnostics.evidence import discounted
from ..diagnostics.finding import Diagnosis
from ..diagnostics.review import Review
from ..errors import InputError
from ..reporting.answer import Answer
from ..results.container import fit_if_ours, read_fit
from ..results.disk import check_writable, replacing
from ..results.draws import is_ours
from ..results.groups import groups_of
from . import data
from .contrast import contrast_meanings, contrast_of, contrast_table
from .output import (
    print_answer,
    print_details,
    print_effects,
    print_grid,
    print_sets,
    print_summary,
    print_table,
    print_validation,
    say,
)
from .parser import PLOTS
from .predict import column_meanings, prediction_table
from .validate import load_validation, save_validation, validation_of
from .wording import for_the_command

_DECISION_COLUMNS = (
    "selected", "eligible", "activation", "activation_mcse", "inclusion", "inclusion_mcse",
    "false_sign_rate", "decision_distance", "map_distance", "threshold",
)  # fmt: skip


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    """The flags that were given. A list of one is a number, so that it makes no grid."""
    values = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    return {name: v[0] if isinstance(v, list) and len(v) == 1 else v for name, v in values.items()}


def _gates(args: Namespace) -> dict[str, Any]:
    return _given(args, "k", "pi_star", "fdr")


def _check_output(out: str | None, *sources: str) -> None:
    """Refuse an output path that cannot be written, or that is one of the inputs."""
    if out is None:
        return
    check_writable(out)
    for source in sources:
        if os.path.exists(out) and os.path.exists(source) and os.path.samefile(out, source):
            raise InputError(f"--out {out} would overwrite the input.")


def _rule_of(arguments: dict[str, Any]) -> Rule:
    """The rule that a fit will have. If no prior is named, the data's shape decides."""
    request = Request.of(**arguments)
    prior = request["prior"] or take_in(request, [request["y"]])[0].prior
    return Rule.named(prior.rule)


def _fit_and_report(args: Namespace, arguments: dict[str, Any]) -> None:
    distance = getattr(args, "until_distance", None)
    loud = not args.quiet
    # Mistakes in the decision are found now, not after sampling.
    decision_grid(**{"k": K, "pi_star": PI_STAR, **_given(args, "k", "pi_star")})
    if _gates(args) and _gates(args).keys() - _rule_of(arguments).settings:
        raise InputError(
            "--fdr goes with --prior spike-slab, and -k and --pi-star with --prior laplace or "
            "another. The default is spike-slab unless the rows outnumber the columns."
        )
    if args.fdr is not None:
        checks.fraction("--fdr", args.fdr)
    if distance is not None:
        checks.positive("--until-distance", distance)
    idata = pe.fit(**arguments, random_seed=args.seed, progressbar=loud)
    if distance is not None and not _was_interrupted(idata):
        idata = pe.extend(idata, until_distance=distance, progressbar=loud, **_gates(args))
    if args.out is not None:
        pe.save(idata, args.out)
    if loud:
        saved = "" if args.out is None else f"; saved to {args.out}"
        fitted = read_fit(idata)
        family = fitted.model.likelihood.describe()
        theta = fitted.model.prior.theta
        shrinkage = f"{theta:.4g}" if fitted.calibration.matters else "has no effect here"
        print(printable(f"{family}, theta {shrinkage}, seed {fitted.seed}{saved}"), file=sys.stderr)
        for doubt in discounted(Review(fitted)):
            print(doubt.problem, file=sys.stderr)
    _print_fit(idata, args)
    found = effects_of(idata)
    if args.format == "table" and not found.rule.exact_zeros and found.gated.any():
        print("\nOther settings of the rule would select:")
        print_grid(pe.select(idata, GRID_K, GRID_PI_STAR), _always_kept(idata))


def _was_interrupted(idata: Container) -> bool:
    fitted = read_fit(idata)
    return bool(fitted.beta.sizes["draw"] < fitted.records["settings"]["draws"])


def _always_kept(idata: Container) -> list[str]:
    effects = effects_of(idata)
    return list(effects.draws["coef"].values[effects.forced])


def _print_fit(idata: Container, args: Namespace) -> None:
    answer = Answer(idata, **_gates(args))
    if args.format != "table":
        return print_table(answer.numbers, args.format)
    print_answer(answer)
    print()
    print_details(answer)


def demo(args: Namespace) -> None:
    _check_output(args.out)
    X, y = pe.datasets.load_diabetes(scaled=False)
    if args.format == "table":
        print("Which of ten measurements of 442 patients predict how their diabetes progresses?\n")
    _fit_and_report(args, {"X": X, "y": y})
    if args.format == "table":
        X, y, beta = pe.datasets.simulate_study1(200, 500, snr=5, random_seed=0)
        real = [f"x{j}" for j in np.flatnonzero(beta)]
        print()
        say(
            "Now a wide problem, with 500 predictors and only 200 rows. The "
            f"data are simulated, and the real effects are on {in_words(real)}."
        )
        print(flush=True)
        idata = pe.fit(X, y, random_seed=args.seed, progressbar=not args.quiet)
        print_answer(Answer(idata))


def fit(args: Namespace) -> None:
    _check_output(
        args.out, args.file, *filter(None, (args.join, args.kinship, args.ld, args.ld_alleles))
    )
    _fit_and_report(args, data.fit_arguments(args))


def summary(args: Namespace) -> None:
    _print_fit(pe.load(args.fits[0]), args)


def report(args: Namespace) -> None:
    _check_output(args.out, *args.fits, *args.validation)
    options = _gates(args)
    if args.title:
        options["title"] = args.title
    validations = [load_validation(path) for path in args.validation]
    pe.report(
        _load_all(args.fits, args.var_name), args.out, validation=validations or None, **options
    )
    print(f"Wrote {args.out}.", file=sys.stderr)


def select(args: Namespace) -> None:
    if args.min_correlation is not None and not (args.groups or args.sets):
        raise InputError("--min-correlation goes with --groups or --sets.")
    rule = _given(args, "k", "pi_star", "cost_ratio", "fdr")
    if args.sets:
        if set(rule) - {"fdr"} or args.groups or len(args.fdr or ()) > 1:
            raise InputError("--sets takes only --coverage or one --fdr, and --min-correlation.")
        settings = _given(args, "coverage", "min_correlation", "fdr")
        sets = pe.credible_sets(pe.load(args.fits[0]), **settings)
        return print_sets(sets, args.format)
    if args.coverage is not None:
        raise InputError("--coverage goes with --sets.")
    reduction: Any = pe.select_groups if args.groups else pe.select
    idata = pe.load(args.fits[0])
    decision = reduction(idata, **rule, **_given(args, "min_correlation"))
    if args.format == "table" and decision["selected"].ndim > 1:
        return print_grid(decision, _always_kept(idata))
    shown = [name for name in _DECISION_COLUMNS if name in decision]
    table = decision[shown].reset_coords(drop=True).to_dataframe(list(decision["selected"].dims))
    if args.groups and args.format != "table":
        members = (
            decision["membership"]
            .to_series()
            .reset_index()
            .groupby("membership")["coef"]
            .agg("|".join)
        )
        table["members"] = members[table.index.get_level_values("group")].to_numpy()
    print_summary(table, args.format, _always_kept(idata))


def diagnose(args: Namespace) -> None:
    found = pe.diagnose(pe.load(args.fits[0]), **_gates(args))
    findings = Diagnosis(
        Doubt(f.code, for_the_command(f.problem), for_the_command(f.remedy)) for f in found
    )
    if args.format == "table":
        return print(findings)
    table = pd.DataFrame(map(asdict, findings), columns=["code", "problem", "remedy"])
    print_table(table.set_index("code"), args.format)


def _load_all(paths: list[str], var_name: str | None = None) -> dict[str, Container]:
    """Fits by file name. A folder is CmdStan's output. Foreign fits are aligned to the first."""
    names = [Path(path).stem for path in paths]
    if len(set(names)) < len(names):
        names = [f"{number}: {path}" for number, path in enumerate(paths, 1)]
    fits = [pe.read_cmdstan(path) if os.path.isdir(path) else pe.load(path) for path in paths]
    aligned = (fit if is_ours(groups_of(fit)) else pe.align(fit, fits[0], var_name) for fit in fits)
    return dict(zip(names, aligned, strict=True))


def compare(args: Namespace) -> None:
    comparison = pe.compare_fits(_load_all(args.fits, args.var_name), **_gates(args))
    print_table(pe.compare_table(comparison, args.by), args.format)


def predict(args: Namespace) -> None:
    fitted = read_fit(pe.load(args.fits[0]))
    table = prediction_table(fitted, args)
    print_table(table, args.format)
    _explain(column_meanings(fitted, list(table), args.ci_prob), args)


def contrast(args: Namespace) -> None:
    idata = pe.load(args.fits[0])
    found = contrast_of(idata, args)
    print_table(contrast_table(found, args.ci_prob), args.format)
    _explain(contrast_meanings(read_fit(idata), found, args.ci_prob), args)


def _explain(meanings: str, args: Namespace) -> None:
    """Say what a table's columns are, without spoiling one that is for a program."""
    if args.format == "table":
        say(meanings)
    elif not args.quiet:
        print(printable(meanings), file=sys.stderr)


def effects(args: Namespace) -> None:
    idata = pe.load(args.fits[0])
    prob = checks.fraction("--ci-prob", args.ci_prob)
    table = pe.effects(idata, prob, shrunk=args.shrunk, **_gates(args))
    if args.format != "table":
        return print_table(table, args.format)
    print_effects(table, scale_of(fit_if_ours(idata)), prob)


def validate(args: Namespace) -> None:
    _check_output(args.out, *args.fits, *filter(None, [args.file]))
    idata = pe.load(args.fits[0])
    validation = validation_of(idata, args, _gates(args))
    if args.out is not None:
        save_validation(validation, args.out)
    if args.format == "table":
        return print_validation(validation, _always_kept(idata))
    print_table(validation[["score", "lower", "upper"]].to_dataframe(), args.format)


def plot(args: Namespace) -> None:
    kind = args.kind or ("compare" if len(args.fits) > 1 else "intervals")
    several = kind in ("compare", "ess")
    if len(args.fits) > 1 and not several:
        raise InputError(f"--kind {kind} draws one fit; got {len(args.fits)}.")
    if _gates(args) and (several or kind in ("sapg", "survival", "ld", "fit", "effect")):
        raise InputError(f"--kind {kind} does not depend on -k, --pi-star or --fdr.")
    if "fdr" in _gates(args) and kind not in ("intervals", "forest", "inclusion"):
        raise InputError("--fdr goes with --kind inclusion, intervals or forest.")
    options = _gates(args)
    if kind == "effect" and args.column is None:
        raise InputError("--kind effect needs --column, the predictor to draw.")
    if kind != "effect" and _given(args, "column", "by", "time"):
        raise InputError("--column, --by and --time go with --kind effect.")
    options |= _given(args, "column", "by", "time")
    if kind == "forest":
        options["forest"] = True
    if args.validation is not None:
        if kind != "fit":
            raise InputError("--validation goes with --kind fit.")
        options["validation"] = load_validation(args.validation)
    if kind == "inclusion" and _given(args, "k", "pi_star"):
        raise InputError("--kind inclusion takes --fdr, not -k or --pi-star.")
    _check_output(args.out, *args.fits)
    pyplot = importlib.import_module("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    fits = _load_all(args.fits)
    draw = getattr(pe, PLOTS[kind])
    subject = fits if several else next(iter(fits.values()))
    figure = draw(subject, **options).figure
    pyplot.close(figure)  # It can still be saved.
    formats = figure.canvas.get_supported_filetypes()
    if Path(args.out).suffix[1:].lower() not in formats:
        raise InputError(f"--out must end in one of {', '.join(formats)}; got {args.out}.")
    with replacing(args.out) as scratch:
        figure.savefig(scratch, dpi=150, format=Path(args.out).suffix[1:].lower())
