"""The command line. Each command is a module with `configure(parser)` and `run(args)`.

Only the module of the command that was asked for is imported, and it imports what is slow inside
`run`, so that help is quick and `mvce fit` never loads Prefect.
"""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import mvce
from mvce.base.errors import InputError, MvceError, suggestion
from mvce.views.words import plain

COMMANDS = {
    "fit": "find the ellipsoid now, and store nothing",
    "run": "find it through the Prefect flow, and store a version",
    "history": "list a dataset's versions",
    "show": "print a stored result",
    "forget": "delete a dataset's old versions, or all of it",
    "check": "find the rows that lie outside an ellipsoid",
    "backtest": "try the guard on past data",
    "incidents": "list what the guard has caught",
    "accept": "let an incident's rows in, as normal",
    "hold": "keep a stretch of the past out, as no normal",
    "revert": "go back to an earlier version's ellipsoid",
    "sql": "print a row's distance as a SQL expression",
    "report": "write a result as one HTML page",
    "design": "choose rows for a D-optimal experiment",
    "serve": "keep a lake's ellipsoids current, with the Prefect UI",
    "notify": "tell the service that a dataset has changed",
    "generate": "write a synthetic lake",
    "study": "run the paper's experiments",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Name the mistake alone, since the usage would bury it under a screen of flags."""
        stop = "" if message.endswith("?") else "."
        self.exit(2, f"{self.prog}: {plain(message)}{stop} See `{self.prog} --help`.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for a result, 2 for bad input, and 1 for other failures."""
    _settle_streams()
    words = list(sys.argv[1:] if argv is None else argv)
    name = words[0] if words else ""
    if name not in COMMANDS:
        _without_a_command(words)
    parser = parser_of(name)
    args, unknown = parser.parse_known_args(words[1:])
    if unknown:
        word = unknown[0].partition("=")[0]
        hint = suggestion(word, parser._option_string_actions) if word.startswith("-") else ""
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{hint and f'.{hint}'}")
    if argv is None:  # a program that calls this keeps its own handlers
        from mvce.views.aborts import name_file_on_abort

        name_file_on_abort(name)
    try:
        status: int = args.run(args) or 0
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (MvceError, OSError) as why:
        print(f"mvce {name}:", _message(why), file=sys.stderr)
        return 2 if isinstance(why, InputError) else 1
    except KeyboardInterrupt:
        return 130
    return status


def parser_of(name: str) -> argparse.ArgumentParser:
    """A command's parser. What it returns has the command's `run`."""
    # An abbreviated flag would stop working when a later flag shares its first letters.
    parser = _Parser(f"mvce {name}", description=COMMANDS[name], allow_abbrev=False)
    # Before Python 3.14, argparse takes a value such as -9.99e30 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    module = import_module(f"mvce.cli.{name}")
    module.configure(parser)
    parser.set_defaults(run=module.run)
    return parser


def _without_a_command(words: list[str]) -> NoReturn:
    """Print help, the version or the mistake, and exit."""
    parser = _Parser(
        "mvce",
        description="The smallest ellipsoid that covers every row of a dataset, with a proof.",
        epilog="`mvce COMMAND --help` lists a command's flags.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mvce {mvce.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, about in COMMANDS.items():
        commands.add_parser(name, help=about)
    if not words:
        parser.exit(2, parser.format_help())
    if words[0].startswith("-"):
        parser.parse_known_args(words[:1])
        parser.error(f"the command must come first, before {words[0]}")
    hint = suggestion(words[0], COMMANDS)
    parser.error(f"there is no command {words[0]!r}{hint and f'.{hint}'}")


def _message(why: Exception) -> str:
    text = str(why)
    if isinstance(why, OSError) and why.strerror:
        text = f"{why.filename}: {why.strerror}." if why.filename else f"{why.strerror}."
    return "\n".join(map(plain, text.split("\n")))


def _settle_streams() -> None:
    for stream in "stdout", "stderr":
        if getattr(sys, stream) is None:  # closed, as by 2>&-; `print` would then use the other
            setattr(sys, stream, Path(os.devnull).open("w"))  # noqa: SIM115 - open until the exit
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name may not fit its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
