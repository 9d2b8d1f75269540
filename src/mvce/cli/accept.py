"""`mvce accept`."""

import argparse

from mvce.cli.flags import add_home, add_json
from mvce.cli.run import run_again


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a dataset that has held rows")
    parser.add_argument(
        "--group",
        action="append",
        default=[],
        metavar="VALUE",
        help="only this group's rows; may be repeated. Join several columns' values with commas",
    )
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.monitor.guard.stage import require_held
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.store.lookup import stored

    store = DatasetStore(args.home, args.name)
    newest = stored(store)[-1]
    last = store.results.load(newest)
    require_held(store.results.held(newest), args.group, store.name)
    run_again(store, last, args.json, accept=args.group)
