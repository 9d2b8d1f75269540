"""What happened to a group: some of its rows outside, ready to be drawn and listed."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.io.arrow import to_numpy
from mvce.base.keys import KeyIndex, json_value
from mvce.monitor.guard.held import HeldRows
from mvce.monitor.outside.attribution import columns_at_fault
from mvce.results.groups import key_of
from mvce.results.incident import Incident
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.sources.transforms.labels import json_rows
from mvce.views.text import incidents
from mvce.views.text.groups import ranked

MOST_EPISODES = 3
MOST_ROWS = 3000  # drawn for each
LISTED = 5  # the farthest rows, which are always among those


@dataclass(frozen=True, eq=False)
class Episode:
    """The arrays and lists have an entry for each row that is drawn, in the data's order."""

    group: Result
    title: str
    rows: int  # drawn or not
    columns: list[str]  # at fault
    values: Floats
    distance: Floats  # infinite off the flat
    earlier: Bools  # held by an earlier incident than the one in the title
    places: list[tuple[str | None, int]]  # file and row
    ids: list[dict[str, Any]]

    @property
    def limit(self) -> float:
        return self.group.alarm_at or 1.0

    def times(self) -> list[datetime] | None:
        """Each row's time in UTC, if every row has one and they are not all the same."""
        column = str(self.group.options.get("time"))
        try:
            # `json_value` takes a zone away, and so lets times with and without one compare.
            texts = [json_value(datetime.fromisoformat(row[column])) for row in self.ids]
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        return [datetime.fromisoformat(str(t)) for t in texts] if len(set(texts)) > 1 else None


def drawn(distance: Floats) -> Ints:
    """Which of some rows to draw: an even spread, and the farthest."""
    spread = np.arange(0, len(distance), -(-len(distance) // MOST_ROWS) or 1)
    return np.union1d(spread, np.argsort(-distance, kind="stable")[:LISTED])


def of_held(result: Version, held: HeldRows | None) -> list[Episode]:
    """The groups with incidents, and after them those with rows that are still held."""
    if held is None:
        return []
    keys, codes = held.groups
    holding = [group for group in ranked(result) if group.rows_held]
    index = KeyIndex(map(key_of, holding))
    places = np.array([index.find(key) for key in keys], np.int64)[codes]
    return [
        _of_held_group(group, held[rows])
        for place, group in enumerate(holding[:MOST_EPISODES])
        if len(rows := np.flatnonzero(places == place))
    ]


def _of_held_group(group: Result, held: HeldRows) -> Episode:
    distance = to_numpy(held.facts["distance"].combine_chunks())
    distance = np.where(held.facts["off_flat"].to_pylist(), np.inf, distance)
    earlier = (held.versions != group.version) & bool(group.incidents)
    which = np.union1d(drawn(distance), np.flatnonzero(~earlier)[drawn(distance[~earlier])])
    some = held[which]
    values = some.values[:, [held.coordinates.index(column) for column in group.columns]]
    if group.incidents:
        incident, since = group.incidents[0], ""
    else:
        at_fault = columns_at_fault(group, values)
        incident = Incident(key=group.key, rows=len(held), distance=None, columns=at_fault)
        since = f" (since version {held.versions.min()})"
    files, rows = (some.facts[name].to_pylist() for name in ("file", "row"))
    return Episode(
        group=group,
        title=incidents.headline(incident) + since,
        rows=len(held),
        columns=incident["columns"],
        values=values,
        distance=distance[which],
        earlier=earlier[which],
        places=list(zip(files, rows, strict=True)),
        ids=[{}] * len(some) if some.named is None else json_rows(some.named),
    )


def farthest(episode: Episode) -> list[int]:
    """The places of the rows to list."""
    recent = np.flatnonzero(~episode.earlier)
    return list(map(int, recent[np.argsort(-episode.distance[recent], kind="stable")[:LISTED]]))
