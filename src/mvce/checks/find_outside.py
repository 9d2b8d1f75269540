"""The pass that finds the rows outside an ellipsoid."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Protocol

import numpy as np

from mvce.arrays import Bools
from mvce.linalg.kernel import Kernel
from mvce.linalg.metric import Metric
from mvce.scan.dataset import TILE_CELLS
from mvce.scan.farthest import ranked
from mvce.scan.rows import Rows
from mvce.scan.scanner import Tile
from mvce.scan.top_k import Scored, TopK

_WORST = 10
_SPOOL_BYTES = 2**21  # a spool that outgrows this moves to disk


class Sink(Protocol):
    """Takes the rows outside in order, and which of them are off the flat."""

    folder: Path  # with room for rows that wait their turn

    def add(self, rows: Rows, off_flat: Bools) -> None: ...


class _Spool:
    """Rows that wait their turn. One thread's task may find more of them than memory holds."""

    def __init__(self, folder: Path) -> None:
        self._file = SpooledTemporaryFile(_SPOOL_BYTES, dir=str(folder))  # noqa: SIM115
        self._shapes: list[tuple[int, ...]] = []

    def add(self, rows: Rows, off_flat: Bools) -> None:
        self._shapes.append(rows.values.shape)
        for array in rows.ids, rows.values, off_flat:
            self._file.write(array.tobytes())

    def drain(self, sink: Sink) -> None:
        """Hand the rows over, and close the file, which deletes it."""
        with self._file as file:
            file.seek(0)
            for m, d in self._shapes:
                ids = np.frombuffer(file.read(8 * m), np.int64)
                values = np.frombuffer(file.read(8 * m * d)).reshape(m, d)
                sink.add(Rows(ids, values), np.frombuffer(file.read(m), bool))


class Tally:
    """What some rows came to."""

    def __init__(self, dims: int, spool: _Spool | None = None) -> None:
        self.incomplete = self.outside = self.off_flat = 0  # those off the flat are outside too
        self.missing = np.zeros(dims, np.int64)  # by column
        self.worst = TopK(_WORST)
        self.spool = spool


@dataclass(frozen=True, eq=False)
class FindOutside:
    """Counts the rows outside, keeps the worst, and hands them all to a sink as the pass goes on.

    Single precision proves most rows inside. Any other is judged in double precision.
    """

    metric: Metric
    sink: Sink | None = None

    def map(self, tiles: Iterable[Tile]) -> Tally:
        tally = Tally(len(self.metric.center), _Spool(self.sink.folder) if self.sink else None)
        kernel = self.metric.kernel()
        for rows in self._doubtful(tiles):
            self._judge(rows, kernel, tally)
        return tally

    def reduce(self, parts: Iterable[Tally]) -> Tally:
        total = Tally(len(self.metric.center))
        for part in parts:
            total.incomplete += part.incomplete
            total.outside += part.outside
            total.off_flat += part.off_flat
            total.missing += part.missing
            total.worst.add(part.worst.top())
            if part.spool and self.sink:
                part.spool.drain(self.sink)
        return total

    def _doubtful(self, tiles: Iterable[Tile]) -> Iterator[Rows]:
        """The rows that are not surely inside. Most tiles have few, so they come in batches."""
        metric, single = self.metric, self.metric.single_is_safe
        kernel = metric.kernel(single)
        sure = (1 - 2 * metric.error(single=True)) ** 2 if single else 1.0
        batch, held = [], 0
        for tile in tiles:
            square, off = kernel(tile.values)
            inside = square <= sure if off is None else (square <= sure) & (off <= 1)
            if not inside.all():
                batch.append(Rows.of(tile, np.flatnonzero(~inside)))
                held += batch[-1].values.size
            if held >= TILE_CELLS // 4:
                yield Rows.join(batch)
                batch, held = [], 0
        if batch:
            yield Rows.join(batch)

    def _judge(self, rows: Rows, kernel: Kernel, tally: Tally) -> None:
        square, across = kernel(rows.values.T)
        off = np.zeros(len(rows)) if across is None else across
        scores = ranked(square, off)
        if (absent := ~np.isfinite(rows.values)).any():
            scores[incomplete := absent.any(axis=1)] = 0
            tally.incomplete += int(np.count_nonzero(incomplete))
            tally.missing += absent.sum(axis=0)
        found, off_flat = Scored(rows, scores)[scores > 1], ~(off[scores > 1] <= 1)
        tally.outside += len(found)
        tally.off_flat += int(np.count_nonzero(off_flat))
        tally.worst.add(found.top(_WORST))
        if tally.spool:
            tally.spool.add(found.rows, off_flat)
