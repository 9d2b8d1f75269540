"""Some of a group's rows outside, ready to be drawn and listed: an incident's, or a check's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats, Ints
from mvce.base.options import Options
from mvce.base.times import NO_TIME
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.outside.attribution import columns_at_fault
from mvce.results.ellipsoid import metric_of
from mvce.results.result import Result
from mvce.sources.transforms.clock import clock_for

MOST_ROWS = 3000  # drawn for each
LISTED = 5  # the farthest rows, which are always among those

Place = tuple[str | None, int]  # a file, and a row's number in it


@dataclass(frozen=True, eq=False)
class Episode:
    """The arrays and lists have an entry for each row that is drawn, in the data's order."""

    group: Result
    rows: int  # drawn or not
    columns: list[str]  # at fault
    values: Floats
    distance: Floats  # infinite off the flat
    places: list[Place]
    ids: list[dict[str, Any]]

    @staticmethod
    def of(
        group: Result, rows: int, values: Floats, places: list[Place], ids: list[dict[str, Any]]
    ) -> "Episode":
        """From the rows to draw, out of so many. Missing values are filled in."""
        envelope = Envelope.around(metric_of(group.ellipsoid))
        distance, values = envelope.exact_distances(values), envelope.completed(values)
        return Episode(group, rows, columns_at_fault(group, values), values, distance, places, ids)

    @property
    def limit(self) -> float:
        return self.group.alarm_at or 1.0

    @property
    def farthest(self) -> list[int]:
        """The places of the rows to list."""
        return list(map(int, np.argsort(-self.distance, kind="stable")[:LISTED]))

    def times(self) -> Ints | None:
        """Each row's time in microseconds, if every row has one and they are not all the same."""
        try:
            clock = clock_for(Options.of(self.group.options), self.group.source.get("notation", {}))
            times = clock(
                pa.table({name: [row[name] for row in self.ids] for name in clock.columns})
            )
        except (KeyError, IndexError, TypeError, ValueError, pa.ArrowException):
            return None
        return times if NO_TIME < times.min() < times.max() else None


def drawn(distance: Floats) -> Ints:
    """Which of some rows to draw: an even spread, and the farthest."""
    spread = np.arange(0, len(distance), -(-len(distance) // MOST_ROWS) or 1)
    return np.union1d(spread, np.argsort(-distance, kind="stable")[:LISTED])
