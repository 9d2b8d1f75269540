"""What paths and footers say of the times in files, so that a window need not read them."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import text_array, to_arrow
from mvce.base.options import Options, sentinels
from mvce.base.times import NO_TIME, NoTime, in_microseconds, parsed
from mvce.scan.dataset import Dataset
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.schema.partitions import Partition
from mvce.sources.transforms.clock import Clock, clock_for, settle_dates
from mvce.sources.transforms.subset import Subset
from mvce.sources.transforms.window import TimeRange, now, start_of

_UNITS = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}


class ByPath(NamedTuple):
    """What their partition keys say of some files."""

    unneeded: set[str]  # outside the window
    newest: set[str]  # those that set its end
    future: set[str]  # after an end that --until did not give


def dates_in_paths(
    partitions: Iterable[Partition], options: Options, kept: Mapping[str, Any]
) -> dict[str, Any]:
    """A notation's entry for dates, as far as partition keys settle it."""
    if not options.time:
        return {}
    shown = clock_for(options).orders_in([_time_keys(partitions, options)])
    return settle_dates([shown], options, kept)


def outside_window(
    partitions: Mapping[str, Partition], options: Options, notation: Mapping[str, Any]
) -> ByPath:
    """Sort some paths by the window. With --by the nearest on each side is needed, for its keys."""
    nothing = ByPath(set(), set(), set())
    if not (options.window or options.until):
        return nothing
    try:
        found = clock_for(options, notation)(_time_keys(partitions.values(), options)).tolist()
    except InputError:
        return nothing  # reading it gives the error
    times = {path: time for path, time in zip(partitions, found, strict=True) if time != NO_TIME}
    limit = parsed(options.until) if options.until else now()
    if (newest := max((time for time in times.values() if time <= limit), default=None)) is None:
        return nothing
    until = limit if options.until else newest
    first, last = start_of(until, options) + 1, until
    if newest < first:
        return nothing
    future = set() if options.until else {path for path, time in times.items() if time > until}
    if options.by:
        first = max((time for time in times.values() if time < first), default=first)
        last = min((times[path] for path in future), default=last)
    outside = {path for path, time in times.items() if not first <= time <= last}
    return ByPath(outside, {path for path, time in times.items() if time == newest}, future)


def _time_keys(partitions: Iterable[Partition], options: Options) -> pa.Table:
    names, every = options.time_columns, list(partitions)
    return pa.table([text_array([keys.get(n) or "" for keys in every]) for n in names], names)


def statistics_of(dataset: Dataset, clock: Clock) -> Callable[[int], TimeRange | None]:
    """What gives a block's range of times from its file's footer, where that states it."""
    if not isinstance(dataset, FileDataset) or len(clock.columns) > 1:
        return lambda block: None
    (column,) = clock.columns
    files, starts = dataset.files, np.cumsum([0, *(file.rows for file in dataset.files)])

    @lru_cache(16)
    def row_groups(file: int) -> list[TimeRange | None]:
        with dataset.footers.open(files[file]) as opened:
            footer = opened.metadata
        paths = [footer.schema.column(leaf).path for leaf in range(footer.num_columns)]
        if paths.count(column) != 1:
            return [None] * footer.num_row_groups
        groups = map(footer.row_group, range(footer.num_row_groups))
        return [_stated(group.column(paths.index(column)).statistics, clock) for group in groups]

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


def _stated(statistics: pq.Statistics | None, clock: Clock) -> TimeRange | None:
    if statistics is None or not (statistics.has_min_max and statistics.has_null_count):
        return None
    if statistics.physical_type not in ("INT32", "INT64") or statistics.min_raw == NO_TIME:
        return None
    type_ = json.loads(statistics.logical_type.to_json())
    ends = np.array([statistics.min_raw, statistics.max_raw])
    if unit := {"Date": "day", "Timestamp": _UNITS.get(type_.get("timeUnit"))}.get(type_["Type"]):
        times = in_microseconds(ends, unit)
        times = times if type_.get("isAdjustedToUTC") else clock.parser.in_utc(times)
    elif type_["Type"] in ("None", "Int") and _in_one_unit(ends, clock):
        try:
            times = clock.parser(to_arrow(ends))
        except NoTime:
            return None
    else:
        return None
    return TimeRange(int(times[0]), int(times[1]), statistics.null_count)


def _in_one_unit(ends: Ints, clock: Clock) -> bool:
    """Whether the whole numbers between two are surely times in the same order."""
    marks = sentinels(Options(missing_value=clock.parser.missing))
    if "%" in (clock.parser.format or "") or any(ends[0] <= mark <= ends[1] for mark in marks):
        return False
    return bool(ends[0] > 0 and ends[1] / ends[0] < 1.4)
