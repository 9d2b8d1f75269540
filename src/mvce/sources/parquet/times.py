"""What paths and footers say of the times in files, so that a window need not read them."""

import json
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import pyarrow.parquet as pq

from mvce.base.options import Options
from mvce.base.times import NO_TIME, NoTime, in_microseconds, parsed
from mvce.scan.dataset import Dataset
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.schema.partitions import Partition
from mvce.sources.transforms.subset import Subset
from mvce.sources.transforms.window import TimeRange, now, start_of

_UNITS = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}


def outside_window(
    partitions: Mapping[str, Partition], options: Options
) -> tuple[set[str], set[str]]:
    """The paths whose key puts them outside the window, and those whose key sets its end."""
    if not (options.window or options.until):
        return set(), set()
    try:
        keys = {path: partition.get(str(options.time)) for path, partition in partitions.items()}
        times = {path: parsed(key) for path, key in keys.items() if key}
    except NoTime:
        return set(), set()  # reading it gives the error
    limit = parsed(options.until) if options.until else now()
    if (newest := max((time for time in times.values() if time <= limit), default=None)) is None:
        return set(), set()
    until = limit if options.until else newest
    inside = range(start_of(until, options) + 1, until + 1)
    outside = {path for path, time in times.items() if time not in inside}
    return outside, {path for path, time in times.items() if time == newest} - outside


def statistics_of(dataset: Dataset, column: str) -> Callable[[int], TimeRange | None]:
    """What gives a block's range of times from its file's footer, where that states it."""
    if not isinstance(dataset, FileDataset):
        return lambda block: None
    files, starts = dataset.files, np.cumsum([0, *(file.rows for file in dataset.files)])

    @lru_cache(16)
    def row_groups(file: int) -> list[TimeRange | None]:
        with dataset.footers.open(files[file]) as opened:
            footer = opened.metadata
        paths = [footer.schema.column(leaf).path for leaf in range(footer.num_columns)]
        if paths.count(column) != 1:
            return [None] * footer.num_row_groups
        groups = map(footer.row_group, range(footer.num_row_groups))
        return [_stated(group.column(paths.index(column)).statistics) for group in groups]

    def of_block(index: int) -> TimeRange | None:
        block = dataset.blocks[index]
        file = int(np.searchsorted(starts, block.start, side="right")) - 1
        if files[file].overlay:  # the footer knows nothing of deleted rows and renamed columns
            return None
        ends = starts[file] + np.cumsum(files[file].groups)
        first, last = np.searchsorted(ends, [block.start + 1, block.start + block.rows])
        ranges = row_groups(file)[first : last + 1]
        if not (known := [r for r in ranges if r]) or len(known) < len(ranges):
            return None
        firsts, lasts, without = zip(*known, strict=True)
        return TimeRange(min(firsts), max(lasts), sum(without))

    return of_block


def files_of(window: Subset) -> dict[str, int]:
    """For a result's `source`: how many files have rows in the window."""
    if not isinstance(whole := window.whole, FileDataset):
        return {}
    ends = np.cumsum([file.rows for file in whole.files])
    return {"files": len(np.unique(np.searchsorted(ends, whole.starts[window.sources], "right")))}


def _stated(statistics: pq.Statistics | None) -> TimeRange | None:
    if statistics is None or not (statistics.has_min_max and statistics.has_null_count):
        return None
    type_ = json.loads(statistics.logical_type.to_json())
    unit = {"Date": "day", "Timestamp": _UNITS.get(type_.get("timeUnit"))}.get(type_["Type"])
    if unit is None or statistics.min_raw == NO_TIME:
        return None
    first, last = in_microseconds(np.array([statistics.min_raw, statistics.max_raw]), unit).tolist()
    return TimeRange(first, last, statistics.null_count)
