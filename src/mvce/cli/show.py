"""`mvce show`."""

import argparse

from mvce.cli.flags import add_home, add_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "reference", metavar="NAME[@VERSION]", help="a dataset, at its newest version by default"
    )
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.pipeline.store.lookup import locate
    from mvce.views.text.summary import describe

    result, location, _ = locate(args.reference, args.home)
    print(result.to_json() if args.json else describe(result, location))
