"""`mvce fit`."""

import argparse

from mvce.base.options import STAGES, options_in
from mvce.cli.flags import add_json, add_options, add_sources, options_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_sources(parser)
    add_json(parser)
    parser.add_argument("--out", metavar="FILE", help="write the result there, as JSON")
    add_options(parser, set(options_in(*STAGES)) - {"guard", *options_in("run")})


def run(args: argparse.Namespace) -> None:
    from mvce.base.io.user_files import write_whole
    from mvce.views.output import STANDARD_OUTPUT, check_target

    options = options_of(args)
    target = None if args.out is None else check_target(args.out, "JSON", args.sources)

    from mvce.api.fit import fit_with
    from mvce.views.progress import progress_bar
    from mvce.views.text.summary import describe

    with progress_bar() as progress:
        result = fit_with(args.sources, options, progress)
    if target and target != STANDARD_OUTPUT:
        write_whole(target, result.to_json() + "\n")
    if args.json or target == STANDARD_OUTPUT:
        print(result.to_json())
    else:
        print(describe(result, str(target or "not kept; --out FILE writes it as JSON")))
