"""Each row's time, from the columns that --time names."""

from dataclasses import dataclass

import pyarrow as pa

from mvce.base.arrays import Ints
from mvce.base.options import Options
from mvce.base.times import microseconds
from mvce.scan.dataset import Dataset


@dataclass(frozen=True)
class Clock:
    """Reads the times of one dataset. It is small, and can be sent to a worker."""

    columns: list[str]

    def __call__(self, labels: pa.Table | pa.RecordBatch) -> Ints:
        """Microseconds since 1970 in UTC, or `NO_TIME`, from labels that include its columns."""
        column = labels[self.columns[0]]
        chunked = isinstance(column, pa.ChunkedArray)
        return microseconds(column.combine_chunks() if chunked else column)


def clock_of(dataset: Dataset, options: Options) -> Clock:
    """The clock of a dataset that was opened with --time."""
    return Clock([str(options.time)])
