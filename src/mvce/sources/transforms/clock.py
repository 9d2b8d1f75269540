"""Each row's time, from the columns that --time names.

Whether the day or the month comes first is settled over the whole dataset. The result keeps it in
`source.notation`, so that later data that does not show it is read alike.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from mvce.base.arrays import Ints
from mvce.base.dates import ORDERS
from mvce.base.errors import InputError
from mvce.base.io.arrow import decoded
from mvce.base.options import Options
from mvce.base.times import NoTime, TimeParser, joined
from mvce.scan.dataset import Dataset


@dataclass(frozen=True)
class Clock:
    """Reads the times of one dataset. It is small, and can be sent to a worker."""

    columns: list[str]
    parser: TimeParser
    label: str  # names the data in an error

    def __call__(self, labels: pa.Table | pa.RecordBatch) -> Ints:
        """Microseconds since 1970 in UTC, or `NO_TIME`, from labels that include its columns."""
        try:
            return self.parser(self._written(labels))
        except NoTime as why:
            names, one = " and ".join(map(repr, self.columns)), len(self.columns) == 1
            raise InputError(
                f"The column{'' if one else 's'} {names} of {self.label} hold{'s' * one} {why}"
            ) from None

    def orders_in(self, batches: Iterable[pa.Table | pa.RecordBatch]) -> list[str]:
        """The orders of day, month and year that one file's labels allow.

        Reading stops at once where the first dates show their own order, as those of ISO 8601 do.
        """
        orders = set(ORDERS)
        with suppress(NoTime):  # whatever needs the times will say so
            for column in map(self._written, batches):
                if not is_text(column.type) or self.parser.format:
                    break
                orders &= self.parser.orders_in(column)
                if len(orders) == len(ORDERS) and column.null_count < len(column):
                    break
        return sorted(orders)

    def _written(self, labels: pa.Table | pa.RecordBatch) -> pa.Array:
        columns = (labels[name] for name in self.columns)
        whole = (c.combine_chunks() if isinstance(c, pa.ChunkedArray) else c for c in columns)
        return joined(list(map(decoded, whole)))


def clock_of(dataset: Dataset, options: Options) -> Clock:
    """The clock of a dataset that was opened with --time."""
    return clock_for(options, dataset.origin.get("notation", {}), dataset.label)


def clock_for(options: Options, notation: Mapping[str, Any] = {}, label: str = "the data") -> Clock:
    """The clock of data in some notation."""
    orders = tuple(_remembered(notation, options)) or ORDERS
    parser = TimeParser(options.time_format, options.time_zone, orders, options.missing_value)
    return Clock(options.time_columns, parser, label)


def settle_dates(
    shown: Iterable[Collection[str]], options: Options, kept: Mapping[str, Any]
) -> dict[str, Any]:
    """A notation's entry for dates, from the orders that each file allows and an earlier notation.

    Where files contradict each other nothing is settled, so each date must speak for itself.
    """
    orders = set(ORDERS).intersection(*shown)
    orders = orders.intersection(_remembered(kept, options)) or orders
    return {"dates": {options.time: orders.pop()}} if len(orders) == 1 else {}


def is_text(type_: pa.DataType) -> bool:
    return type_ in (pa.string(), pa.large_string(), pa.string_view())


def _remembered(notation: Mapping[str, Any], options: Options) -> list[str]:
    dates = notation.get("dates")
    order = dates.get(options.time) if isinstance(dates, dict) else None
    return [order] if order in ORDERS else []
