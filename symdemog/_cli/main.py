"""The list of commands, and what happens to errors and warnings.

Nothing heavy is imported until a command runs, so ``--help`` answers at once.
"""

from __future__ import annotations

import argparse
import errno
import importlib
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from symdemog._errors import SymdemogError
from symdemog._version import __version__

BAD_INPUT = 2
# What a shell reports for Ctrl-C, and for a pipe whose reader has left, as `head` does.
INTERRUPTED, UNREAD = 130, 141

COMMANDS = {
    "report": "analyse a model: growth, sensitivities, closed forms and their validation",
    "eval": "print the values of quantities",
    "derive": "print the closed form of a quantity or of its sensitivity",
    "validate": "check a quantity and its sensitivities by independent routes",
    "diagnose": "say in plain words what is unusual about a model",
    "graph": "draw the life cycle, or print it in Graphviz's DOT language",
    "lifetable": "print the life table of a model, or the Leslie model of a life table",
    "compare": "say whether two models share their eigenvalues and sensitivities",
    "recruitment": "convert among seniority, recruitment, first breeders and breeding proportion",
    "transfer": "relate the growth rate to a finite change in a parameter or an entry",
    "census": "make a model from a table of stages, fates and offspring",
    "equilibria": "list the equilibria of a density-dependent model, with their stability",
    "bifurcations": "say where along a parameter the equilibria appear, vanish or lose stability",
    "sweep": "compute a quantity and its sensitivities for a table of draws",
    "table": "compute quantities for every model of a database",
    "check": "give a verdict on each printed formula and number in a claims file",
    "examples": "list the example models, or print the file of one",
}


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the arguments of the ``chosen`` command only."""
    parser = argparse.ArgumentParser(
        prog="symdemog",
        description="Matrix population models with exact sensitivities.",
        epilog="Start with: symdemog report recruitment",
    )
    parser.add_argument("--version", action="version", version=f"symdemog {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"symdemog._cli.{name}")
            module.add_arguments(sub)
            sub.add_argument("--json", action="store_true", help="print JSON")
            sub.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, 1 for a failed check, or 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Even UTF-8 cannot write a file's name that was not valid text.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        if sys.stdout is None:
            raise OSError(errno.EBADF, "it is closed")
        try:
            return _run(sys.argv[1:] if argv is None else list(argv))
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        # Windows reports a pipe that nobody reads as an invalid argument.
        unread = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
        if not (unread := unread or isinstance(error, BrokenPipeError)):
            culprit = error.filename or "the output cannot be written"
            with suppress(OSError):
                print(f"error: {culprit}: {error.strerror or error}.", file=sys.stderr)
        _drop_unwritten_output()
        return UNREAD if unread else BAD_INPUT


def _run(words: list[str]) -> int:
    if not words:
        build_parser(None).print_help(sys.stderr)
        return BAD_INPUT
    arguments = build_parser(words[0]).parse_args(words)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return arguments.run(arguments)
        except SymdemogError as error:
            message = str(error)
        except MemoryError:
            message = "there is not enough memory. Use a smaller model or table, or ask for less."
    print(f"error: {message}", file=sys.stderr)
    if arguments.json:
        print(json.dumps({"error": message}))
    return BAD_INPUT


def _drop_unwritten_output() -> None:
    """Python would try it again as it ends, and print its own complaint."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
