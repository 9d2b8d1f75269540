"""Read as few blocks as the guard needs, and find in them the rows that are held by value."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.io.arrow import takeable_schema, to_arrow
from mvce.base.keys import Key
from mvce.base.options import Options
from mvce.base.times import NO_TIME
from mvce.monitor.guard.cases import Case, in_columns
from mvce.monitor.guard.held import HeldRows
from mvce.monitor.guard.identity import among, label_hashes, rough_hashes
from mvce.monitor.guard.periods import NEVER
from mvce.monitor.guard.timeline import UNTIMED, Part, ReadRows, Timeline
from mvce.scan.scanner import Scanner
from mvce.sources.transforms.clock import Clock

_NONE = np.empty(0, np.int64)
_MOST_RECENT = 2**20  # values of the newest period that are kept, to spare the next run their read


@dataclass(frozen=True, eq=False)
class Memo:
    """What spares the next run reading the same blocks again. It is cache, and may be lost."""

    options: str  # under which it holds
    starts: Ints
    blocks: tuple[str, ...]  # their keys
    rows: int
    since: int  # the rows with since ≤ time ≤ until have been seen
    until: int
    keys: str  # JSON: those of the groups that the arrays number
    held: Ints  # a row each: the id, the case and the group
    recent_since: int = NEVER  # the next two have every row from this time on
    recent: Ints = field(default_factory=_NONE.copy)  # a row each: the id, the time and the group
    recent_values: Floats = field(default_factory=lambda: np.empty(0))

    def group_keys(self) -> list[Key]:
        return [tuple(key) for key in json.loads(self.keys)]


def held_rows(ids: Ints, cases: Ints | int, groups: Ints | int) -> Ints:
    """Rows as in `Memo.held`. There may be millions, so they take 32 bits where that will do."""
    rows = np.empty((len(ids), 3), np.int32 if ids.max(initial=0) < 2**31 else np.int64)
    rows[:, 0], rows[:, 1], rows[:, 2] = ids, cases, groups
    return rows


class Lookup(NamedTuple):
    """The rows of some cases that are known by their values, and by some of their labels."""

    columns: Sequence[str]
    names: Sequence[str]
    timed: bool
    values: Ints  # the rising hashes of the values alone, which most rows already fail
    hashes: Ints  # rising
    cases: Ints  # the id of each hash's case


def lookups_of(
    cases: Sequence[Case],
    evidence: Iterable[HeldRows],
    columns: Sequence[str],
    options: Options,
) -> list[Lookup]:
    """How to know the rows of some cases under today's columns and labels, which may be others."""
    ids, by_time = np.array([case.id for case in cases]), {c.id: c.time for c in cases}
    found: dict[tuple[tuple[str, ...], tuple[str, ...], bool], list[tuple[Ints, Ints, Ints]]] = {}
    for stored in evidence:
        rows = stored[np.flatnonzero(np.isin(stored.incidents, ids))]
        shared = tuple(sorted(set(rows.coordinates) & set(columns)))
        if not (len(rows) and shared):
            continue
        labels = [] if rows.named is None else rows.named.column_names
        timed = bool(options.time) and options.time == by_time[int(rows.incidents[0])]
        # On fewer columns, sound rows may equal held ones, so every label must tell them apart.
        wanted = options.by or () if len(shared) == len(rows.coordinates) else options.labels
        names = tuple(
            n for n in wanted if n in labels and not (timed and options.labels[n] == "--time")
        )
        values = rough_hashes(in_columns(rows.values, rows.coordinates, shared))
        times = rows.times if timed else None
        hashes = _with_labels(values, rows.named, names, times)
        found.setdefault((shared, names, timed), []).append(
            (values, hashes, rows.incidents.astype(np.int32))
        )
    lookups = []
    for how, parts in found.items():
        values, hashes, of = map(np.concatenate, zip(*parts, strict=True))
        parts.clear()
        values.sort()
        of = of[np.argsort(hashes)]
        hashes.sort()
        lookups.append(Lookup(*how, values, hashes, of))
    return lookups


def _with_labels(
    hashes: Ints, labels: pa.Table | None, names: Sequence[str], times: Ints | None
) -> Ints:
    """Times count to the second, since a compaction may round them."""
    if names:
        hashes = hashes ^ label_hashes(labels, names)
    if times is not None:
        hashes = hashes + (np.maximum(times, UNTIMED) // 1_000_000).view(np.uint64)
    return hashes


@dataclass(eq=False)
class Reader:
    """Fills a timeline. The scanner's dataset is `Labelled` if the options name any label."""

    scanner: Scanner
    timeline: Timeline
    options: Options
    columns: Sequence[str]  # in the order of the timeline
    clock: Clock | None
    ranges: Ints  # for each block, its first and its last time
    until: int  # later rows are past the window, or if there is none, count as having no time
    lookups: Callable[[], list[Lookup]]
    recent_since: int = NEVER
    observe: Callable[[Ints, Part, pa.Table | None], None] | None = None

    def __post_init__(self) -> None:
        self._starts = self.scanner.dataset.starts
        self.unread = np.ones(len(self.ranges), bool)
        self.found: list[Ints] = []  # held by their values, as in `Memo.held`
        self.touched: set[int] = set()  # the groups that have rows in new blocks
        self.periods: set[int] = set()  # in which they have them
        self._recent: list[tuple[Ints, Part]] | None = []
        self._known_since = NEVER  # rows from this time on came from the memo

    def overlapping(self, start: int, end: int = NEVER) -> Bools:
        return np.asarray(
            (self.ranges[:, 1] >= start) & (self.ranges[:, 0] < min(end, self.until + 1))
        )

    def read_new(self, blocks: Bools, period: int) -> None:
        """Read some blocks, and note the groups and the periods of that length that they touch."""

        def note(groups: Ints, rows: Part) -> Bools | None:
            self.touched.update(np.flatnonzero(np.bincount(groups)).tolist())
            self.periods.update(np.unique(rows.times[rows.times != UNTIMED] // period).tolist())
            return None

        self._read(blocks, note)

    def read_old(self, blocks: Bools, wanted: Bools | None = None) -> None:
        """Read those of some blocks that have not been read, for some groups or for all."""

        def stays(groups: Ints, rows: Part) -> Bools:
            keep = rows.times < self._known_since
            if wanted is not None:
                keep &= (groups < len(wanted)) & wanted[np.minimum(groups, len(wanted) - 1)]
            return keep

        self._read(blocks, stays)

    def recall(self, since: int, groups: Ints, rows: Part) -> None:
        """Take the memo's rows from some time on, but for those of blocks that have been read."""
        unread = self.unread[self.block_of(rows.ids)]
        self._add(groups[unread], rows.where(unread))
        self._known_since = since

    def recent(self) -> tuple[int, Ints, Floats] | None:
        """The fields of a `Memo`, if the rows of the newest period are few and are all at hand."""
        whole = self._known_since <= self.recent_since
        if not self._recent or not (
            whole or not (self.unread & self.overlapping(self.recent_since)).any()
        ):
            return None
        rows = Part.join(part for _, part in self._recent)
        groups = np.concatenate([groups for groups, _ in self._recent])
        return self.recent_since, np.column_stack([rows.ids, rows.times, groups]), rows.values

    def block_of(self, ids: Ints) -> Ints:
        return self._starts.searchsorted(ids, side="right") - 1

    def _read(self, blocks: Bools, stays: Callable[[Ints, Part], Bools | None]) -> None:
        if not len(chosen := np.flatnonzero(blocks & self.unread)):
            return
        lookups, windowed = self.lookups(), bool(self.options.window or self.options.until)

        def take(groups: Ints, rows: Part, labels: pa.Table | None) -> None:
            for lookup in lookups:
                self._look_up(lookup, groups, rows, labels)
            if self.observe:
                self.observe(groups, rows, labels)
            if self.clock and (odd := (rows.times == NO_TIME) | (rows.times > self.until)).any():
                rows = rows._replace(times=np.where(odd, UNTIMED, rows.times))
                if windowed:
                    groups, rows = groups[~odd], rows.where(~odd)
            if len(groups) and (keep := stays(groups, rows)) is not None and not keep.all():
                groups, rows = groups[keep], rows.where(keep)
            self._add(groups, rows)

        order = [self.scanner.dataset.columns.index(column) for column in self.columns]
        labelled = hasattr(self.scanner.dataset, "names")
        job = ReadRows(self.timeline, self.options.by or (), order, self.clock, take, labelled)
        self.scanner.run(job, "guard", chosen.tolist())
        self.unread[chosen] = False

    def _add(self, groups: Ints, rows: Part) -> None:
        self.timeline.add(groups, rows)
        recent, new = self._recent, rows.times >= self.recent_since
        if recent is not None and new.any():
            recent.append((groups[new], rows.where(new)))
            if sum(part.values.size for _, part in recent) > _MOST_RECENT:
                self._recent = None

    def _look_up(self, lookup: Lookup, groups: Ints, rows: Part, labels: pa.Table | None) -> None:
        hashes = rough_hashes(in_columns(rows.values, self.columns, lookup.columns))
        if not len(some := np.flatnonzero(among(hashes, lookup.values))):
            return
        if labels is not None and lookup.names:
            labels = labels.select(lookup.names)
            labels = labels.cast(takeable_schema(labels.schema)).take(to_arrow(some))
        times = rows.times[some] if lookup.timed else None
        hashes = _with_labels(hashes[some], labels, lookup.names, times)
        known = among(hashes, lookup.hashes)
        cases = lookup.cases[lookup.hashes.searchsorted(hashes[known])]
        self.found.append(held_rows(rows.ids[some[known]], cases, groups[some[known]]))
