"""A dataset's incidents over its versions, and the rows that they held."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mvce.base.io.arrow import concatenated
from mvce.base.io.row_files import beside
from mvce.base.keys import Name, name_of
from mvce.base.options import Options
from mvce.monitor.guard.held import FACTS, HeldRows
from mvce.results.groups import by_of
from mvce.results.version import Version
from mvce.sources.transforms.labels import keys_in
from mvce.views import words
from mvce.views.text import incidents
from mvce.views.text.grid import aligned, grid
from mvce.views.text.summary import paragraph

_MOST = 40  # lines; the newest versions' incidents are those shown


def tally(held: HeldRows | None) -> Counter[tuple[int, Name]]:
    """How many rows are held, by the version that first held them and by group."""
    counts: Counter[tuple[int, Name]] = Counter()
    if held is not None:
        pairs, codes = keys_in(held.table.select(["version", "key"]))
        for (version, key), rows in zip(pairs, np.bincount(codes).tolist(), strict=True):
            counts[int(version or 0), _name(json.loads(str(key or "null")))] += rows
    return counts


def entries(result: Version, still: Counter[tuple[int, Name]]) -> list[dict[str, Any]]:
    """A version's incidents, each with how many of its rows are among those `still` held."""
    version = {"version": result.version, "finished_at": result.finished_at}
    return [
        {
            **version,
            **incident,
            "rows_still_held": still[result.version or 0, _name(incident["key"])],
        }
        for incident in result.incidents
    ]


def _name(key: dict[str, Any] | None) -> Name:
    return name_of(value for _, value in sorted((key or {}).items()))


def describe(found: Sequence[dict[str, Any]], reference: str, newest: Version) -> str:
    """A table of incidents, and then what is still held and how to let it in."""
    if found:
        lines = [f"{words.plain(reference)} has {words.count(len(found), 'incident')}.", ""]
        latest = sorted(found, key=lambda entry: -entry["version"])[:_MOST]
        rows = list(map(_cells, sorted(latest, key=lambda entry: entry["version"])))
        by = words.names(by_of(newest), 3) if by_of(newest) else "Group"
        table = grid(rows, text=("Finished (UTC)", "", "Due to", "Now"), first=by)
        lines += [f"  {line}" for line in aligned(table)]
        if len(found) > _MOST:
            lines.append(f"  The newest {_MOST} are shown, and --json lists them all.")
        lines.append("")
    else:
        guarded = "" if newest.options.get("guard") else " Only `mvce run --guard` raises them."
        lines = [f"{words.plain(reference)} has no incidents.{guarded}"]
    if newest.rows_held:
        text = (
            f"Version {newest.version} keeps {words.count(newest.rows_held, 'row')} out. If they "
            f"are normal, `{incidents.accept_command(newest.dataset)}` lets them in"
        )
        holding: Any = next((e for e in found[::-1] if e["key"] and e["rows_still_held"]), None)
        if holding:
            text += f", and `{incidents.accept_command(newest.dataset, holding)}` one group's"
        lines.append(paragraph(f"{text}."))
    elif found:
        lines.append("No rows are held.")
    return "\n".join(lines)


def _cells(entry: dict[str, Any]) -> dict[str, str]:
    still, far = entry["rows_still_held"], entry["distance"]
    now = "held" if still >= entry["rows"] else f"{still:,} held" if still else "no longer held"
    return {
        "Version": str(entry["version"]),
        "Finished (UTC)": words.plain(entry["finished_at"] or "")[:16].replace("T", " "),
        "": words.group(entry["key"], bare=True),
        "Rows": f"{entry['rows']:,}",
        "Distance": "off the flat" if far is None else words.distance(far),
        "Due to": words.names(entry["columns"], 3),
        "Now": now + ("; a repeat" if entry.get("repeats") else ""),
    }


def first_held(held: HeldRows, after: int) -> pa.Table:
    """The rows first held after some version, with the columns of `check --out` and `version`."""
    table = held[np.flatnonzero(held.versions > after)].table
    ours = {name: table[name] for name in FACTS}
    names = [*held.labels, *held.coordinates]
    return beside(ours, pa.Table.from_arrays(table.columns[-len(names) :], names))


def as_written(parts: Sequence[pa.Table], newest: Version) -> pa.Table:
    """Those of several versions in one table, with `version` last. There may be none."""
    if not parts:
        text, number = pa.string(), pa.float64()
        types = pa.int64(), text, pa.int64(), number, pa.bool_(), pa.list_(text), pa.list_(number)
        ours = dict(zip(FACTS, (pa.nulls(0, t) for t in types), strict=True))
        labels = dict.fromkeys(Options.of(newest.options).labels, pa.nulls(0, text))
        theirs = labels | dict.fromkeys(newest.columns, pa.nulls(0, number))
        parts = [beside(ours, pa.table(theirs))]
    table = concatenated(parts)
    return table.select([*range(1, table.num_columns), 0])
