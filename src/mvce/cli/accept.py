"""`mvce accept`."""

import argparse

from mvce.cli.flags import add_groups, add_home, add_json
from mvce.cli.run import run_again


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", help="a dataset that has held rows or an open incident"
    )
    parser.add_argument(
        "--incident",
        action="append",
        type=int,
        default=[],
        metavar="ID",
        help="only this incident; may be repeated",
    )
    add_groups(parser)
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.monitor.guard.actions import Action, to_accept
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.store.incidents import StoredLedger
    from mvce.pipeline.store.lookup import newest_of

    store = DatasetStore(args.home, args.name)
    last = newest_of(store)
    ledger = StoredLedger(store, last, last.version or 0).ledger
    to_accept(ledger, Action(args.group, incidents=args.incident), store.name)  # refuses a mistake
    run_again(store, last, args.json, accept=args.group, incidents=args.incident)
