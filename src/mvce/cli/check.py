"""`mvce check`."""

import argparse
import sys

from mvce.api.check import CHECK_OPTIONS
from mvce.cli.flags import add_home, add_json, add_options, add_sources

ALARMS = 3  # the exit status under --strict


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ellipsoid", metavar="ELLIPSOID", help="a result file, or NAME[@VERSION]")
    add_sources(parser)
    parser.add_argument(
        "--out", metavar="ROWS.parquet", help="write the rows outside; .csv works too"
    )
    parser.add_argument(
        "--strict", action="store_true", help="exit with 3 if any row is an alarm, or has no group"
    )
    add_json(parser)
    add_home(parser)
    parser.add_argument(
        "--alarm-at", metavar="D", help="the distance of an alarm (default: the fit's, or 1)"
    )
    add_options(parser, set(CHECK_OPTIONS) - {"alarm_at"})
    parser.epilog = "The data is read with the options of the fit, unless given. '' turns one off."


def run(args: argparse.Namespace) -> int:
    from mvce.api.check.api import check_with
    from mvce.api.check.summary import describe_check, unchecked
    from mvce.views.progress import progress_bar

    given = {name: getattr(args, name) for name in CHECK_OPTIONS}
    with progress_bar() as progress:
        check = check_with(args.ellipsoid, args.sources, args.out, args.home, given, progress)
    print(check.to_json() if args.json else describe_check(check, args.out))
    if args.json and (caution := unchecked(check)):
        print(caution, file=sys.stderr)
    return ALARMS if args.strict and (check.alarms or check.rows_unknown) else 0
