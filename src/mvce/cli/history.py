"""`mvce history`."""

import argparse
import json

from mvce.cli.flags import add_home, add_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the dataset")
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.pipeline.store import catalog
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.store.lookup import stored
    from mvce.results.groups import by_of
    from mvce.views.text import history
    from mvce.views.text.grid import aligned
    from mvce.views.text.summary import overview
    from mvce.views.words import plain

    store = DatasetStore(args.home, args.name)
    entries, newest = [], None
    for newest in store.results.read(stored(store)):
        entries.append(history.record(newest) if args.json else history.line(newest))
    if args.json:
        print(json.dumps(entries))
    else:
        if newest and (newest.incidents or by_of(newest)):
            print(overview(newest), end="\n\n")
        print(*aligned(history.table(entries)), sep="\n")
    if catalog.catch_up(store.home, quiet=True) and store.remote and not args.json:
        print(f"The catalog on this machine is {plain(catalog.path_of(store.home))}")
