"""Dates as people and machines write them. Which number is the day is never guessed."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

# The orders in which three numbers may give the day, the month and the year.
ORDERS = ("dmy", "mdy", "ymd")
EPOCH_UNITS = ("s", "ms", "us", "ns")  # in which time is counted from 1970

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_FILLER = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t(?=\d))|\bof\b|[年月日년월일]"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:\D?(\d\d)(?:\D?(\d\d)(?:\D?(\d\d)(\d{3})?)?)?)?")


@lru_cache(2**14)
def readings(text: str) -> Mapping[str, datetime]:
    """What a date means under each order in which it is a date at all.

    One that shows its own order, as 2026-03-01 and 1 Mar 2026 do, means the same under all. Numbers
    after the date are its hour, minute and second.
    """
    with suppress(ValueError, OverflowError):
        if compact := _COMPACT.fullmatch(text):
            numbers = list(compact.groups("0"))
            return dict.fromkeys(ORDERS, _moment(numbers))
        if re.match(r"\d{4}-?(W|\d\d-?\d\d[T ])", text):
            with suppress(ValueError):
                return dict.fromkeys(ORDERS, datetime.fromisoformat(text))
        plain = _FILLER.sub(" ", text.lower())
        numbers, words = re.findall(r"\d+", plain), re.findall(r"[^\W\d_]+", plain)
        if words:
            return dict.fromkeys(ORDERS, _with_named_month(words, numbers))
        if [len(number) for number in numbers] in ([1, 4], [2, 4]):
            numbers.reverse()
        if len(numbers) > 1 and len(numbers[0]) == 4:
            return dict.fromkeys(ORDERS, _moment(numbers if numbers[2:] else [*numbers, "1"]))
        return {order: day for order in ORDERS if (day := _in_order(numbers, order))}
    return {}


def pattern_of(text: str, order: str) -> str:
    """The strptime pattern that reads a date of three numbers in some order."""
    letters = iter(order)

    def directive(number: re.Match[str]) -> str:
        letter = next(letters)
        return "%Y" if len(number[0]) == 4 else f"%{letter}"

    return re.sub(r"\d+", directive, text, count=3)


def _with_named_month(words: list[str], numbers: list[str]) -> datetime:
    (word,) = words
    (month,) = (str(at) for at, name in enumerate(_MONTHS, 1) if name.startswith(word) and word[2:])
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return _moment([numbers[0], month, "1"])
    first, second, *clock = numbers
    year, day = (first, second) if len(first) == 4 else (second, first)
    return _moment([year, month, day, *clock])


def _in_order(numbers: list[str], order: str) -> datetime | None:
    with suppress(ValueError, IndexError):
        return _moment([*(numbers[order.index(part)] for part in "ymd"), *numbers[3:]])
    return None


def _moment(numbers: list[str]) -> datetime:
    """A time from its year, month, day and so on. A short year is read as strptime reads it."""
    year, month, day, *clock = map(int, numbers)
    if len(numbers[0]) not in (2, 4) or len(numbers[2]) > 2 or len(clock) > 4:
        raise ValueError(numbers)
    if len(clock) == 4:
        clock[3] = int(numbers[-1].ljust(6, "0")[:6])
    if len(numbers[0]) == 2:
        year += 1900 if year > 68 else 2000
    hour, minute, second, microsecond = [*clock, 0, 0, 0, 0][:4]
    return datetime(year, month, day, hour, minute, second, microsecond)
