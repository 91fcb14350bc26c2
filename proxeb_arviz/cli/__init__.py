"""The ``proxeb`` command. The heavy imports wait until the arguments are known to be good."""

import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from ..errors import InputError, SamplingError
from .parser import build_parser
from .wording import for_the_command


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {for_the_command(message)}", file=sys.stderr)


def _commands(own_process: bool) -> ModuleType:
    """Import the subcommands, without the garbage collector scanning what that creates.

    Those objects never die, and scanning them would slow a short run.
    """
    if own_process:
        gc.disable()
    module = importlib.import_module(".commands", __name__)
    if own_process:
        gc.freeze()
        gc.enable()
    return module


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # CSV is UTF-8 whatever the locale. Elsewhere, an unprintable name is no reason to fail.
        encoding = "utf-8" if getattr(args, "format", None) == "csv" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(_commands(own_process=argv is None), args.command)(args)
            sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("proxeb: interrupted", file=sys.stderr)
        return 130
    except (InputError, SamplingError, ImportError, OSError, MemoryError) as error:
        print(f"proxeb: error: {for_the_command(error) or type(error).__name__}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0
