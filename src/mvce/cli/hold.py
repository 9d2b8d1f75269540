"""`mvce hold`."""

import argparse

from mvce.cli.flags import add_groups, add_home, add_json
from mvce.cli.run import run_again


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a dataset that was run with --time")
    parser.add_argument(
        "--from", dest="start", required=True, metavar="TIME", help="the first time to hold"
    )
    parser.add_argument("--until", required=True, metavar="TIME", help="the last time to hold")
    add_groups(parser)
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.base.options import Options
    from mvce.monitor.guard.actions import Marked
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.store.lookup import newest_of

    store = DatasetStore(args.home, args.name)
    last, stretch = (
        newest_of(store),
        {"from": args.start, "until": args.until, "groups": args.group},
    )
    Marked.of(stretch, Options.of(last.options))  # refuses a mistake before a server is started
    run_again(store, last, args.json, hold=stretch)
