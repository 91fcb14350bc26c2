"""The command's arguments. Only the standard library is imported, so that help is instant."""

import argparse
from typing import Any, NoReturn, get_args

from .._common.defaults import (
    COVERAGE,
    FDR,
    FOLDS,
    MIN_CORRELATION,
    PI_STAR,
    SET_CORRELATION,
    FamilyName,
    K,
)
from .._version import __version__

_FAMILIES = get_args(FamilyName)
PLOTS = {
    "intervals": "plot_intervals",
    "forest": "plot_intervals",
    "inclusion": "plot_inclusion",
    "effect": "plot_effect",
    "fit": "plot_fit",
    "gates": "plot_gates",
    "grid": "plot_decision_grid",
    "distance": "plot_decision_distance",
    "sapg": "plot_sapg",
    "ess": "plot_directional_ess",
    "compare": "plot_comparison",
    "survival": "plot_survival",
    "ld": "plot_ld_mismatch",
}

_SAMPLING = {
    "draws": "draws to keep from each chain",
    "tune": "warm-up steps of each chain",
    "thin": "steps between draws (1)",
    "chains": "how many to run (4)",
    "cores": "threads to use; the draws do not depend on it",
    "seed": "it fixes the draws",
}
_COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COL"}
_COLUMN_SETS: dict[str, Any] = {"nargs": "*", "action": "append", "default": [], "metavar": "COL"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"proxeb: error: {message} (see '{self.prog} --help')\n")


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def count(text: str) -> int:
    if int(text) < 0:
        raise ValueError(text)
    return int(text)


def _decision(parser: argparse.ArgumentParser, grid: bool = False) -> None:
    kind, several = (numbers, "; several, with commas, give a grid") if grid else (float, "")
    group = parser.add_argument_group("the decision")
    group.add_argument(
        "-k", "--k", type=kind, help=f"threshold in median posterior sds ({K}){several}"
    )
    group.add_argument(
        "--pi-star", type=kind, help=f"activation probability needed ({PI_STAR}){several}"
    )
    group.add_argument(
        "--fdr", type=kind, help=f"false discovery rate, for --prior spike-slab ({FDR}){several}"
    )


def _output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=("table", "csv", "json"), default="table", help="of standard output"
    )
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="no progress or notes; warnings remain"
    )


def _reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--accept",
        action="append",
        default=[],
        metavar="CODE",
        help="pass over the refusal with this code, because the data are as you mean them",
    )
    add = parser.add_argument_group("reading the file; each is guessed unless given").add_argument
    add("--encoding", help="such as utf-8 or cp1250")
    add("--sep", help="one character, 'tab' or 'whitespace'")
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="'.' or ','; the other separates thousands",
    )
    add("--skip-rows", type=count, metavar="N", help="lines above the header")
    add("--skip-footer", type=count, default=0, metavar="N", help="rows to leave out at the end")
    add("--header", action="store_true", help="the first line holds names, even if numbers")
    add("--no-header", action="store_true", help="call the columns x0, x1, ...")
    add("--row-labels", metavar="COL", help="the column that names the rows, or 'none'")
    add("--na", action="append", default=[], metavar="TEXT", help="another spelling of missing")
    add(
        "--not-na",
        action="append",
        default=[],
        metavar="TEXT",
        help="a usual spelling that is a real value",
    )
    add("--sheet", help="of a workbook, or the file to take from a zip archive")
    add("--transpose", action="store_true", help="the file has a row for each feature")
    add("--join", metavar="FILE", help="take the columns that you name from here, by row label")


def _fitting(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "COL is a name, a list a,b,c, a range first:last, or a pattern such as 'gene*'."
    parser.add_argument(
        "file", help="delimited text, Excel, Parquet, Stata, SPSS or SAS; - for stdin"
    )
    model = parser.add_mutually_exclusive_group(required=True)
    model.add_argument("-r", "--response", metavar="NAME", help="the column to explain by the rest")
    model.add_argument("-f", "--formula", help="such as 'y ~ dose * age + bs(z, df=4) + site'")
    model.add_argument(
        "--ld", metavar="FILE", help="correlations of the variants whose z scores the file holds"
    )
    parser.add_argument("-o", "--out", metavar="FIT.nc", help="save the fit here")
    add = parser.add_argument_group("summary statistics, with --ld").add_argument
    add(
        "--n",
        type=_number_or_word,
        help="the study's size, or its column; by default that is found",
    )
    add("--ld-alleles", metavar="FILE", help="a .bim or .pvar file; --ld counts its A1 or ALT")
    add("--ld-signed", action="store_true", help="--ld holds r, though no entry is negative")
    add("--panel-size", type=int, metavar="N", help="how many other people gave the correlations")
    add = parser.add_argument_group("columns").add_argument
    add("--drop", help="leave these out", **_COLUMNS)
    add("--treatment", metavar="NAME", help="the column whose effect is the question")
    add("--unpenalized", "--unpenalised", help="always keep these", **_COLUMNS)
    add(
        "--curves",
        nargs="*",
        action="extend",
        metavar="COL",
        help="let these act through a line, a curve or not at all; alone, every numeric column",
    )
    add("--categorical", help="treat these numbers as levels", **_COLUMNS)
    add(
        "--baseline",
        action="append",
        default=[],
        metavar="COL=LEVEL",
        help="the level that a factor's others are compared with; by default the first",
    )
    add("--numeric", help="treat these labelled codes as numbers", **_COLUMNS)
    add(
        "--weights",
        metavar="NAME",
        help="a row's noise variance is sigma^2 over this; or how often it counts",
    )
    add("--offset", metavar="NAME", help="a known term of the predictor, such as a log exposure")
    add("--sampling-weights", metavar="NAME", help="survey weights: whom a row stands for")
    add("--clusters", help="rows with the same label here share a random intercept", **_COLUMNS)
    add("--kinship", metavar="FILE", help="a square table of the rows' covariance, up to scale")
    add(
        "--missing",
        choices=("raise", "drop", "impute"),
        default="raise",
        help="what to do with incomplete rows",
    )
    add(
        "--log-proportions",
        help="turn counts into log proportions; alone, all penalised columns",
        **_COLUMN_SETS,
    )
    add("--pseudocount", type=float, default=0.5, help="what replaces a zero count (0.5)")
    add = parser.add_argument_group("constraints; each may be repeated").add_argument
    add("--sum-to-zero", help="hard; alone, over all penalised columns", **_COLUMN_SETS)
    add("--sum-to-one", help="exact, or soft with --tau or --kappa", **_COLUMN_SETS)
    add("--nonnegative", help="zero or more; alone, all penalised columns", **_COLUMN_SETS)
    add("--simplex", help="zero or more, and summing to exactly one", **_COLUMN_SETS)
    add("--lower", type=float, metavar="X", help="the least value of each penalised coefficient")
    add("--upper", type=float, metavar="X", help="the greatest")
    add("--tau", type=float, help="sd of the sum around one")
    add("--kappa", type=float, help="or its strength relative to the data")
    add(
        "--constraints",
        action="append",
        default=[],
        metavar="FILE",
        help="a table of rows of A, each with b, and if soft tau or kappa; or with lower or upper",
    )
    add = parser.add_argument_group("the model").add_argument
    add(
        "--family",
        choices=list(dict.fromkeys([*_FAMILIES, *(name.replace("_", "-") for name in _FAMILIES)])),
        help="by default it follows the data. Use bernoulli for a yes-or-no response, student_t "
        "for heavy tails, poisson or negative_binomial for counts, binomial for successes, cox for "
        "survival times, and ordinal for ordered levels",
    )
    add(
        "--event",
        help="of bernoulli: the class to predict, by default the later; of cox: the column of the "
        "status, or COL=VALUE to say which value is the event, with commas between several",
    )
    add("--competing", help="of cox: a column or COL=VALUE, for an event that rules the other out")
    add("--trials", type=_number_or_word, help="of binomial: their column, or their number")
    add("--strata", metavar="NAME", help="of cox: groups that each have their own baseline")
    add("--entry", metavar="NAME", help="of cox: the time after which each row is at risk")
    add("--levels", metavar="A,B,C", help="of ordinal: the response's levels, from the lowest")
    add("--nu", type=float, help="of student_t: its degrees of freedom; by default estimated")
    add(
        "--prior",
        choices=("laplace", "spike-slab", "adaptive", "elastic-net", "group"),
        help="by default laplace, or spike-slab unless the rows outnumber the columns; spike-slab "
        "gives an error rate",
    )
    add(
        "--inclusion",
        type=float,
        help="of spike-slab: the share of real effects; by default learned",
    )
    add(
        "--background",
        action=argparse.BooleanOptionalAction,
        help="of spike-slab: a small effect on every column; by default if the data need it",
    )
    odds: dict[str, Any] = _COLUMNS | {"metavar": "COL=X"}
    add("--odds", help="of spike-slab: a column's prior odds, relative to 1", **odds)
    add(
        "--l1-ratio",
        type=_number_or_word,
        help="of the elastic net: a number, or 'estimate' (the default)",
    )
    add(
        "--group",
        help="one group of spike-slab or the group prior; by default each categorical column",
        **_COLUMN_SETS,
    )
    add(
        "--sigma",
        type=_number_or_word,
        help="a number, or sample, residual, scaled_lasso, post_ols or mad",
    )
    add("--learning-rate", type=float, help="in place of --sigma")
    add("--theta", type=_number_or_word, help="a number, or sample; by default it is calibrated")
    add("--no-intercept", dest="intercept", action="store_false", help="fit none")
    add(
        "--no-standardize",
        dest="standardize",
        action="store_false",
        help="shrink the coefficients in their own units",
    )
    add = parser.add_argument_group("sampling").add_argument
    add("--sampler", choices=("gibbs", "myula", "mala"), help="by default gibbs, which is exact")
    for name, purpose in _SAMPLING.items():
        add(f"--{name}", type=int, metavar="N", help=purpose)
    add(
        "--until-distance",
        type=float,
        metavar="D",
        help="run on until decisions are D errors from the gates",
    )
    add("--log-likelihood", action="store_true", help="store it, for LOO")
    add("--keep-rows", action="store_true", default=None, help="store X however large it is")


def _validating(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", help="new rows with their responses; without it, folds")
    parser.add_argument("-o", "--out", metavar="FILE.nc", help="save the result, for the report")
    parser.add_argument("--ci-prob", type=float, default=0.95, help="of the intervals (0.95)")
    parser.add_argument("--time", type=float, help="of cox: when to judge the chance of survival")
    add = parser.add_argument_group("folds").add_argument
    add("--folds", type=int, metavar="N", help=f"how many to make ({FOLDS})")
    for name in ("draws", "cores", "seed"):
        add(f"--{name}", type=int, metavar="N", help=_SAMPLING[name])
    add = parser.add_argument_group("the new rows' columns, unless named as fitted").add_argument
    for flags in (["-r", "--response"], ["--event"], ["--competing"], ["--strata"], ["--entry"]):
        add(*flags, metavar="NAME", help="as for fit")
    for name in ("--weights", "--sampling-weights"):
        add(name, metavar="NAME", help="how much each row counts in the scores")
    for name in ("--offset", "--trials"):
        add(name, type=_number_or_word, help="a column or number")


def _subgroups(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--by", metavar="NAME", help="the column whose levels are the subgroups")
    parser.add_argument("--time", type=float, help="of cox: the time by which the risk is wanted")


def _contrasting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("column", help="the one to set in every row")
    add("file", nargs="?", help="the rows to average over; without it, the fitted ones")
    add("--values", metavar="A,B", help="by default its levels, or its two quartiles")
    _subgroups(parser)
    add("--ci-prob", type=float, default=0.95, help="of the intervals (0.95)")
    add("--shrunk", action="store_true", help="the posterior's own numbers")
    for name in ("--offset", "--trials"):
        add(name, type=_number_or_word, help="a column or number; else as fitted")
    add("--strata", metavar="NAME", help="their column; else as fitted")
    add("--weights", metavar="NAME", help="how much each of the file's rows counts")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="proxeb", description="Which predictors matter, and how sure can you be?")
    parser.add_argument("--version", action="version", version=f"proxeb {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, fits: str | None = None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if fits is not None:
            sub.add_argument(
                "fits",
                nargs=1 if fits == "one" else "+",
                metavar="FIT.nc",
                help="as saved by fit --out",
            )
        if name not in ("plot", "report"):
            _output(sub)
        if name not in ("predict", "contrast"):
            _decision(sub, grid=name == "select")
        return sub

    demo = command("demo", "fit two examples, and say which predictors matter")
    demo.add_argument("--seed", type=int, default=1, metavar="N", help="it fixes the draws (1)")
    demo.add_argument("-o", "--out", metavar="FIT.nc", help="save the fit here")
    fit = command("fit", "fit a data file, and say which predictors matter")
    _fitting(fit)
    _reading(fit)
    command("summary", "say which predictors matter in a saved fit", "one")
    effects = command("effects", "table each effect with its interval, for a paper", "one")
    effects.add_argument("--ci-prob", type=float, default=0.95, help="of the intervals (0.95)")
    effects.add_argument("--shrunk", action="store_true", help="the posterior's own numbers")
    contrast = command("contrast", "give a column's average effect, or a subgroup's", "one")
    _contrasting(contrast)
    _reading(contrast)
    validate = command(
        "validate", "measure how well a fit predicts rows that it has not seen", "one"
    )
    _validating(validate)
    _reading(validate)
    select = command("select", "decide which coefficients to keep", "one")
    select.add_argument(
        "--cost-ratio",
        type=numbers,
        help="false inclusion to false exclusion, in place of --pi-star",
    )
    select.add_argument(
        "--groups", action="store_true", help="decide on groups of correlated predictors"
    )
    select.add_argument(
        "--sets", action="store_true", help="list the credible sets of a spike-slab fit"
    )
    select.add_argument("--coverage", type=float, help=f"of each set ({COVERAGE})")
    select.add_argument(
        "--min-correlation",
        type=float,
        help=f"within a cluster ({MIN_CORRELATION}) or a set ({SET_CORRELATION})",
    )
    command("diagnose", "say what is doubtful about a fit, and what to do", "one")
    compare = command(
        "compare", "compare fits with the first, to which other libraries' are aligned", "many"
    )
    compare.add_argument("--by", choices=("fit", "coef"), default="fit", help="what a row is")
    compare.add_argument("--var-name", help="the coefficient variable in other libraries' fits")
    predict = command("predict", "predict the rows of a data file", "one")
    predict.add_argument("file", help="new rows, with the fitted columns")
    for name in ("--offset", "--trials"):
        predict.add_argument(name, type=_number_or_word, help="a column or number; else as fitted")
    predict.add_argument("--strata", metavar="NAME", help="their column; else as fitted")
    predict.add_argument(
        "--times", type=numbers, help="of cox: when to give the chance of survival"
    )
    predict.add_argument("--ci-prob", type=float, default=0.95, help="of the intervals (0.95)")
    _reading(predict)
    plot = command("plot", "draw a fit; 'ess' and 'compare' take several", "many")
    plot.add_argument(
        "--kind", choices=PLOTS, help="by default intervals, or compare for several fits"
    )
    plot.add_argument(
        "-o", "--out", required=True, metavar="FILE", help="such as plot.png, .pdf or .svg"
    )
    plot.add_argument("--column", metavar="NAME", help="for --kind effect, the predictor")
    _subgroups(plot)
    plot.add_argument("--validation", metavar="FILE.nc", help="for --kind fit, from validate --out")
    report = command("report", "write one HTML page about a fit, or comparing several", "many")
    report.add_argument(
        "-o", "--out", default="report.html", metavar="FILE", help="the page (report.html)"
    )
    report.add_argument("--title", help="the page's heading")
    report.add_argument(
        "--validation",
        action="append",
        default=[],
        metavar="FILE.nc",
        help="as saved by validate --out",
    )
    report.add_argument("--var-name", help="the coefficient variable in other libraries' fits")
    return parser
