"""`mvce revert`."""

import argparse

from mvce.base.errors import InputError
from mvce.cli.flags import add_home, add_json
from mvce.cli.run import run_again


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "reference", metavar="NAME@VERSION", help="the last good version; rows outside it are held"
    )
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.pipeline.store.lookup import locate, newest_of

    result, _, store = locate(args.reference, args.home)
    if store is None or "@" not in args.reference:
        name = store.name if store else "NAME"
        raise InputError(
            f"Name the version to go back to, as in {name}@1. `mvce history {name}` lists them."
        )
    run_again(store, newest_of(store), args.json, revert=result.version)
