"""`mvce incidents`."""

import argparse
import json

from mvce.base.errors import InputError
from mvce.cli.flags import add_home, add_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "reference", metavar="NAME[@VERSION]", help="a dataset, at every version by default"
    )
    parser.add_argument(
        "--out", metavar="ROWS", help="a .parquet or .csv file for the rows that they held"
    )
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.base.io.row_files import table_writer
    from mvce.base.options import Options
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.store.lookup import locate, stored
    from mvce.views.output import table_target
    from mvce.views.text import incident_log
    from mvce.views.text.reading import sources
    from mvce.views.words import count, plain

    name, at, _ = args.reference.partition("@")
    store = DatasetStore(args.home, name)
    numbers = stored(store)
    chosen = locate(args.reference, args.home).result if at else None
    if (newest := store.results.latest()) is None:
        raise InputError(f"No version of {name!r} can be read. Restore one, or run it again.")
    target = None if args.out is None else table_target(args.out, sources(newest))
    still = incident_log.tally(store.results.held(newest.version or 0))
    found, parts, after = [], [], (chosen.version or 0) - 1 if chosen else 0
    for result in [chosen] if chosen else store.results.read(numbers):
        found += incident_log.entries(result, still)
        if target and (held := store.results.held(result.version or 0)) is not None:
            parts.append(incident_log.first_held(held, after))
        after = result.version or 0
    text = json.dumps(found) if args.json else incident_log.describe(found, args.reference, newest)
    if target:
        with table_writer(target, Options().memory) as write:
            write(rows := incident_log.as_written(parts, newest))
        text += "" if args.json else f"\nWrote {count(len(rows), 'row')} to {plain(target)}"
    print(text)
