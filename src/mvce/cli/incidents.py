"""`mvce incidents`."""

import argparse
import json
from typing import TYPE_CHECKING

from mvce.base.errors import InputError
from mvce.cli.flags import add_home, add_json

if TYPE_CHECKING:
    from mvce.views.text.incidents import Entry


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "reference",
        nargs="?",
        metavar="NAME[@VERSION]",
        help="a dataset, or the version that raised or extended them (default: every dataset)",
    )
    parser.add_argument("--open", action="store_true", help="only those that are open now")
    parser.add_argument(
        "--out", metavar="ROWS", help="a .parquet or .csv file for the rows that they held"
    )
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.pipeline.store.home import DatasetStore, check_home, dataset_names
    from mvce.views.text.summary import paragraph

    if args.reference is not None:
        found, text = _of_dataset(args, args.reference)
    elif args.out is not None:
        raise InputError(
            "--out writes the rows of one dataset. Name it, as in `mvce incidents NAME`."
        )
    else:
        check_home(args.home)
        names = [n for n in dataset_names(args.home) if DatasetStore(args.home, n).results.recent()]
        every = [_of_dataset(args, name) for name in names]
        found = [entry for entries, _ in every for entry in entries]
        found.sort(key=lambda entry: entry["finished_at"] or "")
        none = f"{args.home} has no results. Store one with `mvce run`, or give another --home."
        text = "\n\n".join(text for _, text in every) or paragraph(none)
    print(json.dumps(found) if args.json else text)


def _of_dataset(args: argparse.Namespace, reference: str) -> tuple[list["Entry"], str]:
    """The incidents that were asked for, and the same in words."""
    import numpy as np

    from mvce.base.options import Options
    from mvce.monitor.guard.held import HeldWriter
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.store.lookup import locate, require_versions
    from mvce.views.output import table_target
    from mvce.views.stored import stored_account
    from mvce.views.text.reading import sources
    from mvce.views.text.summary import describe_incidents
    from mvce.views.words import count, plain

    name, at, _ = reference.partition("@")
    require_versions(store := DatasetStore(args.home, name))
    account, stored = stored_account(store)
    found, newest = account.entries, account.version
    chosen = locate(reference, args.home).result if at else None
    if chosen:
        extended = {incident.get("id") for incident in chosen.incidents}
        found = [e for e in found if e["version"] == chosen.version or e["id"] in extended]
    found = [entry for entry in found if entry["state"] == "open" or not args.open]
    text = describe_incidents(account, found, reference, only_open=args.open)
    if args.out is not None:
        target, ids = table_target(args.out, sources(newest)), {entry["id"] for entry in found}
        cases = [c for c in stored.ledger.cases if c.id in ids or not (c.listed or args.open)]
        with HeldWriter(target, Options.of(newest.options), newest.columns) as writer:
            for rows in stored.held_rows(cases):
                ours = np.isin(rows.incidents, [case.id for case in cases])
                writer.add(
                    rows[
                        np.flatnonzero(ours & (rows.versions == chosen.version) if chosen else ours)
                    ]
                )
        text += f"\nWrote {count(writer.rows, 'row')} to {plain(target)}"
    return found, text
