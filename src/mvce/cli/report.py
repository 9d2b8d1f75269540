"""`mvce report`."""

import argparse

from mvce.cli.flags import add_home


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ellipsoid", metavar="ELLIPSOID", help="a result file, or NAME[@VERSION]")
    parser.add_argument("--out", required=True, metavar="FILE.html", help="where to write the page")
    parser.add_argument(
        "--rows", metavar="FILE", help="draw these rows too: what `mvce check --out` wrote"
    )
    add_home(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.base.io.user_files import is_stream
    from mvce.views.output import check_target
    from mvce.views.report.page import report
    from mvce.views.words import plain

    target = check_target(args.out, "HTML")
    report(args.ellipsoid, out=target, home=args.home, rows=args.rows)
    if not is_stream(target):  # /dev/stdout gets the page alone
        print(f"Wrote {plain(target)}")
