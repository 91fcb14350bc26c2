"""Messages as the command prints them: on one line, with their remedies spelled as flags."""

import shlex
from typing import Any

from .._common.words import printable
from ..advice import Message, Remedy, in_python, status_of

_COMMANDS = {
    "": "",
    "read_table": "",
    "diagnose": "proxeb diagnose",
    "select": "proxeb select",
    "validate": "proxeb validate",
    "select_groups": "proxeb select --groups",
    "credible_sets": "proxeb select --sets",
    "plot_inclusion": "proxeb plot --kind inclusion",
    "plot_sapg": "proxeb plot --kind sapg",
    "plot_ld_mismatch": "proxeb plot --kind ld",
}
_ONLY_IN_PYTHON = {"preconditioner"}


def _flag(name: str, value: Any) -> str:
    flag = name.replace("_", "-")
    if name == "status" or (name == "competing" and isinstance(value, list)):
        column, labels = status_of(value)
        flag = "event" if name == "status" else name
        return _flag(flag, f"{column or 'COL'}={','.join(labels)}")
    if name == "levels":
        return f"--levels {shlex.quote(','.join(status_of(value)[1]))}"
    if name == "outcome":
        return _flag("event", status_of(value)[1])
    if value is None:
        return f"--{flag}"
    if isinstance(value, list):
        return " ".join(_flag(name, item) for item in value)
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    text = shlex.quote(str(value))
    return f"--{flag}{'=' if text.startswith('-') else ' '}{text}"


def _in_flags(remedy: Remedy) -> str:
    flags = [_flag(name, value) for name, value in remedy.arguments.items()]
    if remedy.function == "extend":  # The command fits afresh.
        return f"a fit with {' '.join(flags) or 'larger --draws'}"
    if remedy.function not in _COMMANDS or _ONLY_IN_PYTHON & set(remedy.arguments):
        return f"{in_python(remedy)} in Python"
    return " ".join([_COMMANDS[remedy.function], *flags]).strip()


def for_the_command(problem: BaseException | str) -> str:
    """The text of a message, a warning or an error, on one line."""
    first = problem.args[0] if isinstance(problem, BaseException) and problem.args else problem
    text = first.spelled(_in_flags) if isinstance(first, Message) else str(problem)
    return " ".join(printable(text).split())
