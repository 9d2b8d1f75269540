"""`mvce backtest`."""

import argparse

from mvce.cli.flags import add_json, add_options, add_sources, options_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_sources(parser)
    parser.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        help="trust the rows before this (default: the first 14 periods)",
    )
    parser.add_argument(
        "--labels", metavar="COL", help="a column that is true or not zero on known faults"
    )
    parser.add_argument(
        "--out", metavar="ROWS", help="a .parquet or .csv file for every row that was ever held"
    )
    parser.add_argument(
        "--report", metavar="FILE.html", help="a page with each group's distance over time"
    )
    parser.add_argument("--name", help="the dataset's name in the commands that it suggests")
    add_json(parser)
    add_options(parser)


def run(args: argparse.Namespace) -> None:
    options = options_of(args)

    from mvce.api.backtest import backtest_with
    from mvce.pipeline.store.home import check_name, name_for
    from mvce.sources.storage.locations import absolute
    from mvce.views.progress import progress_bar

    name = check_name(args.name or name_for([absolute(source) for source in args.sources]))
    with progress_bar() as progress:
        found = backtest_with(
            args.sources, options, args.start, args.labels, args.out, args.report, progress, name
        )
    print(found.to_json() if args.json else found)
