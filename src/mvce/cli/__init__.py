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

import mvce
from mvce.errors import InputError, MvceError
from mvce.views.words import plain

COMMANDS = {
    "fit": "find the ellipsoid now, and store nothing",
    "run": "find it through the Prefect flow, and store a version",
    "history": "list a dataset's versions",
    "show": "print a stored result",
    "forget": "delete a dataset's old versions, or all of it",
    "check": "find the rows that lie outside an ellipsoid",
    "report": "write a result as one HTML page",
    "design": "choose rows for a D-optimal experiment",
    "serve": "keep a lake's ellipsoids current, with the Prefect UI",
    "notify": "tell the service that a dataset has changed",
    "generate": "write a synthetic lake",
    "study": "run the paper's experiments",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for a result, 2 for bad input, and 1 for other failures."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="mvce",
        description="The smallest ellipsoid that covers every row of a dataset, with a proof.",
    )
    parser.add_argument("--version", action="version", version=f"mvce {mvce.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, about in COMMANDS.items():
        # An abbreviated flag would stop working when a later flag shares its first letters.
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        if words[:1] == [name]:
            # Before Python 3.14, argparse takes a value such as -9.99e30 for a flag.
            command._negative_number_matcher = re.compile(r"-\.?\d")
            module = import_module(f"mvce.cli.{name}")
            module.configure(command)
            args = command.parse_args(words[1:])
            break
    else:
        parser.parse_args(words)  # prints help, the version or the mistake, and exits
        parser.error("the command must come first")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name may not fit its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status: int = module.run(args) or 0
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (MvceError, OSError) as why:
        print(f"mvce {name}:", "\n".join(map(plain, str(why).split("\n"))), file=sys.stderr)
        return 2 if isinstance(why, InputError) else 1
    except KeyboardInterrupt:
        return 130
    return status
