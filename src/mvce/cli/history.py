"""`mvce history`."""

import argparse
import json

from mvce.cli.flags import add_home, add_json

_RECENT = 20  # versions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the dataset")
    parser.add_argument(
        "--all",
        action="store_true",
        help=f"every version, as --json has (default: the newest {_RECENT})",
    )
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.pipeline.store import catalog
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.store.lookup import require_versions
    from mvce.results.groups import by_of
    from mvce.views.stored import home_to_name, stored_account
    from mvce.views.text import history
    from mvce.views.text.grid import aligned
    from mvce.views.text.incidents import command
    from mvce.views.text.summary import overview
    from mvce.views.words import plain

    require_versions(store := DatasetStore(args.home, args.name))
    whole = args.all or args.json
    numbers = store.results.versions() if whole else store.results.recent(_RECENT + 1)
    versions = store.results.read(numbers if whole else numbers[-_RECENT:])
    if args.json:
        print(json.dumps(list(map(history.record, versions))))
    else:
        account = stored_account(store)[0]
        lines = [history.line(version, account) for version in versions]
        if account.current or account.failure or by_of(account.version):
            print(overview(account), end="\n\n")
        print(*aligned(history.table(lines)), sep="\n")
        if not whole and len(numbers) > _RECENT:
            every = command("history", f"{store.name} --all", home_to_name(store))
            print(f"These are the newest {_RECENT} versions. `{every}` lists them all.")
    if catalog.catch_up(store.home, quiet=True, thorough=whole) and store.remote and not args.json:
        print(f"The catalog on this machine is {plain(catalog.path_of(store.home))}")
