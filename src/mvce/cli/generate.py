"""`mvce generate`."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("family", choices=("gaussian", "lognormal", "cauchy"))
    parser.add_argument("--rows", type=int, default=100_000, metavar="N", help="default: 100000")
    parser.add_argument("--dims", type=int, default=10, metavar="D", help="default: 10")
    parser.add_argument("--files", type=int, default=1, metavar="K", help="default: 1")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default: 0")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the lake's folder")


def run(args: argparse.Namespace) -> None:
    from mvce.synthetic import generate

    files = generate(args.family, args.rows, args.dims, args.files, args.seed, args.out)
    print(f"Wrote {args.rows:,} rows of {args.dims:,} columns to {args.out} ({len(files)} files).")
