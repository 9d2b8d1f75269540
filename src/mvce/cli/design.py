"""`mvce design`."""

import argparse

from mvce.cli.flags import add_json, add_options, add_sources, options_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_sources(parser)
    parser.add_argument(
        "--runs", type=int, required=True, metavar="N", help="how many runs; a row may repeat"
    )
    parser.add_argument(
        "--out", metavar="ROWS.parquet", help="write the chosen rows; .csv works too"
    )
    add_json(parser)
    add_options(parser)
    parser.epilog = "The model is linear in the columns, with an intercept unless --centered."


def run(args: argparse.Namespace) -> None:
    options = options_of(args)

    from mvce.designs.api import design_with
    from mvce.designs.summary import describe_design
    from mvce.views.progress import progress_bar

    with progress_bar() as progress:
        design = design_with(args.sources, args.runs, args.out, options, progress)
    print(design.to_json() if args.json else describe_design(design, args.out))
