"""`mvce notify`."""

import argparse

from mvce.cli.flags import add_home


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a dataset that the service has")
    add_home(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.service.changes import DELAY
    from mvce.service.notify import notify

    notify(args.name, args.home)
    print(f"Told the service that {args.name} has changed. A refresh is due within {DELAY} s.")
