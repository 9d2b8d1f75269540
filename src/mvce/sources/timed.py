"""A dataset by its times: when each block's rows are from, and which rows are in the window."""

from collections.abc import Mapping, Sequence

from mvce.base.options import Options
from mvce.scan.dataset import Dataset
from mvce.sources.parquet.times import files_of, statistics_of
from mvce.sources.transforms.clock import clock_of
from mvce.sources.transforms.window import TimeRange, Windowed, ranges_of, windowed

Known = Mapping[str, Sequence[int]]  # the `TimeRange` of some blocks, by their keys


def time_ranges(dataset: Dataset, options: Options, known: Known) -> list[TimeRange]:
    """Each block's first and last time. The time column is read only where nothing else tells."""
    return ranges_of(dataset, options, statistics_of(dataset, clock_of(dataset, options)), known)


def recent_rows(dataset: Dataset, options: Options, known: Known) -> Windowed:
    """The rows that --window and --until keep."""
    found = windowed(dataset, options, statistics_of(dataset, clock_of(dataset, options)), known)
    found.rows.origin = {**found.rows.origin, **files_of(found.rows)}
    return found
