"""`mvce history`."""

import argparse
import json
from typing import Any

from mvce.cli.flags import add_home, add_json

_FIELDS = (
    *("dataset", "version", "finished_at", "status", "rows", "rows_skipped", "rows_trimmed"),
    *("rank", "log_volume", "gap_bound", "sample", "drift", "options", "work"),
)
_HEADINGS = (
    *("Version", "Finished (UTC)", "Status", "Rows", "Log volume"),
    *("Volume", "Shift", "New rows", "Outside", "Stretch"),
)
_AT_THE_LEFT = {"Finished (UTC)", "Status", "Stretch"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the dataset")
    add_home(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    from mvce.store import catalog
    from mvce.store.home import DatasetStore
    from mvce.store.lookup import stored
    from mvce.views.words import plain

    store = DatasetStore(args.home, args.name)
    entries = [
        {name: getattr(result, name) for name in _FIELDS}
        for result in store.results.read(stored(store))
    ]
    print(json.dumps(entries) if args.json else _table([_HEADINGS, *map(_cells, entries)]))
    if catalog.catch_up(store.home, quiet=True) and store.remote and not args.json:
        print(f"The catalog on this machine is {plain(catalog.path_of(store.home))}")


def _cells(entry: dict[str, Any]) -> tuple[str, ...]:
    from mvce.views import words

    drift = entry["drift"] or {}

    def figure(name: str, write: Any) -> str:
        return "-" if drift.get(name) is None else str(write(drift[name]))

    along = f" along {words.names(names, 3)}" if (names := drift.get("stretch_columns")) else ""
    note = f" ({words.plain(drift['note'])})" if "note" in drift else ""
    return (
        str(entry["version"]),
        words.plain(entry["finished_at"] or "")[:19].replace("T", " "),
        words.plain(entry["status"]),
        f"{entry['rows']:,}",
        f"{entry['log_volume']:.6f}",
        figure("volume_ratio", words.change),
        figure("center_shift", "{:.4f}".format),
        figure("new_rows", "{:,}".format),
        figure("new_rows_outside", "{:,}".format),
        figure("stretch", words.change) + along + note,
    )


def _table(lines: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = ["<" if heading in _AT_THE_LEFT else ">" for heading in lines[0]]
    return "\n".join(
        "  ".join(map("{:{}{}}".format, line, sides, widths)).rstrip() for line in lines
    )
