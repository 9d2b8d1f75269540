"""`mvce generate`."""

import argparse
import shlex

from mvce.base.errors import InputError

_OF_A_FAMILY = {
    "rows": ("N", 100_000, "the rows, over all files"),
    "dims": ("D", 10, "the columns: x0, x1 and so on"),
    "files": ("K", 1, "the Parquet files"),
}
_OF_THE_FLEET = {"days": ("N", 15, "fleet: the days; one fails on day 15, one changes on day 17")}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("family", choices=("fleet", "gaussian", "lognormal", "cauchy"))
    seed = {"seed": ("S", 0, "another seed gives other rows")}
    for name, (metavar, default, about) in (_OF_A_FAMILY | _OF_THE_FLEET | seed).items():
        about = f"{about} (default: {default})"
        parser.add_argument(f"--{name}", type=int, default=default, metavar=metavar, help=about)
    parser.add_argument("--out", required=True, metavar="DIR", help="the lake's folder")


def run(args: argparse.Namespace) -> None:
    from mvce.api.fleet import DEVICES, FAILURE_DAY, generate_fleet
    from mvce.api.synthetic import generate
    from mvce.views.output import check_folder
    from mvce.views.words import count, plain

    for name, (_, default, _) in (
        _OF_A_FAMILY if args.family == "fleet" else _OF_THE_FLEET
    ).items():
        if getattr(args, name) != default:
            raise InputError(f"--{name} does not apply to {args.family}. Drop it.")
    folder = check_folder(args.out)
    if args.family == "fleet":
        days = count(len(written := generate_fleet(args.days, args.seed, folder)), "new day")
        print(f"Wrote {days} of {DEVICES} devices to {plain(folder)}")
        if len(written) == args.days >= FAILURE_DAY:
            run = f"mvce run {shlex.quote(plain(args.out))} --by device --time time --guard"
            print("To learn the first two weeks, and then catch the failure on day 15:")
            print(f"  {run} --until 2025-03-14T23:59\n  {run}")
        return
    generate(args.family, args.rows, args.dims, args.files, args.seed, folder)
    size = f"{count(args.rows, 'row')} of {count(args.dims, 'column')}"
    print(f"Wrote {size} to {count(args.files, 'file')} in {plain(folder)}")
