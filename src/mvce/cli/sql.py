"""`mvce sql`."""

import argparse

from mvce.cli.flags import add_home
from mvce.views.expressions import DIALECTS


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
    from mvce.pipeline.store import resolve
    from mvce.views.expressions.in_sql import to_sql

    print(to_sql(resolve(args.ellipsoid, args.home), args.dialect))
