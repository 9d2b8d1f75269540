"""`mvce design`."""

import argparse

from mvce.base.options import plain_fit_options
from mvce.cli.flags import add_json, add_options, add_sources, options_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_sources(parser)
    parser.add_argument(
        "--runs", type=int, required=True, metavar="N", help="how many runs to choose"
    )
    parser.add_argument(
        "--model",
        default="linear",
        metavar="linear|interactions|quadratic",
        help="the terms: the columns, also products of pairs, or also squares (default: linear)",
    )
    parser.add_argument(
        "--factors",
        action="append",
        metavar="A,B",
        help="columns of any type whose values are levels, used beside the numeric columns",
    )
    parser.add_argument("--distinct", action="store_true", help="choose no row twice")
    parser.add_argument(
        "--augment",
        action="append",
        metavar="FILE",
        help="runs already made, to which --runs more are added",
    )
    parser.add_argument(
        "--out", metavar="ROWS.parquet", help="write the chosen rows; .csv works too"
    )
    add_json(parser)
    add_options(parser, plain_fit_options())
    parser.epilog = "The model has an intercept unless --centered."


def run(args: argparse.Namespace) -> None:
    options = options_of(args)

    from mvce.designs.api import design_with
    from mvce.designs.request import Request
    from mvce.designs.summary import describe_design
    from mvce.views.progress import progress_bar

    factors = ",".join(args.factors or ())
    request = Request.of(args.runs, args.model, factors, args.distinct, args.augment)
    with progress_bar() as progress:
        design = design_with(args.sources, request, args.out, options, progress)
    print(design.to_json() if args.json else describe_design(design, args.out))
