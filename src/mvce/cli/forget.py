"""`mvce forget`."""

import argparse

from mvce.base.errors import InputError
from mvce.cli.flags import add_home


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the dataset")
    extent = parser.add_mutually_exclusive_group(required=True)
    extent.add_argument(
        "--keep", type=int, metavar="N", help="delete all but the newest N versions"
    )
    extent.add_argument("--all", action="store_true", help="delete every version, and the cache")
    add_home(parser)


def run(args: argparse.Namespace) -> None:
    if not args.all and args.keep < 1:
        raise InputError(f"--keep must be 1 or more, not {args.keep}. To keep none, use --all.")

    from mvce.pipeline.store import catalog
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.stored import forget
    from mvce.views.words import count

    store = DatasetStore(args.home, args.name)
    gone = forget(store, args.keep or 0)
    catalog.keep_up(store, thorough=True)
    print(f"Deleted {count(len(gone), 'version')} of {args.name}.")
