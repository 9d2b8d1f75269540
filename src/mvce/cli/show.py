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

    result, location, store = locate(args.reference, args.home)
    if args.json:
        print(result.to_json())
        return
    from mvce.views.stored import stored_account

    print(describe(result, location, stored_account(store, result)[0] if store else None))
