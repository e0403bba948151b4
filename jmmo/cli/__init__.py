"""The `jmmo` command: argument parsing and printing.

A command is a module with `arguments(parser)` and `main(args)`, which returns the exit status. The
first line of its docstring is its help. It imports JAX and the rest inside `main` only.
"""

import argparse
import atexit
import errno
import gc
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from jmmo._names import unknown
from jmmo._version import __version__
from jmmo.cli import interrupts

__all__ = ["main"]

_COMMANDS = ("run", "list", "study", "reproduce", "report", "score", "bench")
_FAILURE, _MISTAKE = 1, 2

_PURPOSE = "Multimodal and large-scale multi-objective optimisation in JAX."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    if argv is None:
        _collect_less()
        interrupts.end_promptly()
    argv = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console has ± and −
    try:
        with warnings.catch_warnings(), interrupts.handled():
            warnings.showwarning = _show_warning
            return _dispatch(argv)
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILURE
    except KeyboardInterrupt:
        return interrupts.announce()
    except Exception as error:
        if "--traceback" in argv:
            raise
        return _complain(error)


def _collect_less() -> None:
    """For a process of our own. Tracing makes many lasting objects, which each sweep revisits."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)


def _dispatch(argv: list[str]) -> int:
    parser = _Parser(prog="jmmo", description=_PURPOSE, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jmmo {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in _COMMANDS:
        module = importlib.import_module(f"jmmo.cli.{name}_command")
        about = module.__doc__ or ""
        own = commands.add_parser(
            name,
            help=about.partition("\n")[0],
            description=about,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.arguments(own)
        own.add_argument("--traceback", action="store_true", help="show where an error arose")
        own.set_defaults(main=module.main, options=own._option_string_actions)
    if not argv:
        parser.print_help()
        return 0
    if not argv[0].startswith("-") and argv[0] not in _COMMANDS:
        raise ValueError(unknown("command", argv[0], _COMMANDS))
    args, extra = parser.parse_known_args(argv)
    for word in extra:
        if word.startswith("--") and "options" in args:
            raise ValueError(unknown("option", word.partition("=")[0], args.options))
        parser.error(f"unexpected argument {word!r}")
    return args.main(args)


def _complain(error: Exception) -> int:
    if isinstance(error, OSError) and error.strerror:
        _say(f"error: {error.strerror}" + f": {error.filename}" * bool(error.filename))
        return _FAILURE if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else _MISTAKE
    if isinstance(error, MemoryError) or (isinstance(error, ValueError | TypeError) and str(error)):
        _say(f"error: {str(error) or 'there is not enough memory for a problem of this size'}")
        return _MISTAKE
    from jmmo.sweeps.sources import explain

    _say(f"error: {explain(error)}; --traceback shows more")
    return _FAILURE


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    from tqdm import tqdm

    with tqdm.external_write_mode(sys.stderr):
        _say(f"warning: {message}")


def _say(message: str) -> None:
    print("jmmo:", re.sub(r"\s*\n\s*", " ", message), file=sys.stderr)
