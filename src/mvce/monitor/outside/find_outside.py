"""The pass that finds the rows outside an ellipsoid, or outside their group's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats, Ints, largest
from mvce.base.io.arrow import concatenated, takeable_schema, to_arrow
from mvce.base.keys import Key
from mvce.monitor.outside.envelopes import Envelopes
from mvce.monitor.outside.found import Found, WaitingRows
from mvce.scan.dataset import TILE_CELLS
from mvce.scan.farthest import FAR, ranked
from mvce.scan.rows import Rows
from mvce.scan.scanner import Tile
from mvce.sources.transforms.labels import labels_in

MOST_UNKNOWN = 1000  # keys whose rows are counted apart
_WORST = 10


class Tally:
    """What some rows came to. A row is incomplete, of an unknown group, or in `rows`."""

    def __init__(self, envelopes: Envelopes, folder: Path | None) -> None:
        dims = len(envelopes.columns)
        # By group. Those off the flat are outside, and are alarms too.
        self.rows, self.outside, self.alarms = np.zeros((3, len(envelopes)), np.int64)
        self.off_flat = self.incomplete = self.rows_unknown = 0
        self.missing = np.zeros(dims, np.int64)  # by column
        self.unknown: dict[Key, int] = {}  # the rows of the first keys that have no ellipsoid
        self.worst = Found.none(dims)  # the farthest first, without their labels
        self.found = WaitingRows(folder)  # all of them in order, if the job is to `keep` them
        self._scores: Floats = np.empty(0)

    def merge(self, other: "Tally") -> None:
        self.rows += other.rows
        self.outside += other.outside
        self.alarms += other.alarms
        self.off_flat += other.off_flat
        self.incomplete += other.incomplete
        self.rows_unknown += other.rows_unknown
        self.missing += other.missing
        self.count_unknown(other.unknown.items())
        self.rank(other.worst, other._scores)
        for found in other.found.drain():
            self.found.add(found)

    def count_unknown(self, counts: Iterable[tuple[Key, int]]) -> None:
        for key, rows in counts:
            if rows and (key in self.unknown or len(self.unknown) < MOST_UNKNOWN):
                self.unknown[key] = self.unknown.get(key, 0) + rows

    def rank(self, found: Found, scores: Floats) -> None:
        """Keep the worst of these rows and of those before."""
        top = largest(scores, _WORST)
        scores = np.concatenate([self._scores, scores[top]])
        order = np.argsort(-scores, kind="stable")[:_WORST]
        self.worst, self._scores = Found.join([self.worst, found[top]])[order], scores[order]


@dataclass(frozen=True, eq=False)
class FindOutside:
    """Holds each row against its group's ellipsoid, counts those outside, and keeps the worst.

    With groups or labels, the dataset must be `Labelled` with `names`.
    """

    envelopes: Envelopes
    _: KW_ONLY
    keep: bool = False  # every row that is found, in `Tally.found`
    labels: Sequence[str] = ()  # the columns that those rows carry
    alarm_at: Floats | None = None  # by group (default: 1). Alarms inside are found too.
    folder: Path | None = None  # with room for the rows that are kept

    @property
    def names(self) -> list[str]:
        """The labels that the job reads."""
        return list(dict.fromkeys([*self.envelopes.by, *self.labels]))

    def map(self, tiles: Iterable[Tile]) -> Tally:
        tally = Tally(self.envelopes, self.folder)
        if self.envelopes.by:
            for tile in tiles:
                self._of_groups(tile, tally)
            return tally
        kernel = self.envelopes.metric.kernel()
        for rows, labels in self._doubtful(tiles, tally):
            square, off = kernel(rows.values.T)
            groups = np.zeros(len(rows), np.int64)
            self._judge(
                rows, groups, labels, square, np.zeros(len(rows)) if off is None else off, tally
            )
        return tally

    def reduce(self, parts: Iterable[Tally]) -> Tally:
        total = Tally(self.envelopes, self.folder)
        for part in parts:
            total.merge(part)
        return total

    @property
    def _nearest(self) -> float:
        """No row within this distance is found."""
        return 1.0 if self.alarm_at is None else float(self.alarm_at.min(initial=1))

    def _labels(self, tile: Tile, which: Ints) -> pa.Table | None:
        if not self.labels:
            return None
        table = labels_in(tile).select(self.labels)
        return table.cast(takeable_schema(table.schema)).take(to_arrow(which))

    def _doubtful(
        self, tiles: Iterable[Tile], tally: Tally
    ) -> Iterator[tuple[Rows, pa.Table | None]]:
        """The rows that single precision cannot pass. Most tiles have few, so they are batched."""
        metric = self.envelopes.metric
        kernel = metric.kernel(single := metric.single_is_safe)
        sure = self._nearest - (2 * metric.error(single=True) if single else 0)
        batch: list[Rows] = []
        labels: list[pa.Table] = []
        held = 0
        for tile in tiles:
            square, off = kernel(tile.values)
            tally.rows += len(square)
            inside = square <= sure * abs(sure)
            if not (inside := inside if off is None else inside & (off <= 1)).all():
                batch.append(Rows.of(tile, which := np.flatnonzero(~inside)))
                labels += [self._labels(tile, which)] if self.labels else []
                held += batch[-1].values.size
            if held >= TILE_CELLS // 4:
                yield Rows.join(batch), concatenated(labels) if labels else None
                batch, labels, held = [], [], 0
        if batch:
            yield Rows.join(batch), concatenated(labels) if labels else None

    def _of_groups(self, tile: Tile, tally: Tally) -> None:
        groups, unknown = self.envelopes.groups_of(labels_in(tile))
        which, values = np.arange(len(groups)), tile.values.T
        if unknown:
            strange = groups < 0
            complete = _complete(values[strange], tally)
            counts = np.bincount(~groups[strange][complete], minlength=len(unknown))
            tally.rows_unknown += int(counts.sum())
            tally.count_unknown(zip(unknown, counts.tolist(), strict=True))
            which, values, groups = which[~strange], values[~strange], groups[~strange]
        tally.rows += np.bincount(groups, minlength=len(tally.rows))
        square, off = self.envelopes.measure(values, groups)
        if len(far := np.flatnonzero(~((square <= self._nearest**2) & (off <= 1)))):
            rows, labels = Rows.of(tile, which[far]), self._labels(tile, which[far])
            self._judge(rows, groups[far], labels, square[far], off[far], tally)

    def _judge(
        self,
        rows: Rows,
        groups: Ints,
        labels: pa.Table | None,
        square: Floats,
        off: Floats,
        tally: Tally,
    ) -> None:
        distance = np.sqrt(np.fmin(square, FAR))
        distance[(square > 1) & (distance == 1)] = np.nextafter(1, 2)
        distance[~(off <= 1)] = np.inf
        complete = _complete(rows.values, tally)
        outside = complete & (distance > 1)
        alarm = outside if self.alarm_at is None else complete & (distance > self.alarm_at[groups])
        tally.rows -= np.bincount(groups[~complete], minlength=len(tally.rows))
        tally.outside += np.bincount(groups[outside], minlength=len(tally.rows))
        tally.alarms += np.bincount(groups[alarm], minlength=len(tally.rows))
        if (chosen := outside | alarm).any():
            found = Found(rows, groups, distance, labels)[chosen]
            tally.off_flat += int(np.count_nonzero(found.off_flat))
            bare = Found(found.rows, found.groups, found.distance)
            tally.rank(bare, ranked(square[chosen], off[chosen]))
            if self.keep:
                tally.found.add(found)


@dataclass(frozen=True, eq=False)
class Streamed:
    """Hands the rows that a job keeps to a sink as the pass goes on. It runs alone, and locally."""

    job: FindOutside
    sink: Callable[[Found], None]

    def map(self, tiles: Iterable[Tile]) -> Tally:
        return self.job.map(tiles)

    def reduce(self, parts: Iterable[Tally]) -> Tally:
        return self.job.reduce(map(self._drained, parts))

    def _drained(self, part: Tally) -> Tally:
        for found in part.found.drain():
            self.sink(found)
        return part


def _complete(values: Floats, tally: Tally) -> np.ndarray:
    """Which rows are complete. The others are counted."""
    if not (absent := ~np.isfinite(values)).any():
        return np.ones(len(values), bool)
    incomplete = absent.any(axis=1)
    tally.incomplete += int(np.count_nonzero(incomplete))
    tally.missing += absent.sum(axis=0)
    return np.logical_not(incomplete)
