"""`mvce sql`."""

import argparse

from mvce.cli.flags import add_home
from mvce.expressions import DIALECTS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ellipsoid", metavar="ELLIPSOID", help="a result file, or NAME[@VERSION]")
    parser.add_argument(
        "--dialect", choices=DIALECTS, default=DIALECTS[0], help="the engine (default: %(default)s)"
    )
    add_home(parser)
    parser.epilog = (
        "The distance is 1 on the boundary, infinite off the flat, and null for a row that is "
        "incomplete or of an unknown group."
    )


def run(args: argparse.Namespace) -> None:
    from mvce.expressions.in_sql import to_sql
    from mvce.store import resolve

    print(to_sql(resolve(args.ellipsoid, args.home), args.dialect))
