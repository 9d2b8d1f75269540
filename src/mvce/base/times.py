"""Times of any ordinary type, as microseconds since 1970. One with no zone is taken for UTC."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from mvce.base.arrays import Ints
from mvce.base.io.arrow import to_numpy

NO_TIME = -(2**63)
PER_DAY = 86_400_000_000
_LIMIT = 2**62  # 146,000 years; a stray value beyond it is as far as any
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1, "day": 1000 * PER_DAY}


class NoTime(ValueError):
    """A value is no time. The message shows it."""


def microseconds(column: pa.Array) -> Ints:
    """A column of timestamps, dates, ISO 8601 text or numbers such as 20260301."""
    type_ = column.type
    if types.is_timestamp(type_) or types.is_date(type_):
        unit = getattr(type_, "unit", "day" if types.is_date32(type_) else "ms")
        counts = column.view(pa.int32() if unit == "day" else pa.int64()).cast(pa.int64())
        times = in_microseconds(to_numpy(counts.fill_null(0)).astype(np.int64), unit)
        if column.null_count:
            times[to_numpy(column.is_null().cast(pa.int8())) > 0] = NO_TIME
        return times
    text = column.cast(pa.large_string())
    if not types.is_integer(type_):
        for zone in None, "UTC":  # quick, where all are written alike
            with suppress(pa.ArrowInvalid):
                return microseconds(text.cast(pa.timestamp("us", zone)))
    encoded = pc.dictionary_encode(text, null_encoding="encode")
    distinct = np.array(list(map(parsed, encoded.dictionary.to_pylist())), np.int64)
    return distinct[to_numpy(encoded.indices).astype(np.int64)]


def in_microseconds(counts: Ints, unit: str) -> Ints:
    """Counts of some unit. Nanoseconds round up, so that the newest row is not after its time."""
    if unit == "ns":
        return counts // 1000 + (counts % 1000 > 0)
    factor = _NANOSECONDS[unit] // 1000
    return np.clip(counts, -_LIMIT // factor, _LIMIT // factor) * factor


def parsed(text: str | None) -> int:
    """One time in ISO 8601, or a month such as 2026-03."""
    if not (text := (text or "").strip()):
        return NO_TIME
    try:
        if text.isdecimal() and len(text) != 8:  # Python would find a date in some counts
            raise ValueError(text)
        return of_datetime(datetime.fromisoformat(re.sub(r"^(\d{4}-\d\d)$", r"\1-01", text)))
    except (ValueError, OverflowError):
        raise NoTime(repr(text[:40])) from None


def of_datetime(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


def as_text(time: int) -> str:
    """ISO 8601, in UTC. Nothing comes before the year 1."""
    least = of_datetime(datetime.min)
    return (_EPOCH + timedelta(microseconds=max(time, least))).isoformat()
