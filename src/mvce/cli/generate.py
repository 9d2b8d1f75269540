"""`mvce generate`."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("family", choices=("gaussian", "lognormal", "cauchy"))
    for name, metavar, default, about in (
        ("--rows", "N", 100_000, "the rows, over all files"),
        ("--dims", "D", 10, "the columns: x0, x1 and so on"),
        ("--files", "K", 1, "the Parquet files"),
        ("--seed", "S", 0, "another seed adds files to the same folder"),
    ):
        parser.add_argument(
            name, type=int, default=default, metavar=metavar, help=f"{about} (default: {default})"
        )
    parser.add_argument("--out", required=True, metavar="DIR", help="the lake's folder")


def run(args: argparse.Namespace) -> None:
    from mvce.synthetic import generate
    from mvce.views.output import check_folder
    from mvce.views.words import count, plain

    folder = check_folder(args.out)
    generate(args.family, args.rows, args.dims, args.files, args.seed, folder)
    size = f"{count(args.rows, 'row')} of {count(args.dims, 'column')}"
    print(f"Wrote {size} to {count(args.files, 'file')} in {plain(folder)}")
