"""`mvce check`."""

import argparse

from mvce.checks import CHECK_OPTIONS
from mvce.cli.flags import add_home, add_json, add_options, add_sources

ROWS_OUTSIDE = 3  # the exit status under --strict


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ellipsoid", metavar="ELLIPSOID", help="a result file, or NAME[@VERSION]")
    add_sources(parser)
    parser.add_argument(
        "--out", metavar="ROWS.parquet", help="write the rows outside; .csv works too"
    )
    parser.add_argument("--strict", action="store_true", help="exit with 3 if any row is outside")
    add_json(parser)
    add_home(parser)
    add_options(parser, CHECK_OPTIONS)
    parser.epilog = "The data is read with the options of the fit, unless given. '' turns one off."


def run(args: argparse.Namespace) -> int:
    from mvce.checks.api import check_with
    from mvce.checks.summary import describe_check
    from mvce.views.progress import progress_bar

    given = {name: getattr(args, name) for name in CHECK_OPTIONS}
    with progress_bar() as progress:
        check = check_with(args.ellipsoid, args.sources, args.out, args.home, given, progress)
    print(check.to_json() if args.json else describe_check(check, args.out))
    return ROWS_OUTSIDE if args.strict and check.outside else 0
