"""`mvce fit`."""

import argparse
from pathlib import Path

from mvce.cli.flags import add_json, add_options, add_sources, options_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_sources(parser)
    add_json(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the result there, as JSON")
    add_options(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.views.output import check_target, write_whole

    options = options_of(args)
    target = check_target(args.out, "JSON", args.sources) if args.out else None

    from mvce.fitting import fit_with
    from mvce.views.progress import progress_bar
    from mvce.views.summary import describe

    with progress_bar() as progress:
        result = fit_with(args.sources, options, progress)
    if target:
        write_whole(target, result.to_json() + "\n")
    if args.json:
        print(result.to_json())
    else:
        print(describe(result, str(target or "not kept; --out FILE writes it as JSON")))
