"""The keys of groups: values of any ordinary type, as JSON holds them."""

import json
import math
from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

Value = str | int | float | bool | None
Key = tuple[Value, ...]  # one value for each column of --by
Name = tuple[str | None, ...]  # a key as text


def json_value(value: Any) -> Value:
    """A label as JSON, the same whichever type a file gave it: 7.0 is 7, and NaN is null."""
    if isinstance(value, np.generic):
        value = (value.astype("M8[us]") if isinstance(value, np.datetime64) else value).item()
    if value is None or isinstance(value, str | int):
        return value
    if value != value:
        return None
    if isinstance(value, float | Decimal):
        if math.isinf(value):
            return str(float(value))
        return int(value) if value == int(value) and abs(int(value)) < 1e38 else float(value)
    if isinstance(value, datetime) and value.tzinfo:
        value = value.astimezone(UTC).replace(tzinfo=None)
    if isinstance(value, date | time):
        return value.isoformat()
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def name_of(key: Iterable[Value]) -> Name:
    """What tells groups apart. One file may hold a key as the number 7, and another as text."""
    return tuple(
        v if v is None or type(v) is str else str(v) if type(v) is int else json.dumps(v)
        for v in key
    )


def group_text(key: Iterable[Value]) -> str:
    """A key as `mvce accept --group` takes it: a line of CSV, in which a bare null is no text."""

    def cell(text: str) -> str:
        plain = text not in ("", "null") and "," not in text and not text.startswith('"')
        return text if plain else '"' + text.replace('"', '""') + '"'

    return ",".join("null" if text is None else cell(text) for text in name_of(key))


def rank_of(key: Iterable[Value]) -> tuple[tuple[int, Any], ...]:
    """Sorts keys: numbers, then text, then null."""
    return tuple((2, 0) if v is None else (int(isinstance(v, str)), v) for v in key)


class KeyIndex:
    """Finds a key among some others. Several threads may ask at once."""

    def __init__(self, keys: Iterable[Key]) -> None:
        self._keys = list(keys)
        self._places = {name_of(key): place for place, key in enumerate(self._keys)}

    @cached_property
    def _by_number(self) -> dict[Name, int]:
        places: dict[Name, int] = {}
        for place, key in enumerate(self._keys):
            name = _as_numbers(key)
            places[name] = -1 if name in places else place
        return places

    def find(self, key: Key) -> int:
        """Its place, or −1. A folder `unit=007` reads as 7 unless one beside it is no number."""
        if (place := self._places.get(name_of(key))) is not None:
            return place
        if (place := self._by_number.get(_as_numbers(key), -1)) < 0:
            return -1
        pairs = zip(key, self._keys[place], strict=True)
        return -1 if any(type(a) is type(b) is str and a != b for a, b in pairs) else place


def _as_numbers(key: Key) -> Name:
    digits = (isinstance(v, str) and v.isascii() and v.isdecimal() and len(v) < 19 for v in key)
    return name_of(int(str(v)) if whole else v for v, whole in zip(key, digits, strict=True))
