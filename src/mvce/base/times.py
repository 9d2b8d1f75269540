"""The one parser of times. It gives microseconds since 1970 in UTC, from any ordinary type."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from mvce.base.arrays import Bools, Ints
from mvce.base.dates import EPOCH_UNITS, ORDERS, pattern_of, readings
from mvce.base.io.arrow import is_number, text_array, to_arrow, to_float64, to_numpy

NO_TIME = -(2**63)
PER_DAY = 86_400_000_000
_LIMIT = 2**62  # 146,000 years; a stray value beyond it is as far as any
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1, "day": 1000 * PER_DAY}
# A count's size gives its unit if it is of these seconds, from 1979 to 2286. No date that is
# written as 20260301, 202603011200 or 20260301120000 is among them in any unit.
_RECENT = (3e8, 1e10)
_ABSENT = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "\\n")
_OFFSET = r"(?P<sign>[+-])(?P<east>\d\d?):?(?P<eastmin>\d\d)?(?:\s+[a-z]{3,5}|\s*[\[(].*)?"
_CLOCK = (
    r"(?i)^(?P<date>.*?)(?:[t\s_,:@-]+|\sat\s)(?P<hour>\d\d?):(?P<minute>\d\d?)"
    r"(?::(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?)?[\s\x{202f}]*(?:(?P<half>[ap])\.?m\.?)?"
    rf"\s*(?P<utc>z|utc|gmt)?\s*(?:{_OFFSET})?(?P<year>\s\d{{4}})?$"
)
_BASIC = r"\dT\d{2,6}([.,]\d+)?-\d\d:\d\d$"  # ISO 8601 whose offset would pass for its time of day


class NoTime(ValueError):
    """A value is no time. The message shows it, and says why and what to do."""


@dataclass(frozen=True)
class TimeParser:
    """How some data writes its times."""

    format: str | None = None  # a strptime pattern, or the unit of counts since 1970
    zone: str | None = None  # of the times that state none
    orders: tuple[str, ...] = ORDERS  # those that the dataset leaves possible for 01/02/03
    missing: tuple[str, ...] = ()  # the values that stand for no time

    def __call__(self, column: pa.Array) -> Ints:
        """A column's times, with `NO_TIME` where it has none. Raises `NoTime`."""
        type_ = column.type
        if types.is_timestamp(type_) or types.is_date(type_):
            return self._of_timestamps(column)
        patterned = self.format not in (None, *EPOCH_UNITS)
        if is_number(type_) and not patterned:
            return self._of_numbers(column)
        text = _as_text(column)
        for zone in () if self.format or self.missing else (None, "UTC"):
            with suppress(pa.ArrowInvalid):  # quick, where all are ISO 8601 and written alike
                text[:32].cast(pa.timestamp("us", zone))  # a cast is slow to fail
                return self._of_timestamps(text.cast(pa.timestamp("us", zone)))
        encoded = pc.dictionary_encode(text, null_encoding="encode")
        distinct = pc.utf8_trim_whitespace(encoded.dictionary)
        times, left = np.full(len(distinct), NO_TIME), self._present(distinct)
        if not patterned:
            for pattern, to in (r"^[1-8]?\d{1,18}$", pa.int64()), (r"^\d{9,}\.\d*$", pa.float64()):
                numbers = left & _flags(pc.match_substring_regex(distinct, pattern))
                times[numbers] = self._of_numbers(distinct.filter(to_arrow(numbers)).cast(to))
                left &= ~numbers
        read = self._of_pattern if patterned else self._of_text
        times[left] = read(distinct.filter(to_arrow(left)))
        return times[_integers(encoded.indices)]

    def orders_in(self, column: pa.Array) -> set[str]:
        """The orders of day, month and year in which all of a column's dates are dates."""
        distinct = pc.utf8_trim_whitespace(pc.unique(_as_text(column)))
        dates = pc.unique(_parts(distinct.filter(to_arrow(self._present(distinct))))["date"])
        return set(ORDERS).intersection(*filter(None, map(readings, dates.to_pylist())))

    def in_utc(self, local: Ints) -> Ints:
        """Times of the zone. In the hour that its clocks repeat, a time is the earlier of two."""
        if self.zone is None:
            return local
        if self.zone[0] in "+-":
            return local + of_datetime(datetime.fromisoformat(f"1970-01-01T00:00{self.zone}"))
        naive = to_arrow(local).view(pa.timestamp("us"))
        zoned = pc.assume_timezone(naive, self.zone, ambiguous="earliest", nonexistent="latest")
        return _integers(zoned.view(pa.int64()))

    def _present(self, text: pa.Array) -> Bools:
        absent = _flags(pc.is_in(pc.ascii_lower(text), text_array(_ABSENT)))
        absent |= _flags(pc.is_in(text, text_array([value.strip() for value in self.missing])))
        return _flags(text.is_valid()) & ~absent

    def _of_timestamps(self, column: pa.Array) -> Ints:
        unit = getattr(column.type, "unit", "day" if types.is_date32(column.type) else "ms")
        counts = column.view(pa.int32() if unit == "day" else pa.int64())
        times = in_microseconds(_integers(counts), unit)
        times = times if getattr(column.type, "tz", None) else self.in_utc(times)
        return np.where(_flags(column.is_null()), NO_TIME, times) if column.null_count else times

    def _of_numbers(self, column: pa.Array) -> Ints:
        """Counts since 1970, and dates such as 20260301."""
        sizes = to_numpy(to_float64(column))
        times, left = np.full(len(column), NO_TIME), np.isfinite(sizes)
        for value in self.missing:
            with suppress(ValueError):
                left &= sizes != float(value)
        exact = types.is_integer(column.type) and not (sizes >= 2.0**63).any()
        for unit in [self.format] if self.format else EPOCH_UNITS:
            seconds = sizes * (_NANOSECONDS[unit] / 1e9)
            recent = (seconds == 0) | ((_RECENT[0] <= seconds) & (seconds < _RECENT[1]))
            if (here := left if self.format else left & recent).any():
                if exact:
                    times[here] = in_microseconds(_integers(column)[here], unit)
                else:
                    scaled = sizes[here] * _NANOSECONDS[unit] / 1000
                    times[here] = np.rint(np.clip(scaled, -_LIMIT, _LIMIT))
                left = left & ~here
        if left.any():
            rest = column.filter(to_arrow(left))
            if not exact and (odd := (sizes[left] % 1 != 0) | (abs(sizes[left]) > 1e18)).any():
                raise _no_time(str(sizes[left][odd][0]))
            digits = _as_text(rest if exact else rest.cast(pa.int64(), safe=False))
            times[left] = self.in_utc(self._of_dates(digits, digits)[0])
        return times

    def _of_pattern(self, texts: pa.Array) -> Ints:
        moments = []
        for text in texts.to_pylist():
            try:
                moments.append(datetime.strptime(text, str(self.format)))
            except (ValueError, re.error):
                raise self._mismatch(text) from None
        times = np.array(list(map(of_datetime, moments)), np.int64)
        return times if re.search("%[zZ]", str(self.format)) else self.in_utc(times)

    def _of_text(self, texts: pa.Array) -> Ints:
        """Few dates differ, so each is read alone. The times of day are read all at once."""
        if not len(texts):
            return np.empty(0, np.int64)
        if self.format:
            raise self._mismatch(texts[0].as_py())
        parts = _parts(texts)
        hour, minute, second, east, east_minutes = (
            _integers(pc.utf8_lpad(parts[name], 1, "0").cast(pa.int64()))
            for name in ("hour", "minute", "second", "east", "eastmin")
        )
        fraction = pc.utf8_rpad(pc.utf8_slice_codeunits(parts["fraction"], 0, 9), 9, "0")
        half = _holds(parts["half"], ".")
        sound = (minute < 60) & (second <= 60) & (east < 24) & (east_minutes < 60)
        sound &= np.where(half, hour <= 12, 3600 * hour + 60 * minute + second <= 86_400)
        if not sound.all():
            raise _no_time(texts[int(np.argmin(sound))].as_py())
        hour = np.where(half, hour % 12 + 12 * _holds(parts["half"], "[pP]"), hour)
        times, zoned = self._of_dates(parts["date"], texts)
        times += (3600 * hour + 60 * minute + second) * 10**6
        times += in_microseconds(_integers(fraction.cast(pa.int64())), "ns")
        offset = (60 * east + east_minutes) * np.where(_holds(parts["sign"], "-"), -60, 60)
        zoned |= _holds(parts["utc"], ".") | _holds(parts["sign"], ".")
        return np.where(zoned, times - offset * 10**6, self.in_utc(times))

    def _of_dates(self, dates: pa.Array, texts: pa.Array) -> tuple[Ints, Bools]:
        """The dates that some texts begin with, and whether each states its zone."""
        encoded = pc.dictionary_encode(dates)
        places, moments = _integers(encoded.indices), []
        for place, date in enumerate(encoded.dictionary.to_pylist()):
            every = readings(date)
            found = {order: every[order] for order in self.orders if order in every} or every
            if len(meanings := set(found.values())) != 1:
                text = texts[int(np.argmax(places == place))].as_py()
                raise _ambiguous(text, date, list(found)) if found else _no_time(text)
            moments.append(meanings.pop())
        zoned = np.array([moment.tzinfo is not None for moment in moments])
        return np.array(list(map(of_datetime, moments)), np.int64)[places], zoned[places]

    def _mismatch(self, text: str) -> NoTime:
        return NoTime(
            f"{text[:40]!r}, which is no time in the --time-format {self.format!r}. Mend the "
            "value or the format, or name the value with --missing-value."
        )


def joined(columns: Sequence[pa.Array]) -> pa.Array:
    """One time from a date and a time of day, or from a year, a month, a day and so on."""
    if len(columns) == 1:
        return columns[0]
    texts = []
    for place, column in enumerate(columns):
        if types.is_timestamp(column.type):  # as a spreadsheet stores a date, and a time of day
            column = column.cast(pa.time64("us") if place else pa.date32(), safe=False)
        elif types.is_duration(column.type):
            counts = column.cast(pa.duration("us"), safe=False).view(pa.int64())
            column = counts.view(pa.time64("us"))
        text = pc.utf8_trim_whitespace(_as_text(column))
        absent = pc.is_in(pc.ascii_lower(text), text_array(_ABSENT))
        texts.append(pc.if_else(absent, pa.nulls(len(text), text.type), text))
    return pc.binary_join_element_wise(*texts, text_array([" "])[0])


def in_microseconds(counts: Ints, unit: str) -> Ints:
    """Counts of some unit. Nanoseconds round up, so that the newest row is not after its time."""
    if unit == "ns":
        return counts // 1000 + (counts % 1000 > 0)
    factor = _NANOSECONDS[unit] // 1000
    return np.clip(counts, -_LIMIT // factor, _LIMIT // factor) * factor


def parsed(text: str | None, zone: str | None = None) -> int:
    """One time, in any form that leaves no doubt. Raises `NoTime`."""
    return int(TimeParser(zone=zone)(text_array([text or ""]))[0])


def of_datetime(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MICROSECOND


def as_text(time: int) -> str:
    """ISO 8601, in UTC, within the years 1 to 9999."""
    time = min(max(time, of_datetime(datetime.min)), of_datetime(datetime.max))
    return (_EPOCH + timedelta(microseconds=int(time))).isoformat()


def _as_text(column: pa.Array) -> pa.Array:
    try:
        return column.cast(pa.large_string())
    except (pa.ArrowInvalid, NotImplementedError):
        raise NoTime(f"{column.type}, which is no time. Name another column.") from None


def _parts(texts: pa.Array) -> dict[str, pa.Array]:
    """The parts of `_CLOCK` in some texts. One with no time of day is all date."""
    found, nothing = pc.extract_regex(texts, _CLOCK), text_array([""])[0]
    if (basic := pc.match_substring_regex(texts, _BASIC)).true_count:
        found = pc.if_else(basic, pa.nulls(len(found), found.type), found)
    names = (field.name for field in found.type)
    parts = {n: pc.coalesce(part, nothing) for n, part in zip(names, found.flatten(), strict=True)}
    date = pc.binary_join_element_wise(parts["date"], parts["year"], nothing)
    return {**parts, "date": pc.if_else(found.is_valid(), date, texts)}


def _integers(column: pa.Array) -> Ints:
    """Whole numbers, with 0 for a null."""
    column = column.cast(pa.int64())
    if column.null_count:
        column = pc.coalesce(column, to_arrow(np.zeros(1, np.int64))[0])
    return to_numpy(column).astype(np.int64)


def _flags(column: pa.Array) -> Bools:
    return _integers(column) > 0


def _holds(texts: pa.Array, pattern: str) -> Bools:
    return _flags(pc.match_substring_regex(texts, pattern))


def _no_time(text: str) -> NoTime:
    return NoTime(
        f"{text[:40]!r}, which is no time. Give --time-format, as a strptime pattern or as the "
        "unit of a count: s, ms, us or ns. If the value means missing, give it as --missing-value."
    )


def _ambiguous(text: str, date: str, orders: Sequence[str]) -> NoTime:
    clock = re.sub(r"\d+:\d+", "%H:%M", text.removeprefix(date), count=1)
    clock = re.sub(r"(?<=%S[.,])\d+", "%f", re.sub(r"(?<=%M:)\d+", "%S", clock))
    clock = re.sub(r"(?i)%H(.*)[ap]m", r"%I\1%p", re.sub(r"(Z|[+-][\d:]+)$", "%z", clock))
    patterns = " or ".join(repr(pattern_of(date, order) + clock) for order in orders)
    return NoTime(
        f"{text[:40]!r}, in which the other times do not settle which number is the day. Give "
        f"--time-format {patterns}."
    )
