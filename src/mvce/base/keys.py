"""The keys of groups: values of any ordinary type, as JSON holds them."""

import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

Value = str | int | float | bool | None
Key = tuple[Value, ...]  # one value for each column of --by
Name = tuple[str | None, ...]  # a key as text
T = TypeVar("T")

# The texts that files spell in several ways. These patterns suit Python and each SQL engine.
WHOLE_NUMBER = r"^(-?)0*([0-9]+)([.]0+)?$"
ANY_NUMBER = r"^-?[0-9]{1,99}([.][0-9]{1,99})?([eE][-+]?[0-9]{1,2})?$"
MOMENT = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9:.]+(Z|[-+][0-9:]+)?)?$"
CASELESS = r"^(true|false|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})$"  # once in lower case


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
        if value == int(value) and abs(int(value)) < 1e38:
            return int(value)
        rounded = isinstance(value, Decimal) and Decimal(repr(float(value))) != value
        return f"{value:f}".rstrip("0") if rounded and value != int(value) else float(value)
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


def tidy(value: Value) -> Value:
    """A key's value without spaces around it, and with its accents composed."""
    return unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else value


def plainest(text: str) -> str:
    """A value's text, less what one format adds and another drops, such as a leading zero."""
    text = str(tidy(text))
    if whole := re.match(WHOLE_NUMBER, text):
        return whole[2] if whole[2] == "0" else whole[1] + whole[2]
    if re.match(MOMENT, text):
        with suppress(ValueError, OverflowError):
            return str(json_value(datetime.fromisoformat(text)))
    if re.match(CASELESS, text.lower()):
        return {"true": "1", "false": "0"}.get(text.lower(), text.lower())
    return text


class Spellings:
    """The values of one column of --by, each with a code. `check` and the expressions share it.

    A value is found as it is written. Failing that it is found by its plainest text, and then as a
    number, if that leaves only one.
    """

    def __init__(self, values: Iterable[Value]) -> None:
        self._values = list(values)
        self._names = name_of(self._values)
        self.exact = {text: code for code, text in enumerate(dict.fromkeys(self._names))}
        self.codes = [self.exact[text] for text in self._names]  # of the values that it was given

    @cached_property
    def plain(self) -> Mapping[str, int]:
        return unshared((plainest(text), c) for text, c in self.exact.items() if text is not None)

    @cached_property
    def numbers(self) -> Mapping[float, int]:
        """The values that were numbers, and not text: 1.10 is 1.1 only where one of them is."""
        pairs = zip(self._values, self.codes, strict=True)
        return unshared((v, c) for v, c in pairs if isinstance(v, int | float))

    @cached_property
    def _number_texts(self) -> Mapping[float, int]:
        pairs = ((text or "", code) for text, code in self.exact.items())
        return unshared((float(t), code) for t, code in pairs if re.match(ANY_NUMBER, t))

    def code(self, value: Value) -> int | None:
        """A value's code, if it is known."""
        (text,) = name_of([value])
        if text in self.exact or text is None:
            return self.exact.get(text)
        if (code := self.exact.get(str(tidy(text)), self.plain.get(plainest(text)))) is not None:
            return code
        if isinstance(value, float):
            return self._number_texts.get(value)
        fraction = re.match(ANY_NUMBER, text) and not re.match(WHOLE_NUMBER, text)
        return self.numbers.get(float(text)) if fraction else None


class KeyIndex:
    """Finds a key among some others, however a file spells it. Several threads may ask at once."""

    def __init__(self, keys: Iterable[Key]) -> None:
        self._keys = list(keys)
        self._places = {name_of(key): place for place, key in enumerate(self._keys)}

    @cached_property
    def _columns(self) -> list[Spellings]:
        return list(map(Spellings, zip(*self._keys, strict=True)))

    @cached_property
    def _by_codes(self) -> dict[tuple[int | None, ...], int]:
        codes = zip(*(column.codes for column in self._columns), strict=True)
        return {key: place for place, key in enumerate(codes)}

    def find(self, key: Key) -> int:
        """Its place, or −1."""
        if (place := self._places.get(name_of(key))) is not None:
            return place
        if len(key) != len(self._columns):
            return -1
        return self._by_codes.get(tuple(map(Spellings.code, self._columns, key)), -1)


def unshared(pairs: Iterable[tuple[T, int]]) -> dict[T, int]:
    """Codes by some form of their values, less each form that two codes have."""
    codes: dict[T, int] = {}
    for form, code in pairs:
        codes[form] = code if codes.get(form, code) == code else -1
    return {form: code for form, code in codes.items() if code >= 0}
