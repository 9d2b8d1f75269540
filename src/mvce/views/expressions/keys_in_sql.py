"""`Spellings.code` in SQL.

A result does not know a key's type, which may differ from table to table. So a key is found by the
text that the engine casts it to, which no value can make fail.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from mvce.base.keys import ANY_NUMBER, CASELESS, MOMENT, WHOLE_NUMBER, Spellings, unshared
from mvce.base.times import of_datetime
from mvce.views.expressions.dialects import DuckDB

_SPAN = re.compile(r"(?:(-?\d+) days?, )?(\d\d?):(\d\d):(\d\d(?:\.\d{6})?)", re.ASCII)
_ENGINES_OWN = {"inf": ["Infinity"], "-inf": ["-Infinity"], "0": ["-0", "-0.0"]}


def code_of(column: str, spellings: Spellings, engine: DuckDB) -> str:
    """The code of a column's value, or null if it is unknown."""
    written = f"CAST({column} AS {engine.text})"
    text = f"trim({written})"
    exact = {name: code for name, code in spellings.exact.items() if name is not None}
    others = unshared((way, code) for name, code in exact.items() for way in _ways(name, engine))
    numeric = len(spellings.numbers) == len(exact.keys() - {"inf", "-inf"})
    if numeric and None in spellings.exact:
        others |= dict.fromkeys(["nan", "-nan", "NaN"], spellings.exact[None])

    def among(value: str, codes: Mapping[str, int]) -> str:
        constants = {engine.literal(name): code for name, code in codes.items()}
        return engine.looked_up(value, constants) if codes else "CAST(NULL AS INTEGER)"

    def replaced(value: str, pattern: str, by: str) -> str:
        by = by.replace("\\", engine.backreference)
        return f"regexp_replace({value}, {engine.literal(pattern)}, {engine.literal(by)})"

    steps = [among(written, exact)] if any(name != name.strip() for name in exact) else []
    steps.append(among(text, {**others, **exact}))
    plain = spellings.plain
    if whole := {name: code for name, code in plain.items() if re.match(WHOLE_NUMBER, name)}:
        steps.append(among(replaced(text, WHOLE_NUMBER, r"\1\2"), whole))
    caseless = {name: code for name, code in plain.items() if re.match(CASELESS, name)}
    caseless |= {word: plain[n] for word, n in (("true", "1"), ("false", "0")) if n in plain}
    if caseless:
        steps.append(among(f"lower({text})", caseless))
    if numbers := unshared((float(number), code) for number, code in spellings.numbers.items()):
        test = f"{engine.matches(text, ANY_NUMBER)} AND NOT {engine.matches(text, WHOLE_NUMBER)}"
        number = f"CASE WHEN {test} THEN {engine.number(text)} END"
        steps.append(engine.looked_up(number, {_double(n, engine): c for n, c in numbers.items()}))
    if moments := moments_in(spellings):
        stated = replaced(text, "^(.{10})$", r"\1 00:00:00")
        stated = replaced(stated, "([T ][0-9:.]+)$", r"\1Z")
        seconds = f"CAST({engine.stated_seconds(stated, column)} AS {engine.double})"
        time = f"CASE WHEN {engine.matches(text, MOMENT)} THEN round({seconds} * 1000000) END"
        steps.append(engine.looked_up(time, {_double(t, engine): c for t, c in moments.items()}))
    if None in spellings.exact:
        steps.insert(0, f"CASE WHEN {column} IS NULL THEN {spellings.exact[None]} END")
    return f"coalesce({', '.join(steps)})" if steps[1:] else steps[0]


def moments_in(spellings: Spellings) -> dict[int, int]:
    """The codes of the values that are dates or times, by their microseconds since 1970."""
    moments = {}
    for name, code in spellings.plain.items():
        with suppress(ValueError):
            if re.match(MOMENT, name):
                moments[of_datetime(datetime.fromisoformat(name))] = code
    return moments


def bytes_of(name: str) -> bytes:
    """The bytes that would have this text as a key."""
    encoded = name.encode(errors="replace")
    return re.sub(rb"\\x([89a-f][0-9a-f])", lambda byte: bytes([int(byte[1], 16)]), encoded)


def span_of(name: str) -> timedelta | None:
    """The duration that would have this text as a key, if any."""
    if not (span := _SPAN.fullmatch(name)):
        return None
    days, hours, minutes, seconds = map(float, span.groups("0"))
    return timedelta(days, hours=hours, minutes=minutes, seconds=seconds)


def _ways(name: str, engine: DuckDB) -> Iterator[str]:
    """The texts that an engine may have for a key with accents, infinity, bytes or a duration."""
    yield from _ENGINES_OWN.get(name, ())
    yield unicodedata.normalize("NFD", name)
    if not re.match(ANY_NUMBER, name):
        yield engine.bytes_text(bytes_of(name))
    if (span := span_of(name)) is not None:
        days, _, clock = name.rpartition(", ")
        clock = re.sub(r"(\.\d*?)0+$", r"\1", clock.zfill(len(clock) + (clock[1] == ":")))
        yield days if days and clock == "00:00:00" else f"{days} {clock}".strip()
        yield f"{span // timedelta(hours=1):02}{clock[2:]}"
        # Parquet has no durations, so an engine sees the count of some unit.
        nanoseconds = span // timedelta(microseconds=1) * 1000
        yield from (str(nanoseconds // n) for n in (1, 10**3, 10**6, 10**9) if not nanoseconds % n)


def _double(number: float, engine: DuckDB) -> str:
    return f"CAST('{float(number)!r}' AS {engine.double})"
