"""Flags that several commands share."""

import argparse
from collections.abc import Container
from dataclasses import fields
from pathlib import Path
from typing import Any

from mvce.base.options import Options, flag

_GROUPS = {
    "ingest": "reading the data",
    "group": "groups, windows and ids",
    "alarm": "alarms and the guard",
    "run": "alarms and the guard",
    "score": "the fit",
    "select": "the fit",
    "solve": "the fit",
}
_JOINS = {**dict.fromkeys(["columns", "exclude", "by", "id"], "{},{}"), "where": "({}) AND ({})"}


class _Join(argparse.Action):
    """A repeated flag adds to the first, whose columns or condition would otherwise be dropped."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, __: Any = None) -> None:
        first = getattr(args, self.dest)
        setattr(
            args, self.dest, _JOINS[self.dest].format(first, value) if first and value else value
        )


def add_sources(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help="a file, folder, glob or URL")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, and nothing else")


def add_groups(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--group",
        action="append",
        default=[],
        metavar="VALUE",
        help="only this group; may be repeated. Several columns' values make a line of CSV",
    )


def _home(text: str) -> Path:
    from mvce.pipeline.store.home import home_folder  # slow to import, and help does not get here

    return home_folder(text)


def add_home(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--home",
        type=_home,
        default="",
        metavar="DIR",
        help="where results are stored (default: $MVCE_HOME, then ./.mvce)",
    )


def add_options(parser: argparse.ArgumentParser, only: Container[str] | None = None) -> None:
    """A flag for each fit option, or for those named."""
    groups = {title: parser.add_argument_group(title) for title in dict.fromkeys(_GROUPS.values())}
    for option in fields(Options):
        if only is not None and option.name not in only:
            continue
        name, meta = option.name, option.metadata
        group, about = groups[_GROUPS[meta["stage"]]], meta["about"].replace("%", "%%")
        if isinstance(meta["parse"], tuple):
            about = f"{about} (default: {option.default})"
            group.add_argument(flag(name), metavar="|".join(meta["parse"]), help=about)
        elif meta["metavar"]:
            action: Any = _Join if name in _JOINS else "append" if option.default == () else "store"
            group.add_argument(flag(name), action=action, metavar=meta["metavar"], help=about)
        elif option.default is None:
            group.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=about)
        else:
            switch = flag(f"no_{name}" if option.default else name)
            group.add_argument(
                switch, dest=name, action="store_const", const=not option.default, help=about
            )


def options_of(args: argparse.Namespace) -> Options:
    """The fit options among the parsed flags."""
    return Options.of({option.name: getattr(args, option.name, None) for option in fields(Options)})
