"""The public names, arguments and flags as data. ``python tests/interface.py`` prints them."""

import argparse
import dataclasses
import inspect
import json

import proxeb_arviz as pe
from proxeb_arviz.cli.parser import build_parser


def public():
    names = {name: getattr(pe, name) for name in pe.__all__}
    names |= {f"datasets.{name}": getattr(pe.datasets, name) for name in pe.datasets.__all__}
    return {name: thing for name, thing in names.items() if callable(thing)} | {
        "SAPG.paper": pe.SAPG.paper
    }


def shown(default):
    if dataclasses.is_dataclass(default):
        return type(default).__name__
    return "required" if default is inspect.Parameter.empty else repr(default)


def signature(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return {base.__name__: ["base", None] for base in thing.__mro__}
    parameters = enumerate(inspect.signature(thing).parameters.values())
    return {
        p.name: [j if p.kind == p.POSITIONAL_OR_KEYWORD else "keyword", shown(p.default)]
        for j, p in parameters
        if p.name != "columns" or p.kind != p.VAR_KEYWORD  # Nobody has to give these.
    }


def flags(parser):
    return {
        name: [a.required, str(a.nargs), repr(a.default), sorted(a.choices or ())]
        for a in parser._actions
        for name in a.option_strings or [a.dest]
    }


def interface():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        "python": {name: signature(thing) for name, thing in public().items()},
        "command": {name: flags(parser) for name, parser in commands.choices.items()},
    }


if __name__ == "__main__":
    lines = (
        f' "{kind} {name}": {json.dumps(entry)}'
        for kind, entries in interface().items()
        for name, entry in entries.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
