"""--window: the rows with until − span < time ≤ until.

A block's range of times decides most blocks. Only at the window's edge is its time column read.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Bools, Ints
from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.base.threads import cores, ordered_map
from mvce.base.times import NO_TIME, as_text, of_datetime, parsed
from mvce.results.version import Window
from mvce.scan.dataset import Dataset
from mvce.sources.transforms.absent import absent_groups
from mvce.sources.transforms.clock import clock_of
from mvce.sources.transforms.labels import LABEL_BYTES
from mvce.sources.transforms.subset import Subset

_NEVER = -NO_TIME - 1
_MOST_NAMED = 100  # of the groups with no row in the window


class TimeRange(NamedTuple):
    """The times of a block. If it has none, `last` is `NO_TIME`."""

    first: int
    last: int
    without: int  # its rows with no time


class Windowed(NamedTuple):
    """A window's rows and its ends."""

    rows: Subset
    span: Window
    ranges: dict[str, list[int]]  # by block key, to spare the next run the footers


def windowed(
    dataset: Dataset,
    options: Options,
    statistics: Callable[[int], TimeRange | None],
    known: Mapping[str, Sequence[int]],
) -> Windowed:
    """The rows in the window. `statistics` gives a block's range without reading it, if it can."""
    threads = cores() * (4 if dataset.remote else 1)
    times = partial(_times, dataset, options)
    ranges = ranges_of(dataset, options, statistics, known)
    until = parsed(options.until) if options.until else _newest(ranges, times, now())
    if until == NO_TIME:
        raise InputError(
            f"{dataset.label} has no row whose {options.time!r} is a time in the past. Check "
            "--time, --time-format and --time-zone, or give --until."
        )
    start = start_of(until, options)

    after = {
        block: dataset.blocks[block].rows - without
        for block, (first, last, without) in enumerate(ranges)
        if last > until
    }

    def stays(block: int) -> tuple[int, Bools | None]:
        first, last, without = ranges[block]
        if start < first and last <= until and not without:
            return block, None
        every = np.concatenate(list(times(block)))
        if block in after:
            after[block] = int(np.count_nonzero(every > until))
        return block, (start < every) & (every <= until)

    overlap = [
        block for block, (low, high, _) in enumerate(ranges) if high > start and low <= until
    ]
    rows = Subset(dataset, ordered_map(stays, overlap, threads))
    begins = as_text(start) if options.span else None
    if not rows.blocks:
        raise InputError(
            f"{dataset.label} has no row whose {options.time!r} is "
            f"{f'after {begins} and ' if begins else ''}at or before {as_text(until)}. Check "
            "--window and --until."
        )
    by_key = {block.key: [*r] for block, r in zip(dataset.blocks, ranges, strict=True) if block.key}
    span: Window = {"from": begins, "until": as_text(until)}
    if without := sum(r.without for r in ranges):
        span["rows_without_time"] = without
    if later := sum(after.values()):
        span["rows_after"] = later
    if options.by:
        before = (block for block, r in enumerate(ranges) if r.first <= start)
        sides = (
            sorted(before, key=lambda block: -ranges[block].last),
            sorted(after, key=lambda block: ranges[block].first),
        )
        if absent := absent_groups(rows, options.by, *sides):
            keys = [dict(zip(options.by, key, strict=True)) for key in absent[:_MOST_NAMED]]
            span["groups_absent"], span["absent"] = len(absent), keys
    return Windowed(rows, span, by_key)


def ranges_of(
    dataset: Dataset,
    options: Options,
    statistics: Callable[[int], TimeRange | None],
    known: Mapping[str, Sequence[int]],
) -> list[TimeRange]:
    """The range of each block's times."""
    threads = cores() * (4 if dataset.remote else 1)

    def range_of(block: int) -> TimeRange:
        found = known.get(dataset.blocks[block].key) or statistics(block)
        return TimeRange(*found) if found else _range(_times(dataset, options, block))

    return list(ordered_map(range_of, range(len(dataset.blocks)), threads))


def _times(dataset: Dataset, options: Options, block: int) -> Iterator[Ints]:
    clock = clock_of(dataset, options)
    for batch in dataset.read_labels(block, clock.columns, LABEL_BYTES):
        try:
            yield clock(batch)
        except InputError:  # it is raised again with the file's name, which takes a look to find
            file = dataset.locate(dataset.starts[[block]])[0][0]
            yield replace(clock, label=file or dataset.label)(batch)


def now() -> int:
    return of_datetime(datetime.now(UTC))


def start_of(until: int, options: Options) -> int:
    """The last time before the window."""
    return until - options.span // timedelta(microseconds=1) if options.span else NO_TIME


def _range(times: Iterator[Ints]) -> TimeRange:
    first, last, without = _NEVER, NO_TIME, 0
    for some in times:
        real = some[some != NO_TIME]
        first, last = int(real.min(initial=first)), int(real.max(initial=last))
        without += len(some) - len(real)
    return TimeRange(first, last, without)


def _newest(ranges: list[TimeRange], times: Callable[[int], Iterator[Ints]], now: int) -> int:
    """The newest time that is not in the future."""
    newest = max((r.last for r in ranges if r.last <= now), default=NO_TIME)
    for block in (block for block, r in enumerate(ranges) if r.first <= now < r.last):
        for some in times(block):
            newest = int(some[some <= now].max(initial=newest))
    return newest
